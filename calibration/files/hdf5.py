"""HDF5 files: netCDF-4 as xarray writes it, and those of plottr, Labber, PycQED and MATLAB 7.3."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fockstack.calibration.files.arrays import (
    FilePart,
    LabArray,
    arrays_of,
    require_room,
    stated_unit,
    text,
    texts,
)
from fockstack.calibration.files.units import split_heading
from fockstack.common.arrays import Array

_Datasets = dict[str, Any]
_LABBER_NAMES = "Data/Channel names"


def read(path: Path) -> Iterator[LabArray]:
    # A stream needs no lock, so a file can be read while its measurement is still running.
    with path.open("rb") as stream, h5py.File(stream) as file:
        items: list[tuple[str, Any]] = []
        file.visititems(lambda key, item: items.append((key, item)))
        # Data kept in other files is left alone.
        datasets = {
            key: item
            for key, item in items
            if isinstance(item, h5py.Dataset) and item.shape is not None
            if not (item.external or item.is_virtual)
        }
        require_room(sum(max(item.size, item.nbytes // 16) for item in datasets.values()))
        logs = [key.removesuffix(_LABBER_NAMES) for key in datasets if key.endswith(_LABBER_NAMES)]
        for log in logs:
            own = {k.removeprefix(log): item for k, item in datasets.items() if k.startswith(log)}
            part = FilePart("log", log.strip("/").removeprefix("Log_") or "1")
            yield from (array._replace(part=part) for array in _labber(own))
        matrix = datasets.get("Experimental Data/Data")
        if matrix is not None and "sweep_parameter_names" in matrix.parent.attrs:
            yield from _pycqed(matrix)
        elif not logs:
            yield from _plain(datasets)


def _plain(datasets: _Datasets) -> Iterator[LabArray]:
    swept = {name for item in datasets.values() for name in _declared(item)}
    for key, item in datasets.items():
        if "not a netCDF variable" in text(item.attrs.get("NAME")) or key.startswith("#"):
            continue
        if "MATLAB_class" in item.attrs:
            yield from _matlab(key, item, datasets)
        elif "column_names" in item.attrs and item.ndim == 2:
            for heading, column in zip(texts(item.attrs["column_names"]), item[()].T, strict=True):
                yield from arrays_of(_beside(item, heading), column)
        else:
            axes = tuple(_beside(item, name) for name in texts(item.attrs.get("axes")))
            is_axis = key in swept or item.is_scale
            for array in arrays_of(key, np.asarray(item[()]), item.attrs, _dimensions(item)):
                yield array._replace(
                    role="axis" if is_axis else "", axes=axes if set(axes) <= set(datasets) else ()
                )


def _declared(item: Any) -> list[str]:
    """The arrays that plottr names as this one's axes, or netCDF as its coordinates."""
    names = texts(item.attrs.get("axes")) + text(item.attrs.get("coordinates")).split()
    return [_beside(item, name) for name in names]


def _beside(item: Any, name: str) -> str:
    return f"{item.parent.name}/{name}".lstrip("/")


def _dimensions(item: Any) -> tuple[str, ...]:
    if item.is_scale and item.ndim == 1:
        return (item.name.lstrip("/"),)
    return tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in item.dims)


def _matlab(key: str, item: Any, datasets: _Datasets) -> Iterator[LabArray]:
    """Arrays are stored transposed, text as 16-bit numbers, and a cell as references."""
    kind = text(item.attrs["MATLAB_class"])
    if kind == "cell" and "MATLAB_empty" not in item.attrs:
        targets = [item.file[link].name.lstrip("/") for link in item[()].ravel()]
        cells = [datasets[name] for name in targets if name in datasets]
        kinds = [text(cell.attrs.get("MATLAB_class")) for cell in cells]
        if set(kinds) == {"char"}:
            words = [cell[()].astype("<u2").tobytes().decode("utf-16-le") for cell in cells]
            yield from arrays_of(key, np.array(words))
        elif "cell" not in kinds:
            for number, cell in enumerate(cells, 1):
                yield from _matlab(f"{key}/{number}", cell, datasets)
    elif kind != "char" and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs):
        yield from arrays_of(key, item[()].T)


def _pycqed(matrix: Any) -> Iterator[LabArray]:
    """One matrix, whose first columns are swept. The file's own analysis is left alone."""
    attributes, columns = matrix.parent.attrs, iter(matrix[()].astype(float).T)
    for prefix in ("sweep_parameter", "value"):
        names, units = (texts(attributes.get(f"{prefix}_{what}")) for what in ("names", "units"))
        for index, name in enumerate(names):
            if (column := next(columns, None)) is None:
                raise ValueError(f"the matrix has no column for {name}")
            unit = stated_unit(*units[index : index + 1])
            yield LabArray(
                name, (name,), unit, column, (), "signal" if prefix == "value" else "axis"
            )


def _labber(datasets: _Datasets) -> Iterator[LabArray]:
    """`Data/Data` has the shape (first step, channels, other steps), and traces lie beside it."""

    def field(table: str, name: str) -> list[str]:
        known = table in datasets and name in (datasets[table].dtype.names or ())
        return texts(datasets[table][name]) if known else []

    units = dict(zip(field("Channels", "name"), field("Channels", "unitPhys"), strict=False))
    steps = field("Step list", "channel_name")
    matrix = np.atleast_3d(datasets["Data/Data"][()])
    channels: dict[str, Array] = {}
    for index, name in enumerate(field(_LABBER_NAMES, "name")):
        column = matrix[:, index].T.ravel()
        # A complex channel is listed twice, with its real part first.
        channels[name] = channels[name] + 1j * column if name in channels else column

    def array(name: str, values: Array, dimensions: tuple[str, ...]) -> LabArray:
        # Only the quantity says what a channel is: "Pulse Generator - Sequence duration".
        quantity, unit = split_heading(name.rpartition(" - ")[2])
        unit = stated_unit(units.get(name, ""), unit)
        return LabArray(
            name, (quantity,), unit, values, dimensions, "axis" if name in steps else ""
        )

    yield from (array(name, values, ("entry",)) for name, values in channels.items())
    for key, item in datasets.items():
        if not (key.startswith("Traces/") and f"{key}_t0dt" in datasets):
            continue
        name, stored = key.removeprefix("Traces/"), item[()]
        start, step = datasets[f"{key}_t0dt"][0]
        is_complex = item.attrs.get("complex", stored.shape[1] == 2 + (not step))
        traces = (stored[:, 0] + 1j * stored[:, 1] if is_complex else stored[:, 0]).T
        unfinished = max(len(matrix) * matrix.shape[2] - len(traces), 0)
        traces = np.pad(traces, ((0, unfinished), (0, 0)), constant_values=np.nan)
        x = start + step * np.arange(len(stored)) if step else stored[:, -1, 0]
        x_name, x_unit = text(item.attrs.get("x, name")) or "x", text(item.attrs.get("x, unit"))
        x_key = f"{name} - {x_name}"
        yield LabArray(x_key, (x_name,), stated_unit(x_unit), x, (x_key,), "axis")
        yield array(name, traces, ("entry", x_key))
