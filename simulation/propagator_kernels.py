"""Exponentials and products of block-diagonal matrices, kept row by row in one array."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

_BLAS_FROM = 6
_TAYLOR_RADIUS = 0.25  # The ninth-order series is then right to 3e-13.


@kernel
def _multiply(left: Array, right: Array, out: Array) -> None:
    size = len(out)
    if size >= _BLAS_FROM:
        np.dot(left, right, out)
        return
    for i in range(size):
        for j in range(size):
            total = 0j
            for k in range(size):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def _exponentiate(x: Array, out: Array, square: Array, cube: Array, work: Array) -> None:
    """exp(x) by scaling and squaring. Overwrites x."""
    size = len(x)
    centre, norm = 0j, 0.0
    for i in range(size):
        centre += x[i, i] / size
    for i in range(size):
        x[i, i] -= centre
        row = 0.0
        for j in range(size):
            row += abs(x[i, j].real) + abs(x[i, j].imag)
        norm = max(norm, row)
    scale, squarings = 1.0, 0
    while norm * scale > _TAYLOR_RADIUS:
        scale /= 2
        squarings += 1
    for i in range(size):
        for j in range(size):
            x[i, j] *= scale
    _multiply(x, x, square)
    _multiply(square, x, cube)
    weight = 1 / 362880
    for i in range(size):
        for j in range(size):
            work[i, j] = weight * cube[i, j]
    for order in range(9, 0, -3):  # Horner's rule in x³.
        second, first = weight * order, weight * order * (order - 1)
        weight = first * (order - 2)
        for i in range(size):
            for j in range(size):
                out[i, j] = work[i, j] + second * square[i, j] + first * x[i, j]
            out[i, i] += weight
        if order > 3:
            _multiply(out, cube, work)
    for _ in range(squarings):
        _multiply(out, out, work)
        for i in range(size):
            for j in range(size):
                out[i, j] = work[i, j]
    factor = np.exp(centre)
    for i in range(size):
        for j in range(size):
            out[i, j] *= factor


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
        scratch = np.empty((6, size, size), np.complex128)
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
                        x[i, j] = -1j * steps_ns[k] * h
                _exponentiate(x, step, square, cube, work)
            if k % merged:
                _multiply(step, product, work)
            for i in range(size):
                for j in range(size):
                    product[i, j] = work[i, j] if k % merged else step[i, j]
                    result[k // merged, entry + i * size + j] = product[i, j]
        state += size
        entry += size * size
    return result


@kernel
def fill_products(sizes: Array, values: Array, children: Array) -> None:
    """Make each row of `values` that has children the product later·earlier of those two rows."""
    for node in range(len(values)):
        earlier, later = children[node, 0], children[node, 1]
        if earlier < 0:
            continue
        entry = 0
        for size in sizes:
            end = entry + size * size
            _multiply(
                values[later, entry:end].reshape(size, size),
                values[earlier, entry:end].reshape(size, size),
                values[node, entry:end].reshape(size, size),
            )
            entry = end
