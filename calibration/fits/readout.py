"""The line between the single shots of |g⟩ and |e⟩ in the IQ plane, and how often it errs."""

import math
from dataclasses import replace

import numpy as np

from fockstack.calibration.measurement import Estimate, Fit, FitSettings, Measurement
from fockstack.common.arrays import Array

_LEAST_SHOTS = 50
_RESAMPLINGS = 60
_MOST_RESAMPLED = 20_000
_LEAST_CONTRAST = 0.2


def readout(data: Measurement, settings: FitSettings) -> Fit:
    """A shot z reads 1 if Re(z·exp(−i·angle)) is above the threshold, as in a wiring file.

    The axis is 0 where |g⟩ was prepared and 1 for |e⟩. No shape is assumed for the clouds, so shots
    that decayed count as they fell. The errors of angle and threshold come from resampling.
    """
    ground, excited = (data.signal[data.axes[0] == state].astype(complex) for state in (0, 1))
    if (count := min(len(ground), len(excited))) < _LEAST_SHOTS:
        reason = f"a state has {count} shots, but the fit needs {_LEAST_SHOTS} of each"
        return Fit("readout", data, settings, "too short", reason)
    angle, threshold = _boundary(ground, excited)
    wrong_g = float(np.mean(_along(ground, angle) > threshold))
    wrong_e = float(np.mean(_along(excited, angle) <= threshold))
    if (contrast := 1 - wrong_g - wrong_e) < max(_LEAST_CONTRAST, 4 / math.sqrt(count)):
        reason = f"the two states' shots overlap: the best line has a contrast of {contrast:.0%}"
        return Fit("readout", data, settings, "flat", reason)
    if max(wrong_g, wrong_e) >= 0.5:
        reason = "most shots of one state lie with the other's; is the π pulse calibrated?"
        return Fit("readout", data, settings, "poor fit", reason)
    random, size = np.random.default_rng(0), min(count, _MOST_RESAMPLED)
    others = np.array(
        [
            _boundary(random.choice(ground, size), random.choice(excited, size))
            for _ in range(_RESAMPLINGS)
        ]
    )
    parameters = {
        "threshold": Estimate(threshold, float(others[:, 1].std())),
        "angle_rad": Estimate(angle, float(np.angle(np.exp(1j * (others[:, 0] - angle))).std())),
        "error_g": _share(wrong_g, len(ground)),
        "error_e": _share(wrong_e, len(excited)),
    }
    notes = (*data.notes, "the misreads include any error in preparing the two states")
    return Fit("readout", replace(data, notes=notes), settings, "ok", "", parameters)


def _boundary(ground: Array, excited: Array) -> tuple[float, float]:
    """The direction from one cloud to the other, and the threshold with the fewest misreads."""
    angle = float(np.angle(excited.mean() - ground.mean()))
    places = _along(np.concatenate([ground, excited]), angle)
    steps = np.repeat([1 / len(ground), -1 / len(excited)], [len(ground), len(excited)])
    order = np.argsort(places)
    contrast = np.cumsum(steps[order])[:-1]
    # The middle of the best stretch is steadier than the best single gap between two shots.
    near = np.flatnonzero(contrast >= contrast.max() - 1.5 / min(len(ground), len(excited)))
    return angle, float(places[order[near[0]]] + places[order[near[-1] + 1]]) / 2


def _along(shots: Array, angle: float) -> Array:
    return np.asarray((shots * np.exp(-1j * angle)).real)


def _share(share: float, count: int) -> Estimate:
    smoothed = (share * count + 1) / (count + 2)
    return Estimate(share, math.sqrt(smoothed * (1 - smoothed) / count))
