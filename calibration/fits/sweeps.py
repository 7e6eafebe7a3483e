"""What a sweep's span and steps can tell: where to start a fit, and which results to refuse."""

import numpy as np
from scipy import signal

from fockstack.calibration.fits.judging import Extension, JudgedFit
from fockstack.calibration.fits.solution import FreeParameter
from fockstack.calibration.measurement import Estimate, UnusableError
from fockstack.common.arrays import Array

_LEAST_POINTS_A_PERIOD = 2.5
_MOST_LIFETIMES_UNSEEN = 2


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


def drift(axis: Array) -> Extension:
    middle, span = float(axis.mean()), float(np.ptp(axis))
    return Extension("a sloping baseline", shapes=lambda x, **_: [(x - middle) / span])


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


def lifetime(fit: JudgedFit, least_lifetimes: float = 0.5) -> Estimate:
    """The inverse of the parameter `rate`, if the sweep can tell it."""
    (rate, error), times = fit.estimate("rate"), np.unique(fit.solution.data.axes[0])
    if rate * float(times[1] - times[0]) > _MOST_LIFETIMES_UNSEEN:
        raise UnusableError("aliased", "the decay is over within one step; use finer steps")
    if (covered := rate * float(np.ptp(times))) < least_lifetimes:
        reason = f"the sweep covers {max(covered, 0):.2g} lifetimes, but needs {least_lifetimes}"
        raise UnusableError("too short", reason)
    return fit.precise(Estimate(1 / rate, error / rate**2), "the lifetime")
