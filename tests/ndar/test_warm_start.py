"""Warm starts in runs, as pulses, in the lab loop and beside their classical twin."""

import itertools

import logical
import networkx as nx
import numpy as np
import pytest
from reference import ROOT

import fockstack
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.passes.gauge import apply_gauge
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.starts import Start

EDGE, TRIANGLE = (ROOT / "examples" / f"{name}.col" for name in ("edge", "triangle"))
GIVEN = {"warm_strength": 0.2, "gamma": 0.9, "beta": 0.7}


def expected(kind, gauge):
    """The distribution over the values of an edge."""
    start, (first, second) = Start(kind, 0.2), gauge
    state = np.outer(start.unit_state(3), start.unit_state(3))
    state = state * np.exp(-0.9j * np.not_equal.outer(first, second))
    found = np.zeros((3, 3))
    found[np.ix_(first, second)] = abs(start.mixer(3, 0.7) @ state @ start.mixer(3, 0.7).T) ** 2
    return found


@pytest.mark.parametrize("placement", ["tables", "mixer"])
def test_the_gauge_pass_carries_the_start_and_the_mixer(placement):
    problem, angles = fockstack.load_problem(EDGE, 3), Angles([0.9], [0.7])
    for gauge in itertools.product(itertools.permutations(range(3)), repeat=2):
        circuit = qaoa_circuit(problem, angles, Start("qudit", 0.2), gauge)
        circuit = apply_gauge(circuit, gauge, placement)
        assert logical.probabilities(circuit) == pytest.approx(expected("qudit", gauge))
        assert placement == "mixer" or abs(circuit.gates[0].state).argmax() == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["qudit", "coherent"])
def test_the_pulses_make_the_warm_circuit(kind):
    compiled = fockstack.compile_problem(EDGE, 3, target=(2, 2), warm_start=kind, **GIVEN)
    wanted = expected(kind, [variable.values for variable in compiled.schedule.variables])
    played = fockstack.simulate(compiled, noise=False).probabilities
    found = np.array([[played.get(f"{a},{b}", 0) for b in range(3)] for a in range(3)])
    assert abs(found - wanted).sum() / 2 < (0.02 if kind == "coherent" else 0.003)
    assert compiled.ideal_mean == pytest.approx(found.sum() - found.trace(), abs=0.02)
    assert fockstack.verify(compiled).passed
    if kind == "coherent":
        mixers = [gate for gate in compiled.schedule.gates if gate.label.startswith("mixer")]
        assert [[native[0] for native in gate.native] for gate in mixers] == [["displacement"]] * 2


@pytest.mark.parametrize("kind", ["qudit", "coherent"])
@pytest.mark.parametrize("sampler", ["ideal", "twin"])
def test_a_warm_round_has_the_circuits_mean_or_its_twins(kind, sampler):
    options = {"target": (2, 2), "iterations": 1, "shots": 20_000, "invalid": "discard", **GIVEN}
    (found,) = fockstack.solve(EDGE, 3, sampler=sampler, warm_start=kind, **options).history
    wanted = expected(kind, found.gauge)
    wanted = np.outer(wanted.sum(axis=1), wanted.sum(axis=0)) if sampler == "twin" else wanted
    assert found.mean == pytest.approx(1 - wanted.trace() / wanted.sum(), abs=0.012)
    assert (found.loss, found.leaked > 0) == (0, (kind, sampler) == ("coherent", "ideal"))


def test_the_first_round_is_the_papers_and_the_twin_stands_beside_the_rest(cli):
    options = "solve", ROOT / "examples" / "wheel.col", "-k", 3, "--sampler", "ideal", "--json"
    cold = cli(*options, "--iterations", 1).json
    warm = cli(*options, "--iterations", 2, "--warm-start", "coherent").json
    assert warm["history"][0]["gamma"] == cold["history"][0]["gamma"] != warm["history"][1]["gamma"]
    assert warm["history"][1]["mean"] > warm["history"][0]["mean"]
    assert (cold["controls"]["twin"], len(warm["controls"]["twin"]["bests"])) == (None, 20)
    assert warm["warm_start"]["kind"] == "coherent"


@pytest.mark.slow
def test_the_twin_runs_on_thousands_of_nodes():
    graph = nx.random_regular_graph(3, 2000, seed=0)
    run = fockstack.solve(graph, 3, sampler="twin", warm_start="coherent", iterations=5, shots=20)
    assert run.best_value > run.history[0].best + 50


@pytest.mark.slow
def test_the_lab_loop_starts_warm_once_it_has_a_target(tmp_path):
    run = fockstack.Run.start(TRIANGLE, 3, folder=tmp_path, warm_start="coherent", **GIVEN)
    assert "warm_start" not in run.ask().info
    run.tell({"level_counts": {"1,1,2": 3}}, round=1)
    schedule = fockstack.Run.load(tmp_path).ask()
    assert (schedule.info["warm_strength"], schedule.info["loss"]) == (0.2, 0)
    assert [variable.values[0] for variable in schedule.variables] == [1, 1, 2]
    values = fockstack.sample(schedule, 200).values
    assert 0.25 < (values == [1, 1, 2]).all(axis=1).mean() < 0.7


def test_a_warm_run_resumes_and_tunes_from_its_own_angles(tmp_path):
    options = {"sampler": "ideal", "warm_start": "qudit", "tune_shots": 8, "shots": 2, **GIVEN}
    whole = fockstack.solve(TRIANGLE, 3, iterations=3, **options)
    fockstack.solve(TRIANGLE, 3, iterations=2, folder=tmp_path, **options)
    assert (
        fockstack.solve(TRIANGLE, 3, iterations=3, folder=tmp_path, **options).history
        == whole.history
    )
    assert np.mean([trial.gamma for trial in whole.history[1].trials[:2]]) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": 2}, "a warm start has one layer"),
        ({"gauge": "none"}, "needs shift, swap or ladder"),
        ({"encoding": "gray"}, "for qudits"),
        ({"attractor": 1}, "centred on vacuum"),
        ({"warm_strength": 1}, "warm_strength is 1"),
        ({"warm_start": "none", "warm_strength": 0.1}, "no warm start"),
    ],
)
def test_what_a_warm_start_cannot_do_is_refused(options, message):
    with pytest.raises(fockstack.InputError, match=message):
        fockstack.solve(EDGE, 3, **{"sampler": "ideal", "warm_start": "qudit", **options})
