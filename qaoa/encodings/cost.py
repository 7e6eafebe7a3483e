"""Value tables as sums of products of Z, and the gates of their phase operator."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.problems.tables import Tables
from fockstack.qaoa.encodings.code import Code

_ROUNDING = 1e-13
_BYTES_PER_TERM = 600  # Its Python objects and gates; the operator adds 6 for each qubit.


def cost_operator(cost: Tables, codes: Sequence[Code]) -> SparsePauliOp:
    """The operator that equals `cost` on valid strings. Registers follow the variables' order."""
    starts = np.cumsum([0, *(code.qubits for code in codes)])
    most = sum(len(codes[i].supports) * len(codes[j].supports) for i, j in cost.binary)
    require_memory(
        most * (_BYTES_PER_TERM + 6 * int(starts[-1])),
        f"A cost operator of up to {most} Pauli terms on {starts[-1]} qubits",
        "Use fewer values, or another encoding.",
    )
    products = [
        [(start + np.flatnonzero(row)).tolist() for row in code.supports]
        for start, code in zip(starts, codes, strict=False)
    ]
    # What acts on one register alone, by product. The constant is shared out among them.
    fields = [np.zeros(len(code.supports)) for code in codes]
    terms: list[tuple[list[int], float]] = []
    for i, table in cost.unary.items():
        fields[i] += _weights(table, codes[i])
    for (i, j), table in cost.binary.items():
        weights = _weights(table, codes[i], codes[j])
        fields[i] += weights[:, 0]
        fields[j][1:] += weights[0, 1:]
        for a, b in np.argwhere(weights[1:, 1:]) + 1:
            terms.append((products[i][a] + products[j][b], weights[a, b]))
    for code, field, listed in zip(codes, fields, products, strict=True):
        _use_fixed_weight(code, field)
        terms += [(listed[a], field[a]) for a in np.flatnonzero(_rounded(field[1:])) + 1]
    terms.insert(0, ([], sum(field[0] for field in fields)))
    paulis = [("Z" * len(qubits), qubits, weight) for qubits, weight in terms]
    return SparsePauliOp.from_sparse_list(paulis, int(starts[-1]))


def append_phase(circuit: QuantumCircuit, cost: SparsePauliOp, gamma: float) -> None:
    """exp(−iγ·cost). Each parity is gathered on its last qubit, in Gray order to share CX gates."""
    by_target: dict[int, dict[int, float]] = defaultdict(dict)
    for _, qubits, weight in cost.to_sparse_list():
        if not qubits:
            circuit.global_phase -= gamma * weight.real
            continue
        *others, target = sorted(qubits)
        by_target[target][sum(1 << qubit for qubit in others)] = weight.real
    for target, weights in sorted(by_target.items()):
        for held, wanted in itertools.pairwise([0, *sorted(weights, key=_gray_rank), None]):
            change = (held or 0) ^ (wanted or 0)
            while change:
                control = change.bit_length() - 1
                circuit.cx(control, target)
                change ^= 1 << control
            if wanted is not None:
                circuit.rz(2 * gamma * weights[wanted], target)


def _weights(table: Array, *codes: Code) -> Array:
    """A table's weight on each product, with an axis for each code.

    The commonest entry goes to the identity, so that an edge needs d pairs of projectors.
    """
    usual = _commonest(table)
    weights = table - usual
    for code in codes:
        weights = np.tensordot(weights, code.indicators, (0, 0))
    weights = _rounded(weights)
    weights.flat[0] += usual
    return np.asarray(weights)


def _use_fixed_weight(code: Code, field: Array) -> None:
    """Where each valid string has a single one, ΣZ is a constant and need not be played."""
    if (code.words.sum(axis=1) == 1).all() and code.qubits:
        usual = _commonest(field[1:])
        field[1:] = np.where(abs(field[1:] - usual) > _ROUNDING * abs(usual), field[1:] - usual, 0)
        field[0] += usual * (code.qubits - 2)


def _commonest(table: Array) -> float:
    """Among equally common entries, the largest."""
    entries, counts = np.unique(table, return_counts=True)
    return float(entries[counts == counts.max()][-1])


def _rounded(weights: Array) -> Array:
    return np.where(abs(weights) > _ROUNDING * abs(weights).max(initial=0), weights, 0)


def _gray_rank(mask: int) -> int:
    shift = 1
    while mask >> shift:
        mask ^= mask >> shift
        shift *= 2
    return mask
