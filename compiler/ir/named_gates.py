"""Gates and states by name, in the conventions of the compiler."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.compiler.ir import conditional_gates, native
from fockstack.qaoa.ansatz import mixer

_MOST_LEVELS = limits.Limit(2, 64)


def _beamsplitter(levels: int, theta: float, phi: float = 0.0) -> Array:
    return native.beamsplitter(theta, phi, levels)


GATES: dict[str, Callable[..., Array]] = {
    "fourier": native.fourier,
    "shift": lambda levels: np.roll(np.eye(levels), 1, axis=0),
    "clock": lambda levels: native.snap(2 * np.pi / levels * np.arange(levels), levels),
    "mixer": lambda levels, beta: mixer(levels, beta),
    "csum": native.csum,
    "cz": lambda levels: native.cross_kerr(-2 * np.pi / levels, levels),
    "snap": native.snap,
    "displacement": native.displacement,
    "beamsplitter": _beamsplitter,
    "cross-kerr": native.cross_kerr,
    "ecd": conditional_gates.ecd,
    "cnod": conditional_gates.cnod,
}


def gate_matrix(name: str, levels: int, **parameters: Any) -> Array:
    """The ideal matrix of a gate, with `levels` Fock levels for each of its modes.

    Qudit gates: `fourier`, `shift`, `clock`, `mixer` (beta), `csum`, `cz`. Native gates: `snap`
    (phases), `displacement` (alpha), `beamsplitter` (theta, phi), `cross-kerr` (angle), and with a
    two-level ancilla as the first factor `ecd` and `cnod` (beta).
    """
    if name not in GATES:
        raise InputError(
            f"the gate is {name!r}, but must be one of {', '.join(GATES)}{suggestion(name, GATES)}"
        )
    _MOST_LEVELS.check_whole(levels, "levels")
    try:
        inspect.signature(GATES[name]).bind(levels=levels, **parameters)
    except TypeError as error:
        raise InputError(f"the gate {name}: {error}") from None
    for parameter, value in parameters.items():
        _check_parameter(parameter, value)
    return np.array(GATES[name](levels=levels, **parameters), dtype=complex)


def _check_parameter(name: str, value: Any) -> None:
    array, listed = np.asarray(value), name == "phases"
    if array.ndim != listed or array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        wanted = "a list of finite numbers" if listed else "a finite number"
        raise InputError(f"{name} is {value!r}, but must be {wanted}")
