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
_OTHER_COLUMNS = ("levels", "count", "counts", "tag", "round", "shot", "")


class _CountsFile(Model):
    model_config = ConfigDict(extra="ignore")  # The output of `simulate` holds more.

    format: Literal["fockstack.counts"] = "fockstack.counts"
    version: Literal[1] = 1
    tag: str | None = None
    round: Annotated[int, Field(ge=1)] | None = None
    level_counts: dict[str, Annotated[float, Field(strict=True, ge=0, multiple_of=1)]]


@dataclass(frozen=True)
class Counts:
    """How often each row of Fock levels was read, in the order of a schedule's variables.

    Attributes:
        level_counts: The number of shots of each row. A level of −1 is a qudit that leaked.
        tag: The `info["tag"]` of the schedule that was played.
        round: The round of that schedule, which serves where there is no tag.

    Example:
        >>> fockstack.Counts.of([[0, 2], [0, 2], [1, -1]]).to_data()["level_counts"]
        {'0,2': 2, '1,x': 1}
    """

    level_counts: Mapping[tuple[int, ...], int]
    tag: str | None = None
    round: int | None = None

    @classmethod
    def of(cls, levels: ArrayLike, tag: str | None = None) -> Self:
        """Count single shots.

        Args:
            levels: Fock levels, as shots × variables.
            tag: The tag of the schedule that was played.

        Returns:
            The counts.
        """
        array = np.asarray(levels)
        if array.ndim != 2 or array.dtype.kind not in "iu":
            found = f"{array.dtype} of shape {array.shape}"
            raise InputError(f"levels are {found}, but must be whole numbers, shots × variables")
        return cls(Counter(map(tuple, array.astype(int).clip(LEAKED).tolist())), tag)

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
        return cls(found, content.tag, content.round)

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
        named = {key: value for key in ("tag", "round") if (value := getattr(self, key))}
        return {"format": "fockstack.counts", "version": _VERSION, **named, "level_counts": counts}

    def save(self, path: PathLike) -> None:
        """Write the counts.

        Args:
            path: The JSON file to write.
        """
        write_atomically(path, json.dumps(self.to_data(), indent=1) + "\n")

    @property
    def shots(self) -> int:
        """The number of shots."""
        return sum(self.level_counts.values())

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
        limits.SHOTS.check(self.shots, "the number of shots", source)
        rows = sorted(self.level_counts)
        for row in rows:
            if len(row) != variables:
                found = f"an outcome has {len(row)} levels"
                raise InputError(f"{found}, but there are {variables} variables ({source})")
        return np.repeat(rows, [self.level_counts[row] for row in rows], axis=0)


def _levels(text: str) -> tuple[int, ...] | None:
    parts = re.split(r"\s*[,;]\s*|\s+", text.strip())
    if not all(map(_LEVEL.fullmatch, parts)):
        return None
    return tuple(LEAKED if part in "xX" else int(part) for part in parts)


def _from_sheet(
    sheet: Sheet, names: Sequence[str]
) -> tuple[Counter[tuple[int, ...]], str | None, int | None]:
    variables, others = _columns(sheet, names)
    count_column = others.get("count", others.get("counts"))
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
    counted = any(heading.casefold() in ("count", "counts") for heading in headings.values())
    for column, heading in headings.items():
        if heading.casefold() not in _OTHER_COLUMNS:
            if counted:
                warn(f"the column {heading!r} is not a variable, and is skipped ({sheet.source})")
                continue
            # It may be a misspelt count, and then every row would count once.
            raise InputError(
                f"a column is headed {heading!r}, but must be a variable, count, tag, round or "
                f"shot{suggestion(heading, _OTHER_COLUMNS)} ({sheet.source})"
            )
        if others.setdefault(heading.casefold(), column) != column and heading:
            raise InputError(f"two columns are called {heading!r} ({sheet.source})")
    return variables, others


def _level(sheet: Sheet, row: Row, column: int) -> int:
    cell = re.sub(r"[.,]0+$", "", row.cells[column])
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
