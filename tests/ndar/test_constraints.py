import itertools
from dataclasses import replace

import logical
import networkx as nx
import numpy as np
import pytest
from ideal import ideal_probabilities
from reference import shared
from scipy.linalg import expm

from fockstack.common.errors import CompileError, InputError
from fockstack.ndar.solve import solve
from fockstack.problems.classical import anneal
from fockstack.problems.constraints import Forbid, Total
from fockstack.problems.optimum import prove_optimum
from fockstack.problems.problem import Problem, max_k_colorable
from fockstack.problems.readers.load import read_graph
from fockstack.problems.readers.problem_file import save_problem
from fockstack.problems.repair import repair
from fockstack.qaoa.angles import choose_angles, ideal_mean
from fockstack.qaoa.ansatz import Angles

SIZES = 3, 3, 4, 2, 3
EVERY = np.array(list(itertools.product(*map(range, SIZES))))
IMPOSSIBLE = Problem(("a", "b"), (2, 2), constraints=(Forbid((0, 1), np.ones((2, 2))),))


def constrained(seed, **options):
    rng = np.random.default_rng(seed)
    constraints = (
        Forbid((4, 0), np.eye(3)),
        Forbid((1, 2, 3), rng.random((3, 4, 2)) < 0.2),
        Total({0: [0, 1, 2], 1: [0, 1, 2], 3: [0, 1]}, 2),
    )
    options |= {"allowed": {2: (0, 2, 3)}, "constraints": constraints, "minimise": seed % 2 == 1}
    return logical.random_problem(rng, SIZES, **options)


def optimum(problem):
    feasible = EVERY[problem.violations(EVERY) == 0]
    return problem.sign * (problem.sign * problem.values(feasible)).max()


@pytest.mark.parametrize("enforce", ["auto", "penalty", "mixer"])
@pytest.mark.parametrize("invalid", ["discard", "correct"])
@pytest.mark.parametrize("seed", range(2))
def test_the_answer_is_the_feasible_optimum_and_every_shot_is_counted(enforce, invalid, seed):
    problem = constrained(seed)
    run = solve(problem, sampler="ideal", enforce=enforce, invalid=invalid, shots=300, loss=0.1)
    assert run.best_value == pytest.approx(optimum(problem))
    assert sum(found.infeasible for found in run.history) > 0
    for found in run.history:
        assert problem.violations(found.assignment) == 0
        assert found.corrected + found.discarded == found.infeasible
        assert sum(count for _, count in found.distribution) == 300 - found.discarded
        assert (found.corrected > 0) == (invalid == "correct")


def test_the_feasible_mixer_matches_a_dense_matrix_and_stays_feasible():
    problem, angles = constrained(0, enforce="mixer"), Angles((0.4, 0.9), (0.3, 0.2))
    feasible = problem.violations(EVERY) == 0
    differ = EVERY[feasible, None] != EVERY[feasible]
    mixer = (differ.sum(axis=2) == 1) | (differ.sum(axis=2) == 2) & ~differ[..., [2, 4]].any(axis=2)
    state, cost = np.full(len(mixer), len(mixer) ** -0.5), problem.values(EVERY[feasible])
    for gamma, beta in zip(angles.gamma, angles.beta, strict=True):
        state = expm(-1j * beta * mixer) @ (np.exp(-1j * gamma * cost) * state)
    assert ideal_probabilities(problem, angles).ravel()[feasible] == pytest.approx(abs(state) ** 2)
    assert ideal_mean(problem, choose_angles(problem)) > cost.mean() + 0.3 * cost.std()
    run = solve(problem, sampler="ideal", loss=0, dephasing=0.3, shots=30, iterations=2)
    assert [found.infeasible for found in run.history] == [0, 0]


def test_that_mixer_says_why_it_cannot_be_compiled_or_started():
    with pytest.raises(CompileError, match="only the ideal sampler"):
        solve(constrained(0), enforce="mixer")
    with pytest.raises(InputError, match="no assignment meets"):
        solve(IMPOSSIBLE, sampler="ideal", enforce="mixer")


def test_allowed_values_cannot_be_left_even_under_loss_and_heat():
    graph = nx.cycle_graph(5)
    nx.set_node_attributes(graph, {0: [1, 3], 1: [3], 2: [1, 2, 3]}, "allowed")
    run = solve(graph, 4, sampler="ideal", fidelity=0.5, thermal=0.3, invalid="discard")
    assert run.best_value == 5
    assert all(found.discarded == 0 and found.gauge[1] == (3,) for found in run.history)


def test_a_latin_square_is_completed_from_its_dimacs_lists():
    path = shared("data/graphs/qwhdec.order5.holes10.1.col")
    run = solve(path, 5, sampler="uniform", shots=1000)
    assert run.best_value == 100
    assert all(run.assignment[n] in (a or range(5)) for n, a in read_graph(path).nodes("allowed"))


def test_repair_mends_most_shots_and_leaves_feasible_ones_alone():
    problem = constrained(0)
    mended, feasible = (
        repair(problem, EVERY, np.random.default_rng(0)),
        problem.violations(EVERY) == 0,
    )
    assert (mended[feasible] == EVERY[feasible]).all()
    assert feasible.mean() < 0.2 < 0.9 < (problem.violations(mended) == 0).mean()


def test_a_run_without_a_valid_shot_says_so(cli, tmp_path):
    save_problem(IMPOSSIBLE, tmp_path / "p.json")
    outcome = cli("solve", tmp_path / "p.json", "--sampler", "ideal", "--compare", "--seeds", 2)
    assert outcome.code == 1
    assert "none of the 500 shots was valid; the problem is infeasible" in outcome.out


@pytest.mark.parametrize("seed", range(6))
def test_the_classical_solvers_find_the_enumerated_optimum(seed):
    problem = constrained(seed)
    for case in problem, replace(problem, constraints=()):
        proved = prove_optimum(case)
        assert case.violations(proved) == 0
        assert case.values(proved) == pytest.approx(optimum(case))
    found, trace = anneal(problem, 300, seed)
    assert problem.violations(found) == 0
    assert problem.values(found) == pytest.approx(trace[-1])


def test_beyond_enumeration():
    problem = max_k_colorable(nx.disjoint_union_all([nx.complete_graph(4)] * 5), 3)
    assert (
        problem.values(prove_optimum(problem, seconds=60)) == anneal(problem, 500, 0)[1][-1] == 25
    )
    assert prove_optimum(max_k_colorable(nx.complete_graph(130), 3)) is None
    assert prove_optimum(IMPOSSIBLE) is None
