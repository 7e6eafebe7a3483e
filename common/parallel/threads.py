"""Shots on all cores, each with random numbers of its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track

T = TypeVar("T")
R = TypeVar("R")


def shot_streams(seed: int, shots: range) -> Array:
    """A generator's state for each shot, which depends on the seed and the shot's number alone."""
    return np.asarray(np.random.PCG64(seed).advance(shots.start).random_raw(len(shots)))


def in_threads(work: Callable[[T], R], items: Sequence[T], threads: int, label: str) -> list[R]:
    with single_threaded_blas():
        if threads == 1 or len(items) == 1:
            return [work(item) for item in track(items, label)]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(track(pool.map(work, items), label, len(items)))
        finally:
            pool.shutdown(cancel_futures=True)  # An interrupt need not wait for every shot.
