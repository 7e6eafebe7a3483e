"""Annealing on a budget of evaluations, and a strong classical search on a budget of time."""

import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.problems.optimum import integer_program, reaches
from fockstack.problems.problem import Problem
from fockstack.problems.repair import follow, repair

_HOT, _COLD = 0.5, 0.05  # In units of a typical table's spread.
_CONSTRAINED_HEAT = 2.0  # A move that keeps a constraint changes about two variables.
_MOST_TRIES = 8
_MOST_TABLES_RESUMMED = 5000
_Found = tuple[int, ...] | None


def anneal(
    problem: Problem, steps: int, seed: int, start: Sequence[int] | None = None
) -> tuple[_Found, Array]:
    """The best feasible assignment met, and the best value after each step (NaN before any).

    A step evaluates one feasible assignment: first `start`, or a random one that is repaired as
    NDAR's shots are. Each later step changes one variable, and others follow if a constraint
    needs them to.
    """
    rng, tables = np.random.default_rng(seed), problem.tables
    spreads = [spread for _, table in tables.terms() if (spread := np.ptp(table))]
    scale = np.median(spreads or 1) * (_CONSTRAINED_HEAT if problem.constraints else 1)
    movable = [i for i in range(len(problem.names)) if len(problem.choices(i)) > 1]
    turns, resum = itertools.cycle(movable), len(spreads) <= _MOST_TABLES_RESUMMED
    state, score = None if start is None else np.array(start), math.nan
    best, best_score, trace = None, -math.inf, np.full(steps, np.nan)
    for step, tolerated in enumerate(
        scale * np.geomspace(_HOT, _COLD, steps) * rng.exponential(size=steps)
    ):
        if math.isnan(score):
            if (state := _random_start(problem, rng) if state is None else state) is None:
                continue
            score = problem.sign * float(problem.values(state))
        elif movable and state is not None:
            moves = (_move(problem, state, next(turns), rng) for _ in range(_MOST_TRIES))
            # Where no move keeps the constraints, a new start is the only way on.
            moved = next((found for found in moves if found is not None), None)
            if (moved := _random_start(problem, rng) if moved is None else moved) is not None:
                gain = _gain(problem, state, moved)
                if gain >= -tolerated:
                    state, score = moved, score + gain
        if state is not None and score > best_score:
            if resum:  # Small gains are lost in a running sum that has held large ones.
                score = problem.sign * float(problem.values(state))
            if score > best_score:
                best, best_score = tuple(state.tolist()), score
        trace[step] = problem.sign * best_score
    return best, trace


def search_for(
    problem: Problem,
    seconds: float,
    seed: int,
    start: Sequence[int] | None = None,
    enough: float | None = None,
) -> _Found:
    """The best assignment found in about this wall time, or the first as good as `enough`.

    Tabu search serves problems without constraints. With them, integer programming has half of
    the time, and annealing runs of doubling length have the rest.
    """
    end = time.perf_counter() + seconds
    if not problem.constraints:
        return _tabu(problem, end, np.random.default_rng(seed), start, enough)
    best, proved = integer_program(problem, seconds / 2)

    def score(found: _Found) -> float:
        return -math.inf if found is None else problem.sign * float(problem.values(found))

    best, steps = max(best, None if start is None else tuple(start), key=score), 16
    while not proved and (began := time.perf_counter()) < end:
        if best and enough is not None and reaches(score(best), problem.sign * enough, 1):
            break
        best = max(best, anneal(problem, steps, seed + steps, best)[0], key=score)
        now = time.perf_counter()
        steps = max(16, int(steps * min(2, (end - now) / (now - began))))
    return best


def _tabu(
    problem: Problem,
    end: float,
    rng: np.random.Generator,
    start: Sequence[int] | None,
    enough: float | None,
) -> _Found:
    """Take the best change of one variable, but not back to a value that it has lately left."""
    tables, sign, count = problem.tables, problem.sign, len(problem.names)
    every, width = np.arange(count), max(problem.sizes)
    others = [np.array(list(row), dtype=int) for row in tables.neighbours]
    # effects[i][a] is what the value a of variable i adds to each value of each neighbour.
    effects = [
        np.zeros((size, len(row), width)) for size, row in zip(problem.sizes, others, strict=True)
    ]
    own = np.full((count, width), -np.inf)
    for i, row in enumerate(tables.neighbours):
        choices = list(problem.choices(i))
        own[i, choices] = sign * tables.unary.get(i, np.zeros(width))[choices]
        for place, table in enumerate(row.values()):
            effects[i][:, place, : table.shape[1]] = sign * table
    best, best_score = None, -math.inf
    while best is None or time.perf_counter() < end:
        first = start if best is None else None
        state = np.array(first or [rng.choice(problem.choices(i)) for i in range(count)])
        fields, free_at = own.copy(), np.zeros((count, width))
        for i in range(count):
            fields[others[i]] += effects[i][state[i]]
        score = run_score = sign * float(problem.values(state))
        run_best, step, last_gain = state.copy(), 0, 0
        goal = math.inf if enough is None else sign * enough
        while step - last_gain < 50 * count and run_score < goal and time.perf_counter() < end:
            gains = fields - fields[every, state][:, None]
            gains[every, state] = -np.inf
            gains[(free_at > step) & (score + gains <= run_score)] = -np.inf
            step += 1
            if (gain := gains.max()) == -np.inf:
                continue
            ties = np.flatnonzero(gains == gain)
            i, value = divmod(int(ties[int(rng.random() * len(ties))]), width)
            fields[others[i]] += effects[i][value] - effects[i][state[i]]
            free_at[i, state[i]] = step + 2 + rng.random() * (4 + count / 5)
            state[i], score = value, score + gain
            if score > run_score:
                run_best, run_score, last_gain = state.copy(), score, step
        if (exact := sign * float(problem.values(run_best))) > best_score:
            best, best_score = tuple(run_best.tolist()), exact
        if reaches(best_score, goal, 1):
            break
    return best


def _random_start(problem: Problem, rng: np.random.Generator) -> Array | None:
    drawn = np.array([[rng.choice(problem.choices(i)) for i in range(len(problem.names))]])
    (state,) = repair(problem, drawn, rng)
    return None if problem.violations(state) else state


def _move(problem: Problem, state: Array, variable: int, rng: np.random.Generator) -> Array | None:
    others = [value for value in problem.choices(variable) if value != state[variable]]
    moved = state.copy()
    moved[variable] = others[rng.integers(len(others))]
    return follow(problem, moved, variable, rng) if problem.constraints else moved


def _gain(problem: Problem, state: Array, moved: Array) -> float:
    gain, between = 0.0, state.copy()
    for i in np.flatnonzero(state != moved).tolist():
        local = problem.tables.local(i, between)
        gain, between[i] = gain + local[moved[i]] - local[state[i]], moved[i]
    return problem.sign * float(gain)
