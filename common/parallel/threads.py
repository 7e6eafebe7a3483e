"""Work on all cores of one process, and random numbers of its own for each shot."""

import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track

T = TypeVar("T")
R = TypeVar("R")
_QUICK_S = 0.2
_locks: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
_new_lock = threading.Lock()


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


@contextmanager
def exclusively(key: Hashable) -> Iterator[None]:
    """One thread at a time for each key, so that the others can use its result."""
    with _new_lock:
        lock = _locks.setdefault(key, threading.RLock())
    with lock:
        yield


@contextmanager
def ahead(work: Callable[[T], R], items: Sequence[T], threads: int) -> Iterator[Callable[[int], R]]:
    """Gives a function from an item's index to its result, to be asked in order.

    Unless that is soon over, other threads work from the last item back.
    """
    waiting, taken, over = deque(range(len(items))), dict[int, Future[R]](), threading.Event()
    turn = threading.Lock()

    def assist() -> None:
        while not over.is_set():
            with turn:
                if not waiting:
                    return
                taken[index := waiting.pop()] = future = Future[R]()
            try:
                future.set_result(work(items[index]))
            except Exception as error:
                future.set_exception(error)

    def result(index: int) -> R:
        with turn:
            while waiting and waiting[0] <= index:
                waiting.popleft()
        return taken[index].result() if index in taken else work(items[index])

    helpers = [threading.Timer(_QUICK_S, assist) for _ in range(min(threads, len(items)) - 1)]
    for helper in helpers:
        helper.daemon = True
        helper.start()
    interrupted = False
    try:
        yield result
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        over.set()
        for helper in helpers:
            helper.cancel()
            helper.join(0 if interrupted else None)
