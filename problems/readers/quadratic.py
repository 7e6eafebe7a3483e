"""Linear and quadratic forms in bounded integers, which most problem formats come down to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.problems.constraints import Constraint, Inequality, Total
from fockstack.problems.problem import Problem
from fockstack.problems.tables import Tables, Term

_MOST_NAMED = 5
_TIGHTENING_PASSES = 5


class NotExpressibleError(InputError):
    """The file was understood, but is no problem over small integers. `summary` describes it."""

    def __init__(self, message: str, summary: Mapping[str, object] | None = None) -> None:
        super().__init__(message)
        self.summary = dict(summary or {})


@dataclass
class QuadraticForm:
    """offset + Σ c·xᵢ + Σ c·xᵢ·xⱼ, with rows low ≤ Σ a·xᵢ ≤ high. Readers fill it in."""

    source: str
    minimise: bool = True
    offset: float = 0.0
    names: list[str] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    """For each variable "integer", "spin", or the name of a kind that cannot be expressed."""
    terms: list[tuple[tuple[int, ...], float]] = field(default_factory=list)
    rows: list[tuple[dict[int, float], float, float]] = field(default_factory=list)

    def add_variable(self, name: object, kind: str, low: float = 0, high: float = 1) -> int:
        self.names.append(str(name))
        self.kinds.append(kind)
        self.bounds.append((-1, 1) if kind == "spin" else (low, high))
        return len(self.names) - 1

    def to_problem(self) -> Problem:
        limits.NODES.check(len(self.names), "the number of variables", self.source)
        values = [np.array(domain, dtype=float) for domain in self._domains()]
        terms: list[Term] = []
        for variables, coefficient in self.terms:
            if len(set(variables)) == 1:
                terms.append((variables[:1], coefficient * values[variables[0]] ** len(variables)))
            elif coefficient:
                terms.append((variables, coefficient * np.outer(*(values[i] for i in variables))))
        tables = Tables.of(list(map(len, values)), terms)
        constraints: list[Constraint] = []
        for row, low, high in self.rows:
            weights = {i: a * values[i] for i, a in row.items()} or {0: 0 * values[0]}
            ends = [None if math.isinf(end) else end for end in (low, high)]
            if ends != [None, None]:
                constraints.append(
                    Total(weights, low) if low == high else Inequality(weights, *ends)
                )
        labels = {i: tuple(map(int, v)) for i, v in enumerate(values) if v[0]}
        try:
            return Problem(
                tuple(self.names),
                tables.sizes,
                tables.unary,
                tables.binary,
                self.minimise,
                constraints=tuple(constraints),
                offset=self.offset,
                labels=labels,
            )
        except InputError as error:
            raise InputError(f"{error} ({self.source})") from None

    def _domains(self) -> list[Sequence[int]]:
        for kind in sorted(set(self.kinds) - {"integer", "spin"}):
            self._refuse([k == kind for k in self.kinds], kind, "declare them as bounded integers")
        low, high = np.array(self.bounds, dtype=float).T
        low, high, most = np.ceil(low - 1e-9), np.floor(high + 1e-9), limits.COLOURS.most
        self._refuse(low > high, "bounded so that no whole number is left", "check their bounds")
        for _ in range(_TIGHTENING_PASSES if (wide := high - low >= most).any() else 0):
            self._tighten(low, high, wide.tolist())
        self._refuse(high - low >= most, f"free to take more than {most} values", "bound them")
        return [
            (-1, 1) if kind == "spin" else range(int(first), int(last) + 1)
            for kind, first, last in zip(self.kinds, low, high, strict=True)
        ]

    def _tighten(self, low: np.ndarray, high: np.ndarray, wide: Sequence[bool]) -> None:
        """Files often leave bounds to the rows, as in x + y ≤ 4."""
        for row, *ends in self.rows:
            for sign, end in zip((-1, 1), ends, strict=True):
                least = {i: min(sign * a * low[i], sign * a * high[i]) for i, a in row.items() if a}
                for i in filter(wide.__getitem__, least):
                    room = sign * end - sum(part for j, part in least.items() if j != i)
                    limit = room / (sign * row[i])
                    if sign * row[i] > 0:
                        high[i] = max(low[i], min(high[i], np.floor(limit + 1e-9)))
                    else:
                        low[i] = min(high[i], max(low[i], np.ceil(limit - 1e-9)))

    def _refuse(self, faulty: Sequence[bool] | np.ndarray, what: str, remedy: str) -> None:
        if not (names := [repr(n) for n, bad in zip(self.names, faulty, strict=True) if bad]):
            return
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        pairs = {frozenset(v) for v, c in self.terms if c and len(set(v)) == 2}
        summary = {"nodes": len(self.names), "edges": len(pairs), "total_weight": None}
        raise NotExpressibleError(
            f"a qudit holds a few whole numbers, but these variables are {what}: "
            f"{', '.join(names[:_MOST_NAMED])}{more}; {remedy} ({self.source})",
            {
                **summary,
                "names": self.names,
                "constraints": len(self.rows),
                "goal": "minimise" if self.minimise else "maximise",
            },
        )
