"""Devices by name or from a file, and back to a file."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, read_text, write_atomically
from fockstack.common.models import check_version, suggestion
from fockstack.common.options import checks_options
from fockstack.devices.grid import grid, shape_for
from fockstack.devices.model import DEVICE_VERSION, Device
from fockstack.devices.plausibility import likely_slips
from fockstack.devices.spelling import Respelling, respell
from fockstack.devices.values import check_provenance, written_data

_LIBRARY = Path(__file__).parent / "library"
_MOST_WARNINGS = 8
_MOST_NOTES = 12
_FULL_SCALE = (
    "full_scale_mhz is the drive ε at the line's full output: 1/(4t) if a square pulse at full "
    "output takes a time t for a π turn or a swap"
)


def built_in_devices() -> list[str]:
    """The names that `load_device` takes.

    Returns:
        `grid`, and then the published machines in alphabetical order.
    """
    return ["grid", *sorted(path.stem for path in _LIBRARY.glob("*.toml"))]


@checks_options
def load_device(source: PathLike | Device = "grid", qudits: int | None = None) -> Device:
    """A built-in device by name, or a device file.

    A file may give values in other units, such as `t1_ms`, and `tphi_us` in place of `t2_us`.
    A value that is more likely a slip of unit or sign than meant gives a warning.

    Args:
        source: A built-in name, a grid's size such as `grid:4x3`, or the path of a TOML file. A
            device is returned as it is.
        qudits: How many cells plain `grid` must have; two by default.

    Returns:
        The checked device.

    Raises:
        InputError: If there is no such device, or its file has a wrong key or value.

    Examples:
        >>> list(fockstack.load_device("grid", qudits=3).modes)
        ['c0', 'c1', 'c2']
    """
    if isinstance(source, Device):
        return source
    if source == "grid":
        return grid(*shape_for(2 if qudits is None else qudits))
    if isinstance(source, str) and source.startswith("grid:"):
        if not (size := re.fullmatch(r"grid:([0-9]{1,9})[xX×]([0-9]{1,9})", source)):
            raise InputError(f"the device is {source!r}, but a grid's size is written as grid:4x3")
        return grid(int(size[1]), int(size[2]))
    names = built_in_devices()
    if source in names:
        return _read(_LIBRARY / f"{source}.toml")
    if re.fullmatch(r"[\w-]*", str(source)) and not os.path.isfile(source):
        raise InputError(
            f"the device is {str(source)!r}, which is neither a file nor one of "
            f"{', '.join(names)}{suggestion(str(source), names)}"
        )
    return _read(source)


def device_toml(device: Device) -> str:
    """The device as a file. Values left to their defaults stay out of it."""
    data = written_data(device)
    marks = tomlkit.table()
    for path, mark in data.pop("provenance", {}).items():
        marks[path] = tomlkit.inline_table()
        marks[path].update(mark)
    return tomlkit.dumps({**data, "provenance": marks} if marks else data)


@checks_options
def save_device(device: Device, path: PathLike) -> None:
    """Write the device as a TOML file that loads back the same.

    Args:
        device: The device. Values that were left to their defaults stay out of the file.
        path: The file, which is replaced atomically.

    Raises:
        InputError: If the file cannot be written.
    """
    write_atomically(path, device_toml(device))


def read_toml(path: PathLike, kind: str) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a TOML {kind} file: {error} ({path})") from None


def device_from_data(data: dict[str, Any], source: str) -> tuple[Device, list[Respelling]]:
    """The device in a file's data, and the lines that were in other units or under other names."""
    check_version(data, DEVICE_VERSION, source)
    respelt = respell(data, source)
    try:
        device = Device.from_data(data, source)
    except InputError as error:
        lines = [str(error), *(f"note: {line}" for line in respelt[:_MOST_NOTES])]
        if "full_scale_mhz is missing" in lines[0]:
            lines.insert(1, f"note: {_FULL_SCALE}")
        raise InputError("\n".join(lines)) from None
    check_provenance(device, source)
    return device, respelt


def _read(path: PathLike) -> Device:
    device, respelt = device_from_data(read_toml(path, "device"), str(path))
    slips = list(likely_slips(device))
    for line in [line for line in respelt if line.typed.startswith("chi_prime")][:1]:
        slips.append(f"{line}, the term chi2/2·n(n−1)·q; double it if yours has no 1/2")
    if len(slips) > _MOST_WARNINGS:
        slips[_MOST_WARNINGS:] = [f"{len(slips) - _MOST_WARNINGS} more values look like slips"]
    for slip in slips:
        warn(f"{slip} ({path})")
    return device
