"""The commonest gates on a core's small qudits, in place and in a single pass over memory.

Each kernel reads d from the length of a tuple. That is part of its type, so a kernel is compiled
for each d that is used, with its loops over levels unrolled and its tuples in registers.
"""

from functools import cache

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel
from fockstack.simulation.sampler.core_kernels import Shape

Zeros = tuple[np.complex64, ...]
Blanks = tuple[Zeros, Zeros, tuple[np.uint64, ...]]
"""Tuples to hold d amplitudes, the d² entries of a gate, and d offsets."""
_MOST_LEVELS = 5
_MOST_LEVELS_IN_GROUPS = 3  # With more, long runs are quicker in the general kernel's tiles.
_BAND = 144  # Whole vector registers, and short enough that arithmetic overlaps with loading.
_SHORT_RUN = 15  # Runs up to this long make poor use of vector instructions.
_SMALL_CORE = 2 * 3**8  # Up to here these kernels save too little to repay compiling them.
_SPAN = 2048  # Entries of each level that are worked through together, within the cache.


@kernel
def _in_runs(
    core: Array, gate: Array, levels: Array, starts: Array, length: int, blanks: Blanks
) -> None:
    """d levels, at these offsets from each run's start, go through the registers together."""
    state, entries, offsets = blanks
    d, half = len(state), np.uint64(len(core) // 2)
    for i in range(d):
        offsets = tuple_setitem(offsets, i, levels[i])
    for i in range(d * d):
        entries = tuple_setitem(entries, i, gate[i])
    for run in range(len(starts)):
        for at in range(starts[run], starts[run] + np.uint64(length)):
            state = blanks[0]
            for j in range(d):
                place = at + offsets[j]
                state = tuple_setitem(state, j, complex(core[place], core[half + place]))
            for i in range(d):
                z, place = entries[i * d] * state[0], at + offsets[i]
                for j in range(1, d):
                    z += entries[i * d + j] * state[j]
                core[place], core[half + place] = z.real, z.imag


@kernel
def _diagonals(gate: Array, d: int, span: int, inner: int, width: int) -> Array:
    """Real and imaginary parts of 2d − 1 diagonals, over entries whose first level lasts `span`.

    Diagonal s brings s − (d − 1) photons from the first qudit to the second, if there is one.
    """
    bands, b = np.zeros((4 * d - 2, width), np.float32), len(gate) // d
    for t in range(width):
        first, second = t // span % d, t // inner % b
        for source in range(d):
            partner = first + second - source if b > 1 else 0
            if 0 <= partner < b:
                band = 2 * (source - first + d - 1)
                value = gate[first * b + second, source * b + partner]
                bands[band, t], bands[band + 1, t] = value.real, value.imag
    return bands


@kernel
def _in_rows(core: Array, gate: Array, span: int, inner: int, zeros: Zeros) -> None:
    """The second qudit's levels alternate quickly: each level of the first has d diagonals."""
    d = len(zeros)
    half, width = len(core) // 2, min(_BAND // (d * inner) * d * inner, span)
    bands = _diagonals(gate, d, width, inner, d * width)
    tile = np.zeros((2, d * width + 2 * (d - 1) * inner), np.float32)
    step = np.uint64(width - inner)
    for block in range(0, half, d * span):
        for start in range(block, block + span, width):
            count = np.uint64(min(width, block + span - start))
            for level in range(d):
                real, imag = np.uint64(start + level * span), np.uint64(half + start + level * span)
                at = np.uint64((d - 1) * inner + level * width)
                for t in range(count):
                    tile[0, at + t], tile[1, at + t] = core[real + t], core[imag + t]
            for level in range(d):
                real, imag = np.uint64(start + level * span), np.uint64(half + start + level * span)
                own, lowest = np.uint64(level * width), np.uint64((d - 1 + level) * inner)
                rows = bands[2 * (d - 1 - level) :]
                for t in range(count):
                    re = im = np.float32(0)
                    for source in range(d):
                        at = lowest + t + np.uint64(source) * step
                        x, y = rows[2 * source, own + t], rows[2 * source + 1, own + t]
                        re += x * tile[0, at] - y * tile[1, at]
                        im += x * tile[1, at] + y * tile[0, at]
                    core[real + t], core[imag + t] = re, im


@kernel
def _in_bands(core: Array, gate: Array, span: int, inner: int, zeros: Zeros) -> None:
    """All the levels alternate quickly, so the gate is one matrix of 2d − 1 diagonals."""
    d = len(zeros)
    half, width = len(core) // 2, _BAND // (d * span) * d * span
    bands, tile = _diagonals(gate, d, span, inner, width), np.zeros((2, 3 * _BAND), np.float32)
    step = np.uint64(span - inner if len(gate) > d else span)
    margin = np.uint64(d - 1) * step
    for start in range(0, half, width):
        count = np.uint64(min(width, half - start))
        real, imag = np.uint64(start), np.uint64(half + start)
        for t in range(count):
            tile[0, margin + t], tile[1, margin + t] = core[real + t], core[imag + t]
        for t in range(count):
            re = im = np.float32(0)
            for band in range(2 * d - 1):
                at = t + np.uint64(band) * step
                re += bands[2 * band, t] * tile[0, at] - bands[2 * band + 1, t] * tile[1, at]
                im += bands[2 * band, t] * tile[1, at] + bands[2 * band + 1, t] * tile[0, at]
            core[real + t], core[imag + t] = re, im


@kernel
def _split(gate: Array, d: int, parts: Array) -> bool:
    """Copy the gate's blocks on groups of levels to `parts`. Says whether they are all of it.

    Group n has the levels whose sum is n modulo d, which a gate that conserves photons keeps.
    So does one that moves d photons, as after a leak, but the diagonals have no place for that.
    """
    entries, b = 0, len(parts)
    for i in range(len(gate)):
        for j in range(len(gate)):
            entries += gate[i, j] != 0
    for n in range(b):
        for i in range(d):
            for j in range(d):
                value = gate[i * b + (n - i) % b, j * b + (n - j) % b]
                parts[n, i * d + j] = value
                conserves = b == 1 or i + (n - i) % b == j + (n - j) % b
                entries -= value != 0 and conserves
    return entries == 0


@kernel
def apply_in_groups(cores: Array, gates: Array, shape: Shape, blanks: Blanks, done: Array) -> None:
    outer, d, middle, b, inner = shape
    parts, levels = np.empty((b, d * d), np.complex64), np.empty((b, d), np.uint64)
    for n in range(b):
        for i in range(d):
            levels[n, i] = (i * middle * b + (n - i) % b) * inner
    starts, count = np.empty(_SPAN // inner + 1, np.uint64), 0
    for k in range(len(cores)):
        done[k] = _split(gates[k], d, parts)
        for o in range(outer if done[k] else 0):
            for m in range(middle):
                starts[count] = (o * d * middle + m) * b * inner
                count += 1
                if count == len(starts) or (o + 1 == outer and m + 1 == middle):
                    for n in range(b):
                        _in_runs(cores[k], parts[n], levels[n], starts[:count], inner, blanks)
                    count = 0


@kernel
def apply_in_diagonals(
    cores: Array, gates: Array, shape: Shape, blanks: Blanks, done: Array
) -> None:
    _, d, middle, b, inner = shape
    parts, span = np.empty((b, d * d), np.complex64), middle * b * inner
    for k in range(len(cores)):
        done[k] = _split(gates[k], d, parts)
        if done[k] and d * span <= _BAND:
            _in_bands(cores[k], gates[k], span, inner, blanks[0])
        elif done[k]:
            _in_rows(cores[k], gates[k], span, inner, blanks[0])


@cache
def _blanks(d: int) -> Blanks:
    return (np.complex64(0),) * d, (np.complex64(0),) * d**2, (np.uint64(0),) * d


def apply_to_qudits(cores: Array, gates: Array, shape: Shape) -> Array:
    """gates[k] on cores[k] if it is on one qudit, or conserves the photons of two. Says which.

    Small cores, and the outer axes of four or five levels, are left to the general kernel.
    """
    _, d, middle, b, inner = shape
    done = np.zeros(len(cores), bool)
    in_groups = inner > _SHORT_RUN
    most = _MOST_LEVELS_IN_GROUPS if in_groups else _MOST_LEVELS
    if cores.shape[1] > _SMALL_CORE and 2 <= d <= most and (b == d or middle == b == 1):
        apply = apply_in_groups if in_groups else apply_in_diagonals
        apply(cores, gates, shape, _blanks(d), done)
    return done
