"""Measured Fock levels, and the JSON and CSV files that hold them."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, read_text, write_atomically
from fockstack.common.files.delimiters import Row
from fockstack.common.files.tables import Sheet, parse_table
from fockstack.common.files.text import parse_json
from fockstack.common.models import Model, check_version, suggestion
from fockstack.pulses.decoding import LEAKED

_VERSION = 1
_LEVEL = re.compile(r"[0-9]{1,4}|-1|[xX]")
_LEVEL_RULE = "a Fock level, or x where the qudit leaked"
_COUNT_COLUMNS = ("count", "counts", "shots", "occurrences", "num_occurrences")
_OTHER_COLUMNS = ("levels", *_COUNT_COLUMNS, "tag", "round", "shot", "")


class _CountsFile(Model):
    model_config = ConfigDict(extra="ignore")  # The output of `simulate` holds more.

    format: Literal["fockstack.counts"] = "fockstack.counts"
    version: Literal[1] = 1
    tag: str | None = None
    round: Annotated[int, Field(ge=1)] | None = None
    level_counts: dict[str, Annotated[float, Field(strict=True, ge=0, multiple_of=1)]]
    discarded: Annotated[int, Field(ge=0, le=limits.SHOTS.most)] | None = None
    kept: Annotated[float, Field(ge=0, le=1)] = 1.0
    shots: Any = None


@dataclass(frozen=True)
class Counts:
    """How often each row of Fock levels was read, in the order of a schedule's variables.

    Attributes:
        level_counts: The number of shots of each row. A level of −1 is a qudit that leaked.
        tag: The `info["tag"]` of the schedule that was played.
        round: The round of that schedule, which serves where there is no tag.
        discarded: Further shots that a `keep` in the schedule threw away. They count as spent.

    Examples:
        >>> fockstack.Counts.of([[0, 2], [0, 2], [1, -1]]).to_data()["level_counts"]
        {'0,2': 2, '1,x': 1}
    """

    level_counts: Mapping[tuple[int, ...], int]
    tag: str | None = None
    round: int | None = None
    discarded: int = 0

    @classmethod
    def of(cls, levels: ArrayLike, tag: str | None = None, discarded: int = 0) -> Self:
        """Count single shots.

        Args:
            levels: Fock levels, as shots × variables.
            tag: The tag of the schedule that was played.
            discarded: The number of further shots that a `keep` threw away.

        Returns:
            The counts.
        """
        array = np.asarray(levels)
        if array.ndim != 2 or array.dtype.kind not in "iu":
            found = f"{array.dtype} of shape {array.shape}"
            raise InputError(f"levels are {found}, but must be whole numbers, shots × variables")
        return cls(
            Counter(map(tuple, array.astype(int).clip(LEAKED).tolist())), tag, None, int(discarded)
        )

    @classmethod
    def load(cls, path: PathLike, names: Sequence[str]) -> Self:
        """Read a JSON or CSV file.

        Args:
            path: The file.
            names: The variables' names, by which the columns of a CSV file are found.

        Returns:
            The counts.

        Raises:
            InputError: The file is malformed, or lacks a variable.
        """
        text = read_text(path)
        if text.lstrip().startswith(("{", "[")):
            return cls.from_data(parse_json(text, str(path)), str(path))
        folded = {name.strip().casefold() for name in names}
        sheet = parse_table(text, str(path), lambda row: "levels" in row or folded <= set(row))
        return cls(*_from_sheet(sheet, names))

    @classmethod
    def from_data(cls, data: object, source: str = "the counts") -> Self:
        """Read the content of a JSON file.

        Args:
            data: A mapping with `level_counts`.
            source: Its name in errors.

        Returns:
            The counts.
        """
        check_version(data, _VERSION, source)
        content = _CountsFile.from_data(data, source)
        found: Counter[tuple[int, ...]] = Counter()
        for key, count in content.level_counts.items():
            if (levels := _levels(key)) is None:
                rule = f"each part between commas must be {_LEVEL_RULE}"
                raise InputError(f"level_counts has the key {key[:40]!r}, but {rule} ({source})")
            found[levels] += int(count)
        discarded, kept = content.discarded, found.total()
        if discarded is None and content.kept < 1:  # As `simulate` writes it.
            spent = content.shots if isinstance(content.shots, int) else kept / (content.kept or 1)
            discarded = max(round(spent) - kept, 0)
        return cls(found, content.tag, content.round, discarded or 0)

    def to_data(self) -> dict[str, Any]:
        """Describe the counts in plain data.

        Returns:
            The content of their JSON file.
        """
        counts = {
            ",".join("x" if n == LEAKED else str(n) for n in levels): int(count)
            for levels, count in sorted(self.level_counts.items())
            if count
        }
        named = {
            key: value for key in ("tag", "round", "discarded") if (value := getattr(self, key))
        }
        return {"format": "fockstack.counts", "version": _VERSION, **named, "level_counts": counts}

    def save(self, path: PathLike) -> None:
        """Write the counts.

        Args:
            path: The JSON file to write.
        """
        write_atomically(path, json.dumps(self.to_data(), indent=1) + "\n")

    @property
    def shots(self) -> int:
        """The number of shots that were kept."""
        return sum(self.level_counts.values())

    @property
    def kept(self) -> float:
        """The share of all shots that no `keep` discarded."""
        return self.shots / (self.shots + self.discarded) if self.discarded else 1.0

    @property
    def digest(self) -> str:
        """The same for equal counts, whatever their order, tag or file format."""
        return hashlib.sha256(json.dumps(self.to_data()["level_counts"]).encode()).hexdigest()[:16]

    def levels(self, variables: int, source: str = "the counts") -> Array:
        """List the shots one by one.

        Args:
            variables: The number of levels that each row must have.
            source: The name of the counts in errors.

        Returns:
            Shots × variables, sorted.
        """
        limits.SHOTS.check(self.shots + self.discarded, "the number of shots", source)
        rows = sorted(self.level_counts)
        for row in rows:
            if len(row) != variables:
                found = f"an outcome has {len(row)} levels"
                raise InputError(f"{found}, but there are {variables} variables ({source})")
        table = np.array(rows, dtype=int).reshape(-1, variables)
        return np.repeat(table, np.array([self.level_counts[r] for r in rows], dtype=int), axis=0)


def _levels(text: str) -> tuple[int, ...] | None:
    parts = list(map(_plain, re.split(r"\s*[,;]\s*|\s+", text.strip())))
    if not all(map(_LEVEL.fullmatch, parts)):
        return None
    return tuple(LEAKED if part in "xX" else int(part) for part in parts)


def _from_sheet(
    sheet: Sheet, names: Sequence[str]
) -> tuple[Counter[tuple[int, ...]], str | None, int | None]:
    variables, others = _columns(sheet, names)
    count_column = _count_column(sheet, others)
    found: Counter[tuple[int, ...]] = Counter()
    for row in sheet.rows:
        if variables:
            levels = tuple(_level(sheet, row, column) for column in variables)
        elif not (levels := _levels(row.cells[others["levels"]]) or ()):
            raise sheet.error(row, others["levels"], f"but each part must be {_LEVEL_RULE}")
        found[levels] += 1 if count_column is None else _whole(sheet, row, count_column)
    tag, number = (_only(sheet, others.get(name)) for name in ("tag", "round"))
    return (
        found,
        tag and tag.cells[others["tag"]],
        number and _whole(sheet, number, others["round"]),
    )


def _columns(sheet: Sheet, names: Sequence[str]) -> tuple[list[int], dict[str, int]]:
    """Each variable's column, unless one column has all the levels; and the others by heading."""
    headings = dict(enumerate(sheet.header))
    variables: list[int] = []
    for name in names:
        exact = (c for c, heading in headings.items() if heading == name.strip())
        loose = (c for c, heading in headings.items() if heading.casefold() == name.casefold())
        if (column := next(exact, next(loose, None))) is None:
            if sheet.column("levels") is None:
                raise InputError(
                    f"no column is headed {name!r}, but counts need a header that names every "
                    f"variable, or one column called levels ({sheet.source})"
                )
            variables, headings = [], dict(enumerate(sheet.header))
            break
        variables.append(column)
        del headings[column]
    others: dict[str, int] = {}
    counted = any(heading.casefold() in _COUNT_COLUMNS for heading in headings.values())
    for column, heading in headings.items():
        if heading.casefold() not in _OTHER_COLUMNS:
            if counted:
                warn(f"the column {heading!r} is not a variable, and is skipped ({sheet.source})")
                continue
            hint = suggestion(heading, _COUNT_COLUMNS) or suggestion(heading, _OTHER_COLUMNS)
            # It may be a misspelt count, and then every row would count once.
            raise InputError(
                f"a column is headed {heading!r}, but must be a variable, count, tag, round or "
                f"shot{hint} ({sheet.source})"
            )
        if others.setdefault(heading.casefold(), column) != column and heading:
            raise InputError(f"two columns are called {heading!r} ({sheet.source})")
    return variables, others


def _count_column(sheet: Sheet, others: Mapping[str, int]) -> int | None:
    """One letter tells shots from shot, and a slip would change every count."""
    found = [name for name in _COUNT_COLUMNS if name in others]
    if len(found) > 1 and found[1:] != ["shots"]:
        raise InputError(f"the columns {' and '.join(found)} both count shots ({sheet.source})")
    name = found[0] if found else "shot"
    if name in ("shot", "shots") and name in others:
        cells = [row.cells[others[name]] for row in sheet.rows]
        in_turn = any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))
        if name == "shots" and in_turn and len(cells) > 3:
            raise InputError(
                "the column shots numbers the rows, but that name means how often each was read; "
                f"call it shot or count ({sheet.source})"
            )
        if name == "shot" and not in_turn:
            warn(f"each row is one shot; if shot says how many, call it count ({sheet.source})")
    return others[found[0]] if found else None


def _plain(cell: str) -> str:
    """NumPy writes the level 2 as 2.000e+00."""
    if re.fullmatch(r"-?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]{1,2})?", cell):
        number = float(cell.replace(",", "."))
        return str(int(number)) if number.is_integer() else cell
    return cell


def _level(sheet: Sheet, row: Row, column: int) -> int:
    cell = _plain(row.cells[column])
    if not _LEVEL.fullmatch(cell):
        raise sheet.error(row, column, f"but must be {_LEVEL_RULE}")
    return LEAKED if cell in "xX" else int(cell)


def _whole(sheet: Sheet, row: Row, column: int) -> int:
    number = sheet.number(row, column)
    if number < 0 or number % 1:
        raise sheet.error(row, column, "but must be a whole number, 0 or more")
    return int(number)


def _only(sheet: Sheet, column: int | None) -> Row | None:
    """A row that has the column's one value, which need not be repeated in every row."""
    if column is None:
        return None
    filled = [row for row in sheet.rows if row.cells[column]]
    for row in filled:
        if row.cells[column] != filled[0].cells[column]:
            first = f"line {filled[0].line} has {filled[0].cells[column]!r}"
            raise sheet.error(row, column, f"but {first}; a file holds the counts of one schedule")
    return filled[0] if filled else None
