"""The commonest gates on a core's qutrits, in place and in a single pass over memory."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel
from fockstack.simulation.sampler.core_kernels import Shape

_TRIPLES = np.array([[0, 1, 3], [2, 4, 6], [5, 7, 8]])
"""Levels 3·n₁ + n₂ of two qutrits, in groups that a gate which conserves n₁ + n₂ does not mix."""
_BAND = 144  # Whole vector registers, and short enough that arithmetic overlaps with loading.
_SHORT_RUN = 15  # Runs up to this long make poor use of vector instructions.
_SMALL_CORE = 2 * 3**8  # Up to here these kernels save too little to repay compiling them.
_SPAN = 2048  # Entries of each level that are worked through together, within the cache.


@kernel
def _in_runs(core: Array, gate: Array, levels: Array, starts: Array, length: int) -> None:
    """Three levels, at these offsets from each run's start, go through the registers together."""
    a, b, c, d, e, f = gate[0, 0], gate[0, 1], gate[0, 2], gate[1, 0], gate[1, 1], gate[1, 2]
    g, h, k = gate[2, 0], gate[2, 1], gate[2, 2]
    half, one, two, three = np.uint64(len(core) // 2), levels[0], levels[1], levels[2]
    for run in range(len(starts)):
        for at in range(starts[run], starts[run] + np.uint64(length)):
            first, second, third = at + one, at + two, at + three
            x = complex(core[first], core[half + first])
            y = complex(core[second], core[half + second])
            z = complex(core[third], core[half + third])
            u, v, w = a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + k * z
            core[first], core[second], core[third] = u.real, v.real, w.real
            core[half + first], core[half + second], core[half + third] = u.imag, v.imag, w.imag


@kernel
def _in_triples(core: Array, gates: Array, levels: Array, shape: Shape) -> None:
    """gates[n] on the three levels at the offsets levels[n]."""
    outer, a, middle, b, inner = shape
    starts, count = np.empty(_SPAN // inner + 1, np.uint64), 0
    for o in range(outer):
        for m in range(middle):
            starts[count] = (o * a * middle + m) * b * inner
            count += 1
            if count == len(starts) or (o + 1, m + 1) == (outer, middle):
                for n in range(len(gates)):
                    _in_runs(core, gates[n], levels[n], starts[:count], inner)
                count = 0


@kernel
def _diagonals(gate: Array, span: int, inner: int, width: int) -> Array:
    """Real and imaginary parts of five diagonals, over entries whose first level lasts `span`.

    Diagonal s brings s − 2 photons from the first qutrit to the second, if there is one.
    """
    bands, b = np.zeros((10, width), np.float32), len(gate) // 3
    for t in range(width):
        first, second = t // span % 3, t // inner % b
        for source in range(3):
            partner = first + second - source if b > 1 else 0
            if 0 <= partner < b:
                band = 2 * (source - first + 2)
                value = gate[first * b + second, source * b + partner]
                bands[band, t], bands[band + 1, t] = value.real, value.imag
    return bands


@kernel
def _in_rows(core: Array, gate: Array, span: int, inner: int) -> None:
    """The second qutrit's levels alternate quickly: each level of the first has three diagonals."""
    half, width = len(core) // 2, min(_BAND // (3 * inner) * 3 * inner, span)
    bands = _diagonals(gate, width, inner, 3 * width)
    tile = np.zeros((2, 3 * width + 4 * inner), np.float32)
    step = np.uint64(width - inner)
    for block in range(0, half, 3 * span):
        for start in range(block, block + span, width):
            count = np.uint64(min(width, block + span - start))
            for level in range(3):
                real, imag = np.uint64(start + level * span), np.uint64(half + start + level * span)
                at = np.uint64(2 * inner + level * width)
                for t in range(count):
                    tile[0, at + t], tile[1, at + t] = core[real + t], core[imag + t]
            for level in range(3):
                real, imag = np.uint64(start + level * span), np.uint64(half + start + level * span)
                own, lowest = np.uint64(level * width), np.uint64((2 + level) * inner)
                rows = bands[4 - 2 * level :]
                for t in range(count):
                    re = im = np.float32(0)
                    for source in range(3):
                        at = lowest + t + np.uint64(source) * step
                        x, y = rows[2 * source, own + t], rows[2 * source + 1, own + t]
                        re += x * tile[0, at] - y * tile[1, at]
                        im += x * tile[1, at] + y * tile[0, at]
                    core[real + t], core[imag + t] = re, im


@kernel
def _in_bands(core: Array, gate: Array, span: int, inner: int) -> None:
    """All the levels alternate quickly, so the gate is one matrix of five diagonals."""
    half, width = len(core) // 2, _BAND // (3 * span) * 3 * span
    bands, tile = _diagonals(gate, span, inner, width), np.zeros((2, 3 * _BAND), np.float32)
    step = np.uint64(span - inner if len(gate) > 3 else span)
    for start in range(0, half, width):
        count = np.uint64(min(width, half - start))
        real, imag = np.uint64(start), np.uint64(half + start)
        for t in range(count):
            tile[0, t + step + step], tile[1, t + step + step] = core[real + t], core[imag + t]
        for t in range(count):
            re = im = np.float32(0)
            for band in range(5):
                at = t + np.uint64(band) * step
                re += bands[2 * band, t] * tile[0, at] - bands[2 * band + 1, t] * tile[1, at]
                im += bands[2 * band, t] * tile[1, at] + bands[2 * band + 1, t] * tile[0, at]
            core[real + t], core[imag + t] = re, im


@kernel
def _split(gate: Array, parts: Array) -> bool:
    """Copy the gate's blocks on triples of levels to `parts`. Says whether they are all of it."""
    entries = 0
    for i in range(len(gate)):
        for j in range(len(gate)):
            entries += gate[i, j] != 0
    for n in range(len(gate) // 3):
        for i in range(3):
            for j in range(3):
                row, column = (_TRIPLES[n, i], _TRIPLES[n, j]) if len(gate) > 3 else (i, j)
                parts[n, i, j] = gate[row, column]
                entries -= gate[row, column] != 0
    return entries == 0


@kernel
def apply_in_triples(cores: Array, gates: Array, shape: Shape, done: Array) -> None:
    _, _, middle, b, inner = shape
    parts, levels = np.empty((b, 3, 3), np.complex64), np.empty((b, 3), np.uint64)
    for n in range(b):
        for i in range(3):
            level = _TRIPLES[n, i] if b > 1 else i
            levels[n, i] = (level // 3 * 3 * middle + level % 3) * inner
    for k in range(len(cores)):
        done[k] = _split(gates[k], parts)
        if done[k]:
            _in_triples(cores[k], parts, levels, shape)


@kernel
def apply_in_diagonals(cores: Array, gates: Array, shape: Shape, done: Array) -> None:
    _, _, middle, b, inner = shape
    parts, span = np.empty((b, 3, 3), np.complex64), middle * b * inner
    for k in range(len(cores)):
        done[k] = _split(gates[k], parts)
        if done[k] and 3 * span <= _BAND:
            _in_bands(cores[k], gates[k], span, inner)
        elif done[k]:
            _in_rows(cores[k], gates[k], span, inner)


def apply_to_qutrits(cores: Array, gates: Array, shape: Shape) -> Array:
    """gates[k] on cores[k] if it is on one qutrit, or conserves the photons of two. Says which.

    Small cores are left to the general kernel.
    """
    _, a, middle, b, inner = shape
    done = np.zeros(len(cores), bool)
    if cores.shape[1] > _SMALL_CORE and ((a, middle, b) == (3, 1, 1) or (a, b) == (3, 3)):
        (apply_in_triples if inner > _SHORT_RUN else apply_in_diagonals)(cores, gates, shape, done)
    return done
