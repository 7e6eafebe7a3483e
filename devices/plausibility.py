"""Warnings about values that are possible, but more likely a slip of unit, sign or 2π."""

import math
from collections.abc import Iterator

from fockstack.devices.model import Device
from fockstack.devices.values import list_values

# Generous ranges of the magnitude in circuit QED, by table and key.
_USUAL = {
    ("modes", "frequency_ghz"): (1, 15),
    ("modes", "t1_us"): (5, 3e6),
    ("modes", "t2_us"): (3, 6e6),
    ("modes", "t2_echo_us"): (3, 6e6),
    ("modes", "kerr_khz"): (0, 500),
    ("modes", "full_scale_mhz"): (0.1, 2000),
    ("ancillas", "frequency_ghz"): (1, 15),
    ("ancillas", "anharmonicity_mhz"): (60, 500),
    ("ancillas", "t1_us"): (1, 5000),
    ("ancillas", "t2_us"): (0.5, 1e4),
    ("ancillas", "t2_echo_us"): (0.5, 1e4),
    ("ancillas", "t1_f_us"): (0.5, 5000),
    ("ancillas", "t2_gf_us"): (0.2, 1e4),
    ("ancillas", "ringdown_ns"): (20, 1e5),
    ("ancillas", "latency_ns"): (20, 1e5),
    ("ancillas", "full_scale_mhz"): (1, 1000),
    ("ancillas", "duration_ns"): (40, 5e4),
    ("dispersive", "chi_khz"): (10, 1e4),
    ("dispersive", "chi2_khz"): (0, 500),
    ("couplers", "full_scale_mhz"): (0.005, 15),
    ("sidebands", "full_scale_mhz"): (0.005, 15),
    ("sidebands", "stark_mhz"): (0, 300),
    ("cross_kerr", "rate_khz"): (0, 2000),
}
_UNITS = {
    "ghz": {1e3: "MHz", 1e6: "kHz", 1e9: "Hz"},
    "mhz": {1e-3: "GHz", 1e3: "kHz", 1e6: "Hz"},
    "khz": {1e-3: "MHz", 1e-6: "GHz", 1e3: "Hz"},
    "us": {1e-3: "ms", 1e-6: "s", 1e3: "ns"},
    "ns": {1e-3: "µs", 1e-9: "s"},
}


def likely_slips(device: Device) -> Iterator[str]:
    """One sentence for each suspicious value."""
    for path, value, _, _ in list_values(device):
        table, key = path.partition(".")[0], path.rpartition(".")[2]
        low, high = _USUAL.get((table, key), (0, math.inf))
        if not low <= abs(value) <= high and (value or not key.endswith("_ns")):
            usual = f"{low:g} to {high:g}" if low else f"at most {high:g}"
            guess = _guess(abs(value), key.rpartition("_")[2], low, high)
            yield f"{path} is {value:g}, but its size is usually {usual}{guess}"
        elif key == "anharmonicity_mhz" and value > 0:
            yield f"{path} is {value:g}, but values are signed and a transmon's is negative"
    for link in device.dispersive:
        place = f"dispersive.{link.ancilla}.{link.mode}"
        if link.chi_khz > 0:
            yield (
                f"{place}.chi_khz is {link.chi_khz:g}, but its sign is usually negative: a photon "
                "lowers a transmon's frequency. Papers that write H = −χ·n·q quote its size; then "
                "negate it, and check the signs of kerr_khz and chi2_khz too"
            )
        if (
            link.chi_khz
            and link.chi_f_khz is not None
            and not 1 < link.chi_f_khz / link.chi_khz < 3
        ):
            yield (
                f"{place}.chi_f_khz is {link.chi_f_khz:g}, but it is the whole shift of f, which "
                f"is usually near twice chi_khz, {link.chi_khz:g}"
            )
        if link.chi_khz and abs(link.chi2_khz) > abs(link.chi_khz) / 4:
            yield (
                f"{place}.chi2_khz is {link.chi2_khz:g}, but it is "
                f"usually far smaller than chi_khz, {link.chi_khz:g}; is one in another unit?"
            )


def _guess(size: float, unit: str, low: float, high: float) -> str:
    if unit.endswith("hz") and low <= size / (2 * math.pi) <= high:
        other = " or in another unit" if low <= size / 1e3 else ""
        return f"; is it an angular frequency (divide by 2π){other}?"
    units = [name for factor, name in _UNITS[unit].items() if size and low <= size / factor <= high]
    return f"; is it in {units[0]}?" if units else ""
