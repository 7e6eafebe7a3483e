"""The merge pass: as few diagonal gates as give the same measured distribution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array, frozen, wrapped
from fockstack.compiler.ir.circuit import (
    Circuit,
    Gate,
    JointPrepare,
    Phase,
    Prepare,
    Swap,
    Unitary,
    acts_on_one,
    is_barrier,
)

_NEGLIGIBLE_RAD = 1e-9


def merge_diagonals(circuit: Circuit) -> Circuit:
    """Merge diagonal gates on the same wires, and drop those that cannot affect the result.

    Each one-qudit phase is folded into the preparation or one-qudit gate before it, if any.
    """
    gates = _drop_unseen(circuit.gates) if circuit.measured else circuit.gates
    return replace(circuit, gates=tuple(_fold(_merge(gates))))


def _drop_unseen(gates: Sequence[Gate]) -> list[Gate]:
    """A phase is seen only if a later gate mixes the levels of one of its qudits."""
    mixed: set[str] = set()
    kept: list[Gate] = []
    for gate in reversed(gates):
        if isinstance(gate, Unitary):
            if len(gate.matrix) == 1:
                continue
            mixed.update(gate.wires)
        elif isinstance(gate, Swap) and len(mixed.intersection(gate.wires)) == 1:
            mixed.symmetric_difference_update(gate.wires)
        elif isinstance(gate, Phase) and mixed.isdisjoint(gate.wires):
            continue
        kept.append(gate)
    return kept[::-1]


def _merge(gates: Sequence[Gate]) -> list[Gate]:
    """Diagonal gates commute, so two add up unless another kind lies between them on a wire."""
    merged: list[Gate] = []
    barrier: dict[str, int] = {}
    latest: dict[frozenset[str], tuple[int, Phase]] = {}
    for gate in gates:
        if is_barrier(gate):
            barrier[gate.wires[0]] = len(merged) - 1
            continue
        if not isinstance(gate, Phase):
            barrier |= dict.fromkeys(gate.wires, len(merged))
            merged.append(gate)
            continue
        wires = frozenset(gate.wires)
        if wires in latest and all(barrier.get(wire, -1) < latest[wires][0] for wire in wires):
            place, earlier = latest[wires]
            phases = gate.phases if gate.wires == earlier.wires else gate.phases.T
            gate = merged[place] = replace(earlier, phases=frozen(earlier.phases + phases))
        else:
            place = len(merged)
            merged.append(gate)
        latest[wires] = place, gate
    return merged


def _fold(gates: Sequence[Gate]) -> list[Gate]:
    kept: list[Gate] = []
    last: dict[str, int] = {}
    for gate in gates:
        if isinstance(gate, Swap):
            ends = gate.wires, gate.wires[::-1]
            last |= {b: last.pop(a) for a, b in zip(*ends, strict=True) if a in last}
        elif acts_on_one(gate) and not isinstance(gate, JointPrepare):
            last[gate.wires[0]] = len(kept)
        elif not isinstance(gate, Phase):
            last = {wire: place for wire, place in last.items() if wire not in gate.wires}
        elif (parts := _separate(gate.phases)) is not None:
            for wire, phases in zip(gate.wires, parts, strict=True):
                if abs(wrapped(phases - phases[0])).max() <= _NEGLIGIBLE_RAD:
                    continue
                if wire in last:
                    kept[last[wire]] = _followed_by(kept[last[wire]], np.exp(1j * phases))
                else:
                    kept.append(Phase((wire,), frozen(phases), gate.label))
            continue
        kept.append(gate)
    return kept


def _separate(phases: Array) -> tuple[Array, ...] | None:
    """One-qudit phases that make up the gate, if it entangles nothing."""
    if phases.ndim == 1:
        return (phases,)
    first, second = phases[:, 0], phases[0] - phases[0, 0]
    rest = wrapped(phases - np.add.outer(first, second))
    return (first, second) if abs(rest).max() <= _NEGLIGIBLE_RAD else None


def _followed_by(gate: Gate, diagonal: Array) -> Gate:
    if isinstance(gate, Prepare):
        return replace(gate, state=frozen(diagonal * gate.state, complex))
    assert isinstance(gate, Unitary)
    return replace(gate, matrix=frozen(diagonal[:, None] * gate.matrix, complex))
