"""Levenberg–Marquardt for small dense problems with analytic Jacobians.

SciPy's versions factor the Jacobian at every step, and cannot give up on a stalled start. Searches
here are many random starts, most of which should be dropped early.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from fockstack.common.arrays import Array

Residuals = Callable[[Array, bool], tuple[Array, Array]]
"""From parameters to residuals and, if asked, the Jacobian with one row for each parameter."""

_WINDOW = 8


def minimise(
    residuals: Residuals,
    start: Array,
    *,
    goal: float,
    steps: int = 200,
    stall: float = 0.02,
    penalty: Array | None = None,
) -> tuple[Array, float]:
    """Lower Σ residual² + Σ penalty·x², and return x and Σ residual².

    Stops when Σ residual² reaches `goal`, or a few steps together gain less than the share `stall`.
    """
    x = np.array(start, dtype=float)
    weights = np.zeros_like(x) if penalty is None else penalty
    values, jacobian = residuals(x, True)
    error = float(values @ values)
    costs = [error + float(weights @ x**2)]
    damping = 0.1 * float(np.einsum("ij,ij", jacobian, jacobian)) / len(x) + 1e-12
    diagonal = np.diag_indices(len(x))
    while error > goal and len(costs) <= steps:
        curvature, slope = jacobian @ jacobian.T, jacobian @ values + weights * x
        for _ in range(12):
            damped = curvature.copy()
            damped[diagonal] += damping + weights
            _, step, failed = dposv(damped.T, slope, lower=True, overwrite_a=True)
            trial = x - step
            values, _ = residuals(trial, False)
            cost = float(values @ values + weights @ trial**2)
            if not failed and cost < costs[-1]:
                break
            damping *= 4
        else:
            break
        gain = (costs[-1] - cost) / float(step @ (slope + damping * step))
        damping *= max(0.2, 1 - (2 * gain - 1) ** 3)
        x, error = trial, float(values @ values)
        costs.append(cost)
        if len(costs) > _WINDOW and cost > (1 - stall) * costs[-1 - _WINDOW]:
            break
        values, jacobian = residuals(x, True)
    return x, error
