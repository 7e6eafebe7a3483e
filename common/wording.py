"""Numbers and names as they are written for people."""

from collections.abc import Sequence

_UNITS = ((1e9, "s"), (1e6, "ms"), (1e3, "µs"))


def printable(text: object) -> str:
    """Users' text with control characters spelled out, so that they cannot steer a display."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def duration(time_ns: float) -> str:
    scale, unit = next((pair for pair in _UNITS if time_ns >= pair[0]), (1, "ns"))
    return f"{time_ns / scale:.4g} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def numeral(value: float | None, digits: int = 6) -> str:
    """To some significant digits, but never with a large number's whole part in an exponent."""
    if value is None:
        return "none"
    whole = 10 ** (digits - 1) <= abs(value) < 1e12
    return ("−" if value < 0 else "") + format(abs(value), ".0f" if whole else f".{digits}g")


def span(values: Sequence[float], digits: int = 6) -> str:
    """One number, or the range of several."""
    return " to ".join(dict.fromkeys(numeral(end, digits) for end in (min(values), max(values))))
