"""Least squares for one model, and the standard errors that noise gives its parameters."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from fockstack.calibration.measurement import Estimate, Measurement, UnusableError
from fockstack.common.arrays import Array

Shapes = Callable[..., Sequence[Array]]
"""Curves, from the axes and named parameters. The signal is an offset plus a weighted sum."""
Values = Mapping[str, float]

_STEP = 1e-5
_RESOLUTION = 1e-6


class FreeParameter(NamedTuple):
    """A parameter to fit: values to start from, and a change that alters the curve noticeably."""

    starts: ArrayLike
    scale: float


class Solution:
    """The best fit of some shapes. Their weights are `weight0`, `weight1`, …, beside `offset`.

    The weights follow from linear algebra at every step, so only the other parameters are searched.
    The fit is unweighted, so that points near 0 or 1 cannot hold it to a detail of the shape.
    """

    def __init__(
        self,
        data: Measurement,
        shapes: Shapes,
        free: Mapping[str, FreeParameter],
        known: Mapping[str, Estimate],
    ) -> None:
        self.data, self._shapes, self._known = data, shapes, known
        free = {name: parameter for name, parameter in free.items() if name not in known}
        self._arguments = [*free, *(name for name in known if not _is_weight(name))]
        self._held = {name: estimate.value for name, estimate in known.items()}
        self._spread = float(data.signal.std())
        self.values = self._minimise(free)
        varied = [name for name in self.values if name not in known]
        self._scales = {name: free[name].scale if name in free else self._spread for name in varied}
        self.degrees_of_freedom = len(data.signal) - len(varied)
        self.residuals = data.signal - self.curve(*data.axes)
        # Differences below the digits that files keep are no evidence for any model.
        floor = len(data.signal) * (_RESOLUTION * self._spread) ** 2
        self.squares = float(self.residuals @ self.residuals) + floor
        self.r_squared = 1 - self.squares / (len(data.signal) * self._spread**2)

    @property
    def reduced_chi_square(self) -> float | None:
        if self.data.errors is None:
            return None
        return float(np.sum((self.residuals / self.data.errors) ** 2)) / self.degrees_of_freedom

    @property
    def leverage(self) -> Array:
        """How much of a change in each point the curve follows there."""
        slopes, gain, _ = self._linearised
        return np.asarray(np.sum(slopes * gain, axis=0).clip(0, 0.99))

    def curve(self, *axes: Array) -> Array:
        return self._evaluate(axes, self.values)

    def stderr(self, function: Callable[[Values], float], scaled: bool = True) -> float:
        """From the points' noise and the known parameters' errors.

        Where the noise is not known, it is taken to be even, or each point's own if that gives
        more, as when one stray point has pulled the curve to itself. Known noise is `scaled` up to
        the scatter about the curve.
        """
        _, gain, held = self._linearised
        slopes = self._slopes(function, self._scales)
        response = slopes @ gain
        if self.data.errors is None:
            even = self.squares / self.degrees_of_freedom * (response @ response)
            own = response * self.residuals / (1 - self.leverage.clip(0, 0.8))
            variance = max(even, own @ own)
        else:
            own = response * self.data.errors
            variance = own @ own * max(scaled * (self.reduced_chi_square or 1.0), 1.0)
        errors = {name: known.stderr for name, known in self._known.items() if known.stderr}
        inherited = self._slopes(function, errors) - held @ response
        return float(np.sqrt(variance + inherited @ inherited))

    def _evaluate(self, axes: Sequence[Array], values: Values) -> Array:
        shapes = self._shapes(*axes, **{name: values[name] for name in self._arguments})
        total = sum(values[f"weight{index}"] * shape for index, shape in enumerate(shapes))
        return np.asarray(values["offset"] + total)

    def _with_weights(self, trial: Values) -> tuple[Array, dict[str, float]]:
        """The residuals, and all the values with the weights that are best for this trial."""
        values, left = {**self._held, **trial}, self.data.signal
        shapes = self._shapes(*self.data.axes, **{name: values[name] for name in self._arguments})
        columns = {"offset": np.ones(len(left))} | {f"weight{i}": s for i, s in enumerate(shapes)}
        for name in self._held.keys() & columns.keys():
            left = left - self._held[name] * columns.pop(name)
        design = np.array([*columns.values()]).reshape(-1, len(left))
        sizes = abs(design).max(axis=1) + 1e-300
        if not (np.isfinite(sizes).all() and np.isfinite(left).all()):
            return np.full(len(left), 1e6 * self._spread), {}
        weights = np.linalg.lstsq(design.T / sizes, left, rcond=1e-9)[0] / sizes
        return left - weights @ design, values | dict(zip(columns, weights.tolist(), strict=True))

    def _minimise(self, free: Mapping[str, FreeParameter]) -> dict[str, float]:
        """From the best combination of starts. The search sees each parameter as near 1."""

        def named(numbers: ArrayLike) -> dict[str, float]:
            return dict(zip(free, np.asarray(numbers, float).tolist(), strict=True))

        starts = itertools.product(*(np.atleast_1d(p.starts) for p in free.values()))
        start = min(starts, key=lambda s: float(np.linalg.norm(self._with_weights(named(s))[0])))
        scales = np.array([parameter.scale for parameter in free.values()])

        def residuals(moves: Array) -> Array:
            return self._with_weights(named(start + (moves - 1) * scales))[0] / self._spread

        moves = np.ones(len(free))
        if free:
            limits = {"ftol": 1e-9, "xtol": 1e-7, "epsfcn": 1e-12, "maxfev": 60 * (len(free) + 1)}
            moves = optimize.leastsq(residuals, moves, full_output=True, factor=10, **limits)[0]
        if not (values := self._with_weights(named(start + (moves - 1) * scales))[1]):
            raise UnusableError("poor fit", "no curve of this kind can be drawn over these axes")
        return values

    @cached_property
    def _linearised(self) -> tuple[Array, Array, Array]:
        """The curve's slopes by the fitted parameters, their inverse, and slopes by the known."""

        def curve(values: Values) -> Array:
            return self._evaluate(self.data.axes, values)

        errors = {name: known.stderr for name, known in self._known.items() if known.stderr}
        own = np.nan_to_num(self._slopes(curve, self._scales))
        held = np.nan_to_num(self._slopes(curve, errors)).reshape(-1, own.shape[1])
        sizes = np.linalg.norm(own, axis=1, keepdims=True) + 1e-12 * self._spread
        unit = own / sizes
        return own, np.linalg.solve(unit @ unit.T + 1e-14 * np.eye(len(own)), unit) / sizes, held

    def _slopes(self, function: Callable[[Values], ArrayLike], scales: Values) -> Array:
        def moved(name: str, step: float) -> Array:
            return np.asarray(
                function(self.values | {name: self.values[name] + step * scales[name]})
            )

        return np.array([(moved(n, _STEP) - moved(n, -_STEP)) / (2 * _STEP) for n in scales])


def _is_weight(name: str) -> bool:
    return name == "offset" or name.startswith("weight")
