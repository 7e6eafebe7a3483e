"""Fits of the coherence between an ancilla's g and f.

`settings.known` holds the decay rates `e_loss` and `f_loss`, and `slow`, the deviation of f's slow
frequency noise. What has decayed from f to e reads as 1 whatever the phase, and lifts the baseline.
"""

import math

import numpy as np
from scipy import special

from fockstack.calibration.fits import sweeps
from fockstack.calibration.fits.judging import FitOutcome, JudgedFit
from fockstack.calibration.fits.solution import FreeParameter
from fockstack.calibration.measurement import FitSettings, Measurement
from fockstack.common.arrays import Array

_N = np.arange(10)


def _shapes(
    t: Array, turning: Array, rate: float, e_loss: float, f_loss: float, slow: float
) -> list[Array]:
    coherence = turning * np.exp(-rate * t - (slow * t) ** 2 / 2)
    in_e = f_loss * t * np.exp(-f_loss * t) * special.exprel((f_loss - e_loss) * t)
    return [coherence.real, coherence.imag, in_e]


def gf_ramsey(data: Measurement, settings: FitSettings) -> FitOutcome:
    (times,) = data.axes
    fit = JudgedFit(
        data,
        settings,
        lambda t, fringe, **values: _shapes(t, np.exp(1j * math.tau * fringe * t), **values),
        {"fringe": sweeps.frequencies(times, data.signal), "rate": sweeps.decay_rates(times)},
        settings.known,
    )
    sweeps.require_oscillation(fit.values["fringe"], times)
    found = {"fringe_mhz": fit.precise(fit.estimate("fringe"), "the fringe")}
    if "rate" not in settings.known:
        found["t2_gf_us"] = sweeps.lifetime(fit, least_lifetimes=0.2)
    return fit, found


def chi_f(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The search starts around `on_file`. `lead` is the time that the pulses add to the wait."""
    (times,), known = data.axes, dict(settings.known)
    on_file, span = known.pop("on_file").value, float(np.ptp(times))

    def shapes(
        t: Array, chi_f: float, lead: float, photons: float, chi2: float, **values: float
    ) -> list[Array]:
        weights = np.exp(-photons) * photons**_N / special.factorial(_N)
        turns = np.outer(t + lead, chi_f * _N + chi2 * _N * (_N - 1))
        return _shapes(t, np.exp(-1j * math.tau * turns) @ weights, **values)

    free = {
        "chi_f": FreeParameter(on_file * np.linspace(0.7, 1.3, 13), 0.1 / span),
        "lead": FreeParameter(np.arange(8) / (8 * abs(on_file)), 0.1 / abs(on_file)),
        "photons": FreeParameter(1.0, 0.2),
        "rate": FreeParameter(0.3 / span, 1 / span),
    }
    fit = JudgedFit(data, settings, shapes, free, known)
    sweeps.require_oscillation(fit.values["chi_f"], times)
    size = fit.precise(fit.estimate("chi_f"), "chi_f")
    return fit, {"chi_f_khz": size.times(math.copysign(1e3, on_file))}
