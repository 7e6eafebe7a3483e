"""Files of named arrays: NumPy's, MATLAB's up to version 7, classic netCDF and JSON."""

import io
import json
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from fockstack.calibration.files.arrays import (
    FilePart,
    LabArray,
    arrays_of,
    read_npy,
    require_room,
    text,
)
from fockstack.common.files.access import read_json

_QIBOCAL_UNITS = {"wait": "ns", "length": "ns", "freq": "Hz"}


def read_single_array(path: Path) -> Iterator[LabArray]:
    with path.open("rb") as file:
        yield from arrays_of("data", read_npy(file))


def read_archive(path: Path) -> Iterator[LabArray]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        require_room(sum(member.file_size for member in members) // 4)
        for member in members:
            key, qubit = member.filename.removesuffix(".npy"), None
            values = read_npy(io.BytesIO(archive.read(member)))
            with suppress(ValueError):  # Qibocal keys a record array by the JSON of its qubit.
                key = qubit = str(json.loads(key))
            for array in arrays_of(key, values):
                if qubit and values.dtype.names:
                    unit = array.unit or _QIBOCAL_UNITS.get(array.names[0], "")
                    array = array._replace(unit=unit, part=FilePart("qubit", qubit))
                yield array


def read_classic_netcdf(path: Path) -> Iterator[LabArray]:
    with path.open("rb") as stream, scipy.io.netcdf_file(stream, mmap=False) as file:
        variables = file.variables.items()
        swept = {name for _, v in variables for name in text(vars(v).get("coordinates")).split()}
        for key, variable in variables:
            values, dimensions = variable.data, variable.dimensions
            if values.dtype == "S1" and dimensions:  # Text is stored letter by letter.
                values, dimensions = values.view(f"S{values.shape[-1]}")[..., 0], dimensions[:-1]
            for array in arrays_of(key, values, vars(variable), dimensions):
                yield array._replace(role="axis" if key in {*swept, *dimensions} else "")


def read_matlab(path: Path) -> Iterator[LabArray]:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        require_room(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
        file.seek(0)
        variables = scipy.io.loadmat(file, simplify_cells=True)
    return _nested("", {key: item for key, item in variables.items() if not key.startswith("__")})


def read_nested_lists(path: Path) -> Iterator[LabArray]:
    return _nested("", read_json(path))


def _nested(key: str, item: Any) -> Iterator[LabArray]:
    """The arrays within structs, cells, objects and lists. A list's items count from 1."""
    if isinstance(item, np.ndarray) and item.dtype.hasobject:
        item = [] if item.dtype.names else item.tolist()  # With names, it is a MATLAB object.
    if isinstance(item, list) and item and all(isinstance(row, dict) for row in item):
        if all(np.isscalar(cell) for row in item for cell in row.values()):
            item = {name: [row.get(name) for row in item] for name in item[0]}
    elif isinstance(item, list) and all(isinstance(cell, str) for cell in item):
        item = np.array(item, dtype=str)
    elif isinstance(item, list) and not any(isinstance(cell, np.ndarray) for cell in item):
        with suppress(ValueError, TypeError):
            item = np.array(item, dtype=float)
    if isinstance(item, np.ndarray):
        yield from arrays_of(key or "data", item)
    elif isinstance(item, dict | list):
        for name, inner in item.items() if isinstance(item, dict) else enumerate(item, 1):
            yield from _nested(f"{key}/{name}".lstrip("/"), inner)
