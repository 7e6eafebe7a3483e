"""Small inputs on which a run once went wrong, with the right results."""

import networkx as nx
import numpy as np
import pytest
from ideal import ideal_probabilities
from reference import ROOT

import fockstack
from fockstack.problems.classical import anneal
from fockstack.qaoa.angles import choose_angles, ideal_mean
from fockstack.qaoa.ansatz import Angles

CASES = ROOT / "tests" / "problems" / "cases"


def test_a_heavy_edge_hides_neither_the_optimum_nor_the_means(cli):
    options = "-k", 3, "--sampler", "uniform", "--compare", "--seeds", 2
    text = cli("solve", CASES / "heavy_ring.txt", *options).out
    assert "optimum: 10000014" in text
    assert "e+07" not in text


@pytest.mark.parametrize(("name", "answer"), [("wrong_total", [1, 0]), ("large_total", [1, 0, 1])])
def test_large_totals_are_met_exactly(name, answer):
    run = fockstack.solve(CASES / f"{name}.json", sampler="ideal")
    assert list(run.assignment.values()) == answer


def test_the_circuit_favours_feasible_shots_under_the_default_penalty():
    problem = fockstack.load_problem(CASES / "weak_penalty.json")
    feasible = problem.violations(np.moveaxis(np.indices(problem.sizes), 0, -1)) == 0
    assert ideal_probabilities(problem, choose_angles(problem, 5))[feasible].sum() > 2 * 3 / 16


def test_two_layers_gain_on_one_where_only_the_components_fit():
    options = {"minimise": True, "sampler": "uniform", "iterations": 1}
    problem = fockstack.solve(CASES / "two_rings.txt", 5, **options).problem
    one, two = (ideal_mean(problem, choose_angles(problem, layers)) for layers in (1, 2))
    assert one == pytest.approx(5.41, abs=0.05)
    assert two < one - 0.5


@pytest.mark.parametrize("rules", ["pairs", "all different", "one-hot"])
def test_the_feasible_mixer_connects_permutations(rules):
    problem = fockstack.load_problem(CASES / "assign5.json")
    parts = problem.names, problem.sizes, problem.unary
    constraints = problem.constraints if rules == "pairs" else [fockstack.AllDifferent(range(5))]
    if rules == "one-hot":  # A bit for each pair of three workers and jobs, so four change at once.
        parts = range(9), (2,) * 9, {n: [0, problem.unary[n // 3][n % 3]] for n in range(9)}
        lines = [*np.arange(9).reshape(3, 3).tolist(), *np.arange(9).reshape(3, 3).T.tolist()]
        constraints = [fockstack.Total({n: [0, 1] for n in line}, 1) for line in lines]
    problem = fockstack.Problem(*parts, minimise=True, constraints=constraints, enforce="mixer")
    still = ideal_mean(problem, Angles([0], [0]))
    assert ideal_mean(problem, choose_angles(problem)) < still - 2


@pytest.mark.parametrize(
    ("name", "steps", "wanted"), [("bisection", 600, 12.1), ("knapsack", 200, 14)]
)
@pytest.mark.slow
def test_annealing_keeps_to_constraints_and_does_well(name, steps, wanted):
    problem = fockstack.load_problem(CASES / f"{name}.json")
    mean = np.mean([anneal(problem, steps, seed)[1][-1] for seed in range(10)])
    assert problem.sign * (mean - wanted) >= -1e-9


def test_an_infeasible_problem_is_called_so(cli):
    outcome = cli("solve", CASES / "impossible.json", "--sampler", "ideal", "--compare")
    assert outcome.code == 1
    assert "the problem is infeasible" in outcome.out
    assert "--invalid" not in outcome.out


@pytest.mark.parametrize("name", ["three.coo", "three.qubo"])
@pytest.mark.parametrize("options", [(), ("-k", 2, "--minimise")])
def test_a_qubo_is_solved_as_one(cli, name, options):
    found = cli("solve", CASES / name, "--sampler", "ideal", "--json", *options).json
    assert (found["best_value"], found["assignment"]) == (-4, {"0": 1, "1": 0, "2": 1})


def test_counts_are_read_as_they_were_meant():
    run = fockstack.Run.start(CASES / "triangle.txt", 3)
    with pytest.raises(fockstack.InputError, match="seem to count from 1"):
        run.tell(CASES / "counts_from_one.csv", round=1)
    with pytest.raises(fockstack.InputError, match="100% of the levels are outside"):
        run.tell({"level_counts": {"x,x,x": 50}}, round=1)
    run.tell(CASES / "counts_shots.csv", round=1)
    assert run.history[0].shots == 50
    counts = fockstack.Counts.load(CASES / "counts_savetxt.csv", "ab")
    assert counts.level_counts == {(0, 2): 1, (1, 0): 1}


@pytest.mark.slow
def test_solve_passes_on_the_checks_and_the_readout():
    options = {"checks": "flag", "readout": "selective", "iterations": 1, "shots": 2000}
    run = fockstack.solve(CASES / "triangle.txt", 2, **options)
    assert run.schedule.decoding[0].scheme == "selective"
    assert run.history[0].shots == 2000
    assert run.summary()["kept"] == pytest.approx(fockstack.simulate(run.schedule).kept, abs=0.03)
    assert run.summary()["kept"] < 1


def test_shots_that_a_check_discards_are_spent():
    run = fockstack.Run.start(CASES / "triangle.txt", 3, iterations=2)
    run.tell(fockstack.Counts({}, round=1, discarded=20))
    run.tell({"level_counts": {"0,1,2": 15}, "kept": 0.75, "round": 2})
    summary = run.summary()
    assert [(r["shots"], r["kept"], r["best"]) for r in summary["history"]] == [
        (20, 0, None),
        (20, 0.75, 3),
    ]
    assert (summary["shots"], summary["kept"], run.controls.samples) == (40, 15 / 40, 40)


@pytest.mark.parametrize("sampler", ["ideal", pytest.param("device", marks=pytest.mark.slow)])
def test_a_ring_of_24_qutrits_runs(sampler):
    run = fockstack.solve(nx.cycle_graph(24), 3, sampler=sampler, iterations=1)
    assert run.history[0].mean > 18  # Random shots cut 16.


def test_aers_sampler_gets_circuits_for_its_backend():
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_aer.primitives import SamplerV2

    sampler = SamplerV2.from_backend(GenericBackendV2(3, seed=0), seed=0)
    options = {"encoding": "binary", "sampler": sampler, "iterations": 1}
    assert fockstack.solve(CASES / "triangle.txt", 2, **options).best_value == 2
