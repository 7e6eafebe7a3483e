"""Propagators kept in memory from one schedule to the next, within a budget of bytes."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")
_BUDGET_BYTES = 400_000_000
_OVERHEAD_BYTES = 2000


class _Store:
    """Drops what was used longest ago."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.used = 0
        self.lock = threading.RLock()


_store = _Store()


def forget() -> None:
    with _store.lock:
        _store.entries.clear()
        _store.used = 0


def remembered(size: Callable[[Any], int]) -> Callable[[Callable[[K], T]], Callable[[K], T]]:
    """Remember a function of one argument, whose results take `size(result)` bytes."""

    def decorate(function: Callable[[K], T]) -> Callable[[K], T]:
        @functools.wraps(function)
        def lookup(argument: K) -> T:
            with _store.lock:
                entry = _store.entries.pop((function, argument), None)
                if entry is None:
                    made = function(argument)
                    entry = made, size(made) + _OVERHEAD_BYTES
                    _store.used += entry[1]
                _store.entries[function, argument] = entry
                while _store.used > _BUDGET_BYTES:
                    _store.used -= _store.entries.popitem(last=False)[1][1]
            result: T = entry[0]
            return result

        return lookup

    return decorate
