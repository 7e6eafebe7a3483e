"""Progress of long work. Silent unless a display has been installed, as the command line does."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Display = Callable[[str, int, int | None], None]
"""Called with the task's label, the steps done and their total, where that is known."""

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, reporting each one. The last report has `done == total`."""
    display = _display.get()
    if display is None:
        yield from items
        return
    if total is None and isinstance(items, Sized):
        total = len(items)
    done = 0
    try:
        display(label, done, total)
        for done, item in enumerate(items, 1):
            yield item
            display(label, done, total)
    finally:
        if done != total:
            display(label, done, done)
