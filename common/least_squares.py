"""Levenberg–Marquardt for small dense problems with analytic Jacobians.

SciPy's versions factor the Jacobian at every step, and cannot give up on a stalled start. Searches
here are many random starts, most of which should be dropped early.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from fockstack.common.arrays import Array
from fockstack.common.small_matrices import damped_step, normal_memory


class NormalEquations(NamedTuple):
    """The upper triangle of Jᵀ·[J | residuals] in single precision, in `normal_memory`."""

    matrix: Array


Residuals = Callable[[Array, bool], tuple[Array, Array | NormalEquations]]
"""From parameters to residuals and, if asked, the Jacobian with one row for each parameter.

Where the normal equations can be had for less, they take its place. The next call may take the
memory of either result.
"""

_WINDOW = 8
_SINGLE_ROUNDING = 1e-6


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
    if isinstance(jacobian, NormalEquations):
        factor, scale = normal_memory(len(x)), float(jacobian.matrix.trace()) / len(x)
        least_damping = _SINGLE_ROUNDING * scale  # Rounding would make less indefinite.
    else:
        least_damping, scale = 0.0, float(np.einsum("ij,ij", jacobian, jacobian)) / len(x)
    damping = 0.1 * scale + 1e-12
    while error > goal and len(costs) <= steps:
        if not isinstance(jacobian, NormalEquations):
            curvature = dsyrk(1.0, jacobian.T, trans=1, lower=1)
            slope = jacobian @ values + weights * x
        for _ in range(12):
            if isinstance(jacobian, NormalEquations):
                trial = np.empty(len(x))
                expected = damped_step(jacobian.matrix, damping, weights, x, factor, trial)
            else:
                trial, expected = _lapack_step(curvature, slope, damping, weights, x)
            if expected > 0:
                values, _ = residuals(trial, False)
                cost = left = float(values.dot(values))
                if penalty is not None:
                    cost += float(trial.dot(penalty * trial))
                if cost < costs[-1]:
                    break
            damping *= 4
        else:
            break
        gain = (costs[-1] - cost) / expected
        damping = max(damping * max(0.2, 1 - (2 * gain - 1) ** 3), least_damping)
        x, error = trial, left
        costs.append(cost)
        if error <= goal or (len(costs) > _WINDOW and cost > (1 - stall) * costs[-1 - _WINDOW]):
            break
        values, jacobian = residuals(x, True)
    return x, error


def _lapack_step(
    curvature: Array, slope: Array, damping: float, weights: Array, x: Array
) -> tuple[Array, float]:
    """The next x, and the gain that the linear model expects of it."""
    damped = curvature.copy(order="F")
    damped.T.reshape(-1)[:: len(x) + 1] += damping + weights
    _, step, failed = dposv(damped, slope, lower=True, overwrite_a=True)
    return x - step, 0.0 if failed else float(step.dot(slope) + damping * step.dot(step))
