"""The master equation, as exact propagators of slices with the dissipators between them."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel


@kernel
def _multiply(blocks: Array, values: Array, matrix: Array, out: Array) -> None:
    """out = U·matrix. `blocks` has the first row, the size and the first value of U's blocks."""
    width = matrix.shape[2]
    for block in range(len(blocks)):
        first, size, entry = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        for i in range(size):
            row = np.uint64(first + i)
            for t in range(width):
                out[0, row, t] = out[1, row, t] = 0
            for j in range(size):
                source, u = np.uint64(first + j), values[entry + i * size + j]
                for t in range(width):
                    x, y = matrix[0, source, t], matrix[1, source, t]
                    out[0, row, t] += u.real * x - u.imag * y
                    out[1, row, t] += u.real * y + u.imag * x


@kernel
def _adjoint(matrix: Array, out: Array) -> None:
    size = matrix.shape[1]
    for start in range(0, size, 8):
        for j in range(size):
            for i in range(np.uint64(start), np.uint64(min(start + 8, size))):
                out[0, j, i], out[1, j, i] = matrix[0, i, j], -matrix[1, i, j]


@kernel
def _dissipate(matrix: Array, kept: Array, sources: Array, weights: Array, out: Array) -> None:
    size = matrix.shape[1]
    for part in range(2):
        for i in range(size):
            for j in range(size):
                out[part, i, j] = kept[i, j] * matrix[part, i, j]
            for jump in range(len(sources)):
                weight, source = weights[jump, i], sources[jump, i]
                if weight > 0:
                    for j in range(size):
                        fed = matrix[part, source, sources[jump, j]]
                        out[part, i, j] += weight * weights[jump, j] * fed


@kernel
def evolve(
    planes: Array,
    blocks: Array,
    values: Array,
    durations_ns: Array,
    decay: Array,
    sources: Array,
    feeds: Array,
    watched: Array,
) -> float:
    """Strang steps on a Hermitian matrix, given as its real and imaginary `planes`, in place.

    Entries fall at the rates `decay`. Each jump feeds a state from `sources[jump]`; `feeds[jump]`
    has its rate and the whole outflow of the state it leaves. Gives the peak `watched` population.
    """
    size, work = planes.shape[1], np.empty_like(planes)
    state, kept, weights = planes, np.empty((size, size)), np.empty((len(sources), size))
    prepared, peak = -1.0, 0.0
    for k in range(len(values) + 1):
        span = (durations_ns[k - 1] if k else 0.0) / 2
        span += (durations_ns[k] if k < len(values) else 0.0) / 2
        if math.fabs(span - prepared) > 1e-9:
            prepared = span
            for i in range(size):
                for j in range(i + 1):
                    kept[i, j] = kept[j, i] = math.exp(-span * decay[i, j])
                for jump in range(len(sources)):  # What leaves a state all arrives somewhere.
                    rate, outflow = feeds[jump, 0, i], feeds[jump, 1, i]
                    share = -math.expm1(-span * outflow) * rate / outflow if rate else 0.0
                    weights[jump, i] = math.sqrt(share)
        _dissipate(state, kept, sources, weights, work)
        population = 0.0
        for i in range(size):
            population += watched[i] * work[0, i, i]
        peak = max(peak, population)
        if k < len(values):
            _multiply(blocks, values[k], work, state)
            _adjoint(state, work)
            _multiply(blocks, values[k], work, state)
    for part in range(2):
        for i in range(size):
            for j in range(size):
                planes[part, i, j] = work[part, i, j]
    return peak
