"""Array types, and read-only copies for immutable values."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]


def frozen(values: ArrayLike, dtype: DTypeLike = float) -> Array:
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def wrapped(angles: ArrayLike) -> Array:
    """Angles brought into [−π, π)."""
    return np.asarray((np.asarray(angles) + np.pi) % (2 * np.pi) - np.pi)
