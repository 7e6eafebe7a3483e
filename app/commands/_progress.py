"""Progress on standard error: redrawn on a terminal, and a line every few seconds in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fockstack.common.progress import showing
from fockstack.common.wording import printable

LOG_SECONDS = 3.0
_REDRAW_SECONDS = 0.2


@contextmanager
def progress_display() -> Iterator[None]:
    """A thread of its own reports, so that not even one long step is silent."""
    tasks: dict[str, str] = {}
    finished, started = threading.Event(), time.monotonic()

    def record(label: str, done: int, total: int | None) -> None:
        tasks[label] = f"{printable(label)} {done}" + (f"/{total}" if total else "")
        if done == total:
            del tasks[label]

    def line() -> str:
        return (
            f"{' · '.join(tasks.copy().values()) or 'working'} ({time.monotonic() - started:.0f} s)"
        )

    def report() -> None:
        if not sys.stderr.isatty():
            while not finished.wait(LOG_SECONDS):
                with suppress(OSError):  # A log on a full disk must not stop the work.
                    print(line(), file=sys.stderr, flush=True)
        elif not finished.wait(5 * _REDRAW_SECONDS):
            from rich.console import Console
            from rich.live import Live
            from rich.text import Text

            # Rich prints results and warnings above the line, but piped results must stay piped.
            console = Console(stderr=True, soft_wrap=True)
            with Live(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as live:
                while not finished.wait(_REDRAW_SECONDS):
                    live.update(Text(line()))

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        with showing(record):
            yield
    finally:
        finished.set()
        reporter.join()
