"""Our own file: general value tables and constraints, over variables given by name."""

import json
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictInt, StrictStr, model_validator

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, write_atomically
from fockstack.common.machine import require_memory
from fockstack.common.models import (
    Count,
    FieldError,
    Model,
    Number,
    Positive,
    check_version,
    suggestion,
)
from fockstack.problems.constraints import AllDifferent, Constraint, Forbid, Inequality, Total
from fockstack.problems.problem import Problem
from fockstack.problems.tables import Tables

_VERSION = 2
_MOST_AXES = 64  # Of a NumPy array.
# Scripts and spreadsheets write 3 as 3.0.
_AS_WHOLE = BeforeValidator(lambda x: int(x) if isinstance(x, float) and x.is_integer() else x)
Whole = Annotated[Count, _AS_WHOLE]
_KINDS = (
    ["forbid"],
    ["all_different"],
    ["weights", "total"],
    ["weights", "at_least"],
    ["weights", "at_most"],
    ["weights", "at_least", "at_most"],
)


class VariableEntry(Model):
    name: str
    size: Annotated[Count, Field(ge=1, le=limits.COLOURS.most), _AS_WHOLE]
    allowed: tuple[Whole, ...] | None = None
    labels: tuple[Annotated[StrictInt, _AS_WHOLE] | StrictStr, ...] | None = None


class UnaryEntry(Model):
    variables: tuple[str]
    table: tuple[Number, ...]


class BinaryEntry(Model):
    variables: tuple[str, str]
    table: tuple[tuple[Number, ...], ...]


class ConstraintEntry(Model):
    """Combinations to `forbid`, `all_different`, or rows of `weights` with a total or bounds."""

    variables: Annotated[tuple[str, ...], Field(min_length=1)]
    forbid: tuple[tuple[Whole, ...], ...] | None = None
    weights: tuple[tuple[Number, ...], ...] | None = None
    total: Number | None = None
    at_least: Number | None = None
    at_most: Number | None = None
    all_different: Literal[True] | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if [key for key, value in self if value is not None][1:] not in _KINDS:
            kinds = "forbid, all_different, or weights with total or with at_least or at_most"
            raise ValueError(f"it needs either {kinds}")
        return self


class ProblemFile(Model):
    format: Literal["fockstack.problem"] = "fockstack.problem"
    version: Literal[1, 2]
    minimise: Annotated[bool, Field(strict=True)] = False
    variables: Annotated[
        tuple[VariableEntry, ...], Field(min_length=1, max_length=limits.NODES.most)
    ]
    unary: tuple[UnaryEntry, ...] = ()
    binary: Annotated[tuple[BinaryEntry, ...], Field(max_length=limits.EDGES.most)] = ()
    constraints: tuple[ConstraintEntry, ...] = ()
    enforce: Literal["auto", "penalty", "mixer"] = "auto"
    penalty: Positive | None = None
    offset: Number | None = None

    @model_validator(mode="after")
    def _entries_fit_their_variables(self) -> Self:
        known: dict[str, int] = {}
        for index, variable in enumerate(self.variables):
            if variable.name in known:
                raise FieldError(f"variables.{index}.name", f"is {variable.name!r} once again")
            known[variable.name] = variable.size
        for section in ("unary", "binary", "constraints"):
            for index, entry in enumerate(getattr(self, section)):
                field = f"{section}.{index}"
                _check_entry(field, entry, _sizes(f"{field}.variables", entry.variables, known))
        return self

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """In version 1 if that can hold the problem, so that earlier releases open it too."""
        names = problem.names
        newer = any(isinstance(c, Inequality | AllDifferent) for c in problem.constraints)
        data = {
            "version": _VERSION if newer or problem.offset or problem.labels else 1,
            "offset": float(problem.offset) or None,
            "variables": [
                {
                    "name": name,
                    "size": size,
                    "allowed": problem.allowed.get(i),
                    "labels": problem.labels.get(i),
                }
                for i, (name, size) in enumerate(zip(names, problem.sizes, strict=True))
            ],
            "unary": [
                {"variables": [names[i]], "table": table.tolist()}
                for i, table in problem.unary.items()
            ],
            "binary": [
                {"variables": [names[i], names[j]], "table": table.tolist()}
                for (i, j), table in problem.binary.items()
            ],
            "constraints": [
                {"variables": [names[i] for i in constraint.variables], **_fields(constraint)}
                for constraint in problem.constraints
            ],
            "minimise": bool(problem.minimise),
            "enforce": problem.enforce,
            "penalty": problem.penalty and float(problem.penalty),
        }
        return cls.from_data(data, "the problem to save")

    def to_problem(self) -> Problem:
        index = {variable.name: i for i, variable in enumerate(self.variables)}
        sizes = tuple(variable.size for variable in self.variables)
        entries: list[UnaryEntry | BinaryEntry] = [*self.unary, *self.binary]
        terms = ((tuple(index[n] for n in e.variables), np.array(e.table)) for e in entries)
        tables = Tables.of(sizes, terms)
        return Problem(
            names=tuple(index),
            sizes=sizes,
            unary=tables.unary,
            binary=tables.binary,
            minimise=self.minimise,
            allowed={i: v.allowed for i, v in enumerate(self.variables) if v.allowed is not None},
            constraints=tuple(_constraint(entry, index, sizes) for entry in self.constraints),
            enforce=self.enforce,
            penalty=self.penalty,
            offset=self.offset or 0.0,
            labels={i: v.labels for i, v in enumerate(self.variables) if v.labels is not None},
        )


def is_problem_file(data: object) -> bool:
    """True of our other files as well, so that the error names their format."""
    if not isinstance(data, dict):
        return False
    return "variables" in data or str(data.get("format")).lower().startswith("fockstack")


def read_problem_file(data: dict[str, Any], source: str) -> Problem:
    if (found := data.get("format")) != "fockstack.problem":
        raise InputError(f"format is {found!r}, but must be 'fockstack.problem' ({source})")
    check_version(data, _VERSION, source)
    content = ProblemFile.from_data(data, source)
    try:
        return content.to_problem()
    except InputError as error:
        raise InputError(f"{error} ({source})") from None


def save_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem file, from which `load_problem` gives the same problem.

    Args:
        problem: The problem.
        path: The JSON file to write. It is replaced whole or not at all.

    Raises:
        InputError: The file cannot be written.
    """

    def written(value: object) -> str:
        if not (isinstance(value, list) and value):
            return json.dumps(value)
        entries = ",\n".join(f"    {json.dumps(entry, ensure_ascii=False)}" for entry in value)
        return f"[\n{entries}\n  ]"

    data = ProblemFile.of(problem).to_data()
    lines = ",\n".join(f'  "{key}": {written(value)}' for key, value in data.items())
    write_atomically(path, f"{{\n{lines}\n}}\n")


def _sizes(field: str, names: tuple[str, ...], known: dict[str, int]) -> list[int]:
    for name in names:
        if name not in known:
            raise FieldError(
                field, f"names {name!r}, which is no variable{suggestion(name, known)}"
            )
    if len(set(names)) < len(names):
        raise FieldError(field, f"is {list(names)}, but no variable may appear twice")
    return [known[name] for name in names]


def _check_entry(
    field: str, entry: UnaryEntry | BinaryEntry | ConstraintEntry, sizes: list[int]
) -> None:
    if isinstance(entry, UnaryEntry):
        _check_rows(f"{field}.table", (entry.table,), sizes)
    elif isinstance(entry, BinaryEntry):
        _check_rows(f"{field}.table", entry.table, [sizes[1]] * sizes[0])
    elif entry.weights is not None:
        _check_rows(f"{field}.weights", entry.weights, sizes)
    elif entry.forbid is not None and len(sizes) > _MOST_AXES:
        raise FieldError(f"{field}.variables", f"has {len(sizes)} names; the limit is {_MOST_AXES}")
    else:
        for values in entry.forbid or ():
            if len(values) != len(sizes) or any(v >= d for v, d in zip(values, sizes, strict=True)):
                problem = f"holds {list(values)}, but needs a value below each of the sizes {sizes}"
                raise FieldError(f"{field}.forbid", problem)


def _check_rows(field: str, rows: tuple[tuple[float, ...], ...], needed: list[int]) -> None:
    if (found := [len(row) for row in rows]) != needed:
        raise FieldError(field, f"has rows of {found} numbers, but its variables need {needed}")


def _fields(constraint: Constraint) -> dict[str, object]:
    if isinstance(constraint, Forbid):
        return {"forbid": np.argwhere(constraint.table).tolist()}
    if isinstance(constraint, AllDifferent):
        return {"all_different": True}
    weights = [np.asarray(row, dtype=float).tolist() for row in constraint.weights.values()]
    ends = {key: getattr(constraint, key, None) for key in ("total", "at_least", "at_most")}
    return {"weights": weights} | {key: float(end) for key, end in ends.items() if end is not None}


def _constraint(
    entry: ConstraintEntry, index: dict[str, int], sizes: tuple[int, ...]
) -> Constraint:
    variables = tuple(index[name] for name in entry.variables)
    if entry.all_different:
        return AllDifferent(variables)
    if entry.weights is not None:
        weights = dict(zip(variables, map(np.array, entry.weights), strict=True))
        if entry.total is None:
            return Inequality(weights, entry.at_least, entry.at_most)
        return Total(weights, entry.total)
    shape = [sizes[i] for i in variables]
    work = f"A constraint that forbids combinations of {len(shape)} variables"
    require_memory(24 * math.prod(shape), work, "Split it into constraints on fewer variables.")
    table = np.zeros(shape, dtype=bool)
    for values in entry.forbid or ():
        table[values] = True
    return Forbid(variables, table)
