"""The compiled core of SNAP synthesis: phases between real displacements, with their Jacobian.

A real displacement is a real rotation, so every product here is of real matrices, with a state's
real parts above its imaginary ones and the Fock levels along each row. The Jacobian only steers
the search, so it is kept in single precision; the residuals are in double.
"""

import math
from functools import cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel
from fockstack.common.lanes import aligned, load, padded, store
from fockstack.common.phasor import phasor
from fockstack.common.small_matrices import multiply

_DOUBLES, _SINGLES = padded(1, np.float64), padded(1, np.float32)


@cache
def rotation_planes(levels: int) -> tuple[Array, Array]:
    """Rates s and a real basis in which D(α) turns rows 2j and 2j + 1 by the angle α·s[j]."""
    raising = np.diag(np.sqrt(np.arange(1.0, levels)), -1)
    odd, rates, even = np.linalg.svd((raising - raising.T)[1::2, ::2])
    basis = np.zeros((levels, levels))
    basis[::2, ::2], basis[1::2, 1::2] = even, odd.T
    return rates, basis


def snap_memory(start: Array, target: Array, parameters: int) -> tuple[Array, ...]:
    """The last arguments of `snap_residuals`. The first columns of `start` are the inputs."""
    levels, width = target.shape
    rates, basis = rotation_planes(levels)
    square = aligned((9, 2 * levels, padded(levels, np.float64)), np.float64)
    square[0, :, :levels] = np.vstack([start.T.real, start.T.imag])
    square[1, : 2 * width, :levels] = np.vstack([target.T.real, target.T.imag])
    square[2, :levels, :levels], square[3, :levels, :levels] = basis, basis.T
    pulled = aligned((2, 2 * levels, padded(4 * width, np.float64)), np.float64)
    single = aligned((2 * levels + 1, padded(levels, np.float32)), np.float32)
    jacobian = np.zeros(2 * target.size * parameters + _SINGLES, np.float32)
    return jacobian, rates, square, pulled, single


@in_place_kernel
def snap_residuals(
    x: Array,
    with_jacobian: bool,
    values: Array,
    snaps: int,
    addressed: int,
    jacobian: Array,
    rates: Array,
    square: Array,
    pulled: Array,
    single: Array,
) -> None:
    """U·columns − target over √width, and its derivatives, both times U† if these are asked for.

    `x` holds, for each stage, a turn of phase space, the phases of the lowest levels, and a real α.
    The first stage has no phases and the inner ones `addressed`. The last has no α, and whatever is
    left of `x` as its phases; a single one is a global phase. `values` is (real, imag) × columns ×
    levels. `jacobian` is flat: those × parameters, and one vector to spare.
    """
    (_, width, levels), stride = values.shape, square.shape[2]
    half, scale, first = levels if with_jacobian else width, 1 / math.sqrt(width), 0
    start, target, basis, inverse, total = square[0], square[1], square[2], square[3], square[4]
    spare, turned, shift, phases = square[5], square[6], square[7], square[8]
    for k in range(half):
        for n in range(stride):
            spare[k, n], spare[half + k, n] = start[k, n], start[levels + k, n]
    for stage in range(snaps + 2):
        last = stage == snaps + 1
        count = len(x) - first - 1 if last else addressed * (stage > 0)
        common = last and count == 1
        for n in range(levels):
            phases[2, n] = x[first + 1 + n * (not common)] if n < count or common else 0
        for n in range(stride):
            factor = phasor(n * x[first] + phases[2, n])
            phases[0, n], phases[1, n] = factor.real, factor.imag
        for n in range(0, stride, _DOUBLES):
            cos, sin = load(phases, n), load(phases, stride + n)
            for at in range(n, half * stride, stride):
                real, imag = load(spare, at), load(spare, at + half * stride)
                store(total, at, cos * real - sin * imag)
                store(total, at + half * stride, cos * imag + sin * real)
        if with_jacobian:
            _differentiate(total, target, first, count, last, values, jacobian, pulled, single)
        if not last:
            for n in range(levels):
                pair = n ^ 1 if n < 2 * len(rates) else n
                turn = phasor(x[first + 1 + count] * rates[n // 2] if pair != n else 0.0)
                for at in range(0, stride, _DOUBLES):
                    own, other = load(basis, n * stride + at), load(basis, pair * stride + at)
                    store(turned, n * stride + at, turn.real * own + (pair - n) * turn.imag * other)
            multiply(inverse[:levels, :levels], turned, shift, 0)  # The transpose of D(α).
            multiply(total[: 2 * half, :levels], shift, spare, 0)
            first += count + 2
    for c in range(0 if with_jacobian else width):
        for k in range(levels):
            values[0, c, k] = scale * (total[c, k] - target[c, k])
            values[1, c, k] = scale * (total[width + c, k] - target[width + c, k])


@in_place_kernel
def _differentiate(
    total: Array,
    target: Array,
    first: int,
    count: int,
    last: bool,
    values: Array,
    jacobian: Array,
    pulled: Array,
    single: Array,
) -> None:
    """One stage's columns of the Jacobian; and if it is the last, the residuals."""
    _, width, levels = values.shape
    size, scale = (len(jacobian) - _SINGLES) // values.size, 1 / math.sqrt(width)
    moved, out, below = pulled[0], pulled[1], width * levels * size
    for n in range(levels):  # i·n on the state, and a† − a or, at the end, the residual.
        lower, upper = max(n - 1, 0), min(n + 1, levels - 1)
        down, up = math.sqrt(n), math.sqrt(n + 1) * (n + 1 < levels)
        for c in range(width):
            moved[n, c], moved[n, width + c] = -n * total[levels + c, n], n * total[c, n]
            for part in range(2):
                k = part * levels + c
                hop = down * total[k, lower] - up * total[k, upper]
                missed = total[k, n] - target[part * width + c, n]
                moved[n, (2 + part) * width + c] = missed if last else hop
    multiply(total[: 2 * levels, :levels], moved, out, 0)
    for k in range(2 * levels):
        for n in range(total.shape[1]):
            single[k, n] = total[k, n]
    stride = single.shape[1]
    for n in range(stride):
        single[2 * levels, n] = n < count
    for n in range(0, count, _SINGLES):  # U† · i|n⟩⟨n| · U is an outer product of U's row n.
        own = load(single, 2 * levels * stride + n)
        others = 1 - own
        for c in range(width):
            real = -scale * own * load(single, (levels + c) * stride + n)
            imag = scale * own * load(single, c * stride + n)
            for k in range(levels):
                one, two = load(single, k * stride + n), load(single, (levels + k) * stride + n)
                at = (c * levels + k) * size + first + 1 + n
                store(jacobian, at, others * load(jacobian, at) + real * one + imag * two)
                at += below
                store(jacobian, at, others * load(jacobian, at) + imag * one - real * two)
    for c in range(width):
        for k in range(levels):
            at = (c * levels + k) * size + first
            jacobian[at] = scale * (out[k, c] + out[levels + k, width + c])
            jacobian[at + below] = scale * (out[k, width + c] - out[levels + k, c])
            real_part = scale * (out[k, 2 * width + c] + out[levels + k, 3 * width + c])
            imag_part = scale * (out[k, 3 * width + c] - out[levels + k, 2 * width + c])
            if last:
                values[0, c, k], values[1, c, k] = real_part, imag_part
            else:
                jacobian[at + count + 1], jacobian[at + count + 1 + below] = real_part, imag_part
            if last and count == 1:
                jacobian[at + 1], jacobian[at + 1 + below] = 0, scale * (c == k)
