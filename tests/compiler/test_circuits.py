"""compile_circuit, against each library's own simulator."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from random_circuits import LIBRARIES, keyed, qiskit_probabilities
from reference import ROOT, replay, total_variation
from scipy.stats import unitary_group

import fockstack as fs

slow = pytest.mark.slow


def distance(compiled, wanted):
    return total_variation(fs.simulate(compiled, noise=False).probabilities, keyed(wanted))


def played(compiled):
    return [gate.label for gate in compiled.schedule.gates if gate.stop_ns > gate.start_ns]


@pytest.mark.parametrize(
    ("library", "sizes", "gates"),
    [
        pytest.param("qiskit", (2, 2, 2), 5, marks=slow),
        pytest.param("cirq", (3, 4, 2), 4, marks=slow),
        pytest.param("mqt.qudits", (3, 2, 3), 3, marks=slow),
    ],
)
def test_a_random_circuit_gives_its_librarys_distribution(library, sizes, gates):
    pytest.importorskip(library)
    circuit, wanted = LIBRARIES[library](1, sizes, gates)
    assert distance(fs.compile_circuit(circuit), wanted) < 0.02


@slow
def test_a_cirq_circuit_replays_in_plain_qutip():
    pytest.importorskip("cirq")
    circuit, wanted = LIBRARIES["cirq"](1, (2, 3), 4)
    found = replay(fs.compile_circuit(circuit).schedule, cutoff=12)["probabilities"]
    assert total_variation(found, keyed(wanted)) < 0.02


@slow
def test_with_no_measurement_the_state_has_its_phases():
    circuit = fs.Circuit.from_levels({"a": 2, "b": 3}).with_gate("fourier", "a")
    circuit = circuit.with_gate("csum", "a", "b").with_gate("clock", "b")
    compiled = fs.compile_circuit(circuit)
    assert [(v.name, len(v.values)) for v in compiled.schedule.variables] == [("a", 2), ("b", 3)]
    modes = [variable.mode for variable in compiled.schedule.variables]
    state = fs.simulate(compiled, noise=False, state_of=modes).state
    wanted = np.zeros(state.dims[0], complex)
    wanted[0, 0], wanted[1, 1] = 0.5**0.5, 0.5**0.5 * np.exp(2j * np.pi / 3)
    density = (state.proj() if state.isket else state).full()
    assert np.vdot(wanted, density @ wanted.ravel()).real > 0.995


def test_a_measurement_drops_the_phases_that_it_cannot_see():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cz(0, 1)
    assert fs.compile_circuit(circuit).gate_counts["beamsplitter"] > 0
    circuit.measure_all()
    assert fs.compile_circuit(circuit).gate_counts["beamsplitter"] == 0


def test_neighbours_are_fused_but_not_across_a_barrier():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.id(0)
    circuit.h(0)
    assert played(fs.compile_circuit(circuit)) == []
    assert played(fs.compile_circuit(circuit, simplify=False, keep_phases=False)) == [
        "h#0 c0",
        "h#2 c0",
    ]
    circuit.x(0)
    circuit.barrier()
    circuit.x(0)
    compiled = fs.compile_circuit(circuit)
    assert played(compiled) == ["h#0..x#3 c0", "x#5 c0"]
    assert distance(compiled, np.array([1, 0])) < 0.01


def test_an_idle_wire_is_a_variable_and_modes_can_be_chosen():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    compiled = fs.compile_circuit(circuit, modes=["c2", "c0", "c1"])
    assert [v.mode for v in compiled.schedule.variables] == ["c2", "c0", "c1"]
    assert distance(compiled, qiskit_probabilities(circuit)) < 0.01


@slow
@pytest.mark.parametrize("device", [ROOT / "examples/cross-kerr.toml", "chicago"])
def test_any_gate_works_with_other_entanglers(device):
    first, gate = (unitary_group.rvs(n, random_state=n) for n in (2, 4))
    circuit = (
        fs.Circuit.from_levels([2, 2], measured=True).with_gate(first, 0).with_gate(gate, 1, 0)
    )
    compiled = fs.compile_circuit(circuit, device=device, simplify=False)
    assert distance(compiled, abs(gate[:, :2] @ first[:, 0]).reshape(2, 2).T ** 2) < 0.02


def test_a_gate_that_the_device_cannot_make_is_named():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    with pytest.raises(fs.CompileError, match=r"the gate cx at position 1, on q\[1\] and q\[0\]"):
        fs.compile_circuit(circuit, device="yale-snap")


def test_a_symbol_is_refused_with_its_gate():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.rx(Parameter("t"), 0)
    with pytest.raises(fs.CompileError, match=r"the gate rx at position 1 .* no value for t"):
        fs.compile_circuit(circuit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("forier", 0), "did you mean fourier"),
        (("csum", 0), "on one wire"),
        (("swap", 0, 1), "one size"),
        (("shift", 2), "no wire 2"),
        (("cz", 0, 0), "two that differ"),
        ((np.eye(3), 0), "need 2 rows"),
        ((np.ones((2, 2)), 0), "does not keep the norm"),
        ((fs.Phase(("x",), np.zeros(2)),), "not a wire"),
    ],
)
def test_a_bad_gate_of_our_own_circuit_is_refused(arguments, message):
    with pytest.raises(fs.InputError, match=message):
        fs.compile_circuit(fs.Circuit.from_levels([2, 3]).with_gate(*arguments))


def test_the_command_compiles_a_file_and_refuses_qaoas_options(cli, tmp_path):
    path, output = ROOT / "examples/bell.qasm", tmp_path / "bell.json"
    assert cli("compile", path, "-o", output, "--json").json["gate_counts"]["beamsplitter"] == 2
    assert distance(output, np.eye(2) / 2) < 0.02
    outcome = cli("compile", path, "-k", 3)
    assert outcome.code == 2 and "-k" in outcome.err
    outcome = cli("compile", ROOT / "examples/edge.col", "-k", 3, "--no-simplify")
    assert outcome.code == 2 and "--no-simplify" in outcome.err
