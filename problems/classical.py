"""Classical solvers: simulated annealing, and the exact optimum where it is quickly proved."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from fockstack.common.arrays import Array, levels_of
from fockstack.problems.constraints import Total
from fockstack.problems.problem import Problem

MOST_ENUMERATED = 2**22
_MOST_PROGRAM_ROWS = 20_000
_HOT, _COLD = 0.5, 0.05  # In units of a typical table's spread.


def anneal(problem: Problem, steps: int, seed: int) -> tuple[tuple[int, ...] | None, Array]:
    """The best feasible assignment met, and the best value after each step (NaN before any).

    A step looks at one assignment: the first at a random one, the others at a changed variable.
    """
    rng, tables, count = np.random.default_rng(seed), problem.tables, len(problem.names)
    choices = [problem.choices(i) for i in range(count)]
    state = np.array([rng.choice(values) for values in choices])
    score, violation = problem.sign * float(problem.values(state)), float(problem.violations(state))
    spreads = [spread for _, table in tables.terms() if (spread := np.ptp(table))]
    temperatures = np.geomspace(_HOT, _COLD, steps) * np.median(spreads or 1)
    penalty = problem.penalty or tables.reach() or 1.0
    movable = [i for i in range(count) if len(choices[i]) > 1] or [0]
    best, best_score, trace = None, -math.inf, np.full(steps, np.nan)
    for step, tolerated in enumerate(temperatures * rng.exponential(size=steps)):
        if step:
            i = movable[step % len(movable)]
            others = [value for value in choices[i] if value != state[i]] or [state[i]]
            value, local = others[rng.integers(len(others))], tables.local(i, state)
            gain, worse = problem.sign * (local[value] - local[state[i]]), 0.0
            if problem.constraints:
                (local,) = problem.local_violations(i, state[None])
                worse = local[value] - local[state[i]]
            if gain - penalty * worse >= -tolerated:
                state[i], score, violation = value, score + gain, violation + worse
        if score > best_score and violation < 1e-6 and not problem.violations(state):
            best, best_score = tuple(state.tolist()), score
        if best is not None:
            trace[step] = problem.sign * best_score
    return best, trace


def prove_optimum(problem: Problem, seconds: float = 5.0) -> tuple[int, ...] | None:
    """An optimal assignment, by enumeration or integer programming; None if that takes too long."""
    choices = [problem.choices(i) for i in range(len(problem.names))]
    sizes = [len(values) for values in choices]
    if problem.constraints or math.prod(sizes) > MOST_ENUMERATED:
        return _integer_program(problem, seconds)
    scores = problem.sign * problem.tables.restricted(choices).dense()
    (levels,) = levels_of(np.array([scores.argmax()]), sizes)
    return tuple(values[level] for values, level in zip(choices, levels, strict=True))


def _integer_program(problem: Problem, seconds: float) -> tuple[int, ...] | None:
    """One bit for each value, and a charge for each table entry short of its table's best."""
    first = np.cumsum([0, *problem.sizes])
    charges = [0.0] * first[-1]
    rows: list[tuple[Sequence[int], Sequence[float], float, float]] = []
    for i, size in enumerate(problem.sizes):
        for taken in range(size), problem.choices(i):
            rows.append(([first[i] + a for a in taken], [1] * len(taken), 1, 1))
    for variables, table in problem.tables.terms():
        short = (problem.sign * table).max() - problem.sign * table
        for values in np.argwhere(short):
            bits = first[list(variables)] + values
            rows.append(([*bits, len(charges)], [*[1] * len(bits), -1], -np.inf, len(bits) - 1))
            charges.append(short[tuple(values)])
        if len(rows) > _MOST_PROGRAM_ROWS:
            return None
    for constraint in problem.constraints:
        if isinstance(constraint, Total):
            every = [bit for i in constraint.variables for bit in range(first[i], first[i + 1])]
            weights = np.concatenate(list(constraint.weights.values())).tolist()
            rows.append((every, weights, constraint.total, constraint.total))
        else:
            for bits in first[list(constraint.variables)] + np.argwhere(constraint.table):
                rows.append((bits, [1] * len(bits), -np.inf, len(bits) - 1))
    columns, entries, low, high = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    matrix = (np.concatenate(entries), np.concatenate(columns), starts)
    found = optimize.milp(
        np.array(charges) / (max(charges) or 1),
        integrality=np.arange(len(charges)) < first[-1],
        bounds=(0, 1),
        constraints=(sparse.csr_array(matrix, shape=(len(rows), len(charges))), low, high),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    if found.status != 0:
        return None
    return tuple(int(bits.argmax()) for bits in np.split(found.x, first[1:])[:-1])
