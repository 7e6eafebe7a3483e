"""Which of a device's values a schedule most needs to have right."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.common.progress import showing, track
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import Value, list_values, replace_values
from fockstack.pulses.bandwidth import as_received
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.simulation.model.retarget import retarget
from fockstack.verification.gates import Responses, check_gates
from fockstack.verification.windows import GateWindows

NOTICEABLE = 1e-3
# What a routine tune-up might leave, as (a share of the value, at least this much).
_TYPICAL_ERRORS = {
    "modes.frequency_ghz": (0, 2e-6),
    "modes.kerr_khz": (0.1, 0.001),
    "modes.full_scale_mhz": (0.01, 0),
    "ancillas.frequency_ghz": (0, 1e-5),
    "ancillas.anharmonicity_mhz": (0, 1),
    "ancillas.full_scale_mhz": (0.005, 0),
    "dispersive.chi_khz": (0.002, 0.01),
    "dispersive.chi2_khz": (0.1, 0.001),
    "dispersive.chi_f_khz": (0.002, 0.01),
    "sidebands.full_scale_mhz": (0.001, 0),
    "sidebands.stark_mhz": (0, 0.01),
    "couplers.full_scale_mhz": (0.01, 0),
    "cross_kerr.rate_khz": (0.1, 0.001),
}


class Sensitivity(NamedTuple):
    """How much an error in one value of the device harms a schedule.

    Attributes:
        path: The value's path, such as `modes.c0.kerr_khz`.
        value: The value in the schedule's device.
        error: The error that is supposed, in the value's unit.
        basis: What that error is: a "difference" between two devices, the value's stated
            "uncertainty", or an "assumed" one.
        infidelity: What that error adds to the gates' summed infidelity.
        tolerance: The error that would add 0.001, or None if the value does not matter.
    """

    path: str
    value: float
    error: float
    basis: str
    infidelity: float
    tolerance: float | None


@checks_options
def sensitivities(
    schedule: ScheduleLike, device: PathLike | Device | None = None
) -> list[Sensitivity]:
    """The values that the gates depend on, the most harmful first.

    The harm is the growth of the gates' summed noiseless infidelity, taken as quadratic in the
    error.

    Args:
        schedule: A schedule, a compilation, or the path of a schedule file.
        device: Another device, whose differences from the schedule's own are the errors. Without
            it, an error is the value's stated uncertainty, or else what a tune-up might leave.

    Returns:
        One row for each value that some gate depends on.

    Raises:
        InputError: If the schedule or the device cannot be read.
    """
    schedule = as_received(as_schedule(schedule))
    loaded = None if device is None else load_device(device, len(schedule.device.modes))
    other = {value.path: value.value for value in list_values(loaded)} if loaded else None
    responses: Responses = {}
    found = []
    for value in track(list_values(schedule.device), "sensitivities"):
        kind = f"{value.path.partition('.')[0]}.{value.path.rpartition('.')[2]}"
        if kind not in _TYPICAL_ERRORS or value.path.endswith(".readout.frequency_ghz"):
            continue
        share, least = _TYPICAL_ERRORS[kind]
        step = max(share * abs(value.value), least)
        with showing(None):
            curvature = _curvature(schedule, value, step, responses)
        if curvature is not None:
            error, basis = _error(value, step, other)
            tolerance = math.sqrt(NOTICEABLE / curvature) if curvature * step**2 > 1e-12 else None
            added = -math.expm1(-curvature * error**2)
            row = Sensitivity(value.path, value.value, error, basis, added, tolerance)
            found.append((curvature * error**2, row))
    return [row for _, row in sorted(found, reverse=True)]


def _error(value: Value, typical: float, other: Mapping[str, float] | None) -> tuple[float, str]:
    if other is not None:
        return other.get(value.path, 0.0) - value.value, "difference"
    if value.provenance.uncertainty is not None:
        return value.provenance.uncertainty, "uncertainty"
    return typical, "assumed"


def _curvature(schedule: Schedule, value: Value, step: float, responses: Responses) -> float | None:
    """Half the second derivative of the infidelity, or None if no gate meets the value."""
    owner = value.path.partition(".")[2].rpartition(".")[0]
    channel = schedule.device.channels.get(owner)
    touched = [
        index
        for index, gate in enumerate(schedule.gates)
        if any(f".{name}." in f".{owner}." for name in (*gate.modes, *gate.ancillas))
        or (channel and set(channel.elements) <= {*gate.modes, *gate.ancillas})
    ]
    if not touched:
        return None
    totals = []
    for change in (-step, 0, step):
        moved = {value.path: value.value + change}
        if channel and channel.stark_mhz and value.path.endswith(".full_scale_mhz"):
            gain = 1 + change / value.value
            moved[f"sidebands.{owner}.stark_mhz"] = channel.stark_mhz * gain**2
        device = replace_values(schedule.device, moved)
        played = retarget(schedule, device)
        windows = GateWindows(played).windows
        checks = check_gates(played, [windows[index] for index in touched], 1, 0, responses)
        totals.append(sum(check.coherent_infidelity for check in checks))
    return max(totals[0] - 2 * totals[1] + totals[2], 0.0) / (2 * step**2)
