"""Kernels for real matrices so small that a call to BLAS takes as long as its arithmetic.

Rows are padded to whole vectors.
"""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import BYTES, filled, load, padded, store, summed

_SINGLES = padded(1, np.float32)
_PANEL = 4


@in_place_kernel
def multiply(left: Array, right: Array, out: Array, first: int) -> None:
    """out = left·right, from the column `first` on. Only `left` may have any strides."""
    lanes, stride, last = BYTES // out.itemsize, out.shape[1], len(left) - 1
    for near in range(first, stride, 2 * lanes):
        far = min(near + lanes, stride - lanes)  # At the edges some work is done twice.
        for a in range(0, last + 1, _PANEL):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            a1, b1, c1, d1 = filled(out, 0), filled(out, 0), filled(out, 0), filled(out, 0)
            a2, b2, c2, d2 = filled(out, 0), filled(out, 0), filled(out, 0), filled(out, 0)
            for k in range(left.shape[1]):
                one, two = load(right, k * stride + near), load(right, k * stride + far)
                w, x = left[np.uint64(a), k], left[np.uint64(b), k]
                y, z = left[np.uint64(c), k], left[np.uint64(d), k]
                a1, b1, c1, d1 = a1 + w * one, b1 + x * one, c1 + y * one, d1 + z * one
                a2, b2, c2, d2 = a2 + w * two, b2 + x * two, c2 + y * two, d2 + z * two
            store(out, a * stride + near, a1)
            store(out, b * stride + near, b1)
            store(out, c * stride + near, c1)
            store(out, d * stride + near, d1)
            store(out, a * stride + far, a2)
            store(out, b * stride + far, b2)
            store(out, c * stride + far, c2)
            store(out, d * stride + far, d2)


@in_place_kernel
def normal_equations(jacobian: Array, values: Array, both: Array, out: Array) -> None:
    """The upper triangle of Jᵀ·[J | values], in single precision; `both` takes the latter."""
    count, stride = jacobian.shape[1], both.shape[1]
    for row in range(len(jacobian)):
        whole = count - count % _SINGLES
        for column in range(0, whole, _SINGLES):
            store(both, row * stride + column, load(jacobian, row * count + column))
        if whole:
            last = count - _SINGLES
            store(both, row * stride + last, load(jacobian, row * count + last))
        for column in range(0 if whole else count):
            both[row, column] = jacobian[row, column]
        both[row, count] = values[row]
    for top in range(0, count, _SINGLES):
        multiply(both[:, top : min(top + _SINGLES, count)].T, both, out[top:], top)


@in_place_kernel
def damped_step(
    normal: Array, damping: float, weights: Array, x: Array, factor: Array, trial: Array
) -> float:
    """Levenberg and Marquardt's next x, by Cholesky's method, with the penalty Σ weights·x².

    It gives the gain that the linear model expects, or NaN if the matrix is not positive.
    `factor`, of the shape of `normal`, is worked in. Both have a row to spare.
    """
    count, stride = len(x), normal.shape[1]
    for top in range(0, count, _PANEL):
        first, stop = top - top % _SINGLES, min(top + _PANEL, count)
        multiply(factor[:top, top:stop].T, factor, factor[top:], first)
        for row in range(top, stop):
            for at in range(row * stride + first, (row + 1) * stride, _SINGLES):
                part = load(normal, at) - load(factor, at)
                for above in range(top, row):
                    part -= factor[above, row] * load(factor, at + (above - row) * stride)
                store(factor, at, part)
            pivot = factor[row, row] + damping + weights[row]
            if not pivot > 0:
                return math.nan
            trial[row] = 1 / math.sqrt(pivot)
            factor[row, count] += weights[row] * x[row]
            for at in range(row * stride + first, (row + 1) * stride, _SINGLES):
                store(factor, at, trial[row] * load(factor, at))
            for column in range(first, row + 1):  # Rounding there must not grow from row to row.
                factor[row, column] = 0
    step, gain = factor[count], 0.0
    for column in range(0, stride, _SINGLES):
        store(step, column, filled(step, 0))
    for row in range(count - 1, -1, -1):
        known = filled(step, 0)
        for column in range(row - row % _SINGLES, stride, _SINGLES):
            known += load(factor, row * stride + column) * load(step, column)
        step[row] = move = trial[row] * (factor[row, count] - summed(known))
        gain += move * (normal[row, count] + weights[row] * x[row] + damping * move)
        trial[row] = x[row] - move
    return gain
