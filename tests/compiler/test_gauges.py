import logical
import networkx as nx
import numpy as np
import pytest
from ideal import ideal_probabilities

from fockstack.common.errors import InputError
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.ir.circuit import Phase
from fockstack.compiler.passes.gauge import PLACEMENTS, apply_gauge
from fockstack.problems.problem import Problem, max_k_colorable
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import choose_gauge

REMAPPING = ["shift", "swap", "ladder"]


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("k", [2, 3, 4, 5])
@pytest.mark.parametrize("rule", REMAPPING)
def test_every_gauge_keeps_the_distribution_and_puts_the_target_at_vacuum(rule, k, placement):
    rng = np.random.default_rng(k)
    problem, gauge = logical.random_problem(rng, [k, k, k, 3], allowed={3: (0, 2)}), None
    angles = Angles(rng.normal(size=2), rng.normal(size=2))
    for _ in range(4):
        target = [rng.choice(domain) for domain in problem.domains]
        gauge = choose_gauge(problem, target, rule, current=gauge)
        circuit = apply_gauge(qaoa_circuit(problem, angles), gauge, placement)
        assert [qudit.values[0] for qudit in circuit.qudits] == target
        assert logical.probabilities(circuit) == pytest.approx(ideal_probabilities(problem, angles))


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("seed", range(10))
def test_gauges_compose_on_any_circuit(seed, placement):
    rng = np.random.default_rng(seed)
    circuit = gauged = logical.random_circuit(rng, [2, 3, 4], swaps=True)
    for _ in range(2):
        gauge = logical.random_gauge(rng, [qudit.values for qudit in circuit.qudits])
        gauged = apply_gauge(gauged, gauge, placement)
        assert tuple(qudit.values for qudit in gauged.qudits) == gauge
        logical.assert_equivalent(circuit, gauged)


def test_each_placement_changes_what_it_says():
    problem = max_k_colorable(nx.path_graph(3), 3)
    circuit = qaoa_circuit(problem, Angles((1.0, 0.5), (0.3, 0.2)))
    gauge = choose_gauge(problem, [1, 2, 0], "shift")
    fused = apply_gauge(circuit, gauge, "mixer")
    assert [gate for gate in fused.gates if gate not in circuit.gates] == list(fused.gates[-3:-1])
    edges = [g for g in apply_gauge(circuit, gauge, "tables").gates if isinstance(g, Phase)]
    assert -sum(edge.phases[0, 0] for edge in edges[:2]) == problem.values([1, 2, 0]) == 2


def test_what_each_rule_does():
    problem = Problem(
        ("a", "b"), (4, 2), {0: [0, 1, 2, 3]}, {(0, 1): [[0, 9], [0, 0], [0, 0], [0, 0]]}
    )
    assert choose_gauge(problem, [2, 1], "none") == ((0, 1, 2, 3), (0, 1))
    assert choose_gauge(problem, [2, 1], "shift") == ((2, 3, 0, 1), (1, 0))
    assert choose_gauge(problem, [2, 1], "swap") == ((2, 1, 0, 3), (1, 0))
    assert choose_gauge(problem, [3, 1], "swap", current=((2, 1, 0, 3), (1, 0)))[0] == (3, 1, 0, 2)
    assert choose_gauge(problem, [2, 1], "ladder")[0] == (2, 0, 3, 1)
    assert choose_gauge(problem, [2, 0], "ladder")[0] == (2, 3, 1, 0)
    assert choose_gauge(problem, [2, 1], "ladder", attractor=[3, 0])[0] == (1, 3, 0, 2)


def test_the_ladder_ranks_by_the_sense_of_the_problem_and_its_penalties():
    options = {"minimise": True, "allowed": {0: (1, 2, 3)}, "enforce": "penalty", "penalty": 10}
    problem = Problem(("a",), (4,), {0: [0, 1, 2, 3]}, **options)
    assert choose_gauge(problem, [3], "ladder") == ((3, 1, 2, 0),)


@pytest.mark.parametrize("rule", REMAPPING)
def test_any_attractor_stands_for_the_target(rule):
    rng = np.random.default_rng(0)
    problem = logical.random_problem(rng, [2, 3, 4, 5])
    for _ in range(10):
        target, attractor = rng.integers(problem.sizes, size=(2, 4)).tolist()
        gauge = choose_gauge(problem, target, rule, attractor=attractor)
        assert [values[n] for values, n in zip(gauge, attractor, strict=True)] == target


@pytest.mark.parametrize(
    ("target", "rule", "attractor", "message"),
    [
        ([0, 1], "lader", None, "did you mean ladder"),
        ([0], "shift", None, "target has 1 values, but the problem has 2"),
        ([0, 3], "none", None, "gives '1' the value 3"),
        ([0, 1], "shift", [3], "level 3, but its levels run from 0 to 2"),
        ([0, 1], "shift", [0, 0, 0], "has 3 levels"),
        ([0, 1], lambda problem, target: problem.domains, None, "must stand for its target"),
        ([0, 1], lambda problem, target: [[0, 1, 2], [1, 1, 0]], None, "must be an order"),
        ([0, 1], lambda problem, target: None, None, "gauge is None"),
    ],
)
def test_bad_choices_are_refused(target, rule, attractor, message):
    with pytest.raises(InputError, match=message):
        choose_gauge(max_k_colorable(nx.path_graph(2), 3), target, rule, attractor=attractor)
