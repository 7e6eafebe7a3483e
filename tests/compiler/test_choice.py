"""What `auto` makes of modes that share an ancilla."""

from functools import reduce

import networkx as nx
import numpy as np
import pytest

import fockstack as fs
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Phase, Prepare, Qudit, Unitary
from fockstack.compiler.ir.native import displacement
from fockstack.compiler.passes.frames import track_frames
from fockstack.compiler.passes.lowering import lower_gate, silent_block
from fockstack.compiler.passes.ordering import prepare_late
from fockstack.devices.drift import drifted, drifts
from fockstack.simulation.model.retarget import retarget

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")


def layer(edges, wires):
    gates = [Prepare((wire,), np.ones(2) / 2**0.5, f"P{wire}") for wire in wires]
    gates += [Phase(tuple(edge), np.eye(2), edge) for edge in edges]
    gates += [Unitary((wire,), np.eye(2), f"M{wire}") for wire in wires]
    return Circuit(tuple(Qudit(wire, wire, (0, 1)) for wire in wires), tuple(gates))


def test_a_mode_is_filled_only_when_nothing_else_can_be_played():
    ordered = prepare_late(layer(["bc", "ab"], "abc"))
    assert " ".join(gate.label for gate in ordered.gates) == "Pb Pc bc Mc Pa ab Ma Mb"


@pytest.mark.parametrize("seed", range(5))
def test_each_wire_keeps_the_order_of_its_gates(seed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(6, 7, seed=seed), str)
    circuit = layer(["".join(edge) for edge in graph.edges], "012345")
    ordered = prepare_late(circuit)
    for wire in graph:
        before, after = ([g for g in c.gates if wire in g.wires] for c in (circuit, ordered))
        assert before == after


@pytest.mark.slow
def test_auto_is_as_good_as_optimal_control_for_a_triangle_of_qubits_on_chicago():
    chosen, forced = (
        fs.compile_problem(nx.cycle_graph(3), 2, device="chicago", mixer_gates=name)
        for name in ("auto", "optimal-control")
    )
    assert chosen.estimated_fidelity > max(0.95 * forced.estimated_fidelity, 0.8)


@pytest.mark.slow
def test_a_qutrit_edge_on_stanford_is_cut_and_holds_under_a_days_drift():
    options = {"device": "stanford", "gamma": 1.13, "beta": 0.21, "target": (1, 1)}
    schedule = fs.compile_problem(nx.path_graph(2), 3, **options).schedule
    counts = fs.simulate(schedule, engine="sampler", shots=4000, seed=1).counts
    valid = {key: count for key, count in counts.items() if "x" not in key}
    assert sum(valid.values()) > 2000
    assert sum(n for key, n in valid.items() if key[0] != key[2]) > 0.9 * sum(valid.values())
    nominal = fs.simulate(schedule, noise=False).probabilities
    for key in ("frequency_ghz", "chi_khz", "full_scale_mhz"):
        rises = [d for d in drifts(schedule.device) if d.location[2] == key and d.change > 0]
        moved = retarget(schedule, reduce(drifted, rises, schedule.device))
        found = fs.simulate(moved, noise=False).probabilities
        assert sum(abs(found[name] - nominal[name]) for name in nominal) / 2 < 0.05


def test_a_displacement_that_needs_a_snap_after_all_waits_for_the_shared_ancilla():
    device, sizes = fs.load_device("chicago"), {"c0": 3, "c1": 2}
    gate = Unitary(("c0",), displacement(0.2, 12)[:3, :3], "shift")
    selector, setting = Selector(device, mixer_gates="displacement"), Setting(device, sizes)
    bent = Phase(("c0",), np.array([0, 0, 1.0]))
    other = lower_gate(Unitary(("c1",), np.eye(2)[::-1]), setting, Selector(device, "auto", "snap"))
    blocks = silent_block(bent, setting), other, lower_gate(gate, setting, selector)
    assert blocks[2].modes == ("c0",)
    *_, before, last = track_frames(NativeCircuit(device, (), blocks), selector).blocks
    assert last.modes == ("c0", "c1")
    assert last.start_ns >= before.stop_ns
