"""A device's values by path, such as `modes.c0.t1_us`, and where each one comes from."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from fockstack.common.errors import InputError
from fockstack.common.models import Model, suggestion
from fockstack.common.options import checks_options
from fockstack.devices.model import Device, Provenance

ASSUMED = Provenance(kind="assumed")
_Location = tuple[str | int, ...]


class Value(NamedTuple):
    """One number of a device. `default` says that the file leaves it out."""

    path: str
    value: float
    provenance: Provenance
    default: bool


class _Slot(NamedTuple):
    location: _Location
    value: float | None
    default: bool


@checks_options
def list_values(device: Device) -> list[Value]:
    """Every number of the device. One that is unmarked or left to its default is `assumed`.

    A mark on the exact path counts first, and then the last pattern that matches.

    Args:
        device: The device.

    Returns:
        Each number with its path, its provenance, and whether it is a default.

    Examples:
        >>> fockstack.list_values(fockstack.load_device("yale-snap"))[0][:2]
        ('modes.c0.frequency_ghz', 4.4526)
    """
    return [
        Value(
            path, slot.value, ASSUMED if slot.default else provenance_of(device, path), slot.default
        )
        for path, slot in _slots(device).items()
        if slot.value is not None
    ]


def provenance_of(device: Device, path: str) -> Provenance:
    """The mark on the exact path, or else the last pattern that matches it."""
    marks = device.provenance
    matching = (marks[k] for k in reversed(marks) if "*" in k and _pattern(k).fullmatch(path))
    return marks.get(path) or next(matching, ASSUMED)


@checks_options
def replace_values(
    device: Device,
    values: Mapping[str, float | None],
    provenance: Mapping[str, Provenance] | None = None,
) -> Device:
    """A checked copy of a device with some values changed.

    Args:
        device: The device, which stays as it is.
        values: New values by path, or by a pattern in which `*` stands for any text. None
            restores a value's default.
        provenance: Where new values come from, under the same keys. The rest are `assumed`.

    Returns:
        The changed device.

    Raises:
        InputError: If a key names no value, or the changed device is not valid.

    Examples:
        >>> worse = fockstack.replace_values(fockstack.load_device("grid"), {"modes.*.t1_us": 270})
        >>> worse.modes["c1"].t1_us
        270.0
    """
    slots, data = _slots(device), written_data(device)
    marks = data.setdefault("provenance", {})
    patterns = [_pattern(key) for key in marks if "*" in key]
    for key, value in values.items():
        mark = (provenance or {}).get(key)
        for path in _matches(key, slots, device.name):
            *parents, field = slots[path].location
            table: Any = data
            for part in parents:
                table = table[part] if isinstance(part, int) else table.setdefault(part, {})
            table.pop(field, None) if value is None else table.update({field: value})
            marks.pop(path, None)
            if mark or any(pattern.fullmatch(path) for pattern in patterns):
                marks[path] = written_data(mark or ASSUMED)
    return Device.from_data(data, device.name)


def check_provenance(device: Device, source: str) -> None:
    """Refuse a mark that names no value, since its value would silently count as assumed."""
    slots = _slots(device) if device.provenance else {}
    for key in device.provenance:
        _matches(key, slots, f"provenance in {source}")


def written_data(model: Model) -> dict[str, Any]:
    """Plain data without the keys that were left to their defaults."""
    return model.model_dump(mode="json", exclude_unset=True, exclude_none=True)


@lru_cache(1024)
def _pattern(key: str) -> re.Pattern[str]:
    # Atomic groups keep a key with many stars from backtracking without end.
    first, *middle, last = map(re.escape, key.split("*"))
    return re.compile(first + "".join(f"(?>.*?{part})" for part in middle) + f".*{last}")


def _matches(key: str, slots: Mapping[str, _Slot], source: str) -> list[str]:
    if key in slots:
        return [key]
    if "*" in key and (found := list(filter(_pattern(key).fullmatch, slots))):
        return found
    raise InputError(f"{key} names no value of the device{suggestion(key, slots)} ({source})")


def _slots(device: Device) -> dict[str, _Slot]:
    parts: list[tuple[str, _Location, Model]] = [
        (f"{table}.{name}", (table, name), part)
        for table in ("modes", "ancillas", "couplers", "sidebands")
        for name, part in getattr(device, table).items()
    ]
    for index, link in enumerate(device.dispersive):
        parts.append((f"dispersive.{link.ancilla}.{link.mode}", ("dispersive", index), link))
    for index, cross in enumerate(device.cross_kerr):
        parts.append((f"cross_kerr.{'.'.join(cross.modes)}", ("cross_kerr", index), cross))
    parts.append(("timing", ("timing",), device.timing))
    return dict(item for part in parts for item in _numbers(*part))


def _numbers(path: str, location: _Location, model: Model) -> Iterator[tuple[str, _Slot]]:
    given = model.model_fields_set
    for field in type(model).model_fields:
        value = getattr(model, field)
        if value is None or isinstance(value, int | float):
            yield f"{path}.{field}", _Slot((*location, field), value, field not in given)
        elif isinstance(value, Model):
            yield from _numbers(f"{path}.{field}", (*location, field), value)
