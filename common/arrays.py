"""Array types, and read-only copies for immutable values."""

import math
from collections.abc import Sequence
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


def levels_of(indices: Array, sizes: Sequence[int]) -> Array:
    """Places in a flat state to rows of levels."""
    return np.asarray(indices[:, None] // strides(sizes) % np.array(sizes))


def strides(sizes: Sequence[int]) -> Array:
    return np.array([math.prod(sizes[i + 1 :]) for i in range(len(sizes))])
