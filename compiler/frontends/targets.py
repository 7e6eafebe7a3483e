"""What a user asks `synthesize` for: names, arrays, QuTiP objects and .npy files, checked."""

import io
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, read_bytes
from fockstack.common.models import suggestion
from fockstack.compiler.frontends.named_states import STATES, named_state
from fockstack.compiler.ir.named_gates import gate_matrix, named_matrix
from fockstack.compiler.ir.numbers import finite_array

Levels = int | Sequence[int] | None
ROUNDING = 1e-3
"""How far a target may be from normalised, or from unitary."""
_GATES = ("fourier", "hadamard", "shift", "clock", "mixer:BETA", "csum", "cz", "swap")
_NAMES = (*_GATES, "uniform", "fock:N", "bell", "dual-rail", *STATES)


class SynthesisTarget(NamedTuple):
    """A state or a gate.

    Attributes:
        columns: A unitary, a state as one column, or where the columns of `inputs` are to go.
        sizes: The levels of each tensor factor.
        inputs: For a gate on a subspace, orthonormal states that span it.
        truncation: The population that was cut off above those levels.
    """

    label: str
    columns: Array
    sizes: tuple[int, ...]
    inputs: Array | None = None
    truncation: float = 0.0

    @property
    def is_state(self) -> bool:
        return self.columns.shape[1] == 1 and self.inputs is None


def read_target(
    source: Any, levels: Levels, qudits: int | None, tolerance: float = 1e-4
) -> SynthesisTarget:
    """A target on `qudits` tensor factors, if that number is given.

    Unless `levels` fixes them, a state loses its top levels while they hold well under `tolerance`.
    """
    sizes = given_sizes(levels)
    return cropped(untruncated_target(source, sizes, qudits), sizes, tolerance)


def given_sizes(levels: Levels) -> tuple[int, ...]:
    listed: Any = () if levels is None else levels if np.ndim(levels) else (levels,)
    for size in listed:
        limits.COLOURS.check_whole(size, "levels")
    return tuple(map(int, listed))


def untruncated_target(source: Any, sizes: tuple[int, ...], qudits: int | None) -> SynthesisTarget:
    if isinstance(source, str | os.PathLike) and is_file(source):
        target = _checked(load_array(source), sizes, qudits, f" ({source})")
    elif isinstance(source, str):
        target = _named(source, sizes)
    elif hasattr(source, "full") and hasattr(source, "dims"):
        target = _from_qutip(source, sizes, qudits)
    else:
        target = _checked(source, sizes, qudits, "")
    if qudits not in (None, len(target.sizes)):
        raise InputError(f"{qudits} modes are given, but {target.label} needs {len(target.sizes)}")
    if len(sizes) not in (0, 1, len(target.sizes)):
        raise InputError(f"levels is {list(sizes)}, but {target.label} needs {len(target.sizes)}")
    return target


def cropped(target: SynthesisTarget, wanted: tuple[int, ...], tolerance: float) -> SynthesisTarget:
    """A state, or a gate on a subspace, on the `wanted` levels or else on as few as hold it."""
    if not target.is_state and target.inputs is None:
        for size in target.sizes:
            limits.COLOURS.check(size, "the target's number of levels")
        return target
    both = [target.columns, *([] if target.inputs is None else [target.inputs])]
    states = np.hstack(both).reshape(*target.sizes, -1)
    sizes = (wanted * len(target.sizes))[: len(target.sizes)] or tuple(
        _levels_needed(states, axis, tolerance / 10 / len(target.sizes))
        for axis in range(len(target.sizes))
    )
    room = [(0, max(0, size - now)) for size, now in zip(sizes, target.sizes, strict=True)]
    kept = np.pad(states, [*room, (0, 0)])[tuple(map(slice, sizes))].reshape(math.prod(sizes), -1)
    lost = max(0.0, 1 - float(np.sum(abs(kept) ** 2, axis=0).min()))
    said = f"{lost:.2g} of {target.label} lies beyond {' × '.join(map(str, sizes))} levels"
    if lost > (0.1 if wanted else tolerance):
        advice = "give more levels" if wanted else "raise the tolerance, or ask for fewer photons"
        raise InputError(f"{said} (at most {limits.COLOURS.most} can be had); {advice}")
    if lost > tolerance:
        warn(f"{said}, and is cut off; the fidelities are of what is left")
    columns, *inputs = (orthonormal(part) for part in np.hsplit(kept, len(both)))
    return SynthesisTarget(target.label, columns, sizes, next(iter(inputs), None), lost)


def orthonormal(columns: Array) -> Array:
    """The nearest orthonormal columns."""
    if abs(columns.conj().T @ columns - np.eye(columns.shape[1])).max() < 1e-14:
        return columns
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left @ right)


def is_file(source: PathLike) -> bool:
    return not isinstance(source, str) or source.lower().endswith(".npy") or os.path.isfile(source)


def load_array(path: PathLike) -> Array:
    try:
        return np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
    except InputError:
        raise
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"not a whole .npy array of numbers: {error} ({Path(path)})") from None


def _levels_needed(states: Array, axis: int, allowed: float) -> int:
    populations = np.moveaxis(abs(states) ** 2, axis, 0).reshape(
        states.shape[axis], -1, states.shape[-1]
    )
    tails = np.cumsum(populations.sum(axis=1)[::-1], axis=0).max(axis=1)
    return int(np.clip(np.count_nonzero(tails > allowed), 2, limits.COLOURS.most))


def _named(text: str, sizes: tuple[int, ...]) -> SynthesisTarget:
    name = text.lower()
    default = 2 if name in ("bell", "dual-rail", "hadamard") else 3
    size, other = (*sizes, *sizes, default, default)[:2]
    if name.partition(":")[0] in STATES:
        state = named_state(name)
        return SynthesisTarget(name, state[:, None], (len(state),))
    if found := re.fullmatch(r"fock:?(\d{1,4})", name):
        photons = int(found[1])
        size = size if sizes else max(2, photons + 1)
        limits.Limit(0, min(size, limits.COLOURS.most) - 1).check(photons, "the Fock level")
        columns = np.eye(size)[:, [photons]]
    elif found := re.fullmatch(r"mixer:([-+]?\d*\.?\d+)", name):
        columns = gate_matrix("mixer", size, beta=float(found[1]))
    elif name == "uniform":
        columns = np.full((size, 1), size**-0.5)
    elif name in ("bell", "dual-rail"):
        state = np.eye(size, other) if name == "bell" else np.fliplr(np.eye(2))
        return SynthesisTarget(name, orthonormal(state.reshape(-1, 1) + 0j), state.shape)
    elif name in ("csum", "cz", "swap"):
        return SynthesisTarget(name, named_matrix(name, (size, other)), (size, other))
    elif name in _GATES and ":" not in name:
        columns = named_matrix(name, (size,))
    else:
        raise InputError(
            f"the target is {text!r}, but must be a .npy file or one of {', '.join(_NAMES)}"
            + suggestion(name, _NAMES)
        )
    return SynthesisTarget(name, columns.astype(complex), (size,))


def _from_qutip(source: Any, sizes: tuple[int, ...], qudits: int | None) -> SynthesisTarget:
    source = source.dag() if source.isbra else source
    rows, columns = source.dims
    if source.issuper or source.isoperket or (source.isoper and rows != columns):
        kinds = "a ket, a pure density matrix or a unitary on the same dims"
        raise InputError(f"the target has the dims {source.dims}, but must be {kinds}")
    if len(rows) == 1:
        return _checked(source.full(), sizes, qudits, "")
    return _checked(source.full(), tuple(rows), len(rows), "")


def _checked(
    values: Any, given: tuple[int, ...], qudits: int | None, where: str
) -> SynthesisTarget:
    array = finite_array(values, complex, f"the target{where}")
    shape, rows = array.shape, len(array) if array.ndim else 0
    if array.ndim not in (1, 2) or not rows or array.size not in (rows, rows**2):
        raise InputError(f"the target has shape {shape}, but must be a vector or square{where}")
    columns = _state_of_density_matrix(array.reshape(rows, -1), where)
    sizes = _sizes(rows, given, qudits, columns.shape[1] == 1, where)
    stretch = np.linalg.svd(columns, compute_uv=False)
    if abs((worst := float(stretch[abs(stretch - 1).argmax()])) - 1) <= ROUNDING:
        return SynthesisTarget(
            "state" if len(stretch) == 1 else "unitary", orthonormal(columns), sizes
        )
    what = (
        "the state's norm" if len(stretch) == 1 else "the matrix is not unitary: a singular value"
    )
    raise InputError(f"{what} is {worst:.6g}, but must be within {ROUNDING:g} of 1{where}")


def _state_of_density_matrix(matrix: Array, where: str) -> Array:
    """Any other matrix comes back as it is."""
    square = 1 < len(matrix) == matrix.shape[1] <= limits.COLOURS.most**2
    if not square or max(abs(matrix - matrix.conj().T).max(), abs(matrix.trace() - 1)) > ROUNDING:
        return matrix
    weights, states = np.linalg.eigh(matrix)
    if weights[0] < -ROUNDING:  # A Hermitian unitary may have trace 1 too.
        return matrix
    if weights[-1] < 1 - ROUNDING:
        raise InputError(
            f"the target is a mixed state of purity {weights @ weights:.4g}, but pulses make only "
            f"pure states{where}"
        )
    return states[:, -1:]


def _sizes(
    rows: int, given: tuple[int, ...], qudits: int | None, is_state: bool, where: str
) -> tuple[int, ...]:
    """An array is on one qudit, unless more are asked for or it has one `levels` squared rows."""
    count = (
        len(given) if len(given) > 1 else qudits or (2 if given and rows == given[0] ** 2 else 1)
    )
    if is_state and count == 1:
        return (rows,)
    sizes = given if len(given) == count else (given or (round(rows ** (1 / count)),)) * count
    if math.prod(sizes) != rows:
        levels = " × ".join(map(str, sizes))
        raise InputError(
            f"the target has {rows} rows, but {levels} levels need {math.prod(sizes)}{where}"
        )
    for size in () if is_state else sizes:
        limits.COLOURS.check(size, "the target's number of levels", where.strip(" ()"))
    return sizes
