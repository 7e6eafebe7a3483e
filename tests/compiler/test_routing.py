import itertools
from dataclasses import replace

import logical
import networkx as nx
import numpy as np
import pytest

from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.ir.circuit import Circuit, Phase, Prepare, Qudit, Swap, Unitary
from fockstack.compiler.layout import plan
from fockstack.compiler.layout.annealing import anneal
from fockstack.compiler.layout.geometry import Geometry
from fockstack.compiler.layout.placement import Placer
from fockstack.compiler.layout.tasks import Task
from fockstack.compiler.layout.topology import Topology
from fockstack.compiler.passes.routing import route
from fockstack.devices.loading import load_device
from fockstack.devices.values import replace_values


def topology(size, controlled, swaps, entanglers, rest=None):
    swaps, entanglers = (
        tuple((f"m{a}", f"m{b}", cost) for a, b in pairs)
        for pairs, cost in ((swaps, 1e-3), (entanglers, 1e-2))
    )
    modes = tuple(f"m{i}" for i in range(size))
    rest = tuple(rest or [1e-3] * size)
    return Topology(modes, rest, tuple(modes[i] for i in controlled), swaps, entanglers)


def lattice(name):
    return Survey(Selector(load_device(name)), 3).topology


def star(size):
    return topology(size, [0], nx.star_graph(size - 1).edges, nx.star_graph(size - 1).edges)


def shared_ancilla(size, rest=None):
    return topology(size, range(size), [], itertools.combinations(range(size), 2), rest)


def qaoa(graph, layers=1):
    names = [str(node) for node in graph]
    layer = [Phase((str(a), str(b)), np.eye(2)) for a, b in graph.edges]
    layer += [Unitary((name,), np.array([[0.6, 0.8j], [0.8j, 0.6]])) for name in names]
    gates = [Prepare((name,), np.array([0.6, 0.8])) for name in names] + layer * layers
    return Circuit(tuple(Qudit(name, name, (0, 1)) for name in names), tuple(gates))


def checked(circuit, device, seed=0):
    """Route, and see that every gate is one the device can run."""
    routed = route(circuit, device, seed)
    for gate in routed.gates:
        if len(gate.wires) == 2:
            links = device.swaps if isinstance(gate, Swap) else device.entanglers
            assert set(gate.wires) in [{a, b} for a, b, _ in links]
        elif not isinstance(gate, Phase):
            assert gate.wires[0] in device.controlled
    return routed


def swaps(circuit):
    return sum(isinstance(gate, Swap) for gate in circuit.gates)


def edge_depth(circuit):
    depth = {}
    for gate in circuit.gates:
        reached = max(depth.get(wire, 0) for wire in gate.wires) + isinstance(gate, Phase)
        depth.update(dict.fromkeys(gate.wires, reached))
    return max(depth.values())


@pytest.fixture
def few_attempts(monkeypatch):
    monkeypatch.setattr(plan, "_MOST_ATTEMPTS", 5)
    monkeypatch.setenv("FOCKSTACK_CACHE", "off")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "device",
    [lattice("grid:3x2"), lattice("grid:6x1"), star(6), star(8), shared_ancilla(6)],
    ids=["lattice", "line", "full star", "star", "shared ancilla"],
)
def test_routing_keeps_the_state(device, seed, few_attempts):
    rng = np.random.default_rng(seed)
    circuit = logical.random_circuit(rng, (2, 3, 2, 3, 2), gates=30, swaps=seed % 2)
    found = logical.final_state(checked(circuit, device, seed))
    np.testing.assert_allclose(found, logical.final_state(circuit), atol=1e-12)


@pytest.mark.parametrize("seed", range(25))
def test_any_connected_device_with_one_gate_and_one_controlled_mode_serves(seed, few_attempts):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 10))
    links = [*nx.random_labeled_tree(size, seed=seed).edges, rng.choice(size, 2, replace=False)]
    entanglers = [rng.choice(size, 2, replace=False) for _ in range(rng.integers(1, 3))]
    device = topology(size, [rng.integers(size)], links, entanglers)
    circuit = logical.random_circuit(rng, (2, 3, 2, 2))
    logical.assert_equivalent(checked(circuit, device), circuit)


@pytest.mark.parametrize("device", [lattice("grid:4x3"), star(10)], ids=["lattice", "star"])
def test_three_layers_stay_in_order(device, few_attempts):
    circuit = qaoa(nx.petersen_graph(), layers=3)
    logical.assert_equivalent(checked(circuit, device), circuit)


@pytest.mark.parametrize(
    ("graph", "name", "most_swaps", "depth"),
    [
        (nx.path_graph(2), "grid:2x1", 0, 1),
        (nx.cycle_graph(3), "grid:3x1", 1, 3),
        (nx.cycle_graph(12), "grid:4x3", 0, 2),
        (nx.grid_2d_graph(4, 4), "grid:4x4", 0, 4),
        (nx.mycielski_graph(4), "grid:4x3", 9, 5),
    ],
)
def test_small_graphs_get_the_least_depth(graph, name, most_swaps, depth):
    routed = checked(qaoa(graph), lattice(name))
    assert swaps(routed) <= most_swaps
    assert edge_depth(routed) == depth


def test_a_large_graph_is_routed_near_its_degree_bound(few_attempts):
    graph = nx.gnm_random_graph(64, 320, seed=1)
    routed = checked(qaoa(graph), lattice("grid:8x8"))
    assert edge_depth(routed) <= 1.3 * max(degree for _, degree in graph.degree)
    assert swaps(routed) < 2 * 320
    holder, met = {qudit.wire: int(qudit.name) for qudit in routed.qudits}, []
    for gate in reversed(routed.gates):
        if isinstance(gate, Swap):
            holder.update(zip(gate.wires[::-1], [holder[w] for w in gate.wires], strict=True))
        elif isinstance(gate, Phase):
            met.append(tuple(holder[wire] for wire in gate.wires))
    assert sorted(met) == sorted(graph.edges)


def test_a_star_needs_each_qudit_in_its_buffer_only_twice():
    assert swaps(checked(qaoa(nx.complete_graph(5)), star(8))) == 8


def test_without_swaps_the_best_modes_and_links_are_chosen():
    rest = [5e-3, 1e-3, 9e-3, 2e-3, 7e-3, 3e-3]
    routed = checked(qaoa(nx.cycle_graph(3)), shared_ancilla(6, rest))
    assert {qudit.wire for qudit in routed.qudits} == {"m1", "m3", "m5"}
    device = shared_ancilla(6)
    links = [(a, b, 1e-3 if (a, b) == ("m2", "m4") else cost) for a, b, cost in device.entanglers]
    routed = checked(qaoa(nx.path_graph(2)), replace(device, entanglers=tuple(links)))
    assert {qudit.wire for qudit in routed.qudits} == {"m2", "m4"}


def test_a_lossy_cell_and_an_isolated_mode_are_avoided():
    device = replace_values(load_device("grid:3x2"), {"modes.c1.t1_us": 20})
    routed = checked(qaoa(nx.cycle_graph(3)), Survey(Selector(device), 3).topology)
    assert "c1" not in {wire for gate in routed.gates for wire in gate.wires}
    isolated = topology(4, [0, 1], [(1, 2), (1, 3)], [(1, 2), (1, 3)], [1e-9, 0.1, 0.1, 0.1])
    assert "m0" not in {q.wire for q in checked(qaoa(nx.cycle_graph(3)), isolated).qudits}


def test_other_tables_reuse_the_plan(monkeypatch):
    circuit, device = qaoa(nx.wheel_graph(5)), lattice("grid:3x2")
    first = route(circuit, device, seed=3)
    monkeypatch.setattr(plan, "Geometry", None)
    gates = [replace(g, phases=2 * g.phases) if isinstance(g, Phase) else g for g in circuit.gates]
    second = route(replace(circuit, gates=tuple(gates)), device, seed=3)
    assert [gate.wires for gate in second.gates] == [gate.wires for gate in first.gates]


def test_the_seed_decides_the_plan(few_attempts):
    circuit, device = qaoa(nx.petersen_graph()), lattice("grid:4x3")
    plans = [[gate.wires for gate in route(circuit, device, seed).gates] for seed in (1, 1, 2)]
    assert plans[0] == plans[1] != plans[2]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (lattice("grid:2x1"), "3 qudits, but grid:2x1 can hold only 2"),
        (topology(3, range(3), [], [(0, 1), (1, 2)]), "brought together"),
        (topology(3, [], [(0, 1), (1, 2)], [(0, 1)]), "a drive and an ancilla"),
    ],
)
def test_a_problem_that_does_not_fit_is_explained(device, message):
    with pytest.raises(CompileError, match=message):
        route(qaoa(nx.cycle_graph(3)), device)


def plain_cost(modes, starts, partners, weights, pairs, sites):
    owners = np.repeat(np.arange(len(modes)), np.diff(starts))
    place = np.append(modes, len(sites))
    share = np.where(partners == len(modes), 1.0, 0.5)
    return float((share * weights) @ pairs[place[owners], place[partners]] + sites[modes].sum())


def test_the_annealing_kernel_tracks_the_plain_cost():
    rng = np.random.default_rng(0)
    tasks = [Task(a, b, True) for a, b in nx.gnm_random_graph(7, 12, seed=0).edges]
    tasks += [Task(qudit, 7, False) for qudit in range(7)]
    links = [(i, i + 1, rng.random()) for i in range(8)]
    problem = Placer(tasks, 7, Geometry(rng.random(9), [2, 5], links, links[1:6])).problem
    place, occupant = np.array([*range(7), 9]), np.array([*range(7), -1, -1])
    before, nearby = plain_cost(place[:-1], *problem), rng.integers(9, size=(9, 3))
    change = anneal(place, occupant, *problem, nearby, 0.1, rng.random((500, 4)))
    assert change < 0
    assert change == pytest.approx(plain_cost(place[:-1], *problem) - before, abs=1e-4)
    assert list(occupant[place[:-1]]) == list(range(7))
