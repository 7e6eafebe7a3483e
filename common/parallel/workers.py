"""Tasks in other processes: on this machine, or on a Dask cluster. They share nothing but data."""

import itertools
import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import closing, contextmanager, nullcontext, suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from queue import SimpleQueue
from typing import Any, Generic, TypeVar
from weakref import WeakSet

import psutil

from fockstack.common.errors import FockstackError, FockstackWarning, InputError, warn
from fockstack.common.machine import cores, single_threaded_blas

T = TypeVar("T")
_MOST_SUBMITTED = 2000
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS")
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_busy = threading.Lock()


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A task's value, or else its error, and the warnings that it gave."""

    value: T | None = None
    error: FockstackError | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Workers:
    count: int
    submit: Callable[[Callable[[], Any]], Future[Any]]
    fatal: tuple[type[Exception], ...] = ()
    """What a task raises once it has killed too many workers."""

    def run(self, tasks: Iterable[Callable[[], T]]) -> Iterator[tuple[int, Outcome[T]]]:
        """Each task's place in `tasks` and its outcome, as they finish."""
        waiting, running = enumerate(tasks), dict[Future[Outcome[T]], int]()
        done: SimpleQueue[Future[Outcome[T]]] = SimpleQueue()
        try:
            while True:
                for index, task in itertools.islice(waiting, _MOST_SUBMITTED - len(running)):
                    running[future := self.submit(task)] = index
                    future.add_done_callback(done.put)
                if not running:
                    return
                future = done.get()
                yield running.pop(future), self._outcome(future)
        except BrokenExecutor:
            raise FockstackError(
                "a worker process died, perhaps for want of memory; try fewer workers"
            ) from None
        except CancelledError:
            raise FockstackError("the connection to the Dask scheduler was lost") from None

    def _outcome(self, future: Future[Outcome[T]]) -> Outcome[T]:
        try:
            return future.result()
        except self.fatal:
            cause = "every worker that took this task died, perhaps for want of memory"
            return Outcome(error=FockstackError(cause))


def threads() -> int:
    """The threads that work may use: in a worker its share, and otherwise all cores."""
    return _threads.get() or cores()


def attempt(task: Callable[[], T]) -> Outcome[T]:
    """Run a task here."""
    value, error = None, None
    with warnings.catch_warnings(record=True) as caught, single_threaded_blas():
        warnings.simplefilter("always", FockstackWarning)
        try:
            value = task()
        except FockstackError as failure:
            error = failure
    said = (str(w.message) for w in caught if issubclass(w.category, FockstackWarning))
    return Outcome(value, error, tuple(dict.fromkeys(said)))


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Loky's processes, unlike the standard library's, do not run the user's script again."""
    from loky import ProcessPoolExecutor

    share = max(cores() // count, 1)
    environment = dict.fromkeys(_THREAD_COUNTS, str(share))
    pool = ProcessPoolExecutor(
        count, initializer=_end_with, initargs=(os.getpid(),), env=environment
    )
    try:
        yield Workers(count, partial(pool.submit, _in_worker, share))
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster_workers(scheduler: Any) -> Iterator[Workers]:
    """`scheduler` is an address, or a Dask cluster or client, which is left running."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is an extra: pip install 'fockstack[cluster]'"
        ) from None
    version, submitted = _version(), WeakSet[Any]()

    def submit(task: Callable[[], Any]) -> Any:
        if client.status == "closed":
            raise CancelledError
        submitted.add(future := client.submit(_in_dask_worker, version, task, pure=False))
        return future

    borrowed = isinstance(scheduler, distributed.Client)
    with nullcontext(scheduler) if borrowed else _connected(distributed, scheduler) as client:
        if not client.nthreads():
            warn("the Dask scheduler has no workers yet; waiting for one")
        _check_installed(client)
        try:
            yield Workers(len(client.nthreads()), submit, (distributed.KilledWorker,))
        finally:
            if borrowed and client.status == "running":
                client.cancel(list(submitted))


@contextmanager
def _connected(distributed: Any, scheduler: Any) -> Iterator[Any]:
    address = getattr(scheduler, "scheduler_address", None)
    try:  # Given no address, Dask would start a cluster of its own.
        if address is None:
            address = scheduler if "://" in scheduler else f"tcp://{scheduler}"
            distributed.comm.get_address_host_port(address)
    except (ValueError, TypeError):
        example = "an address such as tcp://HOST:8786"
        raise InputError(f"scheduler is {scheduler!r}, but must be {example}") from None
    # A lost connection is reported once, without the tracebacks that the client logs.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        try:
            client = distributed.Client(scheduler, set_as_default=False)
        except (OSError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        with closing(client):
            yield client
    finally:
        log.disabled = was_disabled


def _check_installed(client: Any) -> None:
    """A scheduler unpacks each task, so it needs Fockstack too."""
    try:
        client.submit(_version, pure=False).result()
    except (ImportError, RuntimeError):
        raise InputError(
            "the Dask cluster cannot run Fockstack: install it, with the same Python, where the "
            "scheduler and the workers run"
        ) from None


def _in_dask_worker(version: str, task: Callable[[], T]) -> Outcome[T]:
    from distributed import get_worker

    if version != _version():
        cause = f"a worker has Fockstack {_version()}, but must have {version}, as here"
        return Outcome(error=InputError(cause))
    return _in_worker(get_worker().state.nthreads, task)


def _in_worker(share: int, task: Callable[[], T]) -> Outcome[T]:
    """One task at a time, since warnings and memory limits belong to the whole process."""
    context = Context()
    context.run(_threads.set, share)
    with _busy:
        return context.run(attempt, task)


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so they watch it."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _version() -> str:
    try:
        return metadata.version("fockstack")
    except metadata.PackageNotFoundError:
        return "from a source folder"
