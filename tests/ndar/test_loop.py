import logical
import networkx as nx
import numpy as np
import pytest

from fockstack.common.errors import FockstackWarning, InputError, TooLargeError
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.protocol import Shots
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup
from fockstack.ndar.solve import solve
from fockstack.problems.problem import Problem
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.angles import choose_angles, ideal_mean
from fockstack.qaoa.ansatz import Angles

COUNTER = Problem(("x", "y"), (6, 2), {0: np.arange(6.0)})


def fed(*rounds, **options):
    """The loop after rounds that each hold these values of x."""
    loop = Loop(Setup.of(COUNTER, sampler="uniform", **options))
    for values in rounds:
        assert not loop.stopped
        loop = loop.told(loop.ask(), Shots(np.array([[x, 0] for x in values])))
    return loop


def test_the_target_is_the_best_of_the_round_or_of_all():
    assert fed().ask().target is None
    assert fed([1, 4], [2, 3]).ask().target == (3, 0)
    assert fed([1, 4], [2, 3], greedy="best").ask().target == (4, 0)
    assert fed([1, 4], [2, 3], minimise=True).ask().target == (2, 0)
    assert fed([1, 4], [2, 3]).best.best == 4
    assert fed([1, 4], gauge="none").ask().target is None


def test_gauges_compose():
    assert fed([4], [2], gauge="swap").ask().gauge[0] == (2, 1, 4, 3, 0, 5)
    assert fed([4], [2], gauge="shift").ask().gauge[0] == (2, 3, 4, 5, 0, 1)


def test_a_tie_moves_the_target():
    shots = Shots(np.array([[4, 0]] * 500 + [[4, 1]]))
    for ties, expected in ("move", (4, 1)), ("any", (4, 0)):
        loop = fed([4], ties=ties)
        assert loop.told(loop.ask(), shots).ask().target == expected


def test_each_stopping_rule():
    assert fed([1], [2], iterations=2).stopped == "iterations"
    assert fed([1], [3], [3], [2], patience=2).stopped == "patience"
    assert fed([1], [1], [3], [2], patience=2).stopped is None
    assert fed([1], [4], target_value=3.5).stopped == "target_value"
    assert fed([4], [1], target_value=1, minimise=True).stopped == "target_value"


def test_loss_waits_for_a_target_unless_it_is_given():
    assert [fed(*r).ask().loss for r in ([], [[1]])] == [0, 0.8]
    assert fed(target=[1, 0]).ask().loss == 0.8
    assert fed([1], gauge="none").ask().loss == 0
    assert fed(loss=0.5).ask().loss == 0.5
    assert [fed(*r, loss=0.5, first_loss=0.1).ask().loss for r in ([], [[1]])] == [0.1, 0.5]


def test_leaked_shots_are_counted_and_discarded_or_corrected():
    (found,) = fed([2, LEAKED, LEAKED, 4], invalid="discard").history
    assert (found.leaked, found.discarded, found.corrected, found.mean) == (2, 2, 0, 3)
    (found,) = fed([2, LEAKED, LEAKED, 4]).history
    assert (found.leaked, found.discarded, found.corrected) == (2, 0, 2)
    assert sum(count for _, count in found.distribution) == 4


def test_a_round_with_nothing_left_keeps_the_gauge_and_tries_patience():
    loop = fed([3], [LEAKED], invalid="discard")
    assert (loop.history[1].best, loop.history[1].mean) == (None, None)
    assert (loop.ask().target, loop.ask().gauge) == ((3, 0), loop.history[1].gauge)
    loop = fed([LEAKED], [LEAKED], invalid="discard", patience=2)
    assert (loop.stopped, loop.best) == ("patience", None)


@pytest.mark.parametrize(
    ("fidelity", "loss", "gauge", "expected"),
    [
        (1, 0, "ladder", 0.82),
        (0.3, 0.8, "none", 0.0),
        (0.3, 0.8, "swap", 0.15),
        (0.3, 0.8, "shift", 0.40),
        (0.3, 0.8, "ladder", 0.82),
        (0, 0.8, "ladder", 0.75),
    ],
)
def test_the_chance_of_the_optimum_matches_an_independent_trial(fidelity, loss, gauge, expected):
    """Within three standard errors of 100 runs here and 150 there."""
    options = {"shots": 30, "iterations": 10, "patience": 10, "fidelity": fidelity, "loss": loss}
    graph = nx.gnp_random_graph(12, 0.6, seed=1)
    setup = Setup.of(graph, 3, sampler="ideal", gauge=gauge, ties="any", **options)
    setup = setup.changed(target_value=setup.problem.tables.dense().max())
    sampler = make_sampler(setup)
    stops = [Loop(setup.changed(seed=n)).finished(sampler).stopped for n in range(100)]
    error = np.sqrt(max(expected * (1 - expected), 0.01) * (1 / 100 + 1 / 150))
    assert stops.count("target_value") / 100 == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize("minimise", [False, True])
def test_mixed_sizes_reach_the_optimum_in_either_sense(minimise):
    problem = logical.random_problem(
        np.random.default_rng(3), [2, 5, 3, 1, 4, 3], minimise=minimise
    )
    run, values = solve(problem, sampler="ideal", layers=2), problem.tables.dense()
    assert run.best_value == pytest.approx(values.min() if minimise else values.max())
    assert problem.values(list(run.assignment.values())) == pytest.approx(run.best_value)


def test_a_rule_of_ones_own_is_followed():
    def descending(problem, target):
        return [[t, *(v for v in (2, 1, 0) if v != t)] for t in target]

    first, second = solve(nx.path_graph(3), 3, sampler="ideal", gauge=descending).history[:2]
    assert list(map(list, second.gauge)) == descending(None, first.assignment)


def test_tuning_climbs_from_poor_angles_within_its_budget():
    options = {"gamma": 0.3, "beta": 0.1, "iterations": 8, "patience": 8, "loss": 0, "shots": 50}
    run = solve(nx.cycle_graph(6), 3, sampler="ideal", tune_shots=4001, tune_steps=2, **options)
    assert [found.spent for found in run.history] == [4051] * 8
    assert run.summary()["shots"] == run.controls.samples == 8 * 4051
    last = Angles(run.history[-1].gamma, run.history[-1].beta)
    tried = Angles([0.3], [0.1]), last, choose_angles(run.problem)
    start, tuned, best = (ideal_mean(run.problem, angles) for angles in tried)
    assert tuned > start + 0.6 * (best - start)
    assert all(r.best >= trial.best for r in run.history for trial in r.trials)


def test_uniform_shots_serve_thousands_of_nodes():
    run = solve(nx.random_regular_graph(3, 3000, seed=0), 3, sampler="uniform", iterations=4)
    bests = [found.best for found in run.history]
    assert bests[0] < bests[1] < bests[2] < bests[3]


def test_what_cannot_be_simulated_is_refused_before_any_file(tmp_path):
    for sampler in "device", "ideal":
        with pytest.raises(TooLargeError, match="uniform"):
            solve(
                nx.complete_graph(40),
                3,
                sampler=sampler,
                gamma=0.1,
                beta=0.1,
                folder=tmp_path / "run",
            )
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shot": 5}, "did you mean shots"),
        ({"shots": 0}, "shots is 0"),
        ({"loss": 1}, "loss is 1"),
        ({"gauge": "best"}, "gauge is 'best'"),
        ({"gauge": "lader"}, "ladder, cheapest; did you mean ladder"),
        ({"sampler": "fridge"}, "one of device, ideal, twin, uniform$"),
        ({"sampler": "ideal", "entangler": "laser"}, "entangler is 'laser'"),
        ({"sampler": "ideal", "mixer_gates": "snp"}, "did you mean snap"),
        ({"sampler": "uniform", "layers": 0}, "layers is 0"),
        ({"gauge": "own"}, "passed as an object"),
        ({"gauge": "none", "target": [0, 1]}, "cannot aim"),
        ({"target": [0, 3]}, "gives '1' the value 3"),
        ({"tune_shots": 3}, "need at least 8"),
        ({"dephasing": 0.1}, "a device has its own noise"),
        ({"gate_damping": 0.1}, "for qubit encodings"),
        ({"encoding": "gray", "loss_in": "software"}, "for qudits"),
        ({"sampler": "lab"}, "ndar start"),
        ({"seeds": 1}, "seeds is 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(nx.path_graph(2), 3, **options)


@pytest.mark.parametrize("gauge", ["ladder", "cheapest"])
def test_circuit_noise_without_a_circuit_is_pointed_out(gauge):
    with pytest.warns(FockstackWarning, match="the uniform sampler has no circuit"):
        Setup.of(COUNTER, sampler="uniform", gauge=gauge, dephasing=0.1)
