"""Choose among the models of an experiment, and judge the choice by its residuals.

A fit starts from the plain model, and gains each extension that the points clearly ask for. The
models that lost still widen its errors, each by how likely it is and how far its answer lies.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fockstack.calibration.fits.residuals import ResidualPattern, outliers, pattern
from fockstack.calibration.fits.solution import FreeParameter, Shapes, Solution, Values
from fockstack.calibration.measurement import Estimate, FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_SPARE_POINTS = 3
_FALSE_ALARM = 1e-3
_EVIDENCE = 9.0
"""What each further parameter must gain in chi-square: three standard deviations."""
_CERTAIN = 7.0
"""The further gain, to four standard deviations, beyond which a flaw can refuse a fit."""
_LARGEST_MISFIT = 0.025
"""The largest pattern that only widens the errors: its rms, as a share of the curve's range."""
_LARGEST_CORRECTED_MISFIT = 0.12
_LEAST_R_SQUARED, _LEAST_RANGE_IN_NOISE = 0.2, 5.0
_LARGEST_RELATIVE_ERROR, _LARGEST_RELATIVE_SHIFT = 0.3, 0.1
_OUTLIER_PASSES = 4


class Extension(NamedTuple):
    """Something that a real measurement may hold beyond the plain model.

    `free` are further parameters, or further starts for the model's own, and `shapes` are further
    curves, which take the axes and all parameters. `meaningful` says whether values fitted with it
    are still the experiment's result. If not, it is a flaw that the fit only looks for.
    """

    name: str
    free: Mapping[str, FreeParameter] = {}
    shapes: Shapes | None = None
    meaningful: Callable[[Values], bool] = lambda _: True


def flaw(extension: Extension) -> Extension:
    return extension._replace(meaningful=lambda _: False)


class _Candidate(NamedTuple):
    extensions: tuple[Extension, ...]
    solution: Solution

    @property
    def meaningful(self) -> bool:
        return all(extension.meaningful(self.solution.values) for extension in self.extensions)


class JudgedFit:
    """The model that the points support. It raises `UnusableError` if they support none."""

    def __init__(
        self,
        data: Measurement,
        settings: FitSettings,
        shapes: Shapes,
        free: Mapping[str, FreeParameter],
        known: Mapping[str, Estimate] | None = None,
        extensions: Sequence[Extension] = (),
        largest_misfit: float = _LARGEST_MISFIT,
    ) -> None:
        self._shapes, self._free, self._known = shapes, free, known or {}
        self._extensions = () if settings.corrected else extensions
        self._judged, self._corrected = settings.judged, settings.corrected
        self._rivals: list[tuple[float, _Candidate]] = []
        self._widening, self._flaw = 1.0, ""
        self.notes: list[str] = []
        require_points(len(data.signal), len(free.keys() - self._known) + 2 + _SPARE_POINTS)
        kept, tried = data, self._search(data)
        for _ in range(
            _OUTLIER_PASSES if self._judged and not self._corrected and len(data.axes) == 1 else 0
        ):
            stray = self._outliers(tried)
            if not stray.any() or len(kept.signal) - stray.sum() < 0.88 * len(data.signal):
                break
            kept = kept.only(~stray)
            if not np.ptp(kept.signal):
                raise UnusableError("aliased", "the signal lies in a few points; use finer steps")
            tried = self._search(kept)
        if dropped := len(data.signal) - len(kept.signal):
            self.notes.append(f"left out {dropped} of {len(data.signal)} points as outliers")
        chosen = self._choose(tried)
        self.solution, self.values = chosen.solution, chosen.solution.values
        self.model = tuple(extension.name for extension in chosen.extensions)
        self.notes += [f"the model has {name}" for name in self.model]
        if self._judged:
            self._judge(_LARGEST_CORRECTED_MISFIT if self._corrected else largest_misfit)

    def estimate(self, quantity: str | Callable[[Values], float]) -> Estimate:
        """A parameter or a function of them, with an error that covers doubt about the model."""
        function = (lambda values: values[quantity]) if isinstance(quantity, str) else quantity
        value, noise = (
            float(function(self.values)),
            self.solution.stderr(function, not self._corrected),
        )
        doubts, most = [0.0], max(3 * noise, 0.05 * abs(value))
        for evidence, rival in self._rivals:
            shift = abs(float(function(rival.solution.values)) - value)
            doubt = math.sqrt(special.expit((evidence + 2) / 2)) * shift
            # A model that the points do not ask for can be so loose that its answer is arbitrary.
            doubts += [doubt if evidence > 0 else min(doubt, most)] if doubt > 0 else []
        return Estimate(value, math.hypot(self._widening * noise, max(doubts)))

    def without(self, name: str) -> Values:
        """The values that the model gives without one of its extensions."""
        candidate = _Candidate(
            (), Solution(self.solution.data, self._shapes, self._free, self._known)
        )
        for extension in self._extensions:
            if extension.name in self.model and extension.name != name:
                candidate = self._extended(candidate, extension)
        return candidate.solution.values

    def precise(self, estimate: Estimate, what: str) -> Estimate:
        """The size of an estimate, unless it is hardly known."""
        value, error = abs(estimate.value), estimate.stderr
        if self._flaw and not error <= _LARGEST_RELATIVE_SHIFT * value:
            raise UnusableError("poor fit", f"the points show {self._flaw}, which changes {what}")
        if not error <= _LARGEST_RELATIVE_ERROR * value:
            found = f"{what} comes out as {estimate.value:.3g} ± {error:.2g}"
            raise UnusableError("too short", f"{found}; sweep further, or take more points")
        return Estimate(value, error)

    def _search(self, data: Measurement) -> list[_Candidate]:
        """Add the best extension while one is significant. Returns every model that was tried."""
        best = _Candidate((), Solution(data, self._shapes, self._free, self._known))
        require_points(len(data.signal), len(data.signal) - best.solution.degrees_of_freedom + 3)
        tried = [best]
        while True:
            left = [e for e in self._extensions if all(e is not used for used in best.extensions)]
            room = best.solution.degrees_of_freedom - 2 * _SPARE_POINTS
            left = [e for e in left if len(e.free) + 2 * bool(e.shapes) <= room]
            richer = [self._extended(best, extension) for extension in left]
            tried += richer
            gains = [(_evidence(c.solution, best.solution), c) for c in richer if c.meaningful]
            gain, better = max(gains, key=lambda pair: pair[0], default=(0.0, best))
            if not gain > 0:
                return tried
            best = better

    def _extended(self, plain: _Candidate, extension: Extension) -> _Candidate:
        extensions, values = (*plain.extensions, extension), plain.solution.values
        free = {
            n: p for part in (self._free, *(e.free for e in extensions)) for n, p in part.items()
        }
        for name in free.keys() & values.keys():
            further = extension.free[name].starts if name in extension.free else np.zeros(0)
            free[name] = FreeParameter(np.append(further, values[name]), free[name].scale)

        def shapes(*axes: Array, **values: float) -> list[Array]:
            parts = (self._shapes, *(e.shapes for e in extensions if e.shapes))
            return [shape for part in parts for shape in part(*axes, **values)]

        return _Candidate(extensions, Solution(plain.solution.data, shapes, free, self._known))

    def _outliers(self, tried: Sequence[_Candidate]) -> Array:
        """Judged by the best model of all, so that a flaw is not trimmed away point by point."""
        best = max(tried, key=lambda c: _evidence(c.solution, tried[0].solution)).solution
        residuals = best.residuals / np.sqrt(1 - best.leverage)
        if abs(residuals).max() < 1e-3 * np.ptp(best.data.signal):
            return np.zeros(len(residuals), bool)
        if best.data.errors is None:
            return outliers(best.data.axes[0], residuals)
        # Near 0 or 1 a point's own error is smaller than that of the curve through the others.
        scores = residuals / np.maximum(best.data.errors, np.median(best.data.errors))
        return np.asarray(outliers(best.data.axes[0], scores) & (abs(scores) > 5))

    def _choose(self, tried: Sequence[_Candidate]) -> _Candidate:
        # Neighbours that are alike count as fewer points, or any extension would seem significant.
        tightest = min(tried, key=lambda candidate: candidate.solution.squares).solution
        left = pattern(tightest.data.axes, tightest.residuals)
        alike = min(left.share, 0.9) if left.false_alarm < 0.01 else 0.0
        worth = (1 - alike) / (1 + alike)
        chosen = tried[0]
        for candidate in tried:
            if candidate.meaningful and _evidence(candidate.solution, chosen.solution, worth) > 0:
                chosen = candidate
        self._rivals = [
            (_evidence(c.solution, chosen.solution, worth), c) for c in tried if c is not chosen
        ]
        return chosen

    def _judge(self, largest_misfit: float) -> None:
        fit, count = self.solution, len(self.solution.residuals)
        errors = 1.0 if fit.data.errors is None else fit.data.errors
        left = pattern(fit.data.axes, fit.residuals / errors)
        evidence, rival = max(self._rivals, key=lambda pair: pair[0], default=(0.0, None))
        misfit = math.sqrt(left.share * fit.squares / count) * (left.false_alarm < _FALSE_ALARM)
        if rival and evidence > _CERTAIN:
            self._flaw = rival.extensions[-1].name
            misfit = max(misfit, math.sqrt(max(fit.squares - rival.solution.squares, 0) / count))
        size = float(np.ptp(fit.data.signal - fit.residuals))
        explained = max(count - fit.degrees_of_freedom - 1, 1)
        ratio = fit.r_squared / max(1 - fit.r_squared, 1e-30) * fit.degrees_of_freedom / explained
        # An F test against a constant, allowing for the many curves that a search tries.
        is_signal = count * special.fdtrc(explained, fit.degrees_of_freedom, ratio) < _FALSE_ALARM
        if not is_signal and left.false_alarm > _FALSE_ALARM / 10:
            raise UnusableError("flat", "the best curve explains no more than noise would")
        share = misfit / (size if is_signal else np.ptp(fit.data.signal))
        found = f"{self._flaw or 'a pattern'} of {share:.1%} of the signal's range"
        if not is_signal or share > largest_misfit:
            raise UnusableError(
                "poor fit",
                f"the curve explains {max(fit.r_squared, 0):.1%} of the variance, and what is left "
                f"is not noise: {found}; is this the right kind of experiment?",
                fit.curve,
            )
        noise = math.sqrt(fit.squares / count)
        if fit.r_squared < _LEAST_R_SQUARED and size < _LEAST_RANGE_IN_NOISE * noise:
            reason = f"the curve explains only {fit.r_squared:.0%} of the variance; average more"
            raise UnusableError("flat", reason)
        if self._corrected:
            return
        self._widening = _widening(left, count)
        if misfit:
            self.notes.append(f"the errors are widened to cover {found}")


FitOutcome = tuple[JudgedFit, dict[str, Estimate]]
"""A fit and the parameters that it reports, named with their units."""


def judge_remainder(data: Measurement, remainder: Array) -> float:
    """By how much to widen the errors for what neither the curve nor a simulation explains."""
    assert data.errors is not None
    left = pattern(data.axes, remainder / data.errors)
    scatter = math.sqrt(max(float(np.mean((remainder / data.errors) ** 2)), 1.0))
    share = math.sqrt(left.share * np.mean(remainder**2)) / np.ptp(data.signal)
    if left.false_alarm < _FALSE_ALARM and share > _LARGEST_MISFIT:
        found = f"a pattern of {share:.1%} of the signal's range"
        raise UnusableError("poor fit", f"the points differ from their simulation by {found}")
    return scatter * _widening(left, len(remainder))


def _widening(left: ResidualPattern, count: int) -> float:
    """As if the whole pattern had the shape that moves the parameter most."""
    return math.sqrt(1 + count * left.share) if left.false_alarm < 3 * _FALSE_ALARM else 1.0


def _evidence(rival: Solution, plain: Solution, worth: float = 1.0) -> float:
    """The gain in chi-square, less what the further parameters must gain."""
    further = plain.degrees_of_freedom - rival.degrees_of_freedom
    freedom = min(rival.degrees_of_freedom, plain.degrees_of_freedom)
    return worth * freedom * math.log(plain.squares / rival.squares) - _EVIDENCE * further


def require_points(count: int, least: int) -> None:
    if count < least:
        raise UnusableError("too short", f"there are {count} points, but the fit needs {least}")
