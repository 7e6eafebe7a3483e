"""Numbers as they are written in different countries."""

import re
import unicodedata


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+"
    digits = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?{digits}(?:[eE][+-]?\d+)?", re.ASCII)


_GROUP_MARKS = {".": ", '’", ",": ". '’"}
_PATTERNS = {mark: _pattern(mark, groups) for mark, groups in _GROUP_MARKS.items()}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that fits it: "1,234" fits both, "n/a" none."""
    if len(text) < 16 and text.isdecimal():  # The usual cell, so it skips the patterns.
        return dict.fromkeys(_PATTERNS, float(text))
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-⁹]", "^", text)).replace("−", "-")
    return {
        mark: float(re.sub(f"[{_GROUP_MARKS[mark]}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text) and not text.endswith(",")
    }


def is_number(text: str) -> bool:
    return bool(readings(text))
