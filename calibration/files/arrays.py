"""A named array from a lab's file, with whatever the file declares about it."""

import math
from collections.abc import Iterator, Mapping
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from fockstack.calibration.files.units import split_heading
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.machine import require_memory

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"))
_NO_UNIT = {"na", "n/a", "none", "#", "-", "1"}


class FilePart(NamedTuple):
    """One of a file's separate measurements, such as the sheet "T1" or the run "12"."""

    dimension: str = ""
    label: str = ""


class LabArray(NamedTuple):
    """Numbers or text. `key` is its full name, and `names` what else it is called, without a unit.

    `dimensions` names each dimension, with "" where the file does not. `role` says whether the file
    declares it swept or measured, and `axes` are the keys of the only arrays that it may be drawn
    against. A table's column with a bad cell has the `error` to raise if it is used.
    """

    key: str
    names: tuple[str, ...]
    unit: str
    values: Array
    dimensions: tuple[str, ...] = ()
    role: Literal["", "axis", "signal"] = ""
    axes: tuple[str, ...] = ()
    part: FilePart = FilePart()
    error: InputError | None = None

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"


def arrays_of(
    key: str,
    values: Array,
    attributes: Mapping[str, Any] | None = None,
    dimensions: tuple[str, ...] = (),
) -> Iterator[LabArray]:
    """One array, or one for each field of a record array, with netCDF's attributes applied."""
    attributes = attributes or {}
    if values.dtype.names in _COMPLEX_FIELDS:
        real, imaginary = values.dtype.names
        values = values[real] + 1j * values[imaginary]
    for field in values.dtype.names or ():
        yield from arrays_of(f"{key}/{field}", values[field])
    if values.dtype.kind in "SUO" and values.ndim <= 2:
        values = np.array(texts(values), dtype=str).reshape(values.shape)
    elif values.dtype.kind in "biufc":
        missing = values == attributes.get("_FillValue", np.nan)
        values = np.where(missing, np.nan, values.astype(np.result_type(values, float)))
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    else:
        return
    if not any(dimensions):  # MATLAB has no vectors, only matrices of one row.
        values, dimensions = np.squeeze(values), ()
    if not values.size:
        return
    group, _, last = key.rpartition("/")
    name, unit = split_heading(last)
    labels = [split_heading(text(attributes.get(a))) for a in ("name", "long_name", "label")]
    units = [text(attributes.get(a)) for a in ("units", "unit", "Units", "Unit")]
    units += [unit, *(unit for _, unit in labels)]
    part = FilePart("group", group) if group else FilePart()
    if qubit := text(attributes.get("qubit")):
        part = FilePart("qubit", qubit)
    names = (name, *(label for label, _ in labels if label))
    yield LabArray(key, names, stated_unit(*units), np.asarray(values), dimensions, part=part)


def stated_unit(*units: str) -> str:
    """The first that is more than a placeholder."""
    return next((unit for unit in units if unit and unit.lower() not in _NO_UNIT), "")


def read_npy(stream: IO[bytes]) -> Array:
    """An array of objects is a pickle, and counts as empty."""
    version = np.lib.format.read_magic(stream)
    read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
    shape, _, dtype = read_header(stream)
    require_room(math.prod(shape))
    stream.seek(0)
    return np.zeros(0) if dtype.hasobject else np.lib.format.read_array(stream, allow_pickle=False)


def text(attribute: object) -> str:
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    found = attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
    return found.strip('" ') if isinstance(found, str) else ""  # Quantify's attributes are JSON.


def texts(attribute: Any) -> list[str]:
    return [] if attribute is None else [text(item) for item in np.ravel(attribute)]


def require_room(count: int) -> None:
    """Each number is held several times over, with its axes and labels."""
    require_memory(64 * count, "Reading this file", "Save the averaged sweep in a file of its own.")
