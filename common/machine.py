"""What this machine can hold and run at once."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from fockstack.common.errors import TooLargeError

_USABLE_SHARE = 0.5


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory_limit() -> int:
    """Bytes that one job may plan to use, of the machine's memory or of what `ulimit -v` allows."""
    total = psutil.virtual_memory().total
    if (
        hasattr(psutil, "RLIMIT_AS")
        and (allowed := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0
    ):
        total = min(total, allowed)
    return int(_USABLE_SHARE * total)


def format_bytes(size: int) -> str:
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if size < 1000 ** (power + 1):
            return f"{size / 1000**power:.3g} {unit}"
    exponent = math.log10(size)  # The size may be beyond any float.
    return f"{10 ** (exponent % 1):.1f}e{int(exponent)} bytes"


def require_memory(size: int, work: str, remedy: str) -> None:
    """Refuse `work` before it starts if it needs more than the limit."""
    if size > memory_limit():
        raise TooLargeError(
            f"{work} needs {format_bytes(size)} of memory, but the limit on this machine is "
            f"{format_bytes(memory_limit())}. {remedy}"
        )


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS, which Numba calls, must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Small matrices run faster without BLAS's threads, which also fight our own."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield
