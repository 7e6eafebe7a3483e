"""Any gate on the sampler's core tensors, in single precision.

A core is one row of floats: all real parts, then all imaginary parts. For a gate on two axes its
shape is (outer, a, middle, b, inner). It is worked through in tiles that fit the first-level cache,
with a row for each level's real and imaginary parts, so that the arithmetic runs on whole vectors
whichever axes the gate has, and however many levels.
"""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel, kernel
from fockstack.common.lanes import (
    BYTES,
    filled,
    load,
    load_first,
    padded,
    store,
    store_first,
)

Shape = tuple[int, int, int, int, int]
_LANES = padded(1, np.float32)
_TILE = 16 * _LANES
_ROW = _TILE + _LANES


@in_place_kernel
def _locate(shape: Shape, start: int, offsets: Array) -> tuple[int, int]:
    """Where a tile's runs with a = b = 0 lie, from entry `start` on: how many, and how long."""
    outer, a, middle, b, inner = shape
    i, m, o = start % inner, start // inner % middle, start // (inner * middle)
    runs = max(min(_TILE // inner, outer * middle - start // inner), 1)
    at = (o * a * middle + m) * b * inner + i
    for run in range(runs):
        offsets[run] = at
        m, at = m + 1, at + b * inner
        if m == middle:
            m, at = 0, at + (a - 1) * middle * b * inner
    return runs, min(_TILE, inner - i)


@kernel
def _bases(shape: Shape) -> Array:
    """Where the real and the imaginary part of each level of the two axes start."""
    outer, a, middle, b, inner = shape
    bases = np.empty(2 * a * b, np.int64)
    for level in range(a * b):
        bases[2 * level] = (level // b * middle * b + level % b) * inner
        bases[2 * level + 1] = bases[2 * level] + outer * a * middle * b * inner
    return bases


@kernel
def _tile(rows: int) -> Array:
    memory = np.zeros((rows + 1) * _ROW, np.float32)
    return memory[-np.int64(memory.ctypes.data) % BYTES // 4 :]


@in_place_kernel
def _gather(
    core: Array, base: int, offsets: Array, runs: int, length: int, tile: Array, to: int
) -> None:
    """One row of the tile, which ends with a vector of zeros."""
    whole = length - length % _LANES
    for run in range(runs):
        at = base + offsets[run]
        for t in range(0, whole, _LANES):
            store(tile, to + t, load(core, at + t))
        store(tile, to + whole, load_first(core, at + whole, length - whole))
        to += length
    store(tile, to, filled(tile, 0))


@in_place_kernel
def _scatter(
    tile: Array, at: int, core: Array, base: int, offsets: Array, runs: int, length: int
) -> None:
    whole = length - length % _LANES
    for run in range(runs):
        to = base + offsets[run]
        for t in range(0, whole, _LANES):
            store(core, to + t, load(tile, at + t))
        if whole < length:
            store_first(core, to + whole, length - whole, load(tile, at + whole))
        at += length


@in_place_kernel
def _terms(gate: Array, columns: Array, values: Array, counts: Array, used: Array) -> None:
    """List each row's entries that are not zero, and mark the columns that have any.

    Most gates conserve photons, or lose a known number, so their rows have few.
    """
    for j in range(len(used)):
        used[j] = 0
    for i in range(len(gate)):
        n = 0
        for j in range(gate.shape[1]):
            if gate[i, j].real != 0 or gate[i, j].imag != 0:
                columns[i, n], values[i, n], used[j] = 2 * j * _ROW, gate[i, j], 1
                n += 1
        counts[i] = n


@in_place_kernel
def _combine(tile: Array, columns: Array, values: Array, terms: int, count: int, to: int) -> None:
    """The sum of values × the tile's levels, to the two rows at `to`; four vectors at a time."""
    for t in range(0, count, 4 * _LANES):
        a, b, c, d = filled(tile, 0), filled(tile, 0), filled(tile, 0), filled(tile, 0)
        e, f, g, h = filled(tile, 0), filled(tile, 0), filled(tile, 0), filled(tile, 0)
        for n in range(terms):
            re, im, at = values[n].real, values[n].imag, columns[n] + t
            x, y = load(tile, at), load(tile, at + _ROW)
            a, e = a + re * x - im * y, e + re * y + im * x
            x, y = load(tile, at + _LANES), load(tile, at + _LANES + _ROW)
            b, f = b + re * x - im * y, f + re * y + im * x
            x, y = load(tile, at + 2 * _LANES), load(tile, at + 2 * _LANES + _ROW)
            c, g = c + re * x - im * y, g + re * y + im * x
            x, y = load(tile, at + 3 * _LANES), load(tile, at + 3 * _LANES + _ROW)
            d, h = d + re * x - im * y, h + re * y + im * x
        real, imag = to + t, to + t + _ROW
        store(tile, real, a)
        store(tile, real + _LANES, b)
        store(tile, real + 2 * _LANES, c)
        store(tile, real + 3 * _LANES, d)
        store(tile, imag, e)
        store(tile, imag + _LANES, f)
        store(tile, imag + 2 * _LANES, g)
        store(tile, imag + 3 * _LANES, h)


@kernel
def apply_gate(core: Array, gate: Array, shape: Shape, new_shape: Shape, out: Array) -> None:
    """A gate may change the lengths of its two axes. If it does not, `out` may be `core` itself."""
    outer, _, middle, _, inner = shape
    sources, targets, (height, width) = _bases(shape), _bases(new_shape), gate.shape
    tile, offsets, line = _tile(2 * width + 2), np.empty(_TILE, np.int64), 2 * width * _ROW
    columns, values = np.empty((height, width), np.int64), np.empty((height, width), np.complex64)
    terms, used, start = np.empty(height, np.int64), np.empty(width, np.int64), 0
    _terms(gate, columns, values, terms, used)
    while start < outer * middle * inner:
        runs, length = _locate(shape, start, offsets)
        for row in range(2 * width):
            if used[row // 2]:
                _gather(core, sources[row], offsets, runs, length, tile, row * _ROW)
        if new_shape != shape:
            _locate(new_shape, start, offsets)
        for row in range(2 * height):
            if row % 2 == 0:
                level = row // 2
                _combine(tile, columns[level], values[level], terms[level], runs * length, line)
            _scatter(tile, line + row % 2 * _ROW, out, targets[row], offsets, runs, length)
        start += runs * length
