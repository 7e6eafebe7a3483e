"""Fits of a cavity's Ramsey experiment: displace, wait, displace back, and look for vacuum."""

import numpy as np
from scipy import special

from fockstack.calibration.fits import sweeps
from fockstack.calibration.fits.judging import FitOutcome, JudgedFit
from fockstack.calibration.fits.solution import FreeParameter
from fockstack.calibration.measurement import FitSettings, Measurement
from fockstack.common.arrays import Array

_N = np.arange(12)
_PAIRS = _N * (_N - 1) / 2


def _poisson(photons: float) -> Array:
    return np.asarray(np.exp(-photons) * photons**_N / special.factorial(_N))


def return_probability(
    t: Array, offset_mhz: float, kerr: float, photons: float, loss: float, rate: float
) -> Array:
    """⟨α|ρ(t)|α⟩ for a coherent state under Kerr (MHz), loss and dephasing; `rate` is 1/T2."""
    energies = 2 * np.pi * (offset_mhz * _N + kerr * _PAIRS)
    amplitudes = _poisson(photons) * np.exp(np.outer(t, -1j * energies - loss * _N / 2))
    dephasing, total = rate - loss / 2, np.zeros(len(t))
    for gap in _N:
        band = np.vecdot(amplitudes[:, : len(_N) - gap], amplitudes[:, gap:])
        # A photon lost at some time leaves the Kerr phase that it had given until then.
        turning = loss + 2j * np.pi * kerr * gap + 1e-300
        fed = np.exp(-photons * loss * np.expm1(-turning * t) / turning)
        # Noise may ask for a dephasing below zero, which must not blow up the far coherences.
        fading = np.exp(np.minimum(-t * dephasing * gap**2, 2))
        total += (2 if gap else 1) * (band * fed).real * fading
    return total


def cavity_ramsey(data: Measurement, settings: FitSettings) -> FitOutcome:
    fit, found = kerr(data, settings)
    if "rate" not in settings.known:
        found["t2_us"] = sweeps.lifetime(fit)
    return fit, found


def kerr(data: Measurement, settings: FitSettings) -> FitOutcome:
    """Fits the mode's `shift` from its frequency on file, and `kerr` and `rate` unless known.

    `settings.known` also holds `loss`, `photons`, and `kerr_on_file` with the range to search.
    """
    (times,), detuning = data.axes, settings.detuning_mhz or 0.0
    known = dict(settings.known)
    photons, on_file = known.pop("photons"), known.pop("kerr_on_file")
    fringes = sweeps.frequencies(times, data.signal)
    near = np.add.outer(np.asarray(fringes.starts)[:2], fringes.scale * np.arange(-4, 5, 2))
    free = {
        "shift": FreeParameter(detuning - near.ravel(), fringes.scale),
        "kerr": FreeParameter(
            np.unique(on_file.value + on_file.stderr * np.arange(-2, 3)), fringes.scale
        ),
        "photons": FreeParameter(photons.value, 0.1),
        "rate": sweeps.decay_rates(times)._replace(starts=0.5 / np.ptp(times)),
    }
    fit = JudgedFit(
        data,
        settings,
        lambda t, shift, **rest: [return_probability(t, shift - detuning, **rest)],
        free,
        known,
    )
    sweeps.require_oscillation(fit.values["shift"] - detuning, times)
    found = {"shift_khz": fit.estimate(lambda values: 1e3 * values["shift"])}
    if "kerr" not in known:
        found["kerr_khz"] = fit.estimate(lambda values: 1e3 * values["kerr"])
    return fit, found


def cross_kerr(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The same while a second mode holds a coherent state, for times well below the lifetimes.

    Everything but the cross-Kerr is known. If `shared` is 1, the ancilla sees both modes, and the
    second is displaced back too.
    """
    (times,), detuning = data.axes, settings.detuning_mhz or 0.0
    known = dict(settings.known)
    shared = known.pop("shared").value

    def shapes(t: Array, cross: float, **held: float) -> list[Array]:
        first = (held["shift"] - detuning) * _N + held["kerr"] * _PAIRS
        second = held["other_shift"] * _N + held["other_kerr"] * _PAIRS
        turns = first + second[:, None] + cross * np.outer(_N, _N)
        back = np.exp(-2j * np.pi * np.multiply.outer(t, turns)) @ _poisson(held["photons"])
        others = _poisson(held["other_photons"])
        return [abs(back @ others) ** 2 if shared else abs(back) ** 2 @ others]

    step = 0.1 / float(np.ptp(times))
    fit = JudgedFit(
        data, settings, shapes, {"cross": FreeParameter(step * np.arange(-20, 21), step)}, known
    )
    return fit, {"cross_kerr_khz": fit.estimate(lambda values: 1e3 * values["cross"])}
