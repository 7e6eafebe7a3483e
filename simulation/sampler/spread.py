"""The shots of one run, shared among workers. Each shot has its own random numbers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fockstack.common.errors import warn
from fockstack.common.options import checks_options
from fockstack.common.parallel.workers import Workers, cluster_workers
from fockstack.common.progress import track

Shots = TypeVar("Shots", bound=Any)
_LEAST_SHOTS, _MOST_PIECES = 50, 256
spreading: ContextVar[Workers | None] = ContextVar("spreading", default=None)


@checks_options
@contextmanager
def spread_shots(scheduler: Any) -> Iterator[None]:
    """Within the block, shots of simulated devices are drawn on a Dask cluster.

    Args:
        scheduler: An address, or a Dask cluster or client. None leaves them on this machine.

    Returns:
        A context manager. The shots are the same as they would be on one machine.
    """
    if scheduler is None:
        yield
        return
    with cluster_workers(scheduler) as workers, shots_on(workers):
        yield


@contextmanager
def shots_on(workers: Workers) -> Iterator[None]:
    token = spreading.set(workers)
    try:
        yield
    finally:
        spreading.reset(token)


def pieces(shots: range) -> list[range]:
    """The same whatever the workers, so that even the rounding of a mean is."""
    step = max(_LEAST_SHOTS, math.ceil(len(shots) / _MOST_PIECES))
    return [shots[start : start + step] for start in range(0, len(shots), step)]


def spread(workers: Workers, draw: Callable[[range], Shots], shots: range) -> Shots:
    ranges, found, warned = pieces(shots), {}, {}
    outcomes = workers.run(partial(draw, piece) for piece in ranges)
    for index, outcome in track(outcomes, "sampling", len(ranges)):
        if outcome.error:
            raise outcome.error
        assert outcome.value is not None
        found[index], warned[index] = outcome.value, outcome.warnings
    # Each piece warns of the same things, with figures of its own.
    for message in max((warned[index] for index in sorted(warned)), key=len):
        warn(message)
    parts, weights = [found[index] for index in sorted(found)], list(map(len, ranges))
    merged: dict[str, Any] = {}
    for name, first in vars(parts[0]).items():
        column = [getattr(part, name) for part in parts]
        if isinstance(first, np.ndarray):
            merged[name] = np.concatenate(column)
        elif isinstance(first, float):
            merged[name] = float(np.average(column, weights=weights))
    whole: Shots = replace(parts[0], **merged)
    return whole
