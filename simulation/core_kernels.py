"""Gates and reduced density matrices on the sampler's core tensors, in single precision.

A core is one row of floats: all real parts, then all imaginary parts. For a gate on two axes its
shape is (outer, a, middle, b, inner). It is worked through in tiles that fit the first-level cache,
so that the arithmetic runs on vector instructions whichever axes the gate has.
"""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

Shape = tuple[int, int, int, int, int]
_TILE = 256


@kernel
def _locate(shape: Shape, start: int, count: int, offsets: Array) -> None:
    """Where the entries with a = b = 0 lie, from number `start` on."""
    _, a, middle, b, inner = shape
    i, m, o = start % inner, start // inner % middle, start // (inner * middle)
    done = 0
    while done < count:
        run, base = min(inner - i, count - done), (o * a * middle + m) * b * inner + i
        for t in range(run):
            offsets[np.uint64(done + t)] = base + t
        done, i, m = done + run, 0, m + 1
        if m == middle:
            m, o = 0, o + 1


@kernel
def _load(core: Array, shape: Shape, offsets: Array, count: int, tile: Array) -> None:
    outer, a, middle, b, inner = shape
    together = offsets[count - 1] - offsets[0] == count - 1
    for level in range(a * b):
        for part in range(2):
            base = np.uint64(((part * outer * a + level // b) * middle * b + level % b) * inner)
            if together:
                base += np.uint64(offsets[0])
                for t in range(count):
                    tile[level, part, t] = core[base + np.uint64(t)]
            else:
                for t in range(count):
                    tile[level, part, t] = core[base + offsets[t]]


@kernel
def _tile_length(shape: Shape, start: int) -> int:
    outer, _, middle, _, inner = shape
    return min(_TILE, inner - start % inner if inner >= 64 else outer * middle * inner - start)


@kernel
def apply_gates(
    cores: Array, rows: Array, gates: Array, shape: Shape, new_shape: Shape, out: Array
) -> None:
    """out[k] = gates[k] on cores[rows[k]]. A gate may change the lengths of its two axes."""
    outer, a, middle, b, inner = new_shape
    tile, total = np.empty((gates.shape[2], 2, _TILE), np.float32), np.empty((2, _TILE), np.float32)
    sources, targets = np.empty(_TILE, np.uint32), np.empty(_TILE, np.uint32)
    for k in range(len(rows)):
        core, result, start = cores[rows[k]], out[k], 0
        while start < outer * middle * inner:
            count = _tile_length(shape, start)
            _locate(shape, start, count, sources)
            _locate(new_shape, start, count, targets)
            _load(core, shape, sources, count, tile)
            together = targets[count - 1] - targets[0] == count - 1
            for level in range(a * b):
                for t in range(count):
                    total[0, t] = total[1, t] = 0
                for source in range(gates.shape[2]):
                    re, im = gates[k, level, source].real, gates[k, level, source].imag
                    if re != 0 or im != 0:
                        for t in range(count):
                            x, y = tile[source, 0, t], tile[source, 1, t]
                            total[0, t] += re * x - im * y
                            total[1, t] += re * y + im * x
                for part in range(2):
                    base = np.uint64(
                        ((part * outer * a + level // b) * middle * b + level % b) * inner
                    )
                    if together:
                        base += np.uint64(targets[0])
                        for t in range(count):
                            result[base + np.uint64(t)] = total[part, t]
                    else:
                        for t in range(count):
                            result[base + targets[t]] = total[part, t]
            start += count


@kernel
def reduced_densities(cores: Array, rows: Array, shape: Shape) -> Array:
    """The density matrix of the two axes in each of cores[rows], not normalised."""
    outer, a, middle, b, inner = shape
    result = np.zeros((len(rows), a * b, a * b), np.complex128)
    tile, offsets = np.empty((a * b, 2, _TILE), np.float32), np.empty(_TILE, np.uint32)
    for k in range(len(rows)):
        core, start = cores[rows[k]], 0
        while start < outer * middle * inner:
            count = _tile_length(shape, start)
            _locate(shape, start, count, offsets)
            _load(core, shape, offsets, count, tile)
            for i in range(a * b):
                for j in range(i + 1):
                    re = im = np.float32(0)
                    for t in range(count):
                        re += tile[i, 0, t] * tile[j, 0, t] + tile[i, 1, t] * tile[j, 1, t]
                        im += tile[i, 1, t] * tile[j, 0, t] - tile[i, 0, t] * tile[j, 1, t]
                    result[k, i, j] += complex(re, im)
                    result[k, j, i] = result[k, i, j].conjugate()
            start += count
    return result
