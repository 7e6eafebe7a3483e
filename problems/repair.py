"""Making assignments feasible without a look at their value, for NDAR and its controls alike."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.problems.problem import Problem

_MOST_SWEEPS = 10
_MOST_STEPS, _MOST_VARIABLES_TRIED = 12, 32


def repair(problem: Problem, values: Array, rng: np.random.Generator) -> Array:
    """Move each variable of a broken constraint to a value that breaks least, a few times over.

    Feasible shots are left as they are; others may still be infeasible afterwards.
    """
    values = values.copy()
    bound = sorted({*problem.allowed, *(i for c in problem.constraints for i in c.variables)})
    for sweep in range(_MOST_SWEEPS):
        (broken,) = np.nonzero(problem.violations(values))
        if not len(broken):
            break
        rows = values[broken]
        if sweep > 1:  # These are stuck where no one variable helps, so one is drawn anew.
            drawn = rng.choice(bound, len(rows))
            rows[np.arange(len(rows)), drawn] = rng.integers(np.take(problem.sizes, drawn))
        for variable in rng.permutation(bound).tolist():
            local = problem.local_violations(variable, rows)
            involved = local[np.arange(len(rows)), rows[:, variable]] > 0
            least = _least(local, rng)
            rows[involved, variable] = least[involved]
        values[broken] = rows
    return values


def follow(problem: Problem, values: Array, moved: int, rng: np.random.Generator) -> Array | None:
    """A feasible assignment in which other variables make way for the one that has `moved`.

    Each step makes the one change that breaks least, so a balance is kept by a swap and a slack
    variable takes up a difference. None if a few steps do not get there.
    """
    fixed, left = {moved}, float(problem.violations(values))
    for _ in range(_MOST_STEPS):
        if not left:
            break
        broken = (c for c in problem.constraints if c.violation(values))
        if not (free := sorted({i for c in broken for i in c.variables} - fixed)):
            break
        tried = rng.permutation(free)[:_MOST_VARIABLES_TRIED].tolist()
        changes = np.array([(i, a) for i in tried for a in problem.choices(i) if a != values[i]])
        if not len(changes):
            break
        rows = np.tile(values, (len(changes), 1))
        rows[np.arange(len(rows)), changes[:, 0]] = changes[:, 1]
        violations = problem.violations(rows)
        pick = int(_least(violations, rng))
        values, left = rows[pick], violations[pick]
        fixed.add(changes[pick, 0])
    return None if left else values


def _least(violations: Array, rng: np.random.Generator) -> Array:
    """Where the last axis is least. Only exact ties go at random, since a miss may be tiny."""
    tied = violations == violations.min(axis=-1, keepdims=True)
    return np.asarray(np.where(tied, rng.random(violations.shape), 2).argmin(axis=-1))
