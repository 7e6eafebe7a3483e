"""Fits against the strength or length of a drive: Rabi oscillations and displacements."""

import math

import numpy as np
from scipy import optimize, special

from fockstack.calibration.files.units import factor
from fockstack.calibration.fits import sweeps
from fockstack.calibration.fits.judging import Extension, FitOutcome, JudgedFit, flaw
from fockstack.calibration.fits.solution import FreeParameter, Values
from fockstack.calibration.measurement import FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_LARGEST_PHASE = 1.2
_MOST_COMPRESSION = 0.45


def rabi(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The π pulse is the first extreme after zero drive, whatever the phase and the line's gain.

    A sweep that starts beyond it gives half a period, since the turns before it cannot be counted.
    """
    (drives,), in_us = data.axes, factor(data.unit, "time")
    reach, nearest = float(abs(drives).max()), float(abs(drives).min())
    side = 1 if drives.max() >= reach / 2 else -1

    def angle(x: Array | float, values: Values) -> Array:
        """A line's gain falls with the drive or its square. The angle at the far end stays."""
        u = np.abs(x) / reach
        gain = 1 + values.get("square", 0) * (1 - u**2) + values.get("linear", 0) * (1 - u)
        return np.asarray(math.tau * abs(values["cycles"]) * side * gain * x)

    def shapes(x: Array, **values: float) -> list[Array]:
        decay = np.exp(-values.get("decay", 0) * (abs(x) - nearest) / (reach - nearest))
        return [decay * np.cos(angle(x, values)), decay * np.sin(angle(x, values))]

    def phase(values: Values) -> float:
        return math.atan(values["weight1"] / (values["weight0"] or 1e-300))

    def first_extreme(values: Values) -> float:
        def beyond(x: float) -> float:
            return float(angle(side * x, values)) - math.pi - phase(values)

        half = 0.5 / abs(values["cycles"])
        return float(optimize.newton(beyond, half, x1=0.9 * half, tol=1e-13 * half, disp=False))

    cycles = sweeps.frequencies(drives, data.signal)
    late = nearest * np.asarray(cycles.starts)[0] > 0.75
    near = FreeParameter(np.asarray(cycles.starts)[0] * np.linspace(0.85, 1.05, 9), cycles.scale)
    compressions = [
        Extension(
            f"a gain that changes with the drive{words}",
            {name: FreeParameter([0, 0.06, 0.12, 0.2, 0.3], cycles.scale * reach), "cycles": near},
            meaningful=lambda v: abs(v.get("square", 0) + v.get("linear", 0)) < _MOST_COMPRESSION,
        )
        for name, words in (("square", "'s square"), ("linear", ""))
    ]
    extensions = [Extension("a decay", {"decay": FreeParameter([0.1, 1, 3], 0.3)})]
    extensions += [sweeps.drift(drives), *([] if late or in_us else compressions)]
    fit = JudgedFit(data, settings, shapes, {"cycles": cycles}, extensions=extensions)
    sweeps.require_oscillation(fit.values["cycles"], drives, least_periods=0.5)
    half_period = fit.estimate(lambda values: 0.5 / abs(values["cycles"]))
    if not (late or abs(phase(fit.values)) < _LARGEST_PHASE or in_us):
        raise UnusableError("poor fit", "zero drive is at no extreme, so no π pulse can be told")
    if late or abs(phase(fit.values)) >= _LARGEST_PHASE:
        fit.notes.append("the first extreme cannot be told, so the π pulse is half a period")
        pi = half_period
    else:
        pi = fit.estimate(first_extreme)
        delay = pi.value - half_period.value
        if in_us and abs(delay) < 3 * pi.stderr and half_period.stderr < pi.stderr / 2:
            pi = half_period.widened(max(abs(delay), pi.stderr / 2))  # No ramp's delay shows.
    unit = f"_{data.unit.lower()}" if data.unit.isalpha() else ""
    found = {f"pi_amplitude{unit}": fit.precise(pi, "the π pulse")}
    if in_us:
        found["pi_time_us"] = pi.times(in_us)
        found["half_period_us"] = half_period.times(in_us)
        found["rabi_mhz"] = fit.estimate(lambda values: abs(values["cycles"]) / in_us)
    return fit, found


def displacement(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The Poisson probability of one Fock level, against the |α| that was asked for."""
    return _scaled(data, settings, settings.level or 0, 1.0)


def conditional_displacement(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The ancilla's coherence exp(−|β|²/2) on vacuum, against the |β| that was asked for."""
    return _scaled(data, settings, 0, 0.5)


def _scaled(data: Measurement, settings: FitSettings, level: int, share: float) -> FitOutcome:
    (asked,) = data.axes
    reach = float(abs(asked).max())
    fit = JudgedFit(
        data,
        settings,
        lambda x, scale: [_poisson(level, share * (scale * x) ** 2)],
        {"scale": FreeParameter(np.geomspace(0.5, 12, 16) / reach, 0.3 / reach)},
        extensions=[flaw(sweeps.drift(asked))],
    )
    if share * (fit.values["scale"] * reach) ** 2 < level + 1:
        raise UnusableError("too short", "the sweep ends before the signal has fallen off")
    return fit, {"scale": fit.precise(fit.estimate("scale"), "the scale")}


def _poisson(level: int, photons: Array) -> Array:
    return np.asarray(np.exp(special.xlogy(level, photons) - photons - math.lgamma(level + 1)))


def cavity_thermal(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The axis is the photon number that was probed. No state has −1, which gives the baseline."""
    fit = JudgedFit(
        data,
        settings,
        lambda level, ratio: [(level == 0) + ratio * (level == 1)],
        {"ratio": FreeParameter(0.01, 0.01)},
    )
    return fit, {"thermal_population": fit.estimate(lambda v: v["ratio"] / (1 - v["ratio"]))}


def thermal(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The axis says which level's population was moved to |g⟩ before the readout."""

    def shapes(level: Array, ratio: float) -> list[Array]:
        return [ratio ** level.astype(int) / (1 + ratio + ratio**2)]

    def false_one(values: Values) -> float:
        return values["offset"] + values["weight0"]

    fit = JudgedFit(data, settings, shapes, {"ratio": FreeParameter(0.01, 0.01)})
    return fit, {
        "thermal_population": fit.estimate(lambda v: v["ratio"] / (1 - v["ratio"])),
        "g_read_as_e": fit.estimate(false_one),
        "e_read_as_g": fit.estimate(lambda values: 1 - values["offset"]),
        "readout_error": fit.estimate(lambda values: (1 + values["weight0"]) / 2),
    }
