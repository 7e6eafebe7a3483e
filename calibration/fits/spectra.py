"""Fits of one spectral line, and of an ancilla's lines for each photon number."""

import numpy as np
from scipy import ndimage, signal

from fockstack.calibration.fits.fitting import FitOutcome, FreeParameter, Solution, precise
from fockstack.calibration.measurement import Estimate, FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_MOST_LINES = 30


def spectroscopy(data: Measurement, settings: FitSettings) -> FitOutcome:
    centres, heights, width = _peaks(data)
    centre = FreeParameter(centres[np.argmax(heights)], width / 4)
    solution = Solution(
        data,
        lambda f, centre, width, tails: [_line(f - centre, width, tails)],
        {"centre": centre, **_line_shape(width)},
    )
    _require_resolved(solution, solution.values["centre"])
    width_mhz = precise(solution.estimate("width"), "the width")
    return solution, {"centre_mhz": solution.estimate("centre"), "width_mhz": width_mhz}


def number_splitting(data: Measurement, settings: FitSettings) -> FitOutcome:
    """Line n lies at centre + chi·n + chi2·n(n−1)/2.

    The outermost line is the vacuum's: the highest, unless `settings.known` has a positive `sign`.
    """
    centres, _, width = _peaks(data)
    if len(centres) < 2:
        raise UnusableError("too short", "the sweep shows one line, but chi takes two")
    sign = settings.known.get("sign", Estimate(-1, 0)).value
    centres = centres[:: 1 if sign > 0 else -1]
    gaps = abs(np.diff(centres))
    numbers = np.append(0, np.cumsum(np.maximum(np.round(gaps / np.median(gaps)), 1)))
    if numbers[-1] >= _MOST_LINES:
        raise UnusableError("poor fit", f"the peaks are not a comb of at most {_MOST_LINES} lines")
    terms = np.column_stack([numbers**0, numbers, numbers * (numbers - 1) / 2])[:, : len(centres)]
    centre, chi, chi2 = np.append(np.linalg.lstsq(terms, centres)[0], 0.0)[:3]
    # One more line, too weak to have been found, may lie within the sweep.
    beyond = abs(data.axes[0] - centres[-1] - chi).min() < width / 2
    photons = np.arange(numbers[-1] + 1 + beyond)

    def shapes(
        f: Array, centre: float, chi: float, chi2: float, width: float, tails: float
    ) -> list[Array]:
        places = centre + chi * photons + chi2 * photons * (photons - 1) / 2
        return list(_line(f - places[:, None], width, tails))

    starts = {"centre": centre, "chi": chi, "chi2": chi2}
    free = {name: FreeParameter(start, width / 10) for name, start in starts.items()} | _line_shape(
        width
    )
    known = {"chi2": Estimate(0.0, 0.0)} if len(centres) < 3 else {}
    solution = Solution(data, shapes, free, known)
    _require_resolved(solution, solution.values["centre"])
    found = {"chi_khz": solution.estimate(lambda values: 1e3 * values["chi"])}
    precise(found["chi_khz"], "chi")
    if not known:
        found["chi2_khz"] = solution.estimate(lambda values: 1e3 * values["chi2"])
    return solution, found | {"centre_mhz": solution.estimate("centre")}


def _line(offset: Array, width: float, tails: float) -> Array:
    """A mix of a Gaussian and a Lorentzian, whose full width at half height is `width`."""
    squared = (2 * offset / width) ** 2
    return np.asarray((1 - tails) * 2.0**-squared + tails / (1 + squared))


def _line_shape(width: float) -> dict[str, FreeParameter]:
    return {
        "width": FreeParameter(width * np.array([0.7, 1, 1.4]), width / 4),
        "tails": FreeParameter(0.3, 0.3),
    }


def _peaks(data: Measurement) -> tuple[Array, Array, float]:
    """The places and prominences of the peaks, or dips, and the width of the strongest."""
    axis, which = np.unique(data.axes[0], return_inverse=True)
    values = np.bincount(which, data.signal) / np.bincount(which)
    noise = float(np.median(abs(np.diff(values, 3)))) / 3.0
    if data.errors is not None:
        noise = float(np.median(data.errors))
    smoothing = max(len(axis) // 120, 0) * 2 + 1
    values = ndimage.uniform_filter1d(values, smoothing, mode="nearest")
    # The baseline is the side on which the points crowd.
    values = values * (1 if np.mean((values - values.mean()) ** 3) >= 0 else -1)
    least = max(5.5 * noise / np.sqrt(smoothing), 0.08 * np.ptp(values))
    places, shape = signal.find_peaks(values, prominence=least, width=0)
    if not len(places):
        if np.ptp(values) > 2 * least:
            raise UnusableError(
                "too short", "the signal changes, but no whole line is in the sweep"
            )
        raise UnusableError("flat", "no line stands out from the noise")
    left, right = (
        np.interp(shape[side], np.arange(len(axis)), axis) for side in ("left_ips", "right_ips")
    )
    heights = shape["prominences"]
    return axis[places], heights, float((right - left)[np.argmax(heights)])


def _require_resolved(solution: Solution, centre: float) -> None:
    offsets, width = np.unique(solution.data.axes[0]) - centre, abs(solution.values["width"])
    if np.count_nonzero(abs(offsets) < width) < 3:
        raise UnusableError("aliased", "a line is narrower than the steps; use finer ones")
    if min(-offsets.min(), offsets.max()) < width / 2:
        raise UnusableError("too short", "the sweep ends within a line")
