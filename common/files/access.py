"""The one place that reads users' text and writes files."""

import os
import uuid
from pathlib import Path
from typing import Any

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.text import decode_text, parse_json

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    try:
        limits.FILE_BYTES.check(Path(path).stat().st_size, "the file's size in bytes", path)
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: PathLike) -> str:
    """The file's text with Unix line ends, in whatever encoding it was saved."""
    return decode_text(read_bytes(path), str(path))


def read_json(path: PathLike) -> Any:
    return parse_json(read_text(path), str(path))


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whenever the process dies."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
