"""Turn a raw signal into a real one, or into a population if |g⟩ and |e⟩ were measured after it."""

from dataclasses import replace

import numpy as np

from fockstack.calibration.fits.kinds import fit_measurement
from fockstack.calibration.measurement import FitSettings, Measurement, principal_direction
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike

_LEAST_OTHER_POINTS = 6


def projected(raw: Measurement) -> Measurement:
    """I and Q along the line on which they vary most."""
    return replace(raw, signal=(raw.signal / principal_direction(raw.signal)).real)


def count_calibration_points(kind: str, raw: Measurement, settings: FitSettings) -> int:
    """Two or four, if those last points span all the others and are far from the others' curve."""
    data = projected(raw)
    for count in (4, 2):
        if len(data.signal) < count + _LEAST_OTHER_POINTS or len(data.axes) > 1:
            continue
        states, rest = data.signal[-count:].reshape(2, -1), data.only(slice(-count))
        contrast = np.ptp(states.mean(axis=1))
        if contrast < max(0.7 * np.ptp(rest.signal), 4 * np.ptp(states, axis=1).max()):
            continue
        if curve := fit_measurement(kind, rest, settings).curve:
            misses = abs(data.signal - curve(*data.axes))
            if misses[-count:].max() > 6 * np.sqrt(np.mean(misses[:-count] ** 2)):
                return count
    return 0


def normalised(raw: Measurement, count: int, path: PathLike) -> Measurement:
    if len(raw.signal) < 2 or raw.signal[-1] == raw.signal[-1 - count // 2]:
        raise InputError(f"the last two points do not differ, so cannot be |g⟩ and |e⟩ ({path})")
    (ground, excited), rest = (
        raw.signal[-count:].reshape(2, -1).mean(axis=1),
        raw.only(slice(-count)),
    )
    return replace(
        rest,
        signal=((rest.signal - ground) / (excited - ground)).real,
        errors=None if rest.errors is None else rest.errors / abs(excited - ground),
        normalised=True,
        notes=(
            *raw.notes,
            f"the last {'two' if count == 2 else 'four'} points are taken as |g⟩ and |e⟩",
        ),
    )
