"""Other libraries' circuits and files, as logical circuits beside their own simulators."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.quantum_info import random_unitary
from random_circuits import LIBRARIES, mqt_probabilities, qiskit_probabilities

import fockstack as fs
from fockstack.compiler.frontends.circuits.load import is_circuit_file, load_circuit

QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'
DITQASM = "DITQASM 2.0;\nqreg q [2][3,2];\n"


def probabilities(source):
    circuit = load_circuit(source)
    wires = [qudit.wire for qudit in circuit.qudits]
    state = np.zeros([len(qudit.values) for qudit in circuit.qudits], complex)
    state.flat[0] = 1
    for gate in (gate for gate in circuit.gates if gate.label != "barrier"):
        axes, front = [wires.index(wire) for wire in gate.wires], range(len(gate.wires))
        moved = np.moveaxis(state, axes, front)
        moved = (gate.matrix @ moved.reshape(len(gate.matrix), -1)).reshape(moved.shape)
        state = np.moveaxis(moved, front, axes)
    return abs(state) ** 2


def assert_same(source, wanted):
    np.testing.assert_allclose(probabilities(source), wanted, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_qiskit_and_openqasm_2(seed):
    circuit, _ = LIBRARIES["qiskit"](seed, (2, 2, 2), 6)
    circuit.ccx(2, 0, 1)
    circuit.unitary(random_unitary(4, seed), [2, 0])
    assert_same(circuit, qiskit_probabilities(circuit))
    assert_same(qasm2.dumps(circuit), qiskit_probabilities(circuit))


def test_openqasm_3():
    pytest.importorskip("qiskit_qasm3_import")
    circuit, wanted = LIBRARIES["qiskit"](0, (2, 2, 2), 6)
    circuit.measure_all()
    assert_same(qasm3.dumps(circuit), wanted)
    assert load_circuit(qasm3.dumps(circuit)).measured


def test_qiskits_initialize_and_a_first_reset_are_gates():
    circuit = QuantumCircuit(2)
    circuit.reset(0)
    circuit.initialize([0, 0.6, 0, 0.8j])
    assert_same(circuit, [[0, 0], [0.36, 0.64]])


@pytest.mark.parametrize("seed", range(4))
def test_cirq_and_its_json(seed):
    cirq = pytest.importorskip("cirq")
    circuit, wanted = LIBRARIES["cirq"](seed, (3, 2, 4), 8)
    assert_same(circuit, wanted)
    circuit.append(cirq.measure(*circuit.all_qubits(), key="all"))
    assert_same(cirq.to_json(circuit.freeze()), wanted)


def test_cirqs_order_subcircuits_and_inverted_results():
    cirq = pytest.importorskip("cirq")
    c, b, a = (cirq.NamedQubit(name) for name in "cba")
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(c) ** 0.3, cirq.CCX(c, a, b)))
    circuit = cirq.Circuit(cirq.H(a).with_tags("first"), inner.repeat(2), cirq.I(b))
    wanted = abs(cirq.final_state_vector(circuit, dtype=complex).reshape(2, 2, 2)) ** 2
    circuit.append(cirq.measure(c, a, invert_mask=(True,)))
    assert_same(text := cirq.to_json(circuit), wanted)
    found = [(qudit.name, qudit.values) for qudit in load_circuit(text).qudits]
    assert found == [("a", (0, 1)), ("b", (0, 1)), ("c", (1, 0))]


def test_what_cirq_cannot_be_asked_for_is_named():
    cirq = pytest.importorskip("cirq")
    a, b = cirq.LineQubit.range(2)
    wide = cirq.MatrixGate(np.eye(27), qid_shape=(3, 3, 3), name="wide")
    for operations, message in [
        ([cirq.measure(a), cirq.H(a)], "H at position 1 .* follows the measurement"),
        ([cirq.H(a), cirq.depolarize(0.1)(a)], "depolarize.* at position 1 .* neither unitary"),
        ([cirq.measure(a, key="m"), cirq.X(b).with_classical_controls("m")], "measured result"),
        ([wide(*cirq.LineQid.range(3, dimension=3))], "wide at position 0 .* 3 wires"),
        ([cirq.H(a), cirq.reset(a)], "cannot be reset"),
    ]:
        with pytest.raises(fs.CompileError, match=message):
            load_circuit(cirq.Circuit(operations))


def test_cirq_json_with_text_for_sympy_is_not_read(tmp_path):
    cirq = pytest.importorskip("cirq")
    marker = tmp_path / "ran"
    data = json.loads(cirq.to_json(cirq.Circuit(cirq.X(cirq.LineQubit(0)) ** 0.5)))
    code = f"open({str(marker)!r}, 'w')"
    for exponent in (code, {"cirq_type": "sympy.Add", "args": [code, 1]}):
        data["moments"][0]["operations"][0]["gate"]["exponent"] = exponent
        with pytest.raises(fs.InputError, match=r"not read|plain numbers"):
            load_circuit(json.dumps(data, indent=1))
    assert not marker.exists()


@pytest.mark.parametrize("seed", range(4))
def test_mqt_qudits_and_ditqasm(seed):
    pytest.importorskip("mqt.qudits")
    circuit, wanted = LIBRARIES["mqt.qudits"](seed, (3, 2, 4), 12)
    assert_same(circuit, wanted)
    assert_same(circuit.to_qasm(), wanted)


def test_mqt_controls_and_daggers():
    mqt = pytest.importorskip("mqt.qudits.quantum_circuit")
    circuit = mqt.QuantumCircuit(2, [3, 2], 0)
    circuit.h(1)
    circuit.x(0).control([1], [1])
    assert_same(DITQASM + "h q[1];\nx q[0] ctl q[1] [1];", mqt_probabilities(circuit))
    circuit.x(0).dag()
    assert_same(circuit, mqt_probabilities(circuit))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rz (0, 1, abs(-1)) q[0];", "rz at position 0 .*line 3.* Only arithmetic"),
        ("cuone (gate.npy) q[0];", "no other file is read"),
        ("h q[0];\nrxy (0, 7, 1, 1) q[0];", "rxy at position 1 .*line 4"),
        ("x q[0] ctl q[0] [1];", "its own target"),
        ("csun q[0], q[1];", "did you mean csum"),
        ("h q[2];", r"q\[2\] has not been declared"),
        ("h q[0]", "no semicolon"),
        ("measure q[0] -> m[0];\nh q[0];", "follows the measurement"),
    ],
)
def test_bad_ditqasm_is_refused(text, message):
    pytest.importorskip("mqt.qudits")
    with pytest.raises(fs.FockstackError, match=message):
        load_circuit(DITQASM + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('include "mine.inc";', "only qelib1.inc"),
        ("qreg huge[999999999];", "a register's size is 999999999"),
        ("h q[0]\nh q[1];", "not a valid OpenQASM 2"),
        ("measure q[0] -> c[0];\nif (c==1) x q[1];", "position 1 .* control flow"),
        ("opaque secret a;\nsecret q[0];", "secret at position 0 .* neither a matrix"),
        ("rx(1e400) q[0];", "rx at position 0"),
    ],
)
def test_bad_openqasm_is_refused(text, message):
    with pytest.raises(fs.FockstackError, match=message):
        load_circuit(QASM + text)


def test_a_file_is_known_by_its_content_in_any_encoding(tmp_path):
    path = tmp_path / "circuit.txt"
    path.write_text("// é\r\n" + QASM + "x q[1]; // flip\r\n", encoding="utf-16")
    assert is_circuit_file(path)
    assert_same(path, [[0, 1], [0, 0]])
