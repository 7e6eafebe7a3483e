"""From the complex results of one readout to g, e and f."""

from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.export.wiring import ReadoutWire
from fockstack.pulses.schedule import Acquire

# Cutting a single Gaussian in two gives 2.7 by this measure.
_LEAST_SEPARATION = 3.2
_CLEAR_MAJORITY = 2 / 3


def discriminate(
    name: str, values: Array, reads: Sequence[Acquire], wire: ReadoutWire, source: str
) -> Array:
    """`values` is shots × `reads`. A result is the number of boundaries that it lies beyond."""
    states = np.array([read.states for read in reads])
    if key := wire.missing_threshold(states.max()):
        raise InputError(
            f"readouts.{name}.{key} is missing, but the schedule tells f from e there ({source})"
        )
    along = [(values * np.exp(-1j * angle)).real for angle, _ in wire.boundaries(3)]
    excited, in_f = (x > limit for x, (_, limit) in zip(along, wire.boundaries(3), strict=True))
    if excited.size > 1 and excited.all() == excited.any():
        warn(
            f"every result of {name} lies {'above' if excited.all() else 'below'} its threshold of "
            f"{wire.threshold:g}: they run from {along[0].min():.6g} to {along[0].max():.6g}. "
            f"Check its units; on qick and qblox it is per sample, not a sum ({source})"
        )
    return np.asarray(excited * (1 + (in_f & (states == 3))))


def guess_boundary(
    name: str, values: Array, reads: Sequence[Acquire], wire: ReadoutWire
) -> tuple[ReadoutWire, str]:
    """The wire with a threshold between two clouds, and a refusal if it is unclear which is g.

    Only a reading with `keep` can tell: a schedule is written to keep most of its shots.
    """
    angle = float(np.angle(((values - values.mean()) ** 2).sum()) / 2)
    along = (values * np.exp(-1j * angle)).real
    threshold, separation = _two_clouds(along.ravel())
    if separation < _LEAST_SEPARATION:
        raise InputError(
            f"the results of {name} do not form two clouds (they are {separation:.1f} standard "
            f"deviations apart, and need {_LEAST_SEPARATION}); check the readout, or set "
            f"readouts.{name}.threshold and angle_rad in the wiring"
        )
    checks = [(column, read.keep) for column, read in enumerate(reads) if read.keep is not None]
    kept = np.mean([(along[:, n] > threshold) == bool(keep) for n, keep in checks] or 0.5)
    if kept < 0.5:
        angle, threshold, kept = angle + np.pi, -threshold, 1 - kept
    found = f"threshold = {threshold:.6g} and angle_rad = {angle:.4f}"
    doubt, why = "", ", taking the commoner result of each check for the one that is kept"
    if kept < _CLEAR_MAJORITY:
        other = f"threshold = {-threshold:.6g} and angle_rad = {angle + np.pi:.4f}"
        why = ""
        doubt = (
            f"readouts.{name}.threshold is missing, and the results do not say which of their two "
            f"clouds is g; set {found} if it is the lower along that angle, or else {other}"
        )
    warn(
        f"readouts.{name} has no threshold, so the data chose {found}, between clouds "
        f"{min(separation, 999):.1f} deviations apart{why}"
    )
    return wire.model_copy(update={"threshold": threshold, "angle_rad": angle}), doubt


def _two_clouds(values: Array) -> tuple[float, float]:
    """The cut that leaves the least variance, and the gap of the means in standard deviations."""
    if not np.ptp(values):
        return float(values[0]), 0.0
    ordered = np.sort(values)
    below = np.arange(1, len(ordered))
    above, sums = len(ordered) - below, ordered.cumsum()
    low, high = sums[:-1] / below, (sums[-1] - sums[:-1]) / above
    between = below * above * (high - low) ** 2 / len(ordered) ** 2
    best = int(between.argmax())
    spread = np.sqrt(max(ordered.var() - between[best], 1e-12 * ordered.var()))
    return float(low[best] + high[best]) / 2, float((high[best] - low[best]) / spread)
