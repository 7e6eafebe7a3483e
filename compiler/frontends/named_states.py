"""States by name, as Fock amplitudes of an untruncated mode."""

import math
import re

import numpy as np
from scipy.special import gammaln

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError

STATES = ("coherent", "cat", "binomial", "gkp")
CODES = ("cat", "binomial", "gkp")
_LEVELS = 400
_LARGEST_ALPHA = 10
_LOGICAL = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "+i": (1, 1j), "-i": (1, -1j)}
_LOGICAL |= {"even": (1, 0), "odd": (0, 1)}


def named_state(text: str) -> Array:
    """`coherent:ALPHA`, `cat:ALPHA,WORD`, `binomial:WORD` or `gkp:WORD,DELTA`, with defaults."""
    name, values = _split(text)
    if name == "coherent":
        return _coherent(_number(text, values, 1.0))
    place = 1 if name == "cat" else 0
    word = values.pop(place) if len(values) > place else "0"
    if word not in _LOGICAL:
        words = ", ".join(_LOGICAL)
        raise InputError(f"the logical state in {text!r} is {word!r}, but must be one of {words}")
    return _normalised(_words(text, name, values) @ _LOGICAL[word])


def named_code(text: str) -> Array:
    """The two code words, as columns, of `cat:ALPHA`, `binomial` or `gkp:DELTA`."""
    name, values = _split(text)
    words = _words(text, name, values)
    # GKP's words overlap at finite energy, so take the nearest orthonormal pair.
    left, _, right = np.linalg.svd(words, full_matrices=False)
    return np.asarray(left @ right)


def _split(text: str) -> tuple[str, list[str]]:
    name, _, rest = text.lower().replace(" ", "").partition(":")
    return name, re.split("[,:]", rest) if rest else []


def _words(text: str, name: str, values: list[str]) -> Array:
    words = np.zeros((_LEVELS, 2), complex)
    if name == "binomial":
        if values:
            raise InputError(f"{text!r} has too many values; write binomial:WORD")
        words[[0, 4, 2], [0, 0, 1]] = 1
    elif name == "cat":
        if abs(alpha := _number(text, values, 2.0)) < 1e-3:
            raise InputError(f"alpha in {text!r} is {alpha:g}, but a cat needs at least 0.001")
        words[::2, 0], words[1::2, 1] = _coherent(alpha)[::2], _coherent(alpha)[1::2]
    else:
        delta = _number(text, values, 0.5)
        if delta.imag or not 0.2 <= delta.real <= 1:
            raise InputError(f"delta in {text!r} must be from 0.2 to 1")
        words += _gkp(delta.real)
    return np.asarray(words / np.linalg.norm(words, axis=0))


def _number(text: str, values: list[str], default: float) -> complex:
    try:
        (value,) = [complex(value.replace("i", "j")) for value in values] or [default]
    except ValueError:
        value = math.nan
    if not abs(value) <= _LARGEST_ALPHA:
        limit = f"one number such as 1.5 or 1+0.5j, of size at most {_LARGEST_ALPHA}"
        raise InputError(f"the value in {text!r} must be {limit}")
    return complex(value)


def _coherent(alpha: complex) -> Array:
    n = np.arange(_LEVELS)
    sizes = np.exp(n * math.log(abs(alpha) + 1e-300) - gammaln(n + 1) / 2 - abs(alpha) ** 2 / 2)
    return _normalised(sizes * np.exp(1j * n * np.angle(alpha)))


def _gkp(delta: float) -> Array:
    """exp(−Δ²n) on the square code's combs, whose teeth stand at q = (2s + word)·√π."""
    teeth = np.arange(-16, 17)
    q = math.sqrt(math.pi) * teeth
    hermite = [0 * q, np.exp(-(q**2) / 2)]
    for n in range(1, _LEVELS):
        hermite.append(math.sqrt(2 / n) * q * hermite[-1] - math.sqrt(1 - 1 / n) * hermite[-2])
    combs = np.array(hermite[1:]) @ (teeth[:, None] % 2 == [0, 1])
    combs[1::2] = 0
    return np.asarray(np.exp(-(delta**2) * np.arange(_LEVELS))[:, None] * combs)


def _normalised(state: Array) -> Array:
    return np.asarray(state / np.linalg.norm(state))
