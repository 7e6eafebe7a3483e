"""The five codes of arXiv:2606.28234, for a variable of d values."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from fockstack.common.arrays import Array
from fockstack.qaoa.encodings.code import Code, signs

_Pauli = tuple[str, Sequence[int], float]


def binary(d: int, reflected: bool = False) -> Code:
    """⌈log₂ d⌉ qubits in binary or Gray order. A spare string is read without its top bit."""
    qubits = (d - 1).bit_length()
    numbers = np.arange(1 << qubits)
    strings = numbers ^ (numbers >> 1) if reflected else numbers
    levels = np.where(numbers < d, numbers, np.argsort(strings)[strings ^ (len(numbers) >> 1)])
    words, supports = _bits(strings, qubits), _bits(numbers, qubits)
    indicators = np.eye(d)[levels].T @ signs(words[:, None], supports) / len(words)
    preparation = QuantumCircuit(qubits)
    for qubit in range(qubits):
        preparation.h(qubit)
    mixers = tuple(_operator([("X", [qubit], 1)], qubits) for qubit in range(qubits))
    return Code(words, levels, supports, indicators, mixers, preparation)


def one_hot(order: Sequence[int], xy_mixer: str) -> Code:
    """On d qubits, qubit n alone is set for the level `order[n]`."""
    d, place = len(order), np.argsort(order).tolist()
    supports = np.eye(d + 1, d, -1, dtype=bool)
    indicators = np.column_stack([np.ones(d), -np.eye(d)])[place] / 2
    preparation = QuantumCircuit(d)
    preparation.x(0)
    preparation.compose(_walls(d - 1), range(1, d), inplace=True)
    mixers = tuple(_exchange(place[a], place[b], d) for a, b in _pairs(d, xy_mixer))
    words = np.eye(d, dtype=bool)[place]
    return Code(words, np.arange(d), supports, indicators, mixers, _last_one_only(preparation))


def zero_one_hot(order: Sequence[int], xy_mixer: str) -> Code:
    """On d − 1 qubits, all zeros stands for level `order[0]`, and qubit j for `order[j + 1]`."""
    d, qubits, place = len(order), len(order) - 1, np.argsort(order)
    supports = _bits(np.arange(1 << qubits), qubits)
    indicators = np.zeros((d, len(supports)))
    indicators[0] = 1 / len(supports)
    indicators[1:, 0] = 0.5
    indicators[np.arange(1, d), 1 << np.arange(qubits)] = -0.5

    def hop(a: int, b: int) -> SparsePauliOp:
        if a >= 0:
            return _exchange(a, b, qubits)
        # Among valid strings, the other qubits are all zero just when their parity is even.
        others = [qubit for qubit in range(qubits) if qubit != b]
        return _operator([("X", [b], 1), ("X" + "Z" * len(others), [b, *others], 1)], qubits)

    mixers = tuple(hop(*sorted(place[list(pair)] - 1)) for pair in _pairs(d, xy_mixer))
    words, preparation = np.eye(d, qubits, -1, dtype=bool), _last_one_only(_walls(qubits))
    return Code(words[place], np.arange(d), supports, indicators[place], mixers, preparation)


def domain_wall(d: int) -> Code:
    """Level n sets the first n of d − 1 qubits. A fixed 1 stands before them, and a 0 after."""
    qubits = d - 1
    # Row j is Z on qubit j − 1, as a sum of the products; a wall lies between unequal neighbours.
    spins = np.eye(d + 1, d)
    spins[0, 0], spins[d, 0] = -1, 1

    def hop(j: int) -> SparsePauliOp:
        before = ("ZX", [j - 1, j], -1) if j else ("X", [j], 1)
        after = ("XZ", [j, j + 1], 1) if j + 1 < qubits else ("X", [j], 1)
        return _operator([before, after], qubits)

    return Code(
        words=np.tri(d, qubits, -1, dtype=bool),
        levels=np.arange(d),
        supports=np.eye(d, qubits, -1, dtype=bool),
        indicators=np.diff(spins, axis=0) / 2,
        mixers=tuple(map(hop, _even_then_odd(qubits))),
        preparation=_walls(qubits),
    )


def _pairs(d: int, xy_mixer: str) -> list[tuple[int, int]]:
    if xy_mixer == "complete" or d <= 2:
        return list(itertools.combinations(range(d), 2))
    return [(n, (n + 1) % d) for n in _even_then_odd(d)]


def _even_then_odd(count: int) -> list[int]:
    """The order that keeps a chain of gates shallow."""
    return [*range(0, count, 2), *range(1, count, 2)]


def _walls(qubits: int) -> QuantumCircuit:
    """The equal superposition of 00…0, 10…0, …, 11…1."""
    circuit = QuantumCircuit(qubits)
    for j in range(qubits):
        angle = 2 * math.acos((qubits + 1 - j) ** -0.5)
        if j == 0:
            circuit.ry(angle, j)
            continue
        circuit.ry((math.pi - angle) / 2, j)  # On a qubit at 0, a controlled RY takes one CX.
        circuit.cx(j - 1, j)
        circuit.ry((angle - math.pi) / 2, j)
    return circuit


def _last_one_only(walls: QuantumCircuit) -> QuantumCircuit:
    for j in range(1, walls.num_qubits):
        walls.cx(j, j - 1)
    return walls


def _exchange(a: int, b: int, qubits: int) -> SparsePauliOp:
    return _operator([("XX", [a, b], 1), ("YY", [a, b], 1)], qubits)


def _operator(terms: Iterable[_Pauli], qubits: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list(terms, qubits).simplify()


def _bits(numbers: Array, qubits: int) -> Array:
    return np.asarray((numbers[:, None] >> np.arange(qubits)) & 1, dtype=bool)
