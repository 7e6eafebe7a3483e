"""What a user asks `synthesize` for: a name, an array or a .npy file, checked."""

import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_bytes
from fockstack.common.models import suggestion
from fockstack.compiler.ir.checks import finite_array
from fockstack.compiler.ir.named_gates import gate_matrix

_NAMES = ("fourier", "shift", "clock", "mixer:BETA", "csum", "cz", "uniform", "fock:N", "bell")
_TWO_QUDITS = ("csum", "cz", "bell")
_ROUNDING = 1e-3


class SynthesisTarget(NamedTuple):
    """`columns` is a unitary or, as one column, a state; `sizes` has the levels of each qudit."""

    label: str
    columns: Array
    sizes: tuple[int, ...]


def read_target(
    source: str | PathLike | ArrayLike, levels: int | None, qudits: int | None
) -> SynthesisTarget:
    """An array is on one qudit, unless `qudits` is 2 or it has `levels` squared rows."""
    if levels is not None:
        limits.COLOURS.check_whole(levels, "levels")
    if (
        isinstance(source, str)
        and not source.lower().endswith(".npy")
        and not Path(source).is_file()
    ):
        target = _named(source, levels)
    elif isinstance(source, str | Path):
        target = _checked(_load(source), levels, qudits, f" ({source})")
    else:
        full = getattr(source, "full", None)  # A QuTiP object.
        target = _checked(full() if full else source, levels, qudits, "")
    if qudits not in (None, len(target.sizes)):
        raise InputError(f"{qudits} modes are given, but {target.label} needs {len(target.sizes)}")
    return target


def _named(text: str, levels: int | None) -> SynthesisTarget:
    name, size = text.lower(), levels or 3
    if found := re.fullmatch(r"fock:?(\d{1,4})", name):
        photons = int(found[1])
        size = levels or max(2, photons + 1)
        limits.Limit(0, min(size, limits.COLOURS.most) - 1).check(photons, "the Fock level")
        columns = np.eye(size)[:, [photons]]
    elif found := re.fullmatch(r"mixer:([-+]?\d*\.?\d+)", name):
        columns = gate_matrix("mixer", size, beta=float(found[1]))
    elif name == "uniform":
        columns = np.full((size, 1), size**-0.5)
    elif name == "bell":
        size = levels or 2
        columns = np.eye(size).reshape(-1, 1) / math.sqrt(size)
    elif name in _NAMES and ":" not in name:
        columns = gate_matrix(name, size)
    else:
        raise InputError(
            f"the target is {text!r}, but must be a .npy file or one of {', '.join(_NAMES)}"
            + suggestion(name, _NAMES)
        )
    return SynthesisTarget(
        name, columns.astype(complex), (size,) * (2 if name in _TWO_QUDITS else 1)
    )


def _load(path: str | Path) -> Array:
    try:
        return np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
    except InputError:
        raise
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"not a whole .npy array of numbers: {error} ({path})") from None


def _checked(values: object, levels: int | None, qudits: int | None, where: str) -> SynthesisTarget:
    array = finite_array(values, complex, f"the target{where}")
    shape, rows = array.shape, len(array) if array.ndim else 0
    if array.ndim not in (1, 2) or not rows or array.size not in (rows, rows**2):
        raise InputError(f"the target has shape {shape}, but must be a vector or square{where}")
    sizes = _sizes(rows, levels, qudits, where)
    columns = array.reshape(rows, -1)
    left, stretch, right = np.linalg.svd(columns, full_matrices=False)
    if (worst := float(stretch[abs(stretch - 1).argmax()])) and abs(worst - 1) <= _ROUNDING:
        return SynthesisTarget("state" if len(stretch) == 1 else "unitary", left @ right, sizes)
    what = (
        "the state's norm" if len(stretch) == 1 else "the matrix is not unitary: a singular value"
    )
    raise InputError(f"{what} is {worst:.6g}, but must be within {_ROUNDING:g} of 1{where}")


def _sizes(rows: int, levels: int | None, qudits: int | None, where: str) -> tuple[int, ...]:
    count = qudits or (2 if levels and rows == levels**2 else 1)
    size = levels or round(rows ** (1 / count))
    if size**count != rows:
        raise InputError(
            f"the target has {rows} rows, but {count} × {size} levels need {size**count}{where}"
        )
    limits.COLOURS.check(size, "the target's number of levels", where.strip(" ()"))
    return (size,) * count
