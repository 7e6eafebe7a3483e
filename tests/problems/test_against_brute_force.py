"""Constraints, penalties and classical solvers, against enumeration in exact fractions."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import fockstack
from fockstack import AllDifferent, Forbid, Inequality, Problem, Total
from fockstack.problems.classical import anneal, search_for
from fockstack.problems.optimum import integer_program, prove_optimum, reaches, search_exactly

SIZES = 3, 2, 4, 3, 2
EVERY = np.array(list(itertools.product(*map(range, SIZES))))


def drawn(seed):
    """A problem with weights from 1e-6 to 1e12, and its exact values and feasibility."""
    rng = np.random.default_rng(seed)

    def weights(*shape, powers):
        digits, exponents = rng.integers(-9, 10, shape), rng.choice(powers, shape)
        exact = np.vectorize(lambda d, e: int(d) * Fraction(10) ** int(e), otypes=[object])
        return exact(digits, exponents)

    powers = [[0], [-6, -5], [0, 12], [-6, 0], [11, 12], [-6, 3, 12]][seed % 6]
    unary = {i: weights(d, powers=powers) for i, d in enumerate(SIZES)}
    pairs = [pair for pair in itertools.combinations(range(5), 2) if rng.random() < 0.6]
    binary = {(i, j): weights(SIZES[i], SIZES[j], powers=powers) for i, j in pairs}
    values = sum(table[EVERY[:, i]] for i, table in unary.items()) + 7
    values += sum(table[EVERY[:, i], EVERY[:, j]] for (i, j), table in binary.items())
    rows = {i: weights(SIZES[i], powers=powers[-2:]) for i in (0, 1, 2, 4)}
    sums = sum(row[EVERY[:, i]] for i, row in rows.items())
    floats = {i: row.astype(float) for i, row in rows.items()}
    level, table = sums[rng.integers(len(sums))], rng.random((3, 4)) < 0.4
    rules = [
        (Total(floats, float(level)), sums == level),
        (Inequality(floats, at_most=float(level)), sums <= level),
        (Inequality(floats, at_least=float(level)), sums >= level),
        (AllDifferent((0, 2, 3)), np.array([len({*x[[0, 2, 3]]}) == 3 for x in EVERY])),
        (Forbid((3, 2), table), ~table[EVERY[:, 3], EVERY[:, 2]]),
    ]
    chosen = [rules[n] for n in rng.permutation(5)[: seed % 5 % 3]]
    feasible = np.all([EVERY[:, 2] != 1, *(met for _, met in chosen)], axis=0)
    options = {"allowed": {2: (0, 2, 3)}, "constraints": [rule for rule, _ in chosen], "offset": 7}
    return (
        Problem("abcde", SIZES, unary, binary, bool(rng.integers(2)), **options),
        values,
        feasible,
    )


def best(problem, values, feasible):
    return float((min if problem.minimise else max)(values[feasible]))


@pytest.mark.parametrize("seed", range(60))
def test_feasibility_and_every_proof_are_right(seed):
    problem, values, feasible = drawn(seed)
    assert ((problem.violations(EVERY) == 0) == feasible).all()
    exact, program = search_exactly(problem), integer_program(problem, 5)
    assert exact.proved
    assert program.proved or seed % 6 > 1
    for found in [exact, program][: 1 + program.proved]:
        assert (found.assignment is None) == (not feasible.any())
        if found.assignment:
            assert problem.violations(found.assignment) == 0
            wanted = best(problem, values, feasible)
            assert reaches(float(problem.values(found.assignment)), wanted, problem.sign)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_every_method_returns_a_feasible_answer_and_none_beats_the_optimum(seed):
    problem, values, feasible = drawn(seed)
    run = fockstack.solve(problem, sampler="uniform", iterations=2, compare=True, seeds=2)
    assert run.controls.infeasible == (not feasible.any())
    if feasible.any():
        optimum, answer = run.controls.optimum, list(run.assignment.values())
        assert optimum == pytest.approx(best(problem, values, feasible), rel=4e-15)
        assert feasible[np.ravel_multi_index(answer, SIZES)]
        found = [run.best_value, *(b for arm in run.controls.arms.values() for b in arm.bests)]
        assert all(problem.sign * (optimum - value) >= 0 for value in found if value is not None)
        start = EVERY[feasible][0].tolist()
        state, trace = anneal(problem, 100, seed, start)
        assert trace[0] == problem.values(start)
        assert (problem.violations(state), problem.values(state)) == (0, trace[-1])


@pytest.mark.parametrize("seed", range(50))
def test_the_default_penalty_makes_the_penalised_optimum_feasible(seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(5, 30, 7) * [1, 0.1, 1e-6][seed % 3]
    total = Total({i: [0, w] for i, w in enumerate(weights)}, weights @ rng.integers(2, size=7))
    chain = [Forbid((i, i + 1), np.eye(2)) for i in range(6)]
    count = Total({i: [0, 1] for i in range(7)}, 3)
    at_most_one = Inequality({i: [0, 1] for i in range(7)}, at_most=1)
    unary = {i: [0, rng.integers(1, 20) * 10.0 ** (seed % 7 * 3 - 6)] for i in range(7)}
    every = np.array(list(itertools.product(range(2), repeat=7)))
    for rules in [total], chain, [count], [at_most_one]:
        problem = Problem("abcdefg", (2,) * 7, unary, constraints=rules)
        scores = problem.penalised.values(every)
        assert not problem.violations(every[scores == scores.max()]).any()


@pytest.mark.parametrize("seed", range(10))
def test_an_inequality_never_penalises_a_feasible_assignment(seed):
    rng = np.random.default_rng(seed)
    for variables in (0, 2), (0, 1, 2, 3):
        rule = Inequality({i: rng.integers(-9, 9, SIZES[i]) / 10 for i in variables}, -0.3, 0.3)
        penalties = -Problem("abcde", SIZES, constraints=[rule]).penalised.values(EVERY)
        broken = rule.violation(EVERY) > 0
        assert not penalties[~broken].any()
        assert len(variables) > 2 or penalties[broken].all()


def test_whole_numbers_add_exactly_beyond_the_precision_of_floats():
    rule = Total({0: [0, 2**53], 1: [0, 1], 2: [0, -(2**53)]}, 1)
    assert rule.violation(np.array([[1, 1, 1], [1, 0, 1]])).tolist() == [0, 1]
    assert not reaches(1e13, 1e13 + 1, 1)
    assert reaches(0.3, 0.1 + 0.2, 1)


def test_elimination_proves_a_long_ring_with_one_heavy_edge():
    ring = nx.cycle_graph(201)
    ring.edges[0, 1]["weight"] = 1e12
    problem = fockstack.load_problem(ring, 2)
    assert problem.values(prove_optimum(problem)) == 1e12 + 199
    assert not integer_program(problem, 0.2).proved


@pytest.mark.parametrize("constrained", [False, True])
def test_the_strong_solver_reaches_the_optimum_and_stops_there(constrained):
    problem = fockstack.load_problem(nx.gnm_random_graph(12, 40, seed=1), 3)
    if constrained:
        problem = replace(problem, constraints=[Total({i: [1, 0, 0] for i in range(12)}, 2)])
    optimum = float(problem.values(prove_optimum(problem)))
    found = search_for(problem, 600, 0, enough=optimum)
    assert (problem.values(found), problem.violations(found)) == (optimum, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [Inequality({0: [0, 1]})]}, "at_most is None"),
        ({"constraints": [AllDifferent((0, 0))]}, "different variables"),
        ({"constraints": [AllDifferent((0, 2))]}, "names variable 2"),
        ({"offset": math.inf}, "offset is inf"),
        ({"labels": {0: (1, 1)}}, "2 different"),
    ],
)
def test_bad_parts_are_refused(options, message):
    with pytest.raises(fockstack.InputError, match=message):
        Problem("ab", (2, 2), **options)
