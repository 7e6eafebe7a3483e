"""Hard constraints. Variables are given by their position in the problem."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fockstack.common.arrays import Array
from fockstack.problems.tables import Term

_EPSILON = float(np.finfo(float).eps)
_TYPED_DIGITS = 1e-9  # A third that is typed to ten digits still adds up to one.
_MOST_SUMS_LISTED = 100_000


@dataclass(frozen=True, eq=False)
class Forbid:
    """A constraint that rules out some combinations of values.

    Attributes:
        variables: The positions of the variables in the problem.
        table: True at each forbidden combination, with an axis for each variable.

    Examples:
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
class AllDifferent:
    """The constraint that no two of some variables take the same value, as in a permutation.

    Attributes:
        variables: The positions of the variables in the problem.

    Examples:
        >>> rule = fockstack.AllDifferent((0, 1, 2))
        >>> problem = fockstack.Problem("abc", (3, 3, 3), constraints=[rule])
        >>> problem.violations([[2, 0, 1], [2, 0, 2]]).tolist()
        [0.0, 1.0]
    """

    variables: tuple[int, ...]

    def violation(self, assignments: Array) -> Array:
        """Test assignments.

        Args:
            assignments: Values, with the last axis over the variables.

        Returns:
            The number of pairs with equal values.
        """
        values = assignments[..., list(self.variables)]
        equal = (values[..., None] == values[..., None, :]).sum(axis=(-1, -2))
        return np.asarray((equal - len(self.variables)) / 2)


class _WeightedSum(ABC):
    """Σ weights[i][xᵢ] against its bounds. Whole numbers add exactly, and others to rounding."""

    weights: Mapping[int, Array]

    @property
    @abstractmethod
    def _bounds(self) -> tuple[float, float]:
        """The least and the most that the sum may be."""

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
            The square of the miss, in units of the smallest step between a variable's weights.
        """
        chosen = self._rows[np.arange(len(self.weights)), assignments[..., list(self.weights)]]
        return np.asarray((self._miss(chosen.sum(axis=-1), abs(chosen).sum(-1)) / self._unit) ** 2)

    def _miss(self, sums: Array, magnitudes: Array | float) -> Array:
        """How far sums lie outside the bounds; `magnitudes` are the sums of their terms' sizes."""
        low, high = self._bounds
        if self._rows.dtype.kind == "i":
            below, above = (
                np.zeros_like(sums) if math.isinf(b) else sums - int(b) for b in (low, high)
            )
            return np.asarray(np.maximum(np.maximum(-below, above), 0), dtype=float)
        miss = np.maximum(np.maximum(low - sums, sums - high), 0)
        rounding = (2 + math.log2(len(self.weights))) * _EPSILON * magnitudes
        return np.where(miss > np.maximum(rounding, _TYPED_DIGITS * min(self._unit, 1)), miss, 0.0)

    @cached_property
    def _rows(self) -> Array:
        """The weights as variables × values, in integers if the bounds and they are all whole."""
        rows = np.zeros((len(self.weights), max(map(len, self.weights.values()))))
        for row, table in zip(rows, self.weights.values(), strict=True):
            row[: len(table)] = table
        numbers = np.append(rows, [bound for bound in self._bounds if not math.isinf(bound)])
        whole = (numbers == numbers.round()).all() and abs(numbers).sum() < 2.0**62
        return rows.astype(np.int64) if whole else rows

    @cached_property
    def _unit(self) -> float:
        rows = (np.unique(np.asarray(table, dtype=float)) for table in self.weights.values())
        steps = [s for row in rows for s in np.diff(row) if s > 4 * _EPSILON * abs(row).max()]
        return float(min(steps, default=1.0))


@dataclass(frozen=True, eq=False)
class Total(_WeightedSum):
    """The constraint `Σ weights[i][xᵢ] = total`, such as that three nodes take the first colour.

    Attributes:
        weights: For a variable's position in the problem, what each of its values adds.
        total: What the sum must come to.

    Examples:
        >>> just_one = fockstack.Total({0: [0, 1], 1: [0, 1]}, 1)
        >>> fockstack.Problem("ab", (2, 2), constraints=[just_one]).violations([0, 1]).item()
        0.0
    """

    weights: Mapping[int, Array]
    total: float

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.total, self.total

    def penalty(self) -> Iterator[Term]:
        """Write the violation as tables.

        Yields:
            Tables of one and two variables that add up to it.
        """
        share = self.total / len(self.weights)
        parts = {i: (np.asarray(table) - share) / self._unit for i, table in self.weights.items()}
        yield from (((i,), part**2) for i, part in parts.items())
        for i, j in itertools.combinations(parts, 2):
            yield (i, j), 2 * np.outer(parts[i], parts[j])


@dataclass(frozen=True, eq=False)
class Inequality(_WeightedSum):
    """The constraint `at_least ≤ Σ weights[i][xᵢ] ≤ at_most`, such as a knapsack's capacity.

    Attributes:
        weights: For a variable's position in the problem, what each of its values adds.
        at_least: The least that the sum may be, or None.
        at_most: The most that it may be, or None.

    Examples:
        >>> fits = fockstack.Inequality({0: [0, 3], 1: [0, 4]}, at_most=5)
        >>> problem = fockstack.Problem("ab", (2, 2), constraints=[fits])
        >>> (problem.violations([[0, 1], [1, 1]]) == 0).tolist()
        [True, False]
    """

    weights: Mapping[int, Array]
    at_least: float | None = None
    at_most: float | None = None

    @property
    def _bounds(self) -> tuple[float, float]:
        low, high = self.at_least, self.at_most
        return -math.inf if low is None else low, math.inf if high is None else high

    def penalty(self) -> Iterator[Term]:
        """Mark the values and pairs of values that break a bound whatever the others are.

        That is the whole constraint if it has two variables, or says "at most one of these".
        Otherwise no sum of such tables equals it, and the rest is enforced on the shots.

        Yields:
            Tables of one and two variables, which are zero on every feasible assignment.
        """
        rows = {
            i: row[: len(t)] for (i, t), row in zip(self.weights.items(), self._rows, strict=True)
        }
        least, most = (sum(end(row) for row in rows.values()) for end in (np.min, np.max))
        magnitude, (low, high) = float(abs(self._rows).max(axis=1).sum()), self._bounds
        for variables in itertools.combinations(rows, min(2, len(rows))):
            own = sum(np.ix_(*(rows[i] for i in variables)), np.array(0))
            lowest, highest = least + own - own.min(), most + own - own.max()
            broken = (lowest > high) & (self._miss(lowest, magnitude) > 0)
            broken |= (highest < low) & (self._miss(highest, magnitude) > 0)
            if broken.any():
                yield variables, broken.astype(float)


Constraint = Forbid | Total | Inequality | AllDifferent


def penalty_terms(constraint: Constraint, sizes: Sequence[int]) -> Iterator[Term]:
    """The tables by which a circuit is kept to a constraint."""
    if not isinstance(constraint, AllDifferent):
        return constraint.penalty()
    pairs = itertools.combinations(constraint.variables, 2)
    return (((i, j), np.eye(sizes[i], sizes[j])) for i, j in pairs)


def bounds_of(constraint: Total | Inequality) -> tuple[float, float]:
    return constraint._bounds


def least_violation(constraint: Constraint) -> float:
    """A lower bound on the penalty tables' sum, at any assignment where that is not zero."""
    if not isinstance(constraint, Total):
        return 1.0
    rows, sums = constraint._rows, np.zeros(1, constraint._rows.dtype)
    for row, table in zip(rows, constraint.weights.values(), strict=True):
        sums = np.unique(np.add.outer(sums, row[: len(table)]))
        if len(sums) > _MOST_SUMS_LISTED:
            return (_common_step(np.append(rows, constraint.total)) / constraint._unit) ** 2
    misses = constraint._miss(sums, float(abs(rows).max(axis=1).sum()))
    return float((misses[misses > 0].min() / constraint._unit) ** 2) if misses.any() else 1.0


def yields_to_one_variable(constraint: Constraint, choices: Sequence[Sequence[int]]) -> bool:
    """Whether, wherever it is broken but can be met, one variable can take 1 off its violation."""
    if not isinstance(constraint, Total):
        return len(constraint.variables) == 1
    rows = (np.unique(np.take(table, choices[i])) for i, table in constraint.weights.items())
    return all(np.allclose(np.diff(row), constraint._unit, rtol=1e-14, atol=0) for row in rows)


def _common_step(numbers: Array) -> float:
    """Their greatest common divisor, in decimals of up to nine places."""
    for places in range(10):
        scaled = numbers * 10.0**places
        if np.allclose(scaled, scaled.round(), rtol=4 * _EPSILON, atol=0):
            return float(math.gcd(*map(round, scaled.tolist())) / 10**places)
    return _TYPED_DIGITS
