"""Fits of decays in time: T1, the echo and the Ramsey fringe."""

import math

import numpy as np
from scipy import special

from fockstack.calibration.fits import sweeps
from fockstack.calibration.fits.judging import Extension, FitOutcome, JudgedFit, flaw
from fockstack.calibration.fits.solution import FreeParameter, Solution, Values
from fockstack.calibration.measurement import Estimate, FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_CONTRAST_TOLERANCE = 0.1
_NEARLY_EXPONENTIAL, _MOST_GAUSSIAN = 0.4, 1.3
_NOT_EXPONENTIAL = "a decay that is not exponential"


def envelope(t: Array, rate: float, gaussian: float = 0.0, **_: float) -> Array:
    """A decay to 1/e at 1/rate, from exponential at `gaussian` = 0 to Gaussian at 1.

    White noise and T1 give the linear term, and slow frequency noise the square.
    """
    lifetimes = rate * t
    if gaussian < 0:  # A stretched exponential, since the square would make it grow again.
        return np.asarray(np.exp(-np.sign(lifetimes) * abs(lifetimes) ** (1 / (1 - gaussian))))
    return np.asarray(np.exp(-lifetimes * (1 - gaussian + gaussian * lifetimes)))


def _gaussian(times: Array) -> Extension:
    rates = sweeps.decay_rates(times)
    return Extension(
        _NOT_EXPONENTIAL,
        {"gaussian": FreeParameter([-0.3, 0.1, 0.9], 0.3), "rate": rates._replace(starts=[])},
        meaningful=lambda values: 0 < values["gaussian"] < _MOST_GAUSSIAN,
    )


def _turning(t: Array, fringe: float, values: Values) -> list[Array]:
    decay = envelope(t, values["rate"], values.get("gaussian", 0.0))
    return [decay * np.cos(math.tau * fringe * t), decay * np.sin(math.tau * fringe * t)]


def t1(data: Measurement, settings: FitSettings) -> FitOutcome:
    """Only one exponential gives a T1. A second decay or a drift is looked for, as a flaw."""
    (times,) = data.axes
    first = times.min()
    fit = JudgedFit(
        data,
        settings,
        lambda t, **values: [envelope(t - first, **values)],
        {"rate": sweeps.decay_rates(times)},
        extensions=[flaw(_gaussian(times)), flaw(sweeps.drift(times))],
    )
    return fit, {"t1_us": sweeps.lifetime(fit)}


def echo(data: Measurement, settings: FitSettings) -> FitOutcome:
    """Many labs advance the last pulse's phase with the delay, which gives the echo a fringe."""
    (times,) = data.axes
    rates = {"rate": sweeps.decay_rates(times)}
    plain = Solution(data, _decaying, rates, {})
    turning = Solution(
        data, _fringe, {"fringe": sweeps.frequencies(times, data.signal), **rates}, {}
    )
    # A slower fringe cannot be told from a change in the decay's shape.
    slowest = max(0.75 / float(np.ptp(times)), 0.2 * turning.values["rate"])
    if abs(turning.values["fringe"]) > slowest and turning.squares < 0.7 * plain.squares:
        fit, found = _fit_fringe(data, settings, {})
        fit.notes.append("the echo has a fringe")
    else:
        extensions = [_gaussian(times), flaw(sweeps.drift(times))]
        fit, found = JudgedFit(data, settings, _decaying, rates, extensions=extensions), {}
    found = _coherence_time(fit, settings) | found
    return fit, found | {"t2_echo_us": found["t2_us"]}


def ramsey(data: Measurement, settings: FitSettings) -> FitOutcome:
    """A sweep that is too short for the decay still gives the fringe."""
    (times,) = data.axes
    if settings.detuning_mhz:
        sweeps.require_oscillation(settings.detuning_mhz, times, least_periods=0)
    known = dict(settings.known)
    if data.normalised:
        # Calibration points fix the contrast, unless the free fit shows the pulses to be imperfect.
        free = Solution(data, _fringe, _fringe_parameters(data), known).values
        ideal = {"offset": 0.5, "weight0": math.copysign(0.5, free["weight0"]), "weight1": 0.0}
        if all(abs(free[name] - ideal[name]) < _CONTRAST_TOLERANCE for name in ideal):
            known |= {name: Estimate(value, 0.0) for name, value in ideal.items()}
    fit, found = _fit_fringe(data, settings, known)
    if "rate" not in known:
        try:
            found |= _coherence_time(fit, settings)
        except UnusableError as error:
            if error.status != "too short":
                raise
            fit.notes.append(f"T2 is not given: {error.reason}")
    return fit, found


def _coherence_time(fit: JudgedFit, settings: FitSettings) -> dict[str, Estimate]:
    """Labs quote the exponential's time for a decay that is nearly one, so a file's fit does too.

    Its error then covers the time to 1/e, which is given beside it.
    """
    to_1_over_e = sweeps.lifetime(fit)
    if settings.mixed_decay or not 0 < fit.values.get("gaussian", 0) < _NEARLY_EXPONENTIAL:
        return {"t2_us": to_1_over_e}
    t2_us = 1 / fit.without(_NOT_EXPONENTIAL)["rate"]
    fit.notes.append("t2_us is that of the best exponential, and its error covers decay_time_us")
    quoted = Estimate(t2_us, to_1_over_e.stderr).widened(t2_us - to_1_over_e.value)
    return {"t2_us": quoted, "decay_time_us": to_1_over_e}


def _decaying(t: Array, **values: float) -> list[Array]:
    return [envelope(t, **values)]


def _fringe(t: Array, **values: float) -> list[Array]:
    return _turning(t, values["fringe"], values)


def _fringe_parameters(data: Measurement) -> dict[str, FreeParameter]:
    (times,) = data.axes
    return {"fringe": sweeps.frequencies(times, data.signal), "rate": sweeps.decay_rates(times)}


def _fit_fringe(data: Measurement, settings: FitSettings, known: dict[str, Estimate]) -> FitOutcome:
    (times,), free = data.axes, _fringe_parameters(data)
    peaks = free["fringe"]
    beside = np.asarray(peaks.starts)[0] + peaks.scale * np.array([-15, -7, 7, 15])
    beating = Extension(
        "a second frequency",
        {"second": FreeParameter([*np.asarray(peaks.starts)[:3], *beside], peaks.scale)},
        lambda t, **values: _turning(t, values["second"], values),
    )
    extensions = [sweeps.drift(times), flaw(beating)]
    if settings.mixed_decay:
        free["gaussian"] = FreeParameter(0.2, 0.3)
    elif "rate" not in known:
        extensions += [_gaussian(times), Extension("a decaying baseline", shapes=_decaying)]
    fit = JudgedFit(data, settings, _fringe, free, known, extensions)
    sweeps.require_oscillation(fit.values["fringe"], times, least_periods=0.75)
    fringe = fit.estimate(lambda values: abs(values["fringe"]))
    return fit, {"fringe_mhz": fit.precise(fringe, "the fringe")}


def cavity_t1(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The vacuum's share of a decaying coherent state. With no photons it is an exponential."""
    (times,) = data.axes

    def shapes(t: Array, rate: float, photons: float) -> list[Array]:
        left = np.exp(-rate * t)
        return [left * special.exprel(-photons * left) * max(photons, 1)]

    free = {"rate": sweeps.decay_rates(times), "photons": FreeParameter([0.1, 1.1, 2, 4, 8, 16], 1)}
    fit = JudgedFit(data, settings, shapes, free, extensions=[flaw(sweeps.drift(times))])
    photons = fit.estimate("photons")
    if photons.value < -3 * photons.stderr:
        raise UnusableError("poor fit", "the decay slows down, which no coherent state's does")
    return fit, {"t1_us": sweeps.lifetime(fit), "photons": photons}
