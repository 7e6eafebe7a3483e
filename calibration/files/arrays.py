"""The named arrays in a lab's file: CSV, NPZ, HDF5 or netCDF, told apart by their content."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fockstack.calibration.files.units import split_heading
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_bytes
from fockstack.common.files.numerals import is_number
from fockstack.common.files.tables import read_table
from fockstack.common.machine import require_memory

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_QIBOCAL_UNITS = {"wait": "ns", "length": "ns", "freq": "Hz"}
_DAMAGE = (OSError, ValueError, EOFError, LookupError, TypeError, RuntimeError, OverflowError)


class LabArray(NamedTuple):
    """`key` is unique in its file. `names` are what else it is called, without the unit.

    `dimensions` are the keys of the arrays that the file says its axes run along, where it does.
    A column of a table that holds something other than numbers has the `error` to raise on use.
    """

    key: str
    names: tuple[str, ...]
    unit: str
    values: Array
    dimensions: tuple[str, ...] = ()
    error: InputError | None = None


def read_arrays(path: PathLike) -> list[LabArray]:
    content = read_bytes(path)
    if any(content[start : start + 8] == _HDF5_MARK for start in (0, 512, 1024, 2048)):
        kind, reader = "HDF5", _hdf5
    elif content[:4] in (b"CDF\x01", b"CDF\x02"):
        kind, reader = "netCDF", _classic_netcdf
    elif content.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        kind, reader = "NumPy", _numpy
    else:
        return list(_table(path))
    try:
        columns = list(reader(io.BytesIO(content)))
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"not a whole {kind} file: {error} ({path})") from None
    if not columns:
        raise InputError(
            f"this {kind} file holds no array of numbers; pickles are not read ({path})"
        )
    return columns


def _table(path: PathLike) -> Iterator[LabArray]:
    sheet = read_table(path)
    for index in range(sheet.width):
        if not any(is_number(row.cells[index]) for row in sheet.rows):
            continue
        heading = (sheet.header and sheet.header[index]) or str(index + 1)
        name, unit = split_heading(heading.lstrip("#% "))
        unit = unit or (sheet.units[index] if sheet.units else "")
        try:
            yield LabArray(heading, (name,), unit, np.array(sheet.numbers(index)))
        except InputError as error:
            yield LabArray(heading, (name,), unit, np.zeros(len(sheet.rows)), error=error)


def _numpy(stream: io.BytesIO) -> Iterator[LabArray]:
    if not zipfile.is_zipfile(stream):
        stream.seek(0)
        yield from _columns("data", _npy(stream), {})
        return
    with zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        _require_room(sum(member.file_size for member in members))
        for member in members:
            key, units = member.filename.removesuffix(".npy"), {}
            with suppress(ValueError):  # Qibocal keys a record array by the JSON of its qubit.
                key, units = str(json.loads(key)), _QIBOCAL_UNITS
            for column in _columns(key, _npy(io.BytesIO(archive.read(member))), {}):
                yield column._replace(unit=column.unit or units.get(column.names[0], ""))


def _npy(stream: io.BytesIO) -> Array:
    """An array of objects is a pickle, and counts as empty."""
    version = np.lib.format.read_magic(stream)
    read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
    shape, _, dtype = read_header(stream)
    _require_room(math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return np.zeros(0) if dtype.hasobject else np.lib.format.read_array(stream, allow_pickle=False)


def _hdf5(stream: io.BytesIO) -> Iterator[LabArray]:
    import h5py

    with h5py.File(stream) as file:
        items: list[tuple[str, Any]] = []
        file.visititems(lambda key, item: items.append((key, item)))
        # Data kept in other files is left alone, as are netCDF's dimensions that have no values.
        datasets = {
            key: item
            for key, item in items
            if isinstance(item, h5py.Dataset)
            and item.shape
            and not (item.external or item.is_virtual)
            if "not a netCDF variable" not in _text(item.attrs.get("NAME"))
        }
        _require_room(sum(item.nbytes for item in datasets.values()))
        for key, item in datasets.items():
            scales = [[s.name.lstrip("/") for s in axis.values()] for axis in item.dims]
            dimensions = tuple(names[0] if names else "" for names in scales)
            for column in _columns(key, item[()], item.attrs):
                yield column._replace(dimensions=dimensions)


def _classic_netcdf(stream: io.BytesIO) -> Iterator[LabArray]:
    from scipy.io import netcdf_file

    with netcdf_file(stream, mmap=False) as file:
        for key, variable in file.variables.items():
            for column in _columns(key, variable.data, vars(variable)):
                yield column._replace(dimensions=variable.dimensions)


def _columns(key: str, values: Array, attributes: Mapping[str, Any]) -> Iterator[LabArray]:
    """One column, or one for each field of a record array."""
    for field in values.dtype.names or ():
        yield from _columns(f"{key}/{field}", values[field], {})
    if values.dtype.kind not in "iufc" or values.size < 2:
        return
    name, unit = split_heading(key.rpartition("/")[2])
    labels = [_text(attributes.get(label)) for label in ("name", "long_name")]
    unit = _text(attributes.get("units", attributes.get("unit"))) or unit
    numbers = values.astype(complex if values.dtype.kind == "c" else float)
    numbers[values == attributes.get("_FillValue", np.nan)] = np.nan
    numbers = numbers * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    yield LabArray(key, (name, *filter(None, labels)), unit, numbers)


def _text(attribute: object) -> str:
    text = attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
    return text.strip('"') if isinstance(text, str) else ""  # Quantify writes attributes as JSON.


def _require_room(size: int) -> None:
    require_memory(8 * size, "Reading this file", "Save the averaged sweep in a file of its own.")
