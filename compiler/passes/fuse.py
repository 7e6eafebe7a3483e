"""Neighbouring one-qudit gates as one gate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import frozen
from fockstack.compiler.ir.circuit import Gate, Phase, Prepare, Swap, Unitary, is_barrier

VACUUM = "vacuum"
"""The label of a preparation that does nothing but give a wire its levels."""
_ROUNDING = 1e-9


def fuse(gates: Sequence[Gate]) -> list[Gate]:
    """A product that is diagonal becomes a Phase, which needs no pulse. A barrier stops fusing."""
    fused: list[Gate] = []
    last: dict[str, int] = {}
    for gate in gates:
        wire = gate.wires[0]
        if isinstance(gate, Swap) or len(gate.wires) == 2 or is_barrier(gate):
            for name in gate.wires:
                last.pop(name, None)
            fused.append(gate)
        elif wire in last:
            fused[last[wire]] = _product(fused[last[wire]], gate)
        else:
            last[wire] = len(fused)
            fused.append(gate)
    return [_simplest(gate) for gate in fused]


def joined_label(first: str, last: str) -> str:
    """Such as `h#0..x#4`, for a gate that stands for several."""
    ends = last.split("..")[0] if first == VACUUM else first.split("..")[0], last.split("..")[-1]
    return "..".join(dict.fromkeys(ends))


def _product(earlier: Gate, later: Prepare | Phase | Unitary) -> Gate:
    assert not isinstance(earlier, Swap)
    columns = frozen(later.columns @ earlier.columns, complex)
    label = joined_label(earlier.label, later.label)
    if isinstance(earlier, Prepare):
        return replace(earlier, state=columns[:, 0], label=label)
    return Unitary(earlier.wires, columns, label)


def _simplest(gate: Gate) -> Gate:
    if isinstance(gate, Unitary) and len(gate.wires) == 1:
        diagonal = np.diagonal(gate.matrix)
        square = gate.matrix.shape == (len(diagonal),) * 2
        phases = frozen(np.angle(diagonal))
        if square and abs(gate.matrix - np.diag(np.exp(1j * phases))).max() < _ROUNDING:
            return Phase(gate.wires, phases, gate.label)
    return gate
