"""Levenberg–Marquardt for small dense problems with analytic Jacobians.

SciPy's versions factor the Jacobian at every step, and cannot give up on a stalled start. Searches
here are many random starts, most of which should be dropped early.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from fockstack.common.arrays import Array
from fockstack.common.lanes import aligned, padded
from fockstack.common.small_matrices import damped_step, normal_equations

Residuals = Callable[[Array, bool], tuple[Array, Array]]
"""From parameters to residuals and, if asked, the Jacobian with one row for each parameter.

The Jacobian may be in single precision, which halves the work of a step; it is then best in
Fortran's order. The next Jacobian may take its memory.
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
    single = jacobian.dtype == np.float32
    equations = _SingleEquations(weights) if single else _DoubleEquations(weights)
    # Below this, rounding would make the curvature of a single-precision Jacobian indefinite.
    damping, least_damping = 0.1 * scale + 1e-12, _SINGLE_ROUNDING * scale * single
    while error > goal and len(costs) <= steps:
        equations.form(jacobian, values)
        for _ in range(12):
            trial, expected = equations.step(x, damping)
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


class _DoubleEquations:
    """The normal equations by BLAS. A step comes with the gain that they expect of it."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def form(self, jacobian: Array, values: Array) -> None:
        self._curvature, self._slope = dsyrk(1.0, jacobian.T, trans=1, lower=1), jacobian @ values

    def step(self, x: Array, damping: float) -> tuple[Array, float]:
        damped, slope = self._curvature.copy(order="F"), self._slope + self._weights * x
        damped.T.reshape(-1)[:: len(x) + 1] += damping + self._weights
        _, step, failed = dposv(damped, slope, lower=True, overwrite_a=True)
        return x - step, 0.0 if failed else float(step.dot(slope) + damping * step.dot(step))


class _SingleEquations:
    """The same by our own kernels, for searches of very many small steps."""

    def __init__(self, weights: Array) -> None:
        self._weights, self._stride = weights, padded(len(weights) + 1, np.float32)
        self._normal, self._factor = aligned((2, len(weights) + 1, self._stride), np.float32)
        self._both = self._normal[:0]

    def form(self, jacobian: Array, values: Array) -> None:
        if len(self._both) != len(values):
            self._both = aligned((len(values), self._stride), np.float32)
        normal_equations(np.ascontiguousarray(jacobian.T), values, self._both, self._normal)

    def step(self, x: Array, damping: float) -> tuple[Array, float]:
        trial = np.empty(len(x))
        return trial, damped_step(self._normal, damping, self._weights, x, self._factor, trial)
