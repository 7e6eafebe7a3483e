"""Seeded random circuits of Cirq, mqt.qudits and Qiskit, with each library's own probabilities.

Each function returns the circuit and an array of probabilities with one axis for each wire.
"""

import numpy as np
from scipy.stats import unitary_group


def cirq_circuit(seed, sizes, gates):
    import cirq

    rng = np.random.default_rng(seed)
    wires = cirq.LineQid.for_qid_shape(sizes)

    def haar(*on):
        shape = [wire.dimension for wire in on]
        matrix = unitary_group.rvs(np.prod(shape), random_state=rng)
        return cirq.MatrixGate(matrix, qid_shape=shape).on(*on)

    circuit = cirq.Circuit(haar(wire) for wire in wires)
    for kind in rng.integers(5, size=gates):
        a, b = (wires[n] for n in rng.permutation(len(wires))[:2])
        level = int(rng.integers(a.dimension))
        if kind == 0:
            circuit.append(haar(a, b))
        elif kind == 1:
            circuit.append(haar(b).controlled_by(a, control_values=[level]))
        elif kind == 2:
            shift = cirq.XPowGate(dimension=b.dimension)
            circuit.append(cirq.ControlledOperation([a], shift.on(b), [level]))
        elif kind == 3:
            circuit.append(cirq.ZPowGate(exponent=rng.random(), dimension=a.dimension).on(a))
        else:
            circuit.append(haar(a))
    state = cirq.Simulator(dtype=np.complex128).simulate(circuit).final_state_vector
    return circuit, abs(state.reshape(sizes)) ** 2


def mqt_circuit(seed, sizes, gates):
    from mqt.qudits.quantum_circuit import QuantumCircuit

    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(len(sizes), list(sizes), 0)
    for wire in range(len(sizes)):
        circuit.h(wire)
        circuit.r(wire, [0, 1, *rng.uniform(0, 3, 2).tolist()])
    for kind in rng.integers(7, size=gates):
        a, b = rng.permutation(len(sizes))[:2].tolist()
        theta, phi = rng.uniform(0, 3, 2).tolist()
        levels = sorted(rng.permutation(sizes[a])[:2].tolist())
        if kind == 0:
            circuit.csum([a, b])
        elif kind == 1:
            circuit.cx([b, a], [*levels, int(rng.integers(sizes[b])), phi])
        elif kind == 2:
            circuit.ms([a, b], [theta])
        elif kind == 3:
            circuit.ls([a, b], [theta])
        elif kind == 4:
            circuit.rz(a, [*levels, phi])
        elif kind == 5:
            circuit.pm(a, rng.permutation(sizes[a]).tolist())
        circuit.r(a, [*levels, theta, phi])
    return circuit, mqt_probabilities(circuit)


def mqt_probabilities(circuit):
    from mqt.qudits.simulation import MQTQuditProvider

    state = MQTQuditProvider().get_backend("tnsim").run(circuit).result().get_state_vector()
    return abs(state.reshape(circuit.dimensions)) ** 2


def qiskit_circuit(seed, sizes, gates):
    from qiskit.circuit.random import random_circuit

    circuit = random_circuit(len(sizes), gates, max_operands=2, seed=seed)
    return circuit, qiskit_probabilities(circuit)


def qiskit_probabilities(circuit):
    from qiskit.quantum_info import Statevector

    return Statevector(circuit).probabilities().reshape([2] * circuit.num_qubits).T


LIBRARIES = {"cirq": cirq_circuit, "mqt.qudits": mqt_circuit, "qiskit": qiskit_circuit}


def keyed(probabilities):
    """As `simulate` gives them."""
    return {",".join(map(str, levels)): p for levels, p in np.ndenumerate(probabilities)}
