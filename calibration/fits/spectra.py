"""Fits of one spectral line, and of an ancilla's lines for each photon number."""

import operator

import numpy as np
from scipy import ndimage, signal, stats

from fockstack.calibration.fits import sweeps
from fockstack.calibration.fits.judging import Extension, FitOutcome, JudgedFit
from fockstack.calibration.fits.solution import FreeParameter, Values
from fockstack.calibration.measurement import Estimate, FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_MOST_LINES = 30
_WEAK_LINES = 3
"""How many lines, too weak to stand out, are fitted on each side of those that do."""
_WEAKER = 0.7
_HEIGHT_TOLERANCE = 0.03
"""How far the lines of a coherent state may stray from Poisson's law, as a share of each."""


def spectroscopy(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The strongest line. It may be asymmetric, and a clearly weaker one may lie apart."""
    (scan,) = data.axes
    try:  # A stray point must not be taken for the line, unless there is no other.
        centres, heights, width = _peaks(data, without_spikes=True)
    except UnusableError:
        centres, heights, width = _peaks(data)
    strongest = centres[np.argsort(-heights)[:4]]

    def shapes(f: Array, centre: float, width: float, tails: float, **v: float) -> list[Array]:
        second = v["height"] * _line(f - v["other"], v["other_width"], tails) if v else 0.0
        return [_line(f - centre, width, tails) + second]

    def stands_apart(v: Values) -> bool:
        return abs(v["other"] - v["centre"]) > 2 * abs(v["width"]) and abs(v["height"]) < _WEAKER

    def dispersive(f: Array, centre: float, width: float, **_: float) -> list[Array]:
        return [(offset := 2 * (f - centre) / width) / (1 + offset**2)]

    elsewhere = FreeParameter(
        [*strongest[1:], strongest[0] - width, strongest[0] + width], width / 4
    )
    extensions = [
        sweeps.drift(scan),
        Extension("an asymmetric line", shapes=dispersive, meaningful=_is_lorentzian),
        Extension(
            "a second line",
            {
                "other": elsewhere,
                "other_width": FreeParameter([width / 3, width], width / 4),
                "height": FreeParameter([0.3, 0.8], 0.1),
            },
            meaningful=stands_apart,
        ),
    ]
    fit = JudgedFit(
        data,
        settings,
        shapes,
        {"centre": FreeParameter(strongest, width / 4), **_line_shape(width)},
        extensions=extensions,
    )
    _require_resolved(fit, fit.values["centre"])
    centre, found = fit.estimate("centre"), fit.estimate(lambda values: abs(values["width"]))
    fit.precise(Estimate(found.value, centre.stderr), "the centre, against the line's width,")
    return fit, {"centre_mhz": centre, "width_mhz": found}


def _is_lorentzian(values: Values) -> bool:
    """Only a Lorentzian is skewed by the phase at which it is seen."""
    return values["tails"] > 0.5


def number_splitting(data: Measurement, settings: FitSettings) -> FitOutcome:
    """Line n lies at centre + chi·n + chi2·n(n−1)/2.

    The vacuum's line is on the high side, unless `settings.known` has a positive `sign`.
    """
    (scan,), (centres, _, width) = data.axes, _peaks(data)
    if len(centres) < 2:
        raise UnusableError("too short", "the sweep shows one line, but chi takes two")
    sign = settings.known.get("sign", Estimate(-1, 0)).value
    centres = centres[:: 1 if sign > 0 else -1]
    gaps = abs(np.diff(centres))
    numbers = np.append(0, np.cumsum(np.maximum(np.round(gaps / np.median(gaps)), 1)))
    if numbers[-1] >= _MOST_LINES:
        raise UnusableError("poor fit", f"the peaks are not a comb of at most {_MOST_LINES} lines")
    terms = np.column_stack([numbers**0, numbers, numbers * (numbers - 1) / 2])[:, : len(centres)]
    fitted = np.append(np.linalg.lstsq(terms, centres)[0], 0.0)[:3]
    starts = dict(zip(("centre", "chi", "chi2"), fitted.tolist(), strict=True))
    # Lines count from the first that stands out, until the vacuum's is known.
    lines = np.arange(-_WEAK_LINES, numbers[-1] + 1 + _WEAK_LINES)
    lines = lines[abs(scan - _places(lines, starts)[:, None]).min(axis=1) < width / 2]
    lines = np.union1d(lines, numbers)

    def shapes(f: Array, width: float, tails: float, **values: float) -> list[Array]:
        widths = width * (1 + values.get("broadening", 0.0) * (lines - numbers.mean()))
        return list(_line(f - _places(lines, values)[:, None], widths[:, None], tails))

    free = {name: FreeParameter(start, width / 10) for name, start in starts.items()}
    known = {"chi2": Estimate(0.0, 0.0)} if len(centres) < 3 else {}
    broadening = Extension("lines that widen with n", {"broadening": FreeParameter(0, 0.03)})
    extensions = [sweeps.drift(scan), broadening]
    fit = JudgedFit(data, settings, shapes, free | _line_shape(width), known, extensions)
    _require_resolved(fit, fit.values["centre"])
    vacuum, *others = _vacuum_lines(fit, lines)
    chi = fit.estimate(lambda values: 1e3 * (values["chi"] + vacuum * values["chi2"]))
    fit.precise(chi, "chi")
    doubt = max((abs(other - vacuum) for other in others), default=0)
    found = {"chi_khz": chi.widened(1e3 * doubt * fit.values["chi2"])}
    if not known:
        found["chi2_khz"] = fit.estimate(lambda values: 1e3 * values["chi2"])
    if doubt:
        fit.notes.append("the heights leave open which line is the vacuum's; the errors cover that")
    centre = fit.estimate(lambda values: float(_places(np.array(vacuum), values)))
    return fit, found | {"centre_mhz": centre.widened(doubt * fit.values["chi"])}


def _places(photons: Array, values: Values) -> Array:
    pairs = photons * (photons - 1) / 2
    return np.asarray(values["centre"] + values["chi"] * photons + values["chi2"] * pairs)


def _vacuum_lines(fit: JudgedFit, lines: Array) -> list[int]:
    """Which line may be the vacuum's, the likeliest first.

    A coherent state's heights say so even if that line is lost in noise or lies beyond the sweep.
    Of any other state, it is the outermost line that is clearly there.
    """
    keys = [f"weight{index}" for index in range(len(lines))]
    heights = np.array([fit.values[key] for key in keys])
    heights *= np.sign(heights[np.argmax(abs(heights))])
    errors = np.array([fit.solution.stderr(operator.itemgetter(key)) for key in keys])
    clear = lines[heights > np.maximum(4 * errors, 0.01 * heights.max())]
    outermost = int(min(clear.min(initial=0), 0))
    errors = np.hypot(errors, _HEIGHT_TOLERANCE * (abs(heights) + 0.1 * heights.max()))
    means, misfits = np.geomspace(0.05, 30, 600)[:, None], {}
    for vacuum in range(outermost, outermost - 12, -1):
        shapes = stats.poisson.pmf(lines - vacuum, means) / errors
        explained = (shapes @ (heights / errors)) ** 2 / (np.sum(shapes**2, axis=1) + 1e-300)
        misfits[vacuum] = float(np.sum((heights / errors) ** 2) - explained.max())
    least = min(misfits.values())
    if len(clear) < 4 or stats.chi2.sf(least, len(lines) - 2) < 1e-3:
        fit.notes.append("the outermost line is taken to be the vacuum's")
        return [outermost]
    likely = sorted((n for n in misfits if misfits[n] < least + 6), key=misfits.__getitem__)
    if likely[0] < 0:
        fit.notes.append("the vacuum's line is weak, and is placed by a coherent state's heights")
    return likely


def _line(offset: Array, width: Array | float, tails: float) -> Array:
    """A mix of a Gaussian and a Lorentzian, whose full width at half height is `width`."""
    squared, tails = (2 * offset / width) ** 2, min(max(tails, -0.5), 1.2)
    return np.asarray((1 - tails) * 2.0**-squared + tails / (1 + squared))


def _line_shape(width: float) -> dict[str, FreeParameter]:
    return {
        "width": FreeParameter(width * np.array([0.7, 1, 1.4]), width / 4),
        "tails": FreeParameter(0.3, 0.3),
    }


def _peaks(data: Measurement, without_spikes: bool = False) -> tuple[Array, Array, float]:
    """The places and prominences of the peaks, or dips, and the width of the strongest."""
    axis, which = np.unique(data.axes[0], return_inverse=True)
    values = np.bincount(which, data.signal) / np.bincount(which)
    noise = float(np.median(abs(np.diff(values, 3)))) / 3.0
    if data.errors is not None:
        noise = float(np.median(data.errors))
    if without_spikes:
        values = ndimage.median_filter(values, 3, mode="mirror")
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


def _require_resolved(fit: JudgedFit, centre: float) -> None:
    offsets, width = np.unique(fit.solution.data.axes[0]) - centre, abs(fit.values["width"])
    if np.count_nonzero(abs(offsets) < width) < 3:
        raise UnusableError("aliased", "a line is narrower than the steps; use finer ones")
    if min(-offsets.min(), offsets.max()) < width / 2:
        raise UnusableError("too short", "the sweep ends within a line")
