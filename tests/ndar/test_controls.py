import re

import networkx as nx
import numpy as np
import pytest
from reference import ROOT
from scipy import stats

from fockstack.ndar.analysis.controls import summarise, unbeaten
from fockstack.ndar.settings import Settings
from fockstack.ndar.solve import solve

WHEEL = ROOT / "examples" / "wheel.col"


def test_the_intervals_are_students_and_wilsons():
    bests = np.random.default_rng(0).integers(3, 7, 15).astype(float)
    arm = summarise([np.array([np.nan, best]) for best in bests], 5, -1)
    assert arm.mean_interval == pytest.approx(stats.ttest_1samp(bests, 0).confidence_interval())
    test = stats.binomtest(int((bests <= 5).sum()), 15)
    assert arm.reached_interval == pytest.approx(test.proportion_ci(method="wilson"))
    assert arm.curve == (None, pytest.approx(bests.mean()))


def test_each_arm_is_the_run_it_claims_to_be_on_an_equal_budget():
    graph = nx.gnp_random_graph(10, 0.6, seed=2)
    options = {"sampler": "ideal", "fidelity": 0.3, "shots": 4, "iterations": 3, "loss": 0.7}
    controls = solve(graph, 3, compare=True, seeds=4, **options).controls
    assert controls.samples == 12
    budget = controls.annealing.evaluations
    assert 12 + 20 <= controls.ndar.evaluations <= budget == controls.qaoa.evaluations <= 12 + 42
    assert budget < controls.ndar.evaluations + 3
    plain = {"gauge": "none", "loss": 0, "shots": int(budget) // 3}
    changes = {"ndar": {}, "qaoa": plain, "uniform": {"sampler": "uniform"}}
    for name, change in changes.items():
        runs = [solve(graph, 3, **{**options, **change, "seed": n}) for n in range(1, 5)]
        assert list(controls.arms[name].bests) == [run.best_value for run in runs]
    assert controls.optimum == controls.reference == runs[0].problem.tables.dense().max()
    assert len(controls.annealing.curve) == 3
    assert controls.classical.seconds > 0


def test_the_ladders_looks_at_the_cost_are_counted():
    options = {"sampler": "uniform", "shots": 2, "iterations": 1, "target": [0] * 8}
    counts = [
        solve(WHEEL, 3, gauge=g, **options).summary()["evaluations"] for g in ("shift", "ladder")
    ]
    assert counts == [2, 2 + 8 * 2]


def test_every_method_gets_the_start_and_no_circuit_gives_no_qaoa_row():
    graph, best = nx.cycle_graph(30), [0, 1] * 15
    options = {"target": best, "shots": 2, "iterations": 1, "compare": True, "seeds": 2}
    controls = solve(graph, 2, sampler="uniform", **options).controls
    assert controls.qaoa is None
    assert {arm.bests for arm in controls.arms.values()} == {(30, 30)}


def test_an_optimum_that_is_beaten_is_not_printed():
    assert unbeaten(10.0, [9.0, None, np.nan], 1) == 10
    assert unbeaten(10.0, [9.0], -1) is None


def test_the_summary_always_has_the_uniform_control(cli):
    command = "solve", WHEEL, "-k", 3, "--sampler", "ideal"
    text = cli(*command).out
    assert "NDAR on uniform shots" in text
    assert "best value: 13" in text
    assert len(cli(*command, "--json").json["controls"]["uniform"]["bests"]) == 20
    text = cli(*command, "--compare", "--seeds", 2).out
    assert all(word in text for word in ("plain QAOA", "annealing", "optimum: 13"))


def test_the_help_states_the_real_defaults(cli):
    text = " ".join(cli("solve", "--help").out.split())
    for name, default in Settings():
        if default is not None:
            shown = re.search(rf"--{name.replace('_', '-')} \S+ .*?\[default: (.*?)\]", text)
            assert shown[1] == str(default), name
