"""Units of time and frequency, as headers and options spell them."""

import re

from fockstack.common.errors import InputError

_IN_US = {"ps": 1e-6, "ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6}
_IN_MHZ = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
_FACTORS = {"time": _IN_US, "frequency": _IN_MHZ}
_SPELLED = {"time": "ps, ns, us, ms or s", "frequency": "Hz, kHz, MHz or GHz"}
_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "µ": "u", "μ": "u", "\\mu": "u"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:_|\s*/\s*|\s+in\s+|\s+)([^\W\d_]+)")
_OTHER_SUFFIXES = {"v", "mv", "deg", "rad"}


def factor(unit: str, axis: str) -> float | None:
    """µs or MHz in one of `unit`, which may have a number before it, as a clock of "4ns" does."""
    text = re.sub(r"[\s$]", "", unit.lower())
    for spelled, prefix in _PREFIXES.items():
        text = text.replace(spelled, prefix)
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?)?([a-z]+)", re.sub(r"sec(ond)?s?$", "s", text))
    if not match or match[2] not in _FACTORS.get(axis, {}):
        return None
    return float(match[1] or 1) * _FACTORS[axis][match[2]] or None


def require_factor(unit: str, axis: str, where: str) -> float:
    if (found := factor(unit, axis)) is None:
        raise InputError(f"{where} is {unit!r}, but a {axis} is in {_SPELLED[axis]}")
    return found


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in "delay (us)", "delay [µs]", "delay/us" or "delay_us"."""
    heading = heading.replace("（", "(").replace("）", ")")
    if match := _BRACKETED.fullmatch(heading):
        # In P(e) the brackets hold a state.
        return (heading, "") if match[1].lower() == "p" else (match[1], match[2].strip())
    match = _SUFFIXED.fullmatch(heading)
    if match and (
        match[2].lower() in _OTHER_SUFFIXES or any(factor(match[2], a) for a in _FACTORS)
    ):
        return match[1], match[2]
    return heading, ""
