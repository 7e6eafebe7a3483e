"""Hard constraints. Variables are given by their position in the problem."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fockstack.common.arrays import Array
from fockstack.problems.tables import Term

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Forbid:
    """Rules out the combinations of `variables` at which `table` (an axis for each) is true."""

    variables: tuple[int, ...]
    table: Array

    def terms(self) -> Iterator[Term]:
        yield tuple(self.variables), np.asarray(self.table)

    def violation(self, assignments: Array) -> Array:
        """Zero where the constraint holds, and at least 1 elsewhere."""
        values = tuple(assignments[..., i] for i in self.variables)
        return np.asarray(np.asarray(self.table)[values] != 0, dtype=float)

    def penalty(self) -> Iterator[Term]:
        """The violation as tables. Two-qudit gates cannot penalise a wider constraint."""
        if len(self.variables) <= 2:
            yield tuple(self.variables), (np.asarray(self.table) != 0).astype(float)


@dataclass(frozen=True, eq=False)
class Total:
    """Requires Σ weights[i][xᵢ] = total, such as that three nodes take the first colour."""

    weights: Mapping[int, Array]
    total: float

    @property
    def variables(self) -> tuple[int, ...]:
        return tuple(self.weights)

    def terms(self) -> Iterator[Term]:
        yield from (((i,), np.asarray(table)) for i, table in self.weights.items())

    def violation(self, assignments: Array) -> Array:
        """The square of the miss, in units of the smallest step between weights."""
        miss = np.asarray(sum(part[assignments[..., i]] for i, part in self._parts.items()))
        return np.where(abs(miss) > _ROUNDING, miss**2, 0.0)

    def penalty(self) -> Iterator[Term]:
        parts = self._parts
        yield from (((i,), part**2) for i, part in parts.items())
        for i, j in itertools.combinations(parts, 2):
            yield (i, j), 2 * np.outer(parts[i], parts[j])

    @cached_property
    def _parts(self) -> dict[int, Array]:
        """Tables that add up to the miss."""
        steps = np.concatenate([np.diff(np.unique(table)) for table in self.weights.values()])
        steps = steps[steps > _ROUNDING * steps.max(initial=0)]
        unit, share = steps.min() if steps.size else 1.0, self.total / len(self.weights)
        return {i: (np.asarray(table) - share) / unit for i, table in self.weights.items()}


Constraint = Forbid | Total
