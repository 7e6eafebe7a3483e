"""Exponentials and products of block-diagonal matrices, kept row by row in one array."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

_BLAS_FROM = 6
_TAYLOR_RADIUS = 0.25  # The ninth-order series is then right to 3e-13.


@kernel
def _multiply_3(left: Array, right: Array, out: Array) -> None:
    """An ancilla's three levels, which are most of the work, with every loop unrolled."""
    a, b, c, d, e, f = right[0], right[1], right[2], right[3], right[4], right[5]
    g, h, k = right[6], right[7], right[8]
    for i in (0, 3, 6):
        x, y, z = left[i], left[i + 1], left[i + 2]
        out[i] = x * a + y * d + z * g
        out[i + 1] = x * b + y * e + z * h
        out[i + 2] = x * c + y * f + z * k


@kernel
def _multiply(left: Array, right: Array, out: Array, size: int) -> None:
    """The product of the square matrices at the start of two flat arrays."""
    if size == 3:
        _multiply_3(left, right, out)
    elif size < _BLAS_FROM:
        for i in range(size):
            for j in range(size):
                total = 0j
                for k in range(size):
                    total += left[i * size + k] * right[k * size + j]
                out[i * size + j] = total
    else:
        end, shape = size * size, (size, size)
        np.dot(left[:end].reshape(shape), right[:end].reshape(shape), out[:end].reshape(shape))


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
    _multiply(x, x, square, size)
    _multiply(square, x, cube, size)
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
            _multiply(out, cube, work, size)
    for _ in range(squarings // 2):
        _multiply(out, out, work, size)
        _multiply(work, work, out, size)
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
                _multiply(step, product, work, size)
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
                _multiply(values[later, at:], values[earlier, at:], values[node, at:], size)
                at += size * size
