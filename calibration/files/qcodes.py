"""A run in a QCoDeS database, which is only ever opened for reading."""

import io
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from fockstack.calibration.files.arrays import LabArray, read_npy, require_room, stated_unit
from fockstack.calibration.files.names import listed
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError


def read(path: Path, run: str | None) -> Iterator[LabArray]:
    """Each measured parameter with its own setpoints, since each has rows of its own."""
    # While QCoDeS has the file open, the newest runs are in a log beside it. Without that log,
    # "immutable" keeps SQLite from leaving files in the lab's folder.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        query = database.execute
        tables = {name for (name,) in query("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if not {"runs", "layouts", "dependencies"} <= tables:
            raise InputError(f"this is an SQLite database, but not one of QCoDeS ({path})")
        runs = query("SELECT run_id, name, result_table_name FROM runs").fetchall()
        number, _, table = _chosen(runs, run, path)
        if table not in tables:
            raise InputError(f"run {number} keeps its data in a netCDF file; give that ({path})")
        rows = query(
            "SELECT layout_id, parameter, label, unit FROM layouts WHERE run_id = ?", [number]
        )
        layouts = {row[0]: row[1:] for row in rows}
        links = query(
            "SELECT dependent, independent FROM dependencies ORDER BY axis_num"
        ).fetchall()
        yield LabArray("run", ("run", "run_id"), "", np.array(run or str(number)), role="axis")
        require_room(len(layouts) * query(f"SELECT count(*) FROM {_quoted(table)}").fetchone()[0])
        for measured in sorted(layouts.keys() - {swept for _, swept in links}):
            own = [layouts[measured], *(layouts[swept] for of, swept in links if of == measured)]
            columns = [_quoted(name) for name, _, _ in own]
            rows = query(
                f"SELECT {', '.join(columns)} FROM {_quoted(table)} "
                f"WHERE {columns[0]} IS NOT NULL ORDER BY id"
            )
            yield from _arrays(own, rows.fetchall(), path)


def _chosen(runs: Sequence[Any], run: str | None, path: Path) -> Any:
    found = [row for row in runs if run in (None, str(row[0]))]
    found = found or [row for row in runs if run == row[1]]
    if len(found) == 1:
        return found[0]
    labels = listed([f"{number} ({name})" for number, name, _ in found or runs]) or "none"
    problem = f"{len(found) or 'no'} runs" + (f" called {run!r}" if run else "")
    raise InputError(
        f"the database has {problem}; pick one with --select run=NUMBER from {labels} ({path})"
    )


def _arrays(layouts: Sequence[Any], rows: Sequence[Any], path: Path) -> Iterator[LabArray]:
    """A row holds one point, or an array of points for each of its parameters."""
    cells = [np.broadcast_arrays(*(_cell(cell, path) for cell in row)) for row in rows]
    signal = layouts[0][0]
    keys = [signal, *(f"{signal}: {name}" for name, _, _ in layouts[1:])]
    for index, (name, label, unit) in enumerate(layouts if cells else ()):
        values = np.concatenate([row[index].ravel() for row in cells])
        array = LabArray(keys[index], (name, label or name), stated_unit(unit), values)
        if index:
            yield array._replace(role="axis")
        else:
            yield array._replace(axes=tuple(keys[1:]))


def _cell(cell: object, path: Path) -> Array:
    if isinstance(cell, bytes):
        if not (cell.startswith(b"\x93NUMPY") and (values := read_npy(io.BytesIO(cell))).size):
            raise InputError(f"a result is not an array of numbers; pickles are not read ({path})")
        return values
    if cell is None or cell == "nan":
        return np.array(np.nan)
    return np.array(cell if isinstance(cell, str) else float(str(cell)))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
