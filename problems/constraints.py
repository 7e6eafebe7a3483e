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
    """A constraint that rules out some combinations of values.

    Attributes:
        variables: The positions of the variables in the problem.
        table: True at each forbidden combination, with an axis for each variable.

    Example:
        >>> both_one = fockstack.Forbid((0, 1), [[False, False], [False, True]])
        >>> fockstack.Problem("ab", (2, 2), constraints=[both_one]).violations([1, 1]).item()
        1.0
    """

    variables: tuple[int, ...]
    table: Array

    def terms(self) -> Iterator[Term]:
        """List the tables that define the constraint.

        Yields:
            Variables, and a table with an axis for each.
        """
        yield tuple(self.variables), np.asarray(self.table)

    def violation(self, assignments: Array) -> Array:
        """Test assignments.

        Args:
            assignments: Values, with the last axis over the variables.

        Returns:
            0 where the constraint holds, and 1 elsewhere.
        """
        values = tuple(assignments[..., i] for i in self.variables)
        return np.asarray(np.asarray(self.table)[values] != 0, dtype=float)

    def penalty(self) -> Iterator[Term]:
        """Write the violation as tables.

        Yields:
            Its table; nothing beyond two variables, which two-qudit gates cannot penalise.
        """
        if len(self.variables) <= 2:
            yield tuple(self.variables), (np.asarray(self.table) != 0).astype(float)


@dataclass(frozen=True, eq=False)
class Total:
    """The constraint Σ weights[i][xᵢ] = total, such as that three nodes take the first colour.

    Attributes:
        weights: For a variable's position in the problem, what each of its values adds.
        total: What the sum must come to.

    Example:
        >>> just_one = fockstack.Total({0: [0, 1], 1: [0, 1]}, 1)
        >>> fockstack.Problem("ab", (2, 2), constraints=[just_one]).violations([0, 1]).item()
        0.0
    """

    weights: Mapping[int, Array]
    total: float

    @property
    def variables(self) -> tuple[int, ...]:
        """The positions of the variables in the problem."""
        return tuple(self.weights)

    def terms(self) -> Iterator[Term]:
        """List the tables that define the constraint.

        Yields:
            Variables, and a table with an axis for each.
        """
        yield from (((i,), np.asarray(table)) for i, table in self.weights.items())

    def violation(self, assignments: Array) -> Array:
        """Test assignments.

        Args:
            assignments: Values, with the last axis over the variables.

        Returns:
            The square of the miss, in units of the smallest step between weights.
        """
        miss = np.asarray(sum(part[assignments[..., i]] for i, part in self._parts.items()))
        return np.where(abs(miss) > _ROUNDING, miss**2, 0.0)

    def penalty(self) -> Iterator[Term]:
        """Write the violation as tables.

        Yields:
            Tables of one and two variables that add up to it.
        """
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
