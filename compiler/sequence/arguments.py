"""Checks of what a user passes to a sequence."""

import cmath
from collections.abc import Collection
from numbers import Complex, Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion


def known(name: str, names: Collection[str], kind: str, owner: str) -> str:
    if not isinstance(name, str) or name not in names:
        listed = f"; it has {', '.join(list(names)[:12]) or 'none'}"
        raise InputError(f"{owner} has no {kind} {name!r}{suggestion(str(name), names) or listed}")
    return name


def amplitude(value: complex, what: str) -> complex:
    if not isinstance(value, Complex) or not cmath.isfinite(value):
        raise InputError(f"{what} is {value!r}, but must be a finite number")
    return complex(value)


def real(value: float, what: str, least: float = -np.inf) -> float:
    if not isinstance(value, Real) or not np.isfinite(value) or value < least:
        limit = f", at least {least:g}" if np.isfinite(least) else ""
        raise InputError(f"{what} is {value!r}, but must be a finite real number{limit}")
    return float(value)


def whole(value: int, what: str, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(f"{what} is {value!r}, but must be a whole number from {least} to {most}")
    return int(value)


def row(values: ArrayLike, what: str, kinds: str) -> Array:
    """A list of finite numbers; `kinds` are NumPy's letters for the types allowed."""
    try:
        found = np.asarray(values)
    except ValueError:
        found = np.zeros(0)
    if (
        found.dtype.kind not in kinds
        or found.ndim != 1
        or not found.size
        or not np.isfinite(found).all()
    ):
        numbers = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{what} is {str(values)[:60]}, but must be a list of finite {numbers}")
    return found
