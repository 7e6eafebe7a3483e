"""Gates and reduced density matrices on the sampler's core tensors, in single precision.

A core is one row of floats: all real parts, then all imaginary parts. For a gate on two axes its
shape is (outer, a, middle, b, inner). It is worked through in tiles that fit the first-level cache,
so that the arithmetic runs on vector instructions whichever axes the gate has. Unsigned indices
spare the check for a negative one, which would prevent that.
"""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

Shape = tuple[int, int, int, int, int]
_TILE = 256
_LONG_RUN = 64


@kernel
def _locate(shape: Shape, start: int, offsets: Array) -> int:
    """Where a tile's entries with a = b = 0 lie, from number `start` on. Gives how many it has.

    Of a tile that lies in one run, only the first is located.
    """
    outer, a, middle, b, inner = shape
    i, m, o = start % inner, start // inner % middle, start // (inner * middle)
    if inner >= _LONG_RUN:
        offsets[0] = (o * a * middle + m) * b * inner + i
        return min(_TILE, inner - i)
    count, at = min(_TILE, outer * middle * inner - start), (o * a * middle + m) * b * inner
    for t in range(count):
        offsets[t] = at + i
        i += 1
        if i == inner:
            i, m, at = 0, m + 1, at + b * inner
            if m == middle:
                m, at = 0, at + (a - 1) * middle * b * inner
    return count


@kernel
def _bases(shape: Shape) -> Array:
    """Where the real and the imaginary part of each level of the two axes start."""
    outer, a, middle, b, inner = shape
    bases = np.empty(2 * a * b, np.uint64)
    for level in range(a * b):
        bases[2 * level] = (level // b * middle * b + level % b) * inner
        bases[2 * level + 1] = bases[2 * level] + np.uint64(outer * a * middle * b * inner)
    return bases


@kernel
def _load(core: Array, bases: Array, offsets: Array, in_one_run: bool, tile: Array) -> None:
    count = np.uint64(tile.shape[1])
    if in_one_run:
        for row in range(len(tile)):
            start = bases[row] + offsets[0]
            for t in range(count):
                tile[row, t] = core[start + t]
        return
    for row in range(0, len(tile), 2):
        real, imag = bases[row], bases[row + 1]
        for t in range(count):
            at = offsets[t]
            tile[row, t], tile[row + 1, t] = core[real + at], core[imag + at]


@kernel
def _store(tile: Array, bases: Array, offsets: Array, in_one_run: bool, core: Array) -> None:
    count = np.uint64(tile.shape[1])
    if in_one_run:
        for row in range(len(tile)):
            start = bases[row] + offsets[0]
            for t in range(count):
                core[start + t] = tile[row, t]
        return
    for row in range(0, len(tile), 2):
        real, imag = bases[row], bases[row + 1]
        for t in range(count):
            at = offsets[t]
            core[real + at], core[imag + at] = tile[row, t], tile[row + 1, t]


@kernel
def apply_gates(
    cores: Array,
    rows: Array,
    gates: Array,
    shape: Shape,
    new_shape: Shape,
    out: Array,
    places: Array,
) -> None:
    """out[places[k]] = gates[k] on cores[rows[k]]. A gate may change the lengths of its two axes.

    `out` may be `cores` itself, if no row moves and the shape stays.
    """
    outer, _, middle, _, inner = shape
    sources, targets = _bases(shape), _bases(new_shape)
    matrix = np.empty((len(targets), len(sources)), np.float32)
    before = np.empty(len(sources) * _TILE, np.float32)
    after = np.empty(len(targets) * _TILE, np.float32)
    offsets = np.empty(_TILE, np.uint64)
    for k in range(len(rows)):
        for i in range(gates.shape[1]):
            for j in range(gates.shape[2]):
                matrix[2 * i, 2 * j] = matrix[2 * i + 1, 2 * j + 1] = gates[k, i, j].real
                matrix[2 * i, 2 * j + 1] = -gates[k, i, j].imag
                matrix[2 * i + 1, 2 * j] = gates[k, i, j].imag
        core, result, start = cores[rows[k]], out[places[k]], 0
        while start < outer * middle * inner:
            count = _locate(shape, start, offsets)
            tile = before[: len(sources) * count].reshape(len(sources), count)
            product = after[: len(targets) * count].reshape(len(targets), count)
            _load(core, sources, offsets, inner >= _LONG_RUN, tile)
            np.dot(matrix, tile, product)
            if new_shape != shape:
                _locate(new_shape, start, offsets)
            _store(product, targets, offsets, inner >= _LONG_RUN, result)
            start += count


@kernel
def reduced_densities(cores: Array, rows: Array, shape: Shape) -> Array:
    """The density matrix of the two axes in each of cores[rows], not normalised."""
    outer, a, middle, b, inner = shape
    result, bases = np.zeros((len(rows), a * b, a * b), np.complex128), _bases(shape)
    memory, offsets = np.empty(len(bases) * _TILE, np.float32), np.empty(_TILE, np.uint64)
    for k in range(len(rows)):
        core, start = cores[rows[k]], 0
        while start < outer * middle * inner:
            count = _locate(shape, start, offsets)
            tile = memory[: len(bases) * count].reshape(len(bases), count)
            _load(core, bases, offsets, inner >= _LONG_RUN, tile)
            for i in range(a * b):
                for j in range(i + 1):
                    re = im = np.float32(0)
                    for t in range(count):
                        x, y = tile[2 * j, t], tile[2 * j + 1, t]
                        re += tile[2 * i, t] * x + tile[2 * i + 1, t] * y
                        im += tile[2 * i + 1, t] * x - tile[2 * i, t] * y
                    result[k, i, j] += complex(re, im)
                    result[k, j, i] = result[k, i, j].conjugate()
            start += count
    return result
