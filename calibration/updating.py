"""Put measured values into a device, and into its file without disturbing the rest."""

import datetime
import difflib
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from fockstack.calibration.measurement import Estimate
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_bytes, read_text, write_atomically
from fockstack.common.options import checks_options
from fockstack.devices.loading import device_from_data, device_toml, load_device
from fockstack.devices.model import Device, Provenance
from fockstack.devices.spelling import as_spelt
from fockstack.devices.values import list_values, replace_values, written_data

_LARGEST_PROBABILITY = 0.499


class FileUpdate(NamedTuple):
    """`backup` holds the file that was replaced, if there was one."""

    path: Path
    backup: Path | None
    difference: str

    def to_data(self) -> dict[str, str | None]:
        return {key: None if value is None else str(value) for key, value in self._asdict().items()}


def with_measured(device: Device, estimates: Mapping[str, Estimate], source: str) -> Device:
    """Mark the values `measured`, today. One that noise took past a physical limit is put on it."""
    today = datetime.date.today().isoformat()
    values: dict[str, float] = {}
    marks: dict[str, Provenance] = {}
    for path, (value, stderr) in estimates.items():
        if path.endswith((".thermal_population", ".error", ".error_g", ".error_e")):
            value = min(max(value, 0.0), _LARGEST_PROBABILITY)
        values[path], uncertainty = Estimate(value, stderr).rounded()
        marks[path] = Provenance(
            kind="measured", source=source, date=today, uncertainty=uncertainty
        )
    measured = set(values)
    merged = {value.path: value.value for value in list_values(device)} | values

    def limit(path: str, bound: float | None, name: str, direction: int = 1) -> None:
        if bound is not None and direction * (merged.get(path, bound) - bound) > 0:
            values[path] = merged[path] = bound
            reason = f"the limit of {name}, after {source}"
            marks.setdefault(path, Provenance(kind="derived", source=reason, date=today))

    for owner in [path.removesuffix("t1_us") for path in merged if path.endswith(".t1_us")]:
        ramsey, echo, t1_us = f"{owner}t2_us", f"{owner}t2_echo_us", merged[f"{owner}t1_us"]
        limit(ramsey, 2 * t1_us, "2·T1")
        limit(echo, 2 * t1_us, "2·T1")
        limit(f"{owner}t2_gf_us", 2 * merged.get(f"{owner}t1_f_us", t1_us / 2), "2·T1 of f")
        if echo in measured:
            limit(ramsey, merged[echo], "the echo's time")
        limit(echo, merged.get(ramsey), "the Ramsey time", direction=-1)
    return replace_values(device, values, marks)


@checks_options
def save_update(source: PathLike | Device, device: Device, path: PathLike) -> FileUpdate:
    """Write a device as an edit of another's file, whose comments and layout stay.

    Args:
        source: The device before: a built-in name, a file or a `Device`.
        device: The device with its new values.
        path: Where to write. A file that is there is first copied to one named with the date.

    Returns:
        The file's `path`, the `backup` of the old one, and the `difference` from `source`.

    Raises:
        InputError: The file cannot be written, or its layout cannot take the new values.
    """
    is_file = not isinstance(source, Device) and Path(source).is_file()
    before = read_text(str(source)) if is_file else device_toml(load_device(source))
    document = tomlkit.parse(before)
    _edit(document, written_data(device), depth=0)
    after, target, backup = tomlkit.dumps(document), Path(path), None
    if device_from_data(tomlkit.parse(after).unwrap(), str(path))[0] != device:
        raise InputError(f"the layout of {source} cannot take the new values; nothing was written")
    if target.exists():
        stem = f"{target.name}.{datetime.date.today().isoformat()}"
        names = (target.with_name(f"{stem}.{number}.bak") for number in itertools.count(1))
        backup = next(name for name in names if not name.exists())
        write_atomically(backup, read_bytes(target))
    write_atomically(target.resolve(), after)
    lines = difflib.unified_diff(before.splitlines(), after.splitlines(), n=0, lineterm="")
    return FileUpdate(target, backup, "\n".join(itertools.islice(lines, 2, None)))


def _edit(table: Any, wanted: Mapping[str, Any], depth: int) -> None:
    """Change only the entries that differ, and leave each in the unit that the file gives it in."""
    wanted = as_spelt(table.unwrap(), wanted)
    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        if isinstance(value, dict):
            if key not in table:
                table[key] = tomlkit.inline_table() if depth else tomlkit.table()
            _edit(table[key], value, depth + 1)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for entry, new in zip(table[key], value, strict=True):
                _edit(entry, new, depth + 1)
        elif table.get(key) != value:
            table[key] = value
