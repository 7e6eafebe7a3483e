"""Levenberg–Marquardt for small dense problems with analytic Jacobians.

SciPy's versions factor the Jacobian at every step, and cannot give up on a stalled start. Searches
here are many random starts, most of which should be dropped early.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from fockstack.common.arrays import Array

Residuals = Callable[[Array, bool], tuple[Array, Array]]
"""From parameters to residuals and, if asked, the Jacobian with one row for each parameter.

The Jacobian may be in single precision, which halves the work of a step.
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
    scale = float(np.einsum("ij,ij", jacobian, jacobian)) / len(x)
    damping, kind = 0.1 * scale + 1e-12, jacobian.dtype
    # Below this, rounding would make the curvature of a single-precision Jacobian indefinite.
    least_damping = _SINGLE_ROUNDING * scale if kind == np.float32 else 0.0
    (gram,), (solve,) = (
        get_blas_funcs(("syrk",), dtype=kind),
        get_lapack_funcs(("posv",), dtype=kind),
    )
    damped = np.empty((len(x), len(x)), kind, order="F")
    diagonal, pull = damped.T.reshape(-1)[:: len(x) + 1], weights * x
    while error > goal and len(costs) <= steps:
        curvature = gram(1.0, jacobian.T, trans=1, lower=1)
        slope = jacobian.dot(values.astype(kind)) + pull
        for _ in range(12):
            np.copyto(damped, curvature)
            diagonal[:] = diagonal + (damping + weights)
            _, step, failed = solve(damped, slope, lower=True, overwrite_a=True)
            if not failed:
                step = step.astype(float)
                values, _ = residuals(trial := x - step, False)
                left, pull = float(values.dot(values)), weights * trial
                if (cost := left + float(pull.dot(trial))) < costs[-1]:
                    break
            damping *= 4
        else:
            break
        gain = (costs[-1] - cost) / float(step.dot(slope) + damping * step.dot(step))
        damping = max(damping * max(0.2, 1 - (2 * gain - 1) ** 3), least_damping)
        x, error = trial, left
        costs.append(cost)
        if error <= goal or (len(costs) > _WINDOW and cost > (1 - stall) * costs[-1 - _WINDOW]):
            break
        values, jacobian = residuals(x, True)
    return x, error
