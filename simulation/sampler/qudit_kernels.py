"""The commonest gates on a core's small qudits, in place and in a single pass over memory.

Each kernel reads d from the length of a tuple. That is part of its type, so a kernel is compiled
for each d that is used, with its loops over levels unrolled and its tuples in registers.
"""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel, kernel
from fockstack.common.lanes import copies, filled, load_first, padded, replaced, store, store_first
from fockstack.simulation.sampler.core_kernels import Shape

Zeros = tuple[np.complex64, ...]
"""A tuple of length d."""
_LANES = padded(1, np.float32)
_MOST_LEVELS = 5
_BAND = 144  # Whole vector registers, and short enough that arithmetic overlaps with loading.
_SHORT_RUN = 8  # Runs up to this long make poor use of vector instructions.
_SMALL_CORE = 3**8  # Up to here these kernels save too little to repay compiling them.
_SPAN = 2048  # Entries of each level that are worked through together, within the cache.


@in_place_kernel
def _in_runs(
    core: Array, gate: Array, cut: int, levels: Array, starts: Array, length: int, zeros: Zeros
) -> None:
    """d levels, at these offsets from each run's start, go through the registers together.

    The gate does not join the levels up to `cut` with those above it.
    """
    d, half = len(zeros), len(core) // 2
    reals, imags, offsets = (
        copies(zeros, filled(core, 0)),
        copies(zeros, filled(core, 0)),
        copies(zeros, half),
    )
    rows, row = copies(zeros, zeros), zeros
    for i in range(d):
        for j in range(d):
            row = replaced(row, j, gate[i * d + j])
        offsets, rows = replaced(offsets, i, levels[i]), replaced(rows, i, row)
    for start in starts:
        for at in range(start, start + length, _LANES):
            count = start + length - at
            for j in range(d):
                reals = replaced(reals, j, load_first(core, at + offsets[j], count))
                imags = replaced(imags, j, load_first(core, half + at + offsets[j], count))
            for i in range(d):
                x, y = filled(core, 0), filled(core, 0)
                for j in range(d):
                    if (i <= cut) == (j <= cut):
                        re, im = rows[i][j].real, rows[i][j].imag
                        x, y = x + re * reals[j] - im * imags[j], y + re * imags[j] + im * reals[j]
                if count >= _LANES:  # Some processors are slow to store a part of a vector.
                    store(core, at + offsets[i], x)
                    store(core, half + at + offsets[i], y)
                else:
                    store_first(core, at + offsets[i], count, x)
                    store_first(core, half + at + offsets[i], count, y)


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
def _in_groups(core: Array, parts: Array, shape: Shape, zeros: Zeros) -> None:
    outer, d, middle, b, inner = shape
    levels = np.empty((b, d), np.int64)
    for n in range(b):
        for i in range(d):
            levels[n, i] = (i * middle * b + (n - i) % b) * inner
    starts, count = np.empty(_SPAN // inner + 1, np.int64), 0
    for o in range(outer):
        for m in range(middle):
            starts[count] = (o * d * middle + m) * b * inner
            count += 1
            if count == len(starts) or (o + 1 == outer and m + 1 == middle):
                for n in range(b):
                    _in_runs(
                        core, parts[n], n if b > 1 else d, levels[n], starts[:count], inner, zeros
                    )
                count = 0


@kernel
def apply_to_qudits(core: Array, gate: Array, shape: Shape, zeros: Zeros) -> bool:
    """Apply a gate if it is on one qudit of d levels, or conserves the photons of two. Says so."""
    _, d, middle, b, inner = shape
    if d != len(zeros) or not (b == d or middle == b == 1):
        return False
    parts, span = np.empty((b, d * d), np.complex64), middle * b * inner
    if not _split(gate, d, parts):
        return False
    if inner > _SHORT_RUN:
        _in_groups(core, parts, shape, zeros)
    elif d * span <= _BAND:
        _in_bands(core, gate, span, inner, zeros)
    else:
        _in_rows(core, gate, span, inner, zeros)
    return True


def zeros_for(shapes: Iterable[Shape]) -> Zeros | None:
    """For the d with the most work in gates of these shapes, if its kernels repay compiling."""
    work = Counter[int]()
    for shape in shapes:
        if math.prod(shape) > _SMALL_CORE and 2 <= shape[1] <= _MOST_LEVELS:
            work[shape[1]] += math.prod(shape)
    return (np.complex64(0),) * work.most_common(1)[0][0] if work else None
