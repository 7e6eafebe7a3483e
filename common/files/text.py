"""From the bytes that editors, shells and spreadsheets save to text, and from text to JSON."""

import codecs
import json
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import Any

from fockstack.common.errors import InputError, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"\x89HDF": "HDF5, where text is expected",
    b"{\\rtf": "rich text; save it as plain text",
}
# Python hands over each byte that is not UTF-8 as a lone surrogate.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)
}
_NO_BREAK_SPACE = re.compile(r"\xa0(?!(?<=\d.)\d{3}\b)")  # Unless it groups thousands.
_CODE_FENCE = re.compile(r"\A\s*```\w*(\n.*\n)```\s*\Z", re.DOTALL)


def decode_text(data: bytes, source: str) -> str:
    """Text with Unix line ends and composed accents. A guessed code page gives a notice."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"the file is {kind} ({source})")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except UnicodeDecodeError as error:
        problem = f"byte {error.start} is not valid {encoding}"
        raise InputError(f"{problem}: the file is cut short or is not text ({source})") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} has a NUL byte: the file is damaged or not text ({source})")
    if _STRAY_BYTE.search(text):
        text = _declared_encoding(data) or _legacy(text, source)
    # Joined files have a byte-order mark inside, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = _NO_BREAK_SPACE.sub(" ", text)
    text = re.sub(r"\r{1,2}\n|\r", "\n", text) if "\r" in text else text
    return unicodedata.normalize("NFC", _CODE_FENCE.sub(r"\1", text))


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero bytes of Latin characters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = [head[offset::4].count(0) * 4 / max(len(head), 1) for offset in range(4)]
    if min(zeros[1:3]) > 0.5 and abs(zeros[0] - zeros[3]) > 0.5:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if abs(odd - even) > 0.4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared_encoding(data: bytes) -> str | None:
    """The text as its XML declaration says, where it has one that fits."""
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""", data):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode())
    return None


def _legacy(text: str, source: str) -> str:
    number, line = next(
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if _STRAY_BYTE.search(line)
    )
    warn(
        f"line {number} is not UTF-8, so the code page Windows-1252 is assumed: "
        f"{line.translate(_WINDOWS_1252).strip()[:60]!r}. "
        f"If that is garbled, save the file as UTF-8 ({source})"
    )
    return text.translate(_WINDOWS_1252)


def notice_open_end(text: str, source: str) -> None:
    """In a format with no closing mark, the only sign of a cut within the last line."""
    if last := text[text.rfind("\n") + 1 :].strip():
        warn(f"the last line, {last[:40]!r}, has no line end: is the file cut short? ({source})")


def parse_json(text: str, source: str) -> Any:
    """Refuses a repeated key, of which Python would silently keep the last."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"the key {key!r} appears twice in one object ({source})")
        return found

    try:
        data = json.loads(text, object_pairs_hook=unique, strict=False)
        if re.search(r"\\u[dD][89a-fA-F]", text):  # Half a surrogate pair could never be saved.
            json.dumps(data, ensure_ascii=False).encode()
        return data
    except UnicodeEncodeError as error:
        problem = f"the escape {error.object[error.start]!a} is only half of a character"
    except json.JSONDecodeError as error:
        problem = _json_problem(error)
    except InputError:
        raise
    except (RecursionError, ValueError):
        problem = "the JSON is nested too deeply, or has a number too long to read"
    raise InputError(f"{problem} ({source})")


def _json_problem(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not before and not rest:
        return "the file is empty"
    if error.msg.startswith("Unterminated") or (before and re.fullmatch(r"[\w.+-]*", rest)):
        return f"the JSON stops early, on line {error.lineno}: the file is cut short"
    if rest.startswith(("//", "/*", "#")):
        cause = "JSON allows no comments"
    elif before[-1:] + rest[:1] in (",]", ",}") or "trailing" in error.msg:
        cause = "JSON allows no comma after the last item"
    else:
        cause = f"not valid JSON at {rest[:20]!r}: {error.msg.lower()}"
    return f"line {error.lineno}, column {error.colno}: {cause}"
