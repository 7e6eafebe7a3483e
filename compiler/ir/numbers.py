"""A user's numbers as checked, read-only arrays."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fockstack.common.arrays import Array, frozen
from fockstack.common.errors import InputError


def finite_array(values: Any, dtype: DTypeLike, what: str) -> Array:
    """A read-only copy of finite numbers, which are real if `dtype` is float."""
    try:
        array = frozen(values, complex)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity, but must be finite")
    if dtype is float and array.imag.any():
        raise InputError(f"{what} holds complex numbers, but must be real")
    return frozen(array.real) if dtype is float else array
