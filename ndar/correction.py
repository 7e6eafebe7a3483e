"""Making invalid shots valid. Neither step looks at the cost, so neither optimises."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.ndar.levels import to_values
from fockstack.problems.problem import Problem
from fockstack.pulses.decoding import LEAKED

_MOST_SWEEPS = 10


def fill_leaks(problem: Problem, values: Array, rng: np.random.Generator) -> Array:
    """Give each leaked variable a random one of its qudit's values."""
    drawn = rng.integers([len(domain) for domain in problem.domains], size=values.shape)
    return np.where(values == LEAKED, to_values(problem.domains, drawn), values)


def repair(problem: Problem, values: Array, rng: np.random.Generator) -> Array:
    """Move each variable of a broken constraint to a value that breaks least, a few times over.

    Feasible shots are left as they are; others may still be infeasible afterwards.
    """
    values = values.copy()
    bound = sorted({*problem.allowed, *(i for c in problem.constraints for i in c.variables)})
    for _ in range(_MOST_SWEEPS):
        (broken,) = np.nonzero(problem.violations(values))
        if not len(broken):
            break
        rows = values[broken]
        for variable in rng.permutation(bound).tolist():
            local = problem.local_violations(variable, rows)
            involved = local[np.arange(len(rows)), rows[:, variable]] > 0
            least = (local + 0.5 * rng.random(local.shape)).argmin(axis=1)  # Ties go at random.
            rows[involved, variable] = least[involved]
        values[broken] = rows
    return values
