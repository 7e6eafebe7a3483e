"""Results of slow searches, kept in memory and on disk under everything they depend on."""

import functools
import hashlib
import json
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
import platformdirs

from fockstack.common.arrays import frozen
from fockstack.common.errors import InputError
from fockstack.common.files.access import write_atomically
from fockstack.common.parallel.threads import exclusively

P = ParamSpec("P")
T = TypeVar("T")
_MOST_IN_MEMORY = 50_000
_MISSING: Any = object()
_memory: dict[str, Any] = {}


def cache_folder() -> Path | None:
    """`FOCKSTACK_CACHE` names the folder, or is `off`."""
    chosen = os.environ.get("FOCKSTACK_CACHE")
    if chosen == "off":
        return None
    return Path(chosen) if chosen else platformdirs.user_cache_path("fockstack")


def forget() -> None:
    """Empty the cache in memory; the one on disk stays."""
    _memory.clear()


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Cache a pure function of numbers, strings, arrays and tuples that returns the same kinds.

    The key holds the arguments and the source of the function's module with all that it imports
    from Fockstack, so changed code never meets an old result. Entries are JSON with a checksum; a
    damaged one is recomputed.
    """

    @functools.wraps(function)
    def lookup(*args: P.args, **kwargs: P.kwargs) -> T:
        folder = cache_folder()
        if folder is None:
            return function(*args, **kwargs)
        code = _source_digest(function.__module__)
        key = _digest(_encode([code, function.__name__, args, sorted(kwargs.items())]))
        with exclusively(key):
            result: T = _memory.get(key, _MISSING)
            if result is _MISSING:
                if len(_memory) >= _MOST_IN_MEMORY:
                    forget()
                path = folder / function.__name__.strip("_") / key[:2] / f"{key}.json"
                text = _fetch(path, key, lambda: function(*args, **kwargs))
                result = _memory[key] = _decode(text)
        return result

    return lookup


def _fetch(path: Path, key: str, compute: Callable[[], object]) -> str:
    with suppress(OSError, UnicodeDecodeError):
        checksum, _, text = path.read_text(encoding="ascii").partition("\n")
        if checksum == _digest(key + text):
            return text
    text = _encode(compute())
    with suppress(InputError):  # A read-only cache costs time, not the result.
        write_atomically(path, f"{_digest(key + text)}\n{text}")
    return text


@functools.cache
def _source_digest(module: str) -> str:
    path = getattr(sys.modules.get(module), "__file__", None)
    source = Path(path).read_text(encoding="utf-8") if path else ""
    imported = []
    for origin, names in re.findall(r"^from (fockstack[\w.]*) import (\([^)]*|.*)", source, re.M):
        # A name may be a module itself; one that is not adds nothing.
        imported += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return _digest(source + "".join(map(_source_digest, imported)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _encode(value: object) -> str:
    def plain(item: object) -> object:
        if isinstance(item, np.ndarray):
            flat = np.ascontiguousarray(item + 0).ravel()  # Adding zero turns −0 into 0.
            data = flat.view(float) if flat.dtype == complex else flat
            return {"dtype": flat.dtype.name, "shape": item.shape, "data": data.tolist()}
        if isinstance(item, complex):
            return {"real": item.real, "imag": item.imag}
        if isinstance(item, np.generic):
            return item.item()
        raise TypeError(f"cannot cache a {type(item).__name__}")

    return json.dumps(value, default=plain)


def _decode(text: str) -> Any:
    def rebuild(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(rebuild(part) for part in item)
        if not isinstance(item, dict):
            return item
        if "real" in item:
            return complex(item["real"], item["imag"])
        data = np.array(item["data"])
        data = data.view(complex) if item["dtype"] == "complex128" else data
        return frozen(data.reshape(item["shape"]), item["dtype"])

    return rebuild(json.loads(text))
