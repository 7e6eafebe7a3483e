"""The one way that kernels are compiled: once for all processes, and ahead on a spare core."""

import atexit
import gc
import os
import subprocess
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from fockstack.common.parallel.workers import threads

F = TypeVar("F", bound=Callable[..., Any])
Signatures = Sequence[tuple[Any, tuple[Any, ...]]]
"""Kernels, each with the Numba types of its arguments."""

_RELAXED = {"contract", "reassoc", "nsz", "arcp"}  # Allows vector code, keeps inf and NaN.
_PATIENCE_S = 60.0  # The process that holds a lock may have been suspended.
_SHARED = ("kernels", "lanes", "phasor")
_asked: set[str] = set()


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and release the interpreter's lock.

    A private kernel is compiled only for other kernels to call, which takes less time; called from
    Python, it runs as Python. A change is noticed in the kernel's own file, in those of the
    kernels that it imports, and in those of `_SHARED`.
    """
    return _jit(function, allocates=True)


def in_place_kernel(function: F) -> F:
    """A kernel that makes and returns no array, and calls only others of its kind.

    Numba then counts no references, which can take longer than the work on a small array.
    """
    return _jit(function, allocates=False)


def _jit(function: F, allocates: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    private = function.__name__.startswith("_")
    compiled = numba.njit(
        nogil=True,
        fastmath=_RELAXED,
        error_model="numpy",
        no_cfunc_wrapper=True,
        no_cpython_wrapper=private,
        _nrt=allocates,
    )(function)
    with suppress(RuntimeError):  # With no folder to write to, each process compiles for itself.
        compiled.enable_caching()
        index = compiled._cache._cache_file
        imported = [
            other._cache._cache_file._source_stamp
            for other in function.__globals__.values()
            if isinstance(other, type(compiled)) and other.__module__ != function.__module__
            if other.stats.cache_path  # Its folder may be one that cannot be written.
        ]
        index._source_stamp = index._source_stamp, _shared_stamp(), imported
    compiled.compile = partial(_compile, compiled)
    if not private:
        return cast(F, compiled)
    vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


@cache
def _shared_stamp() -> int:
    sources = (Path(__file__).with_name(f"{name}.py") for name in _SHARED)
    return zlib.crc32(b"".join(path.read_bytes() for path in sources if path.exists()))


def compile_ahead(module: str, signatures: Signatures) -> None:
    """If some of these kernels are not on disk, run `module` beside this process to put them there.

    That module calls `compile_in_turn`. Nothing depends on it: a kernel that it has not reached is
    compiled on first use, as ever. It ends with this process at the latest.
    """
    if module in _asked or numba.config.DISABLE_JIT:
        return
    _asked.add(module)
    spare_core = threads() > 1 and sys.executable and not getattr(sys, "frozen", False)
    if not spare_core or not any(_is_missing(compiled) for compiled, _ in signatures):
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        atexit.register(_stop, process, os.getpid())
        threading.Thread(target=_reap, args=(process,), daemon=True).start()


def compile_in_turn(signatures: Signatures) -> None:
    """Compile those that no other process is at work on, for as long as standard input is open."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    gc.disable()
    for compiled, types in signatures:
        with _lock(compiled, 0) as held:
            if held and _is_missing(compiled):
                # Numba writes its index first. Ending just then must not leave it naming old code.
                folder, stem = Path(compiled.stats.cache_path), compiled._cache._impl.filename_base
                for outdated in folder.glob(f"{stem}.*.nbc"):
                    outdated.unlink(missing_ok=True)
                type(compiled).compile(compiled, types)


def _compile(compiled: Any, types: tuple[Any, ...]) -> Any:
    """Wait for a process that is compiling the same kernel, and then load what it has made."""
    types = tuple(map(numba.types.unliteral, types))  # Or each constant gets a copy of the kernel.
    with global_compiler_lock, ExitStack() as stack:
        if types not in compiled.overloads:
            stack.enter_context(_lock(compiled, _PATIENCE_S))
            if gc.isenabled():  # Numba makes so many objects that collecting them is slow.
                gc.disable()
                stack.callback(gc.enable)
        return type(compiled).compile(compiled, types)


def _is_missing(compiled: Any) -> bool:
    """Whether the kernel can be kept on disk, and no code from its present source is there."""
    try:
        return not compiled._cache._cache_file._load_index()
    except (AttributeError, OSError):
        return False


@contextmanager
def _lock(compiled: Any, patience_s: float) -> Iterator[bool]:
    """Whether this process may compile the kernel. Where files cannot be locked, any may."""
    folder, free = compiled.stats.cache_path, True
    with ExitStack() as stack:
        if folder and sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                name = f"{compiled.py_func.__module__}.{compiled.py_func.__name__}.lock"
                file = stack.enter_context(Path(folder, name).open("a", encoding="ascii"))
                deadline = time.monotonic() + patience_s
                while True:
                    with suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # A fork shares the file.
                        break
                    if not (free := time.monotonic() < deadline):
                        break
                    time.sleep(0.02)
        yield free


def _reap(process: "subprocess.Popen[bytes]") -> None:
    process.wait()
    assert process.stdin is not None
    process.stdin.close()


def _stop(process: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() == parent:
        process.kill()
        process.wait()
