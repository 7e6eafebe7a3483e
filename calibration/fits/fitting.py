"""Least squares with lmfit, standard errors, and the tests that call data unusable."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import lmfit
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from fockstack.calibration.measurement import Estimate, Measurement, UnusableError
from fockstack.common.arrays import Array

Shapes = Callable[..., Sequence[Array]]
"""Curves, from the axes and named parameters. The signal is an offset plus a weighted sum."""
Values = Mapping[str, float]

_SPARE_POINTS = 3
_FALSE_ALARM = 1e-3
_LEAST_POINTS_A_PERIOD = 2.5
_LEAST_LIFETIMES = 0.5
_LARGEST_RELATIVE_ERROR = 0.3
_STEP = 1e-5


class FreeParameter(NamedTuple):
    """A parameter to fit: values to start from, and a change that alters the curve noticeably."""

    starts: ArrayLike
    scale: float


class Solution:
    """The best fit of some shapes. Their weights are `weight0`, `weight1`, …, beside `offset`.

    A fit that explains no more than noise would is refused, unless it is one `trial` of several.
    """

    def __init__(
        self,
        data: Measurement,
        shapes: Shapes,
        free: Mapping[str, FreeParameter],
        known: Mapping[str, Estimate] | None = None,
        trial: bool = False,
    ) -> None:
        self.data, self._shapes, known = data, shapes, known or {}
        free = {name: parameter for name, parameter in free.items() if name not in known}
        self._arguments = [*free, *(name for name in known if not _is_linear(name))]
        self.values = {name: estimate.value for name, estimate in known.items()}
        with np.errstate(all="ignore"):
            start = self._best_start(free)
            spread = float(data.signal.std())
            varied = [name for name in start if name not in known]
            self._scales = {name: free[name].scale if name in free else spread for name in varied}
            self.degrees_of_freedom = len(data.signal) - len(varied)
            require_points(len(data.signal), len(varied) + _SPARE_POINTS)
            self._minimise(start, spread)
            self._residuals = data.signal - self.curve(*data.axes)
            self.squares = float(self._residuals @ self._residuals)
            self.r_squared = 1 - self.squares / (len(data.signal) * spread**2)
            self.reduced_chi_square = None
            variances = np.full(len(data.signal), self.squares / self.degrees_of_freedom)
            if data.errors is not None:
                misfit = self._residuals / data.errors
                self.reduced_chi_square = float(misfit @ misfit) / self.degrees_of_freedom
                variances = data.errors**2 * max(self.reduced_chi_square, 1.0)
            self._covariance = self._propagate(variances, known)
        if not trial:
            self.require_signal()

    def curve(self, *axes: Array) -> Array:
        return self._evaluate(axes, self.values)

    def estimate(self, quantity: str | Callable[[Values], float]) -> Estimate:
        """A parameter, or a function of the parameters, with its standard error."""
        function = (lambda values: values[quantity]) if isinstance(quantity, str) else quantity
        slopes = self._slopes(function)
        variance = max(slopes @ self._covariance @ slopes, 0.0)
        return Estimate(float(function(self.values)), float(np.sqrt(variance)))

    def require_signal(self) -> None:
        """An F test against a constant, allowing for the many curves that a search tries."""
        count = len(self.data.signal)
        explained = max(count - self.degrees_of_freedom - 1, 1)
        ratio = (
            self.r_squared / max(1 - self.r_squared, 1e-30) * self.degrees_of_freedom / explained
        )
        if not count * stats.f.sf(ratio, explained, self.degrees_of_freedom) < _FALSE_ALARM:
            raise UnusableError("flat", "the best curve explains no more than noise would")

    def require_good_shape(self) -> None:
        noise = float(np.mean(np.diff(self._residuals) ** 2)) / 2
        if self.r_squared < 0.8 and self.squares / self.degrees_of_freedom > 3 * noise:
            raise UnusableError(
                "poor fit",
                f"the curve explains only {self.r_squared:.0%} of the variance, and what is left "
                "is not noise; is this the right kind of experiment?",
            )

    def _evaluate(self, axes: Sequence[Array], values: Values) -> Array:
        shapes = self._shapes(*axes, **{name: values[name] for name in self._arguments})
        total = sum(values[f"weight{index}"] * shape for index, shape in enumerate(shapes))
        return np.asarray(values["offset"] + total)

    def _best_start(self, free: Mapping[str, FreeParameter]) -> dict[str, float]:
        """Try every combination of starts, each with its best weights."""
        best, least = {}, np.inf
        held = {name: self.values[name] for name in self._arguments if name not in free}
        for starts in itertools.product(*(np.atleast_1d(p.starts) for p in free.values())):
            trial = dict(zip(free, map(float, starts), strict=True))
            shapes = self._shapes(*self.data.axes, **trial, **held)
            design = np.column_stack([np.ones(len(self.data.signal)), *shapes])
            if np.isfinite(design).all():
                weights = np.linalg.lstsq(design, self.data.signal)[0]
                if (left := float(np.linalg.norm(design @ weights - self.data.signal))) < least:
                    names = ["offset", *(f"weight{index}" for index in range(len(shapes)))]
                    best, least = trial | dict(zip(names, weights.tolist(), strict=True)), left
        if not best:
            raise UnusableError("poor fit", "no curve of this kind can be drawn over these axes")
        return best

    def _minimise(self, start: Values, spread: float) -> None:
        """lmfit sees every parameter as a number near 1, whatever its unit."""
        parameters = lmfit.create_params(**dict.fromkeys(self._scales, 1.0))

        def values(scaled: lmfit.Parameters) -> dict[str, float]:
            moves = scaled.valuesdict().items()
            return self.values | {n: start[n] + (move - 1) * self._scales[n] for n, move in moves}

        def residuals(scaled: lmfit.Parameters) -> Array:
            misfit = (self._evaluate(self.data.axes, values(scaled)) - self.data.signal) / spread
            return np.asarray(np.nan_to_num(misfit, nan=1e6).clip(-1e6, 1e6))

        self.values = values(lmfit.minimize(residuals, parameters, max_nfev=2000).params)

    def _propagate(self, variances: Array, known: Mapping[str, Estimate]) -> Array:
        """The covariance of the scaled parameters, from each point's noise and the known errors.

        The fit is unweighted, so that points near 0 or 1 cannot hold it to a detail of the shape.
        """
        count = len(self._scales)
        self._scales |= {name: estimate.stderr for name, estimate in known.items()}
        slopes = self._slopes(lambda values: self._evaluate(self.data.axes, values))
        own, held = np.nan_to_num(slopes[:count]), np.nan_to_num(slopes[count:])
        normal = own @ own.T
        gain = np.linalg.solve(normal + 1e-14 * np.trace(normal) * np.eye(count), own)
        noise = np.vstack([gain * np.sqrt(variances), np.zeros_like(held)])
        inherited = np.vstack([-gain @ held.T, np.eye(len(held))])
        return np.asarray(noise @ noise.T + inherited @ inherited.T)

    def _slopes(self, function: Callable[[Values], ArrayLike]) -> Array:
        def moved(name: str, step: float) -> Array:
            value = self.values[name] + step * self._scales[name]
            return np.asarray(function(self.values | {name: value}))

        return np.array([(moved(n, _STEP) - moved(n, -_STEP)) / (2 * _STEP) for n in self._scales])


FitOutcome = tuple[Solution, dict[str, Estimate]]
"""A fit and the parameters that it reports, named with their units."""


def _is_linear(name: str) -> bool:
    return name == "offset" or name.startswith("weight")


def require_points(count: int, least: int) -> None:
    if count < least:
        raise UnusableError("too short", f"there are {count} points, but the fit needs {least}")


def spacing(axis: Array) -> float:
    return float(np.median(np.diff(np.unique(axis))))


def decay_rates(times: Array) -> FreeParameter:
    span = float(np.ptp(times))
    return FreeParameter(np.geomspace(0.3 / span, 1 / spacing(times), 8), 1 / span)


def frequencies(axis: Array, values: Array) -> FreeParameter:
    """The strongest peaks of the spectrum, in cycles per unit of the axis."""
    order, span = np.argsort(axis), float(np.ptp(axis))
    even = np.linspace(axis.min(), axis.max(), min(round(span / spacing(axis)) + 1, 100_000))
    resampled = np.interp(even, axis[order], values[order])
    power = abs(np.fft.rfft(resampled - resampled.mean(), 16 * len(even)))
    peaks = signal.find_peaks(np.append(power, 0))[0]
    strongest = np.fft.rfftfreq(16 * len(even), even[1] - even[0])[peaks[np.argsort(-power[peaks])]]
    return FreeParameter([*strongest[:3], 0.4 / span], 0.1 / span)


def require_oscillation(frequency: float, axis: Array, least_periods: float = 1.0) -> None:
    if (points := 1 / max(abs(frequency) * spacing(axis), 1e-30)) < _LEAST_POINTS_A_PERIOD:
        raise UnusableError(
            "aliased",
            f"there are {points:.2g} points a period, but telling the oscillation from its "
            f"aliases takes {_LEAST_POINTS_A_PERIOD}; use finer steps",
        )
    if (periods := abs(frequency) * float(np.ptp(axis))) < least_periods:
        raise UnusableError(
            "too short", f"the sweep covers {periods:.2g} periods, but needs {least_periods:g}"
        )


def lifetime(solution: Solution, times: Array) -> Estimate:
    """The inverse of the parameter `rate`, if the sweep can tell it."""
    rate, error = solution.estimate("rate")
    if rate * float(np.diff(np.unique(times))[0]) > 2:
        raise UnusableError("aliased", "the decay is over within one step; use finer steps")
    if (covered := rate * float(np.ptp(times))) < _LEAST_LIFETIMES:
        reason = f"the sweep covers {max(covered, 0):.2g} lifetimes, but needs {_LEAST_LIFETIMES}"
        raise UnusableError("too short", reason)
    return precise(Estimate(1 / rate, error / rate**2), "the lifetime")


def precise(estimate: Estimate, what: str) -> Estimate:
    """The size of an estimate, unless it is hardly known."""
    if not estimate.stderr <= _LARGEST_RELATIVE_ERROR * abs(estimate.value):
        raise UnusableError(
            "too short",
            f"{what} comes out as {estimate.value:.3g} ± {estimate.stderr:.2g}; sweep further, "
            "or take more points",
        )
    return Estimate(abs(estimate.value), estimate.stderr)
