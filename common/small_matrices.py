"""Kernels for real matrices so small that a call to BLAS takes as long as its arithmetic.

Rows are padded to whole vectors.
"""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import BYTES, aligned, filled, load, padded, store, store_first, summed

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


def normal_memory(count: int) -> Array:
    """Room for Jᵀ·[J | residuals] of so many parameters, as `damped_step` takes it."""
    return aligned((count + _PANEL + 1, padded(count + _PANEL, np.float32)), np.float32)


@in_place_kernel
def damped_step(
    normal: Array, damping: float, weights: Array, x: Array, factor: Array, trial: Array
) -> float:
    """Levenberg and Marquardt's next x, by Cholesky's method, with the penalty Σ weights·x².

    It gives the gain that the linear model expects, or NaN if the matrix is not positive. Only the
    upper triangle of `normal` counts. `factor`, of the same shape, is worked in.
    """
    count, stride = len(x), normal.shape[1]
    step, inverses, gain = factor[-1], factor[-2], 0.0
    for top in range(0, count, _PANEL):
        first, at = top - top % _SINGLES, top * stride
        multiply(factor[:top, top : top + _PANEL].T, factor, factor[top:], first)
        for row in range(top, top + _PANEL):  # An endless pivot empties the rows beyond the last.
            factor[row, row] -= damping + weights[row] if row < count else math.inf
            factor[row, count] -= weights[row] * x[row] if row < count else 0.0
        own, done = normal[top:, top:], factor[top:, top:]
        a = 1 / np.sqrt(own[0, 0] - done[0, 0])
        ab, ac = a * (own[0, 1] - done[0, 1]), a * (own[0, 2] - done[0, 2])
        ad = a * (own[0, 3] - done[0, 3])
        b = 1 / np.sqrt(own[1, 1] - done[1, 1] - ab * ab)
        bc, bd = b * (own[1, 2] - done[1, 2] - ab * ac), b * (own[1, 3] - done[1, 3] - ab * ad)
        c = 1 / np.sqrt(own[2, 2] - done[2, 2] - ac * ac - bc * bc)
        cd = c * (own[2, 3] - done[2, 3] - ac * ad - bc * bd)
        d = 1 / np.sqrt(own[3, 3] - done[3, 3] - ad * ad - bd * bd - cd * cd)
        if not a + b + c + d < math.inf:
            return math.nan
        done[0, 0] = done[1, 1] = done[2, 2] = done[3, 3] = 0
        inverses[top], inverses[top + 1], inverses[top + 2], inverses[top + 3] = a, b, c, d
        for one in range(at + first, at + stride, _SINGLES):
            two, three, four = one + stride, one + 2 * stride, one + 3 * stride
            p = a * (load(normal, one) - load(factor, one))
            q = b * (load(normal, two) - load(factor, two) - ab * p)
            r = c * (load(normal, three) - load(factor, three) - ac * p - bc * q)
            s = d * (load(normal, four) - load(factor, four) - ad * p - bd * q - cd * r)
            store(factor, one, p)
            store(factor, two, q)
            store(factor, three, r)
            store(factor, four, s)
        for row in range(_PANEL):  # What lies left of the diagonal must not grow from row to row.
            store_first(factor, at + row * stride + first, top + row + 1 - first, filled(step, 0))
    for column in range(0, stride, _SINGLES):
        store(step, column, filled(step, 0))
    step[count] = -1
    for top in range((count - 1) // _PANEL * _PANEL, -1, -_PANEL):
        p, q, r, s = filled(step, 0), filled(step, 0), filled(step, 0), filled(step, 0)
        for column in range(stride - _SINGLES, top - _SINGLES, -_SINGLES):
            known, at = load(step, column), top * stride + column
            p, q = p - known * load(factor, at), q - known * load(factor, at + stride)
            r -= known * load(factor, at + 2 * stride)
            s -= known * load(factor, at + 3 * stride)
        done = factor[top:, top:]
        d = inverses[top + 3] * summed(s)
        c = inverses[top + 2] * (summed(r) - done[2, 3] * d)
        b = inverses[top + 1] * (summed(q) - done[1, 3] * d - done[1, 2] * c)
        a = inverses[top] * (summed(p) - done[0, 3] * d - done[0, 2] * c - done[0, 1] * b)
        step[top], step[top + 1], step[top + 2], step[top + 3], step[count] = a, b, c, d, -1
    for row in range(count):
        gain += step[row] * (normal[row, count] + weights[row] * x[row] + damping * step[row])
        trial[row] = x[row] - step[row]
    return gain
