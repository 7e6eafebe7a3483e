"""Results on standard output; progress and warnings on standard error."""

import json
import sys
import time
from collections.abc import Iterable, Mapping, Sequence

from fockstack.common.wording import printable as printable

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 5.0


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain aligned columns: nothing in a cell is read as markup, and nothing is cut."""
    lines = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(c.ljust(w) for c, w in zip(line, widths, strict=True)).rstrip())


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    clear = "\r\033[K" if sys.stderr.isatty() else ""
    print(f"{clear}warning: {printable(message)}", file=sys.stderr)


class ProgressDisplay:
    """One line for all running tasks: redrawn on a terminal, repeated now and then in a log."""

    def __init__(self) -> None:
        self._tasks: dict[str, str] = {}
        self._next = 0.0

    def __call__(self, label: str, done: int, total: int | None) -> None:
        now, terminal = time.monotonic(), sys.stderr.isatty()
        if not self._tasks:
            self._next = max(self._next, now + (0 if terminal else _QUIET_SECONDS))
        if done == total:
            self._tasks.pop(label, None)
        else:
            self._tasks[label] = f"{printable(label)} {done}" + (f"/{total}" if total else "")
        line = " · ".join(self._tasks.values())
        if terminal and (now >= self._next or not line):
            print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)
            self._next = now + 0.1
        elif line and now >= self._next:
            print(line, file=sys.stderr, flush=True)
            self._next = now + _LOG_SECONDS
