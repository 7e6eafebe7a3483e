"""Block-diagonal matrices, kept row by row in one array: their exponentials, their products, and
their action on a density matrix.

Indices are unsigned where it counts, which spares the check for a negative one.
"""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

_BLAS_FROM = 150  # Multiplications.
_TAYLOR_RADIUS = 0.25  # The ninth-order series is then right to 3e-13.


@kernel
def _by_loops(left: Array, right: Array, out: Array, rows: int, inner: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(inner):
                total += left[np.uint64(i * inner + k)] * right[np.uint64(k * columns + j)]
            out[np.uint64(i * columns + j)] = total


@kernel
def _multiply(left: Array, right: Array, out: Array, rows: int, inner: int, columns: int) -> None:
    """The product of the matrices at the start of two flat arrays."""
    if rows * inner * columns < _BLAS_FROM:
        _by_loops(left, right, out, rows, inner, columns)
    else:
        np.dot(
            left[: rows * inner].reshape(rows, inner),
            right[: inner * columns].reshape(inner, columns),
            out[: rows * columns].reshape(rows, columns),
        )


@kernel
def _multiply_3(left: Array, right: Array, out: Array) -> None:
    """An ancilla's three levels, which are most of the work, with every loop unrolled."""
    a, b, c, d, e, f = right[0], right[1], right[2], right[3], right[4], right[5]
    g, h, k = right[6], right[7], right[8]
    for i in (0, 3, 6):
        x, y, z = left[i], left[i + 1], left[i + 2]
        out[i], out[i + 1], out[i + 2] = x * a + y * d + z * g, x * b + y * e + z * h, x * c + y * f + z * k


@kernel
def _square_product(left: Array, right: Array, out: Array, size: int) -> None:
    if size == 3:
        _multiply_3(left, right, out)
    else:
        _multiply(left, right, out, size, size, size)


@kernel
def _exponentiate(x: Array, out: Array, square: Array, cube: Array, work: Array, size: int) -> None:
    """exp(x) by scaling and squaring. Overwrites x."""
    centre, norm = 0j, 0.0
    for i in range(size):
        centre += x[i * (size + 1)] * (1 / size)
    for i in range(size):
        x[i * (size + 1)] -= centre
        row = 0.0
        for j in range(size):
            row += abs(x[i * size + j].real) + abs(x[i * size + j].imag)
        norm = max(norm, row)
    scale, squarings = 1.0, 0
    while norm * scale > _TAYLOR_RADIUS:
        scale /= 4
        squarings += 2
    for i in range(len(x)):
        x[i] *= scale
    _square_product(x, x, square, size)
    _square_product(square, x, cube, size)
    weight = 1 / 362880
    for i in range(len(x)):
        work[i] = weight * cube[i]
    for order in range(9, 0, -3):  # Horner's rule in x³.
        second, first = weight * order, weight * order * (order - 1)
        weight = first * (order - 2)
        for i in range(len(x)):
            out[i] = work[i] + second * square[i] + first * x[i]
        for i in range(size):
            out[i * (size + 1)] += weight
        if order > 3:
            _square_product(out, cube, work, size)
    for _ in range(squarings // 2):
        _square_product(out, out, work, size)
        _square_product(work, work, out, size)
    factor = np.exp(centre)
    for i in range(len(x)):
        out[i] *= factor


@kernel
def step_propagators(
    sizes: Array, diagonal: Array, raising: Array, drives: Array, steps_ns: Array, merged: int
) -> Array:
    """exp(−iHt) for H = diagonal + Σ drive·raising + h.c., in products of `merged` steps.

    `drives` is steps × channels and `raising` channels × entries. Gives products × entries.
    """
    count = len(steps_ns)
    result = np.empty(((count + merged - 1) // merged, raising.shape[1]), np.complex128)
    state = entry = 0
    for size in sizes:
        scratch = np.empty((6, size * size), np.complex128)
        x, step, square, cube, work = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
        product = scratch[5]
        for k in range(count):
            repeated = k > 0 and math.fabs(steps_ns[k] - steps_ns[k - 1]) < 1e-9
            for channel in range(len(raising)):
                repeated = repeated and drives[k, channel] == drives[k - 1, channel]
            if not repeated:
                for i in range(size):
                    for j in range(size):
                        h = diagonal[state + i] if i == j else 0j
                        for channel in range(len(raising)):
                            drive = drives[k, channel]
                            h += drive * raising[channel, entry + i * size + j]
                            h += drive.conjugate() * raising[channel, entry + j * size + i]
                        x[i * size + j] = -1j * steps_ns[k] * h
                _exponentiate(x, step, square, cube, work, size)
            row, continued = divmod(k, merged)
            if continued:
                _square_product(step, product, work, size)
            for i in range(len(x)):
                result[row, entry + i] = product[i] = work[i] if continued else step[i]
        state += size
        entry += size * size
    return result


@kernel
def fill_products(sizes: Array, values: Array, children: Array) -> None:
    """Make each row of `values` that has children the product later·earlier of those two rows."""
    for node in range(len(values)):
        earlier, later, at = children[node, 0], children[node, 1], 0
        if earlier >= 0:
            for size in sizes:
                _square_product(values[later, at:], values[earlier, at:], values[node, at:], size)
                at += size * size


@kernel
def _dissipate(matrix: Array, kept: Array, sources: Array, weights: Array, out: Array) -> None:
    """Reads and writes the lower triangle."""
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
def _conjugate(blocks: Array, values: Array, matrix: Array, out: Array) -> None:
    """The lower triangle of U·matrix·U† from that of the matrix, one pair of blocks at a time."""
    largest = 0
    for block in range(len(blocks)):
        largest = max(largest, blocks[block, 1] ** 2)
    daggers, scratch = np.empty((len(blocks), largest), np.complex128), np.empty((2, largest), np.complex128)
    tile, half = scratch[0], scratch[1]
    for block in range(len(blocks)):
        top, rows, left = blocks[block, 0], blocks[block, 1], values[blocks[block, 2] :]
        for i in range(rows):
            for j in range(rows):
                daggers[block, j * rows + i] = left[i * rows + j].conjugate()
            for j in range(i):
                matrix[top + j, top + i] = matrix[top + i, top + j].conjugate()
        for other in range(block + 1):
            first, columns = blocks[other, 0], blocks[other, 1]
            if rows == columns == 3:
                for i in range(3):
                    for j in range(3):
                        tile[3 * i + j] = matrix[np.uint64(top + i), np.uint64(first + j)]
                _multiply_3(left, tile, half)
                _multiply_3(half, daggers[other], tile)
                for i in range(3):
                    for j in range(3):
                        out[np.uint64(top + i), np.uint64(first + j)] = tile[3 * i + j]
            elif rows == columns == 1:
                out[top, first] = left[0] * matrix[top, first] * daggers[other, 0]
            else:
                for i in range(rows):
                    for j in range(columns):
                        tile[i * columns + j] = matrix[top + i, first + j]
                _multiply(left, tile, half, rows, rows, columns)
                _multiply(half, daggers[other], tile, rows, columns, columns)
                for i in range(rows):
                    for j in range(columns):
                        out[top + i, first + j] = tile[i * columns + j]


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
    size, work = len(matrix), np.empty_like(matrix)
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
        _dissipate(matrix, kept, sources, weights, work)
        population = 0.0
        for i in range(size):
            population += watched[i] * work[i, i].real
        peak = max(peak, population)
        if k < len(values):
            _conjugate(blocks, values[k], work, matrix)
    for i in range(size):
        for j in range(i + 1):
            matrix[j, i], matrix[i, j] = work[i, j].conjugate(), work[i, j]
    return peak
