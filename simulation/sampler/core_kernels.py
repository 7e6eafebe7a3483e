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
Index = np.uint64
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
def _load(
    core: Array, bases: Array, used: Array, offsets: Array, in_one_run: bool, tile: Array
) -> None:
    """Fill the tile's rows of the levels that are used."""
    count = np.uint64(tile.shape[1])
    for level in range(len(used)):
        if not used[level]:
            continue
        row, real, imag = 2 * level, bases[2 * level], bases[2 * level + 1]
        if in_one_run:
            real, imag = real + offsets[0], imag + offsets[0]
            for t in range(count):
                tile[row, t], tile[row + 1, t] = core[real + t], core[imag + t]
        else:
            for t in range(count):
                at = offsets[t]
                tile[row, t], tile[row + 1, t] = core[real + at], core[imag + at]


@kernel
def _terms(gate: Array, columns: Array, values: Array, counts: Array, used: Array) -> None:
    """List each row's entries that are not zero, and mark the columns that have any.

    Most gates conserve photons, or lose a known number, so their rows have few.
    """
    used.fill(False)
    for i in range(len(gate)):
        n = 0
        for j in range(gate.shape[1]):
            if gate[i, j] != 0:
                columns[i, n], values[i, n], used[j] = 2 * j, gate[i, j], True
                n += 1
        counts[i] = n
        for spare in range(n, n + 2):  # Terms are taken three at a time.
            columns[i, spare], values[i, spare] = columns[i, 0], 0


@kernel
def _combine(
    tile: Array, columns: Array, values: Array, terms: int, out: Array, real: Index, imag: Index
) -> None:
    """Write the sum of values × the tile's levels to `out`, from `real` and from `imag` on."""
    count, one = np.uint64(tile.shape[1]), np.uint64(1)
    if terms == 0:
        for t in range(count):
            out[real + t] = out[imag + t] = 0
    elif terms == 1:
        a, i = values[0], columns[0]
        for t in range(count):
            z = a * complex(tile[i, t], tile[i + one, t])
            out[real + t], out[imag + t] = z.real, z.imag
    else:
        for n in range(0, terms, 3):
            a, b, c = values[n], values[n + 1], values[n + 2]
            i, j, k = columns[n], columns[n + 1], columns[n + 2]
            for t in range(count):
                z = a * complex(tile[i, t], tile[i + one, t])
                z += b * complex(tile[j, t], tile[j + one, t])
                z += c * complex(tile[k, t], tile[k + one, t])
                if n:
                    z += complex(out[real + t], out[imag + t])
                out[real + t], out[imag + t] = z.real, z.imag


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
    memory, line = np.empty(len(sources) * _TILE, np.float32), np.empty(2 * _TILE, np.float32)
    offsets, first, second = np.empty(_TILE, np.uint64), np.uint64(0), np.uint64(_TILE)
    _, height, width = gates.shape
    columns = np.empty((height, width + 2), np.uint64)
    values = np.empty((height, width + 2), np.complex64)
    terms, used = np.empty(height, np.int64), np.empty(width, np.bool_)
    for k in range(len(rows)):
        _terms(gates[k], columns, values, terms, used)
        core, result, start = cores[rows[k]], out[places[k]], 0
        while start < outer * middle * inner:
            count = _locate(shape, start, offsets)
            tile = memory[: len(sources) * count].reshape(len(sources), count)
            _load(core, sources, used, offsets, inner >= _LONG_RUN, tile)
            if new_shape != shape:
                _locate(new_shape, start, offsets)
            for i in range(len(terms)):
                real, imag = targets[2 * i], targets[2 * i + 1]
                if inner >= _LONG_RUN:
                    at = offsets[0]
                    _combine(tile, columns[i], values[i], terms[i], result, real + at, imag + at)
                    continue
                _combine(tile, columns[i], values[i], terms[i], line, first, second)
                for t in range(np.uint64(count)):
                    at = offsets[t]
                    result[real + at], result[imag + at] = line[t], line[second + t]
            start += count


@kernel
def reduced_densities(cores: Array, rows: Array, shape: Shape) -> Array:
    """The density matrix of the two axes in each of cores[rows], not normalised."""
    outer, a, middle, b, inner = shape
    result, bases = np.zeros((len(rows), a * b, a * b), np.complex128), _bases(shape)
    memory, offsets = np.empty(len(bases) * _TILE, np.float32), np.empty(_TILE, np.uint64)
    every = np.ones(a * b, np.bool_)
    for k in range(len(rows)):
        core, start = cores[rows[k]], 0
        while start < outer * middle * inner:
            count = _locate(shape, start, offsets)
            tile = memory[: len(bases) * count].reshape(len(bases), count)
            _load(core, bases, every, offsets, inner >= _LONG_RUN, tile)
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
