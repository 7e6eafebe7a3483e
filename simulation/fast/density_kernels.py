"""The master equation, as exact propagators of slices with the dissipators between them.

Only the lower triangle is worked on. Unsigned indices spare the check for a negative one.
"""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel


@kernel
def _dissipate(matrix: Array, kept: Array, sources: Array, weights: Array, out: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            out[i, j] = complex(kept[i, j] * matrix[i, j].real, kept[i, j] * matrix[i, j].imag)
        for jump in range(len(sources)):
            weight, row = weights[jump, i], sources[jump, i]
            if weight > 0:
                for j in range(i + 1):
                    column, share = sources[jump, j], weight * weights[jump, j]
                    fed = matrix[row, column] if column <= row else matrix[column, row].conjugate()
                    out[i, j] += complex(share * fed.real, share * fed.imag)


@kernel
def _mix_rows(values: Array, at: int, matrix: Array, top: int, size: int, out: Array) -> None:
    """One block of U times its rows of a matrix, as far as the block's own columns."""
    first, width = np.uint64(top), top + size
    if size == 3:  # An ancilla's levels, which are most of the work.
        second, third = np.uint64(top + 1), np.uint64(top + 2)
        for i in range(3):
            row, start = np.uint64(top + i), at + 3 * i
            a, b, c = values[start], values[start + 1], values[start + 2]
            for t in range(width):
                out[row, t] = a * matrix[first, t] + b * matrix[second, t] + c * matrix[third, t]
        return
    for i in range(size):
        row = np.uint64(top + i)
        for t in range(width):
            out[row, t] = 0
        for j in range(size):
            source, factor = np.uint64(top + j), values[at + i * size + j]
            for t in range(width):
                out[row, t] += factor * matrix[source, t]


@kernel
def _mix_columns(values: Array, at: int, matrix: Array, left: int, size: int, out: Array) -> None:
    """The columns of a matrix times one block of U†, from the block's own rows down."""
    first = np.uint64(left)
    if size == 3:
        second, third = np.uint64(left + 1), np.uint64(left + 2)
        a, b, c = values[at].conjugate(), values[at + 1].conjugate(), values[at + 2].conjugate()
        d, e, f = values[at + 3].conjugate(), values[at + 4].conjugate(), values[at + 5].conjugate()
        g, h, k = values[at + 6].conjugate(), values[at + 7].conjugate(), values[at + 8].conjugate()
        for row in range(first, np.uint64(len(matrix))):
            x, y, z = matrix[row, first], matrix[row, second], matrix[row, third]
            out[row, first] = a * x + b * y + c * z
            out[row, second] = d * x + e * y + f * z
            out[row, third] = g * x + h * y + k * z
        return
    for row in range(first, np.uint64(len(matrix))):
        for i in range(size):
            total = 0j
            for j in range(size):
                factor = values[np.uint64(at + i * size + j)].conjugate()
                total += factor * matrix[row, np.uint64(left + j)]
            out[row, np.uint64(left + i)] = total


@kernel
def _conjugate(blocks: Array, values: Array, matrix: Array, work: Array) -> None:
    """matrix = U·matrix·U†."""
    for block in range(len(blocks)):
        for i in range(blocks[block, 0], blocks[block, 0] + blocks[block, 1]):
            for j in range(blocks[block, 0], i):
                matrix[j, i] = matrix[i, j].conjugate()
        _mix_rows(values, blocks[block, 2], matrix, blocks[block, 0], blocks[block, 1], work)
    for block in range(len(blocks)):
        _mix_columns(values, blocks[block, 2], work, blocks[block, 0], blocks[block, 1], matrix)


@kernel
def evolve(
    matrix: Array,
    blocks: Array,
    values: Array,
    durations_ns: Array,
    decay: Array,
    sources: Array,
    feeds: Array,
    watched: Array,
) -> float:
    """The master equation on a Hermitian matrix, in place: slices with the dissipators between.

    `blocks` has the first row, the size and the first value of each block. Entries fall at the
    rates `decay`. Each jump feeds a state from `sources[jump]`; `feeds[jump]` has its rate and the
    whole outflow of the state it leaves. Gives the peak `watched` population.
    """
    size, state, work = len(matrix), matrix, np.empty_like(matrix)
    kept, weights = np.empty((size, size)), np.empty((len(sources), size))
    prepared, peak = -1.0, 0.0
    for k in range(len(values) + 1):
        span = (durations_ns[k - 1] if k else 0.0) / 2
        span += (durations_ns[k] if k < len(values) else 0.0) / 2
        if math.fabs(span - prepared) > 1e-9:
            prepared = span
            for i in range(size):
                for j in range(i + 1):
                    kept[i, j] = math.exp(-span * decay[i, j])
                for jump in range(len(sources)):  # What leaves a state all arrives somewhere.
                    rate, outflow = feeds[jump, 0, i], feeds[jump, 1, i]
                    share = -math.expm1(-span * outflow) * rate / outflow if rate else 0.0
                    weights[jump, i] = math.sqrt(share)
        _dissipate(state, kept, sources, weights, work)
        state, work, population = work, state, 0.0
        for i in range(size):
            population += watched[i] * state[i, i].real
        peak = max(peak, population)
        if k < len(values):
            _conjugate(blocks, values[k], state, work)
    for i in range(size):
        for j in range(i + 1):
            matrix[j, i], matrix[i, j] = state[i, j].conjugate(), state[i, j]
    return peak
