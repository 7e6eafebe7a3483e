"""The optimum of a problem, where it is quickly proved."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from fockstack.common.arrays import Array, levels_of
from fockstack.problems.constraints import AllDifferent, Forbid, bounds_of, penalty_terms
from fockstack.problems.elimination import elimination_order, maximise
from fockstack.problems.problem import Problem
from fockstack.problems.tables import Tables, Term

MOST_ENUMERATED = 2**22
_MOST_ENTRIES_IN_ALL = 2**28
_STATES_AT_ONCE = 2**15
_MOST_PROGRAM_ROWS = 20_000
# The solver's tolerances are near 1e-7, so it cannot tell apart numbers of a wider range.
_WIDEST_COSTS, _WIDEST_CONSTRAINT = 1e7, 1e5
_ROUNDING = 4e-15


class Search(NamedTuple):
    """The best feasible assignment found. If that is `proved` and None, none is feasible."""

    assignment: tuple[int, ...] | None
    proved: bool


def reaches(value: float | None, wanted: float, sign: int) -> bool:
    """Whether a value is as good as another. Only sums of fractions get room for rounding."""
    if value is None:
        return False
    whole = float(value).is_integer() and float(wanted).is_integer() and abs(wanted) < 2**53
    close = not whole and math.isclose(value, wanted, rel_tol=_ROUNDING)
    return sign * value >= sign * wanted or close


def prove_optimum(problem: Problem, seconds: float = 5.0) -> tuple[int, ...] | None:
    """An optimal assignment; None if there is none, or if none is proved in time."""
    found = search_exactly(problem, seconds)
    return found.assignment if found.proved else None


def search_exactly(problem: Problem, seconds: float = 5.0) -> Search:
    """By variable elimination or enumeration where they fit, or else by integer programming."""
    choices = [problem.choices(i) for i in range(len(problem.names))]
    sizes = [len(values) for values in choices]
    if all(isinstance(c, Forbid | AllDifferent) for c in problem.constraints):
        terms = [(v, problem.sign * table) for v, table in _terms(problem)]
        terms += [(v, np.where(table, -np.inf, 0)) for v, table in _forbidden(problem)]
        # A variable with one value needs no axis, of which NumPy allows only 64.
        scopes = [tuple(i for i in v if sizes[i] > 1) for v, _ in terms]
        most = min(MOST_ENUMERATED, max(_MOST_ENTRIES_IN_ALL // len(sizes), 1024))
        if (order := elimination_order(sizes, scopes, most)) is not None:
            tables = (t[np.ix_(*(choices[i] for i in v))].squeeze() for v, t in terms)
            kept = (term for term in zip(scopes, tables, strict=True) if term[0])
            best = tuple(c[n] for c, n in zip(choices, maximise(sizes, kept, order), strict=True))
            return Search(None if problem.violations(best) else best, True)
    if (count := math.prod(sizes)) > MOST_ENUMERATED:
        return integer_program(problem, seconds)
    winners = []
    for at in range(0, count, _STATES_AT_ONCE):
        levels = levels_of(np.arange(at, min(at + _STATES_AT_ONCE, count)), sizes)
        rows = np.transpose([np.take(c, n) for c, n in zip(choices, levels.T, strict=True)])
        if len(rows := rows[problem.violations(rows) == 0]):
            winners.append(tuple(rows[(problem.sign * problem.values(rows)).argmax()].tolist()))
    return Search(
        max(winners, key=lambda x: problem.sign * float(problem.values(x)), default=None), True
    )


def integer_program(problem: Problem, seconds: float) -> Search:
    """HiGHS, on one bit for each value and a charge for each entry short of its table's best."""
    first = np.cumsum([0, *problem.sizes])
    charges, trusted = [0.0] * first[-1], True
    rows: list[tuple[Sequence[int], Sequence[float], float, float]] = []
    for i, size in enumerate(problem.sizes):
        for taken in range(size), problem.choices(i):
            rows.append(([first[i] + a for a in taken], [1] * len(taken), 1, 1))
    for variables, table in _terms(problem):
        short = (problem.sign * table).max() - problem.sign * table
        if len(variables) == 1:
            charges[first[variables[0]] : first[variables[0] + 1]] = short.tolist()
            continue
        for values in np.argwhere(short):
            rows.append(
                ([*(first[list(variables)] + values), len(charges)], [1, 1, -1], -np.inf, 1)
            )
            charges.append(short[tuple(values)])
        if len(rows) > _MOST_PROGRAM_ROWS:
            return Search(None, False)
    for constraint in problem.constraints:
        members = constraint.variables
        if isinstance(constraint, AllDifferent):
            for a in range(max(problem.sizes)):
                bits = [first[i] + a for i in members if a < problem.sizes[i]]
                rows += [(bits, [1] * len(bits), -np.inf, 1)] * bool(bits)
        elif isinstance(constraint, Forbid):
            for bits in first[list(members)] + np.argwhere(constraint.table):
                rows.append((bits, [1] * len(bits), -np.inf, len(bits) - 1))
        else:
            weights = np.concatenate(list(constraint.weights.values())).astype(float)
            step, width = _resolution(weights)
            trusted &= width <= _WIDEST_CONSTRAINT
            every = [bit for i in members for bit in range(first[i], first[i + 1])]
            low, high = np.divide(bounds_of(constraint), step)
            rows.append((every, (weights / step).tolist(), low, high))
    columns, entries, lows, highs = zip(*rows, strict=True)
    matrix = np.concatenate(entries), np.concatenate(columns), np.cumsum([0, *map(len, columns)])
    step, width = _resolution(np.array(charges))
    costs = np.array(charges) / step * min(1, _WIDEST_COSTS / width)
    found = optimize.milp(
        costs,
        integrality=np.arange(len(charges)) < first[-1],
        bounds=(0, 1),
        constraints=(sparse.csr_array(matrix, shape=(len(rows), len(charges))), lows, highs),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    if found.x is None:
        return Search(None, trusted and found.status == 2)
    best = tuple(int(bits.argmax()) for bits in np.split(found.x, first[1:])[:-1])
    if problem.violations(best):
        return Search(None, False)
    # The solver's bound must hold for the answer as it is rounded, and as we evaluate it.
    tables = ((problem.sign * t, tuple(best[i] for i in v)) for v, t in _terms(problem))
    gap = math.fsum(table.max() - table[at] for table, at in tables) / step - found.mip_dual_bound
    return Search(
        best, bool(trusted and width <= _WIDEST_COSTS and not found.status and gap < 1e-4)
    )


def _terms(problem: Problem) -> Iterator[Term]:
    """The tables without the offset, whose rounding would pass for differences between entries."""
    return Tables(problem.sizes, problem.unary, problem.binary).terms()


def _forbidden(problem: Problem) -> list[Term]:
    return list(
        itertools.chain.from_iterable(
            c.terms() if isinstance(c, Forbid) else penalty_terms(c, problem.sizes)
            for c in problem.constraints
        )
    )


def _resolution(numbers: Array) -> tuple[float, float]:
    """The least difference that is more than rounding, and the largest number in that unit."""
    distinct = np.unique(np.append(abs(numbers), 0))
    steps = np.diff(distinct)
    # Differences of fractions are rounded more coarsely than the fractions themselves.
    rounding = 0 if (distinct == distinct.round()).all() else 25 * _ROUNDING
    step = float(min(steps[steps > rounding * distinct[1:]], default=1.0))
    return step, max(float(distinct[-1]) / step, 1.0)
