"""Gates and states by name, in the conventions of the compiler."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.compiler.ir import conditional_gates, native
from fockstack.qaoa.ansatz import mixer

_NOTABLE_LOSS = 1e-6
_MOST_LEVELS = limits.Limit(2, 64)


GATES: dict[str, Callable[..., Array]] = {
    "fourier": native.fourier,
    "shift": lambda levels: np.roll(np.eye(levels), 1, axis=0),
    "clock": lambda levels: native.snap(2 * np.pi / levels * np.arange(levels), levels),
    "mixer": lambda levels, beta: mixer(levels, beta),
    "csum": native.csum,
    "cz": lambda levels: native.cross_kerr(-2 * np.pi / levels, levels),
    "swap": native.swap,
    "snap": native.snap,
    "displacement": native.displacement,
    "beamsplitter": lambda levels, theta, phi=0.0: native.beamsplitter(theta, phi, levels),
    "cross-kerr": native.cross_kerr,
    "ecd": conditional_gates.ecd,
    "cnod": conditional_gates.cnod,
}


@checks_options
def gate_matrix(
    name: str,
    levels: int,
    *,
    alpha: complex | None = None,
    beta: complex | None = None,
    theta: float | None = None,
    phi: float | None = None,
    angle: float | None = None,
    phases: ArrayLike | None = None,
) -> Array:
    """The ideal matrix of a gate, in the compiler's conventions.

    Args:
        name: A qudit gate: `fourier`, `shift`, `clock`, `mixer`, `csum`, `cz` or `swap`. Or a
            native gate: `snap`, `displacement`, `beamsplitter`, `cross-kerr`, and, with a
            two-level ancilla as the first factor, `ecd` or `cnod`.
        levels: The number of Fock levels of each mode.
        alpha: The amplitude of `displacement`.
        beta: The angle of `mixer`, or the amplitude of `ecd` or `cnod`.
        theta: The angle of `beamsplitter`, which is π for a swap.
        phi: The phase of `beamsplitter`; 0 by default.
        angle: The angle of `cross-kerr`, exp(−i·angle·n₁n₂).
        phases: The phase of each level, for `snap`.

    Returns:
        A complex matrix. The first tensor factor is the most significant. A displacement is that of
        the truncated mode, with a warning if even vacuum would leave those levels. A beamsplitter
        is exact on the states with fewer than `levels` photons in all.

    Raises:
        InputError: The name is unknown, or a parameter is missing, not finite or not this gate's.

    Examples:
        >>> fockstack.gate_matrix("shift", 3).real
        array([[0., 0., 1.],
               [1., 0., 0.],
               [0., 1., 0.]])
    """
    parameters = {
        n: v for n, v in locals().items() if v is not None and n not in ("name", "levels")
    }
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
    _warn_of_truncation(name, levels, parameters)
    return np.array(GATES[name](levels=levels, **parameters), dtype=complex)


def named_matrix(name: str, sizes: tuple[int, ...]) -> Array:
    """A qudit gate with no parameters, on qudits of these sizes. CSUM adds modulo the second."""
    known = ("fourier", "hadamard", "shift", "clock") if len(sizes) == 1 else ("csum", "cz", "swap")
    if name not in known:
        raise InputError(
            f"the gate is {name!r}, but on {('one wire', 'two wires')[len(sizes) - 1]} it must be "
            f"a matrix (see gate_matrix) or one of {', '.join(known)}{suggestion(name, known)}"
        )
    if name == "csum":
        return native.csum(*sizes)
    if sizes[0] != sizes[-1]:
        raise InputError(f"{name} needs qudits of one size, but these have {sizes} levels")
    return gate_matrix("fourier" if name == "hadamard" else name, sizes[0])


def _warn_of_truncation(name: str, levels: int, parameters: dict[str, Any]) -> None:
    if name == "snap" and np.any(parameters["phases"][levels:]):
        warn(
            f"snap has {len(parameters['phases'])} phases, but {levels} levels keep only the first"
        )
    elif name in ("displacement", "ecd", "cnod"):
        alpha = abs(parameters["alpha"] if name == "displacement" else parameters["beta"] / 2)
        if (lost := gammainc(levels, min(alpha, 1e9) ** 2)) > _NOTABLE_LOSS:
            warn(
                f"{name} is truncated: it takes {lost:.2g} of vacuum beyond {levels} levels, and "
                "more of higher states. The matrix is that of the truncated mode; give more levels"
            )


def _check_parameter(name: str, value: Any) -> None:
    array, listed = np.asarray(value), name == "phases"
    if array.ndim != listed or array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        wanted = "a list of finite numbers" if listed else "a finite number"
        raise InputError(f"{name} is {value!r}, but must be {wanted}")
