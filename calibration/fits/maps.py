"""Fits over two axes: a beamsplitter's chevron, and the Wigner function of a Fock state."""

import numpy as np
from scipy import special

from fockstack.calibration.fits import sweeps
from fockstack.calibration.fits.judging import Extension, FitOutcome, JudgedFit, require_points
from fockstack.calibration.fits.solution import FreeParameter, Solution
from fockstack.calibration.measurement import Estimate, FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_FOCK_LEVELS_TRIED = 9
# Rate and resonance lie in where the fringes are, and a real chevron's contrast is uneven.
_LARGEST_CHEVRON_MISFIT = 0.07


def chevron(data: Measurement, settings: FitSettings) -> FitOutcome:
    """`rate_mhz` is the coupler's |ε|: on resonance a photon swaps in 1/(4·rate).

    With known `photons`, the signal is the vacuum's share of a coherent state of that size.
    """
    times, drives = data.axes

    def beating(f: Array, rate: float, resonance: float, **_: float) -> tuple[Array, Array]:
        """The frequency of the exchange, and the share of the photon that takes part in it."""
        beat = np.hypot(2 * rate, f - resonance)
        return beat, (2 * rate / beat) ** 2

    def shapes(
        t: Array, f: Array, lead: float, decay: float, photons: float, **values: float
    ) -> list[Array]:
        beat, share = beating(f, **values)
        moved = share * (1 - np.exp(-decay * t) * np.cos(2 * np.pi * beat * (t + lead))) / 2
        return [moved * special.exprel(photons * moved)]

    def background(t: Array, f: Array, **_: float) -> list[Array]:
        return [t / np.ptp(times), (f - drives.mean()) / np.ptp(drives)]

    def relaxing(t: Array, f: Array, **values: float) -> list[Array]:
        return [share := beating(f, **values)[1], share * t / np.ptp(times)]

    columns, which = np.unique(drives, return_inverse=True)
    means = np.bincount(which, data.signal) / np.bincount(which)
    power = np.bincount(which, (data.signal - means[which]) ** 2)
    strong = np.maximum(power - power.max() / 2, 1e-300)
    middle = float(columns @ strong / strong.sum())
    line = which == np.argmin(abs(columns - middle))
    require_points(len(np.unique(times[line])), 6)
    beats = sweeps.frequencies(times[line], data.signal[line])
    beat = float(np.asarray(beats.starts)[0])
    free = {
        "rate": FreeParameter(np.asarray(beats.starts)[:2] / 2, beats.scale),
        "resonance": FreeParameter(middle + beat * np.linspace(-0.3, 0.3, 7), beat / 10),
        "lead": FreeParameter(np.linspace(-0.5, 0.375, 8) / beat, 0.1 / beat),
        "decay": FreeParameter(0.3 / np.ptp(times), 0.3 / np.ptp(times)),
    }
    extensions = [
        Extension("a sloping baseline", shapes=background),
        Extension("a mean that relaxes", shapes=relaxing),
    ]
    known = {"photons": Estimate(0.0, 0.0), **settings.known}
    fit = JudgedFit(data, settings, shapes, free, known, extensions, _LARGEST_CHEVRON_MISFIT)
    sweeps.require_oscillation(2 * fit.values["rate"], times)
    if not columns[0] < fit.values["resonance"] < columns[-1]:
        raise UnusableError("too short", "the resonance lies outside the sweep of frequencies")
    return fit, {
        "rate_mhz": fit.precise(fit.estimate("rate"), "the rate"),
        "resonance_mhz": fit.estimate("resonance"),
        "swap_ns": fit.estimate(lambda values: 250 / abs(values["rate"])),
    }


def wigner(data: Measurement, settings: FitSettings) -> FitOutcome:
    """`scale` is the |α| of one unit of the axes. Without a level, the best fitting one is used."""
    reach = max(float(np.ptp(axis)) for axis in data.axes) / 2

    def shapes(x: Array, y: Array, scale: float, x0: float, y0: float, level: float) -> list[Array]:
        photons = scale**2 * ((x - x0) ** 2 + (y - y0) ** 2)
        return [special.eval_laguerre(round(level), 4 * photons) * np.exp(-2 * photons)]

    # Whatever the level, the strongest feature is at the state's centre.
    strength = abs(data.signal - np.median(data.signal))
    core = strength >= 0.85 * strength.max()
    free = {"scale": FreeParameter(np.geomspace(0.6, 8, 24) / reach, 0.1 / reach)}
    for name, axis in zip(("x0", "y0"), data.axes, strict=True):
        free[name] = FreeParameter(np.median(axis[core]), reach / 30)
    levels = range(_FOCK_LEVELS_TRIED) if settings.level is None else [settings.level]
    trials = (Solution(data, shapes, free, {"level": Estimate(n, 0.0)}) for n in levels)
    best = min(trials, key=lambda trial: trial.squares).values
    free = {name: parameter._replace(starts=best[name]) for name, parameter in free.items()}
    fit = JudgedFit(data, settings, shapes, free, {"level": Estimate(best["level"], 0.0)})
    scale, level = (
        fit.precise(fit.estimate("scale"), "the scale"),
        fit.values["level"],
    )
    if scale.value * max(map(sweeps.spacing, data.axes)) * np.sqrt(level + 0.5) > 0.6:
        raise UnusableError("aliased", "the steps are wider than the rings; use finer ones")
    if scale.value * reach < 0.7:
        raise UnusableError("too short", "the sweep ends before the function has fallen off")
    return fit, {
        "scale": scale,
        "centre_x": fit.estimate("x0"),
        "centre_y": fit.estimate("y0"),
        "fock_level": Estimate(level, 0.0),
    }
