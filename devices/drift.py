"""How far a device's values wander between tune-ups, for pulse searches and for `verify`.

A value with a stated uncertainty drifts by that. Any other drifts as it does in a day, which is
known for an ancilla's frequency, chi and the gains; the rest are taken to stand still.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from fockstack.common.models import Model
from fockstack.devices.model import Device
from fockstack.devices.values import provenance_of

# From the ranges between calibrations that the Chicago and Stanford labs stored.
DAY_FREQUENCY_GHZ = 7e-6
DAY_CHI_SHARE = 0.003
DAY_GAIN_SHARE = 0.005
DAY_SIDEBAND_GAIN_SHARE = 0.001
"""Assumed."""

_CHANNEL_TABLES = ("modes", "ancillas", "couplers", "sidebands")
_HAMILTONIAN_KEYS = (
    *("frequency_ghz", "kerr_khz", "anharmonicity_mhz", "full_scale_mhz", "stark_mhz"),
    *("chi_khz", "chi2_khz", "chi_f_khz", "rate_khz"),
)


class Drift(NamedTuple):
    """One value, moved one way.

    Attributes:
        path: The value's path, such as `ancillas.q0.frequency_ghz`.
        change: What is added to it, in its own unit.
        location: Its table in the device, its name or index there, and its key.
    """

    path: str
    change: float
    location: tuple[str, str | int, str]

    def __str__(self) -> str:
        return f"{self.path} {self.change:+.2g}"


def drifts(device: Device, channels: Collection[str] | None = None) -> list[Drift]:
    """Each value that drifts, once downward and once upward.

    With `channels`, only the values of those modes, ancillas, couplers and sidebands, and of the
    couplings among them. A gain is a `full_scale_mhz`.
    """
    found = []
    for table, index, owner, part in _parts(device, channels):
        for key in _HAMILTONIAN_KEYS:
            path = f"{table}.{owner}.{key}"
            if (value := getattr(part, key, None)) is not None and (
                size := _size(device, path, value)
            ):
                found += [Drift(path, sign * size, (table, index, key)) for sign in (-1, 1)]
    return found


def drifted(device: Device, drift: Drift) -> Device:
    """The device after one drift, on which `retarget` plays a schedule.

    A sideband's Stark shift follows the square of its gain, and f's shift follows chi.
    """
    table, index, key = drift.location
    parts = getattr(device, table)
    part = parts[index]
    old = getattr(part, key)
    changes = {key: old + drift.change}
    if table == "sidebands" and key == "full_scale_mhz":
        changes["stark_mhz"] = part.stark_mhz * (changes[key] / old) ** 2
    if key == "chi_khz" and old and part.chi_f_khz is not None:
        changes["chi_f_khz"] = part.chi_f_khz * changes[key] / old
    moved = part.model_copy(update=changes)
    if isinstance(index, int):
        return device.model_copy(update={table: (*parts[:index], moved, *parts[index + 1 :])})
    return device.model_copy(update={table: {**parts, index: moved}})


def frequency_drift_mhz(device: Device, element: str) -> float:
    """How far the frequency of a mode or an ancilla drifts."""
    path = f"{_table_of(device, element)}.{element}.frequency_ghz"
    return 1e3 * _size(device, path, device.element(element).frequency_ghz)


def chi_drift_share(device: Device, ancilla: str, mode: str) -> float:
    """The share by which chi drifts, and f's shift with it."""
    chi = next((link.chi_khz for link in device.links(mode) if link.ancilla == ancilla), 0.0)
    return _size(device, f"dispersive.{ancilla}.{mode}.chi_khz", chi) / abs(chi) if chi else 0.0


def gain_drift_share(device: Device, channel: str) -> float:
    """The share by which a channel's amplitude drifts."""
    path = f"{_table_of(device, channel)}.{channel}.full_scale_mhz"
    full_scale = device.full_scale_mhz(channel)
    return _size(device, path, full_scale) / full_scale if full_scale else 0.0


def _table_of(device: Device, channel: str) -> str:
    return next(table for table in _CHANNEL_TABLES if channel in getattr(device, table))


def _size(device: Device, path: str, value: float) -> float:
    if (stated := provenance_of(device, path).uncertainty) is not None:
        return stated
    match path.partition(".")[0], path.rpartition(".")[2]:
        case "ancillas", "frequency_ghz":
            return DAY_FREQUENCY_GHZ
        case _, "chi_khz":
            return DAY_CHI_SHARE * abs(value)
        case table, "full_scale_mhz":
            return value * (DAY_SIDEBAND_GAIN_SHARE if table == "sidebands" else DAY_GAIN_SHARE)
    return 0.0


def _parts(
    device: Device, channels: Collection[str] | None
) -> Iterator[tuple[str, str | int, str, Model]]:
    """Each part's table, its name or index there, its piece of a path, and the part itself."""
    chosen = set(device.channels if channels is None else channels)
    for table in _CHANNEL_TABLES:
        parts = getattr(device, table).items()
        yield from ((table, name, name, part) for name, part in parts if name in chosen)
    for index, link in enumerate(device.dispersive):
        if {link.ancilla, link.mode} <= chosen:
            yield "dispersive", index, f"{link.ancilla}.{link.mode}", link
    for index, cross in enumerate(device.cross_kerr):
        if chosen.issuperset(cross.modes):
            yield "cross_kerr", index, ".".join(cross.modes), cross
