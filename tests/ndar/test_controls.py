import re

import networkx as nx
import numpy as np
import pytest
from reference import ROOT
from scipy import stats

from fockstack.ndar.analysis.controls import summarise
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


def test_each_arm_is_the_run_it_claims_to_be_at_equal_samples():
    graph = nx.gnp_random_graph(10, 0.6, seed=2)
    options = {"sampler": "ideal", "fidelity": 0.3, "shots": 4, "iterations": 3, "loss": 0.7}
    controls = solve(graph, 3, compare=True, seeds=4, **options).controls
    assert controls.samples == 12
    changes = {"ndar": {}, "qaoa": {"gauge": "none", "loss": 0}, "uniform": {"sampler": "uniform"}}
    for name, change in changes.items():
        runs = [solve(graph, 3, **{**options, **change, "seed": n}) for n in range(1, 5)]
        assert list(controls.arms[name].bests) == [run.best_value for run in runs]
    assert controls.optimum == controls.reference == runs[0].problem.tables.dense().max()
    assert len(controls.annealing.curve) == 3
    assert len({arm.bests for arm in controls.arms.values()}) == 4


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
