"""Checks of a circuit that a user wrote, or that a user's pass changed."""

import math
from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fockstack.common.errors import CompileError, InputError
from fockstack.common.models import suggestion
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Swap, Unitary, is_barrier
from fockstack.compiler.ir.numbers import finite_array

_NORM_TOLERANCE = 1e-6


def checked_circuit(circuit: Circuit, source: str, trusted: Collection[Gate] = ()) -> Circuit:
    """The circuit with read-only arrays, if every gate is sound and fits the levels that it meets.

    `source` names the circuit in errors. The numbers of the `trusted` gates are not checked again.
    """
    if not isinstance(circuit, Circuit):
        raise InputError(f"{source} is a {type(circuit).__name__}, but must be a Circuit")
    known, gates = {qudit.wire for qudit in circuit.qudits}, []
    for position, gate in enumerate(circuit.gates):
        where = f"gate {position} of {source}"
        if not isinstance(gate, Gate):
            kinds = "a Prepare, Phase, Unitary or Swap"
            raise InputError(f"{where} is a {type(gate).__name__}, but must be {kinds}")
        gates.append(gate if gate in trusted else _checked_gate(gate, f"{where} ({gate.label})"))
    circuit = replace(circuit, gates=tuple(gates))
    levels = circuit.inputs
    for position, gate in enumerate(gates):
        where = f"gate {position} of {source} ({gate.label})"
        unknown = [wire for wire in gate.wires if wire not in known]
        # A preparation may bring in a wire that is not measured, and a swap an empty one.
        if len(unknown) > isinstance(gate, Swap) and not isinstance(gate, Prepare):
            raise InputError(
                f"{where} acts on {unknown[0]!r}, which is not a wire of the circuit"
                + (suggestion(unknown[0], known) or f"; it has {', '.join(sorted(known)[:10])}")
            )
        known.update(gate.wires)
        found = tuple(levels.get(wire, 1) for wire in gate.wires)
        levels.update(zip(gate.wires, _levels_after(gate, found, where), strict=True))
    for qudit in circuit.qudits:
        if (size := levels.get(qudit.wire, 1)) != len(qudit.values):
            values = f"{qudit.name!r} has {len(qudit.values)} values"
            raise InputError(f"{source} leaves {size} levels on {qudit.wire!r}, but {values}")
    return circuit


def _checked_gate(gate: Gate, where: str) -> Gate:
    wires = (gate.wires,) if isinstance(gate.wires, str | int) else gate.wires
    changes: dict[str, Any] = {"wires": tuple(map(str, wires))}
    if not 1 + isinstance(gate, Swap) <= len(set(changes["wires"])) == len(wires) <= 2:
        raise InputError(f"{where} acts on {list(wires)}, but needs one wire or two that differ")
    if isinstance(gate, Swap):
        return replace(gate, **changes)
    name, dtype = fields(gate)[1].name, float if isinstance(gate, Phase) else complex
    array = changes[name] = finite_array(getattr(gate, name), dtype, f"the {name} of {where}")
    if array.ndim != (axes := 2 if isinstance(gate, Unitary) else len(wires)):
        raise InputError(f"the {name} of {where} has shape {array.shape}, but needs {axes} axes")
    gate = replace(gate, **changes)
    overlaps = gate.columns.conj().T @ gate.columns
    if (miss := abs(overlaps - np.eye(len(overlaps))).max(initial=0)) > _NORM_TOLERANCE:
        limit = f"the limit is {_NORM_TOLERANCE:g}"
        raise InputError(f"{where} does not keep the norm: it is {miss:.2g} off, and {limit}")
    return gate


def _levels_after(gate: Gate, found: tuple[int, ...], where: str) -> tuple[int, ...]:
    needed = after = found
    if isinstance(gate, Swap):
        after = found[::-1]
    elif isinstance(gate, Prepare):
        needed, after = (1,) * len(found), gate.state.shape
    elif isinstance(gate, Phase):
        needed = found if is_barrier(gate) else gate.phases.shape
    elif len(found) == 1:
        needed, after = gate.matrix.shape[1:], gate.matrix.shape[:1]
    elif gate.matrix.shape != (math.prod(found),) * 2:
        needed = gate.matrix.shape[:1]
    if needed != found:
        wires = ", ".join(gate.wires)
        raise CompileError(f"{where} acts on {needed} levels, but finds {found} on {wires}")
    return after
