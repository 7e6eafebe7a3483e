"""Fits of decays, oscillations and Gaussians along one axis."""

import math

import numpy as np
from scipy import special, stats

from fockstack.calibration.fits import fitting
from fockstack.calibration.fits.fitting import FitOutcome, FreeParameter, Solution, Values
from fockstack.calibration.measurement import Estimate, FitSettings, Measurement, UnusableError
from fockstack.common.arrays import Array

_CONTRAST_TOLERANCE = 0.1


def exponential(name: str, data: Measurement, settings: FitSettings) -> FitOutcome:
    (times,) = data.axes
    first = times.min()
    solution = Solution(
        data, lambda t, rate: [np.exp(-rate * (t - first))], {"rate": fitting.decay_rates(times)}
    )
    return solution, {name: fitting.lifetime(solution, times)}


def cavity_t1(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The vacuum's share of a decaying coherent state. With no photons it is an exponential."""
    (times,) = data.axes

    def shapes(t: Array, rate: float, photons: float) -> list[Array]:
        left = np.exp(-rate * t)
        return [left * special.exprel(-photons * left) * max(photons, 1)]

    photons = FreeParameter([0.1, 1.1, 2, 4, 8, 16], 1)
    solution = Solution(data, shapes, {"rate": fitting.decay_rates(times), "photons": photons})
    return solution, {
        "t1_us": fitting.lifetime(solution, times),
        "photons": solution.estimate("photons"),
    }


def ramsey(data: Measurement, settings: FitSettings) -> FitOutcome:
    (times,) = data.axes
    if settings.detuning_mhz:
        fitting.require_oscillation(settings.detuning_mhz, times, least_periods=0)

    def shapes(t: Array, fringe: float, rate: float) -> list[Array]:
        turning = np.exp((2j * np.pi * fringe - rate) * t)
        return [turning.real, turning.imag]

    free = {"fringe": fitting.frequencies(times, data.signal), "rate": fitting.decay_rates(times)}
    solution = Solution(data, shapes, free, settings.known)
    if data.normalised:
        # Calibration points fix the contrast, unless the free fit shows the pulses to be imperfect.
        ideal = {"offset": 0.5, "weight0": math.copysign(0.5, solution.values["weight0"])}
        ideal["weight1"] = 0.0
        if all(abs(solution.values[name] - ideal[name]) < _CONTRAST_TOLERANCE for name in ideal):
            held = {name: Estimate(value, 0.0) for name, value in ideal.items()}
            solution = Solution(data, shapes, free, {**settings.known, **held})
    fitting.require_oscillation(solution.values["fringe"], times)
    found = {"fringe_mhz": fitting.precise(solution.estimate("fringe"), "the fringe")}
    if "rate" not in settings.known:
        found["t2_us"] = fitting.lifetime(solution, times)
    return solution, found


def rabi(data: Measurement, settings: FitSettings) -> FitOutcome:
    (drives,) = data.axes
    solution = Solution(
        data,
        lambda x, cycles: [np.cos(2 * np.pi * cycles * x)],
        {"cycles": _around(fitting.frequencies(drives, data.signal))},
    )
    fitting.require_oscillation(solution.values["cycles"], drives, least_periods=0.5)
    unit = f"_{data.unit.lower()}" if data.unit.isalpha() else ""
    amplitude = solution.estimate(lambda values: 0.5 / values["cycles"])
    return solution, {f"pi_amplitude{unit}": fitting.precise(amplitude, "the π amplitude")}


def _around(peaks: FreeParameter) -> FreeParameter:
    """With no free phase, the start must be closer than a spectrum's peak."""
    return FreeParameter(
        np.add.outer(peaks.starts, peaks.scale * np.arange(-2, 3)).ravel(), peaks.scale
    )


def displacement(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The Poisson probability of one Fock level, against the |α| that was asked for."""
    return _scaled(data, settings.level or 0, 1.0)


def conditional_displacement(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The ancilla's coherence exp(−|β|²/2) on vacuum, against the |β| that was asked for."""
    return _scaled(data, 0, 0.5)


def _scaled(data: Measurement, level: int, factor: float) -> FitOutcome:
    (asked,) = data.axes
    reach = float(abs(asked).max())
    solution = Solution(
        data,
        lambda x, scale: [stats.poisson.pmf(level, factor * (scale * x) ** 2)],
        {"scale": FreeParameter(np.geomspace(0.5, 12, 16) / reach, 0.3 / reach)},
    )
    if factor * (solution.values["scale"] * reach) ** 2 < level + 1:
        raise UnusableError("too short", "the sweep ends before the signal has fallen off")
    return solution, {"scale": fitting.precise(solution.estimate("scale"), "the scale")}


def thermal(data: Measurement, settings: FitSettings) -> FitOutcome:
    """The axis says which level's population was moved to |g⟩ before the readout."""

    def shapes(level: Array, ratio: float) -> list[Array]:
        return [ratio ** level.astype(int) / (1 + ratio + ratio**2)]

    def false_one(values: Values) -> float:
        return values["offset"] + values["weight0"]

    solution = Solution(data, shapes, {"ratio": FreeParameter(0.01, 0.01)})
    return solution, {
        "thermal_population": solution.estimate(lambda v: v["ratio"] / (1 - v["ratio"])),
        "g_read_as_e": solution.estimate(false_one),
        "e_read_as_g": solution.estimate(lambda values: 1 - values["offset"]),
        "readout_error": solution.estimate(lambda values: (1 + values["weight0"]) / 2),
    }
