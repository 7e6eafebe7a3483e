"""What is left of a measurement after its curve: noise, a few outliers, or a pattern."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from fockstack.common.arrays import Array

_OUTLIER_DEVIATIONS = 5
_MOST_OUTLIERS = 0.1


class ResidualPattern(NamedTuple):
    """The `share` of the residuals' variance that is not white, and how often noise looks so."""

    share: float
    false_alarm: float


def pattern(axes: Sequence[Array], residuals: Array) -> ResidualPattern:
    """The more significant of a likeness between neighbours along an axis, and a fringe."""
    count, power = len(residuals), float(residuals @ residuals) or 1.0
    found = []
    for index, axis in enumerate(axes):
        ordered = residuals[np.lexsort([axis, *axes[:index], *axes[index + 1 :]])]
        likeness = float(ordered[1:] @ ordered[:-1]) / power
        found.append(ResidualPattern(max(likeness, 0.0), special.ndtr(-likeness * np.sqrt(count))))
        # Fisher's test of the highest peak in the spectrum.
        peak = min(2 * float(abs(np.fft.rfft(ordered, 4 * count)).max()) ** 2 / count / power, 1.0)
        found.append(ResidualPattern(peak, min(2 * count * (1 - peak) ** (count / 2 - 1), 1.0)))
    return min(found, key=lambda candidate: (candidate.false_alarm, -candidate.share))


def outliers(axis: Array, residuals: Array) -> Array:
    """Which points stand far from the curve and from their neighbours. A pattern has none."""
    order, sizes = np.argsort(axis, kind="stable"), np.sort(abs(residuals))
    most = max(int(_MOST_OUTLIERS * len(sizes)), 1)
    # The smallest nine tenths of Gaussian noise have 0.79 of its standard deviation.
    noise = np.sqrt(np.mean(sizes[:-most] ** 2)) / 0.79
    trend = np.empty(len(order))
    trend[order] = ndimage.median_filter(residuals[order], 5, mode="mirror")
    far = np.minimum(abs(residuals), 1.25 * abs(residuals - trend)) > _OUTLIER_DEVIATIONS * noise
    # Two neighbours that stray to the same side are a feature.
    sides = (np.sign(residuals) * (abs(residuals) > 4 * noise))[order]
    paired = (sides[1:] == sides[:-1]) & (sides[1:] != 0)
    far[order] &= ~(np.append(paired, False) | np.append(False, paired))
    return np.asarray(far & (abs(residuals) > abs(residuals[far]).max(initial=0) / 3))


def is_white(deviations: Array) -> bool:
    """Whether rows of deviations from their common mean are unrelated from point to point."""
    rows, length = deviations.shape
    power, lags = float(np.sum(deviations**2)), range(1, min(max(length // 4, 1), 4) + 1)
    if not power:
        return True
    likeness = np.array([np.sum(deviations[:, k:] * deviations[:, :-k]) / power for k in lags])
    false_alarm = special.chdtrc(len(lags), max(rows - 1, 1) * length * likeness @ likeness)
    return bool(false_alarm > 1e-3 or abs(likeness).max() < 0.1)
