"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, keep the machine code on disk, and release the interpreter's lock.

    Numba notices a change only in the kernel's own file, so kernels that call each other share one.
    """
    relaxed = {"contract", "reassoc", "nsz", "arcp"}  # Allows vector code, keeps inf and NaN.
    compiler = numba.njit(cache=True, nogil=True, fastmath=relaxed, error_model="numpy")
    return cast(F, compiler(function))
