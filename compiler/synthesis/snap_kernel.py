"""The compiled core of SNAP synthesis: phases between real displacements, with their Jacobian.

A real displacement is a real rotation, so every product here is of real matrices, with a state's
real parts beside its imaginary ones. The Jacobian only steers the search, so it is kept in single
precision; the residuals are in double.
"""

from functools import cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel


@cache
def rotation_planes(levels: int) -> tuple[Array, Array]:
    """Rates s and a real basis in which D(α) turns rows 2j and 2j + 1 by the angle α·s[j]."""
    raising = np.diag(np.sqrt(np.arange(1.0, levels)), -1)
    odd, rates, even = np.linalg.svd((raising - raising.T)[1::2, ::2])
    basis = np.zeros((levels, levels))
    basis[::2, ::2], basis[1::2, 1::2] = even, odd.T
    return rates, basis


@kernel
def snap_residuals(
    x: Array,
    snaps: int,
    addressed: int,
    rates: Array,
    basis: Array,
    start: Array,
    target: Array,
    with_jacobian: bool,
) -> tuple[Array, Array]:
    """U·columns − target over √width, and its derivatives, both times U† if these are asked for.

    `x` holds, for each stage, a turn of phase space, the phases of the lowest levels, and a real α.
    The first stage has no phases and the inner ones `addressed`. The last has no α, and whatever is
    left of `x` as its phases; a single one is a global phase. `target` is levels × (real | imag).
    U begins with the unitary `start`, whose first columns are the inputs.
    """
    levels, width = len(basis), target.shape[1] // 2
    half = levels if with_jacobian else width
    total, turned = np.zeros((levels, 2 * half)), np.zeros((levels, 2 * half))
    moved, pulled = np.zeros((levels, 4 * width)), np.zeros((4 * width, 2 * half))
    jacobian = np.empty((len(x) * with_jacobian, 2, width, levels), np.float32)
    scale, first = 1 / np.sqrt(width), 0
    for n in range(levels):
        for k in range(half):
            total[n, k], total[n, half + k] = start[n, k].real, start[n, k].imag
    for stage in range(snaps + 2):
        last = stage == snaps + 1
        count = len(x) - first - 1 if last else addressed * (stage > 0)
        common = last and count == 1
        step, carried = complex(np.cos(x[first]), np.sin(x[first])), 1 + 0j
        for n in range(levels):
            factor, row = carried, total[n]
            if n < count or common:
                angle = x[first + 1 + n * (not common)]
                factor *= complex(np.cos(angle), np.sin(angle))
            for k in range(half):
                real, imag = row[k], row[half + k]
                row[k] = factor.real * real - factor.imag * imag
                row[half + k] = factor.real * imag + factor.imag * real
            carried *= step
        if with_jacobian:
            for n in range(count):  # U† · i|n⟩⟨n| · U is an outer product of U's row n.
                row, out = total[n], jacobian[first + 1 + n]
                for c in range(width):
                    real, imag = -scale * row[half + c], scale * row[c]
                    for k in range(levels):
                        out[0, c, k] = real * row[k] + imag * row[half + k]
                        out[1, c, k] = imag * row[k] - real * row[half + k]
            for n in range(levels):  # i·n on the state, and a† − a or, at the end, the residual.
                below, above = np.sqrt(n), np.sqrt(n + 1) * (n + 1 < levels)
                lower, upper = total[max(n - 1, 0)], total[min(n + 1, levels - 1)]
                for c in range(width):
                    moved[n, c], moved[n, width + c] = -n * total[n, half + c], n * total[n, c]
                    for part in range(2):
                        k = part * half + c
                        hop = below * lower[k] - above * upper[k]
                        missed = total[n, k] - target[n, part * width + c]
                        moved[n, (2 + part) * width + c] = missed if last else hop
            np.dot(moved.T, total, pulled)
            for which in range(2 - last):
                out = jacobian[first + which * (count + 1)]
                for c in range(width):
                    real_row, imag_row = (
                        pulled[2 * which * width + c],
                        pulled[(2 * which + 1) * width + c],
                    )
                    for k in range(levels):
                        out[0, c, k] = scale * (real_row[k] + imag_row[half + k])
                        out[1, c, k] = scale * (imag_row[k] - real_row[half + k])
            for c in range(width * common):
                for k in range(levels):
                    jacobian[first + 1, 0, c, k] = 0
                    jacobian[first + 1, 1, c, k] = scale * (c == k)
        if not last:
            np.dot(basis, total, turned)
            for j in range(len(rates)):
                angle = x[first + 1 + count] * rates[j]
                cos, sin, even, odd = np.cos(angle), np.sin(angle), turned[2 * j], turned[2 * j + 1]
                for k in range(2 * half):
                    even[k], odd[k] = cos * even[k] - sin * odd[k], sin * even[k] + cos * odd[k]
            np.dot(basis.T, turned, total)
            first += count + 2
    values = np.empty((2, width, levels))
    for c in range(width):
        for k in range(levels):
            if with_jacobian:
                real_row, imag_row = pulled[2 * width + c], pulled[3 * width + c]
                values[0, c, k] = scale * (real_row[k] + imag_row[half + k])
                values[1, c, k] = scale * (imag_row[k] - real_row[half + k])
            else:
                values[0, c, k] = scale * (total[k, c] - target[k, c])
                values[1, c, k] = scale * (total[k, half + c] - target[k, width + c])
    return values, jacobian
