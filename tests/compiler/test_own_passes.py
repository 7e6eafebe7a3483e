"""A user's passes: every gate that they add is checked, and every change reaches the pulses."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pulse_level import EDGE
from reference import ROOT, replay, total_variation
from scipy.stats import poisson

import fockstack as fs
from fockstack import Beamsplitter, Displacement, Phase, Prepare, Snap, Swap, Unitary

ANGLES = {"gamma": 0.9, "beta": 0.4}


def adding(gate):
    return lambda circuit: replace(circuit, gates=(*circuit.gates, gate))


def copied(block):
    return [replace(gate) for gate in block.native_gates]


def probabilities(compiled):
    return fs.simulate(compiled.schedule, noise=False).probabilities


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (Phase(("x",), np.zeros(2)), r"gate 5 of pass 1's result \(phase\) acts on 'x'"),
        (Swap(("x", "y")), "not a wire"),
        (Swap(("0", "x")), "leaves 1 levels on '0'"),
        (Phase(("0",), np.array([0, np.nan])), "NaN"),
        (Phase(("0",), np.array([1, 1j])), "must be real"),
        (Phase(("0", "1"), np.zeros(4)), "needs 2 axes"),
        (Phase(("0", "0"), np.eye(2)), "two that differ"),
        (Phase(("0", "1"), np.eye(3)), r"acts on \(3, 3\) levels, but finds \(2, 2\)"),
        (Prepare(("0",), [1, 0]), r"acts on \(1,\) levels"),
        (Unitary(("0",), [[np.inf, 0], [0, 1]]), "infinity"),
        (Unitary(("0",), "flip"), "array of numbers"),
        ("flip", "is a str"),
    ],
)
def test_a_bad_gate_is_refused_even_where_nothing_would_see_it(gate, message):
    with pytest.raises(fs.FockstackError, match=message):
        fs.compile_problem(EDGE, 2, passes=[adding(gate)], **ANGLES)


def test_synthesize_runs_passes_too():
    flip = Unitary(("c0",), [[0, 1], [1, 0]])
    found = fs.synthesize([0.6, 0.8], device="yale-snap", passes=[adding(flip)])
    assert probabilities(found)["0"] == pytest.approx(0.64, abs=0.01)


def test_new_native_gates_reach_the_pulses_and_the_error():
    def coherent(block):
        return [Displacement(block.gate.wires, 0.5)]

    with pytest.warns(fs.FockstackWarning):
        compiled = fs.synthesize("fock:2", device="yale-snap", native_passes=[coherent])
    found = replay(compiled.schedule, cutoff=10)["probabilities"]
    assert [found[n] for n in "012"] == pytest.approx(poisson.pmf(range(3), 0.25), abs=1e-4)
    assert compiled.gate_counts["snap"] == 0
    assert compiled.error_budget["coherent"] == pytest.approx(1 - found["2"], abs=1e-3)


def test_an_added_snap_is_not_undone_by_frame_tracking():
    def kicked(block):
        first = block.gate.label == "prepare" and block.modes[0] == "c0"
        return [*block.native_gates, *[Snap(block.gate.wires, [0, 1.0])] * first]

    def logical(circuit):
        (wire,) = (q.name for q in edited.schedule.variables if q.mode == "c0")
        gates = circuit.gates
        return replace(circuit, gates=(*gates[:2], Phase((wire,), [0, 1.0]), *gates[2:]))

    edited = fs.compile_problem(EDGE, 2, native_passes=[kicked], **ANGLES)
    wanted = probabilities(fs.compile_problem(EDGE, 2, passes=[logical], **ANGLES))
    assert total_variation(probabilities(edited), wanted) < 0.01
    assert total_variation(probabilities(fs.compile_problem(EDGE, 2, **ANGLES)), wanted) > 0.1


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (nx.complete_graph(3), {"mixer_gates": "snap"}),
        (EDGE, {"mixer_gates": "snap", "device": ROOT / "examples/cross-kerr.toml"}),
        pytest.param(EDGE, {"mixer_gates": "ecd"}, marks=pytest.mark.slow),
        pytest.param(EDGE, {"mixer_gates": "cnod"}, marks=pytest.mark.slow),
    ],
)
def test_the_native_gates_alone_give_the_same_result_again(graph, options):
    plain = fs.compile_problem(graph, 2, **options, **ANGLES)
    again = fs.compile_problem(graph, 2, native_passes=[copied], **options, **ANGLES)
    assert again.stages["native-1"] is not again.stages["frames"]
    assert total_variation(probabilities(again), probabilities(plain)) < 0.003
    assert again.estimated_fidelity == pytest.approx(plain.estimated_fidelity, abs=0.003)


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (Displacement(("c9",), 1), r"displacement on \['c9'\]"),
        (Beamsplitter(("c0",), 1), "needs 2 of"),
        (Displacement(("c0",), np.nan), "NaN"),
        (Snap(("c0",), 1.0), "has 0 axes, but needs 1"),
        (Displacement(("c0",), 1e4), "memory"),
        (None, "returned a NoneType"),
    ],
)
def test_a_bad_native_gate_is_refused(gate, message):
    with pytest.raises(fs.FockstackError, match=message):
        fs.synthesize("fock:1", device="yale-snap", native_passes=[lambda block: [gate]])


@pytest.mark.slow
def test_a_pulse_that_no_gates_define_is_refused_by_name():
    with pytest.raises(fs.CompileError, match="optimal_control"):
        fs.synthesize("fock:1", mixer_gates="optimal-control", native_passes=[copied])
