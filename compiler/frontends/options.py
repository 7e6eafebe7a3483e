"""Checks of the options that the front ends share."""

from collections.abc import Sequence

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.models import suggestion
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device


def clocked_device(
    source: PathLike | Device, qudits: int, for_target: str | None, board: PathLike | None
) -> Device:
    """The device, with its timing on the clock of an export target if one is named."""
    device = load_device(source, qudits)
    if for_target is not None:
        from fockstack.export.exporting import device_for

        return device_for(device, for_target, board=board)
    if board is not None:
        raise InputError("a board description is given, but no target; add --for qick")
    return device


def check_exact_gates(mixer_gates: str, tolerance: float, seed: int) -> None:
    limits.check_seed(seed)
    if not 1e-8 <= tolerance <= 0.1:
        raise InputError(f"tolerance is {tolerance}, but must be from 1e-08 to 0.1")
    if mixer_gates == "displacement":
        raise InputError(
            "mixer gates is 'displacement', but that is an ansatz and makes no given gate"
        )


def checked_modes(modes: Sequence[str], device: Device) -> tuple[str, ...]:
    names = (modes,) if isinstance(modes, str) else tuple(modes)
    for mode in names:
        if mode not in device.modes:
            hint = suggestion(str(mode), device.modes)
            raise InputError(f"{device.name} has no mode {mode!r}{hint}")
    if len(set(names)) < len(names):
        raise InputError(f"modes is {list(names)}, but they must differ")
    return names
