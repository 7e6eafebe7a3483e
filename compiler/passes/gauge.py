"""The gauge pass: relabel each qudit's levels, leaving the distribution over values as it was."""

from dataclasses import replace

import numpy as np

from fockstack.common.arrays import frozen
from fockstack.common.errors import InputError
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Swap
from fockstack.qaoa.gauges import Gauge

PLACEMENTS = ("tables", "mixer")


def apply_gauge(circuit: Circuit, gauge: Gauge, placement: str) -> Circuit:
    """Make level n of qudit i end up standing for `gauge[i][n]`.

    The permutation starts at the measurement and is moved back through the gates. With `mixer` the
    last one-qudit gate absorbs it; with `tables` it conjugates every gate, back to the preparation.
    Gates that it does not reach are the same objects as before.
    """
    if placement not in PLACEMENTS:
        raise InputError(f"gauge placement is {placement!r}, but must be tables or mixer")
    if len(gauge) != len(circuit.qudits):
        count = f"the circuit has {len(circuit.qudits)} qudits"
        raise InputError(f"the gauge has {len(gauge)} entries, but {count}")
    old_levels: dict[str, list[int]] = {}
    qudits = []
    for qudit, values in zip(circuit.qudits, gauge, strict=True):
        if sorted(values) != sorted(qudit.values):
            limit = f"it must be an order of {sorted(qudit.values)}"
            raise InputError(f"the gauge of {qudit.name!r} is {list(values)}, but {limit}")
        qudits.append(replace(qudit, values=tuple(map(int, values))))
        if tuple(values) != qudit.values:
            old_levels[qudit.wire] = [qudit.values.index(value) for value in values]
    gates = [_move_through(gate, old_levels, placement) for gate in reversed(circuit.gates)]
    return replace(circuit, qudits=tuple(qudits), gates=tuple(reversed(gates)))


def _move_through(gate: Gate, old_levels: dict[str, list[int]], placement: str) -> Gate:
    """The gate in the new levels; `old_levels` becomes what still has to move further back."""
    if not any(wire in old_levels for wire in gate.wires):
        return gate
    if isinstance(gate, Swap):
        ends = gate.wires, gate.wires[::-1]
        old_levels |= {b: old_levels.pop(a) for a, b in zip(*ends, strict=True) if a in old_levels}
        return gate
    if isinstance(gate, Phase):
        wires = zip(gate.wires, gate.phases.shape, strict=True)
        axes = [old_levels.get(wire, range(d)) for wire, d in wires]
        return replace(gate, phases=frozen(gate.phases[np.ix_(*axes)]))
    (wire,) = gate.wires
    if isinstance(gate, Prepare):
        return replace(gate, state=frozen(gate.state[old_levels.pop(wire)], complex))
    if placement == "mixer":
        return replace(gate, matrix=frozen(gate.matrix[old_levels.pop(wire)], complex))
    order = old_levels[wire]
    return replace(gate, matrix=frozen(gate.matrix[np.ix_(order, order)], complex))
