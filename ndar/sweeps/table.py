"""A sweep's results: a row for each point."""

import csv
import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fockstack.common.display import Displayed
from fockstack.ndar.analysis.controls import summarise

Rows = Sequence[Mapping[str, Any]]
_AVERAGED = ("best_value", "uniform_best", "first_mean", "last_mean")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


@dataclass(frozen=True, repr=False)
class Sweep(Displayed):
    """The results of `sweep`.

    Attributes:
        rows: For each point, its place on the axes, its figures, and an `error` if it failed.
        axes: The names of the columns that say where a point lies.
        computed: The number of points that ran in this call.
        reused: The number that were found finished in the folder.
    """

    rows: tuple[Mapping[str, Any], ...]
    axes: tuple[str, ...]
    computed: int
    reused: int

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.rows)} points over {', '.join(self.axes)}>"

    def means(self) -> list[dict[str, Any]]:
        """Average over the seeds.

        Returns:
            A row for each combination, with means and the half-widths of their 95 % intervals.
        """
        names, found = [name for name in self.axes if name != "seed"], []
        for place, rows in grouped(self.rows, names).items():
            mean = dict(zip(names, place, strict=True))
            mean["seeds"] = sum(row["best_value"] is not None for row in rows)
            for name in _AVERAGED:
                arm = summarise([np.array([row[name]], dtype=float) for row in rows], None, 1)
                half = arm.mean_interval and (arm.mean_interval[1] - arm.mean_interval[0]) / 2
                mean |= {name: arm.mean, f"{name}_interval": half}
            found.append(mean)
        return found

    def to_csv(self) -> str:
        """Write the rows as a table.

        Returns:
            CSV. Text is quoted, and an apostrophe leads any that a spreadsheet would run.
        """
        buffer = io.StringIO()
        writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(map(_cell, self.rows[0]))
        writer.writerows(map(_cell, row.values()) for row in self.rows)
        return buffer.getvalue()


def grouped(rows: Rows, names: Sequence[str]) -> dict[tuple[Any, ...], list[Mapping[str, Any]]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return groups


def varied(rows: Rows, axes: Sequence[str]) -> list[str]:
    """The axes on which rows of means differ."""
    return [name for name in axes if len({row.get(name) for row in rows}) > 1]


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        value = " ".join(map(str, value))
    if isinstance(value, str) and (value[:1].isspace() or value.startswith(_FORMULA_STARTS)):
        return f"'{value}"
    return value
