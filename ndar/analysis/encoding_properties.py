"""Table I of arXiv:2606.28234, read off the operators, and what the circuits cost."""

from collections.abc import Iterable

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from fockstack.common.models import Count, Model
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.problems.problem import Problem
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.encodings.backends import basic_gates
from fockstack.qaoa.encodings.encoding import Encoding, codes_of


class Traits(Model):
    """A column of Table I, for the largest variable. A carrier is a qubit or a qudit."""

    carriers_per_variable: Count
    hard_constraints: bool
    """Whether some strings are invalid, so that the paper's q can fall below 1."""
    attractor_feasible: bool
    cost_locality: Count
    mixer_locality: Count


class Resources(Model):
    """Qubit gates are CX and one-qubit gates with every pair joined; qudit gates are logical."""

    valid_strings: Count
    strings: Count
    """Of the largest variable, as `valid_strings` is."""
    carriers: Count
    cost_terms: Count
    two_carrier_gates: Count
    one_carrier_gates: Count


def published(name: str, d: int) -> Traits:
    """What the paper's table says."""
    bits = (d - 1).bit_length()
    column = {
        "qudit": (1, False, True, 2, 1),
        "binary": (bits, False, True, 2 * bits, 1),
        "gray": (bits, False, True, 2 * bits, 1),
        "one-hot": (d, True, False, 2, 2),
        "01-hot": (d - 1, True, True, 2 * (d - 1), d - 1),
        "domain-wall": (d - 1, True, True, 2, 2),
    }[name]
    return Traits.model_validate(dict(zip(Traits.model_fields, column, strict=True)))


def of_qubits(encoding: Encoding, angles: Angles) -> tuple[Traits, Resources]:
    largest = max(codes_of(encoding), key=lambda code: code.qubits)
    traits = Traits(
        carriers_per_variable=largest.qubits,
        hard_constraints=not all(code.every_string_valid for code in codes_of(encoding)),
        attractor_feasible=LEAKED not in encoding.decode(np.zeros(encoding.qubits, dtype=int)),
        cost_locality=_locality([encoding.cost]),
        mixer_locality=_locality(part for code in set(codes_of(encoding)) for part in code.mixers),
    )
    gates = basic_gates(encoding.circuit(gamma=angles.gamma, beta=angles.beta)).count_ops()
    return traits, Resources(
        valid_strings=len(largest.words),
        strings=2**largest.qubits,
        carriers=encoding.qubits,
        cost_terms=int(encoding.cost.paulis.z.any(axis=1).sum()),
        two_carrier_gates=gates.get("cx", 0),
        one_carrier_gates=gates.get("u", 0),
    )


def of_qudits(problem: Problem, angles: Angles) -> tuple[Traits, Resources]:
    circuit = qaoa_circuit(problem, angles)
    widths = [len(gate.wires) for gate in circuit.gates]
    valid = [np.isin(q.values, d) for q, d in zip(circuit.qudits, problem.domains, strict=True)]
    terms = [variables for variables, _ in problem.hamiltonian.terms()]
    traits = Traits(
        carriers_per_variable=len(circuit.qudits) // len(problem.names),
        hard_constraints=not all(levels.all() for levels in valid),
        attractor_feasible=all(levels[0] for levels in valid),
        cost_locality=max(map(len, terms), default=0),
        mixer_locality=max(len(gate.wires) for gate in circuit.gates if gate.label == "mixer"),
    )
    return traits, Resources(
        valid_strings=int(max(valid, key=len).sum()),
        strings=max(map(len, valid)),
        carriers=len(circuit.qudits),
        cost_terms=len(terms),
        two_carrier_gates=widths.count(2),
        one_carrier_gates=widths.count(1),
    )


def _locality(operators: Iterable[SparsePauliOp]) -> int:
    """The most qubits that one Pauli term acts on."""
    return max((int((op.paulis.x | op.paulis.z).sum(axis=1).max()) for op in operators), default=0)
