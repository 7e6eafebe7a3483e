"""Circuits as text, one gate a line."""

from dataclasses import fields

import numpy as np

from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Gate
from fockstack.compiler.ir.native import NativeGate

_MOST_ENTRIES = 12


def listing(circuit: Circuit | NativeCircuit) -> list[str]:
    if isinstance(circuit, Circuit):
        lines = [f"{gate.label} {' '.join(gate.wires)}{_values(gate)}" for gate in circuit.gates]
    else:
        lines = _native(circuit)
    ends = (f"measure {q.wire}: {q.name} = {list(q.values)}[n]" for q in circuit.qudits)
    return [*lines, *ends]


def _native(circuit: NativeCircuit) -> list[str]:
    lines = []
    timed = any(block.start_ns for block in circuit.blocks)
    for block in circuit.blocks:
        when = f"from {block.start_ns:.0f} ns " if timed else ""
        head = f"{block.gate.label} {' '.join(block.gate.wires)}"
        lines.append(f"{head}: {block.decomposition}, {when}for {block.duration_ns:.0f} ns")
        lines += [f"    {g.kind} {' '.join(g.modes)}{_values(g)}" for g in block.native_gates]
        for mode, frame in zip(block.modes, block.frames, strict=False):
            lines.append(f"    frame {mode} {_number(frame)}")
        lines += [f"{'reset' if c.resets else 'check'} {c.ancilla}" for c in block.checks]
    if circuit.delay_ns:
        lines.append(f"delay {circuit.delay_ns:.0f} ns")
    for item in circuit.readout.acquisitions if circuit.readout else ():
        lines.append(f"acquire {item.acquire} at {item.start_ns:.0f} ns as {item.name}")
    return lines


def _values(gate: Gate | NativeGate) -> str:
    names = [field.name for field in fields(gate) if field.name not in ("wires", "modes", "label")]
    return "".join(f" {name}={_number(getattr(gate, name))}" for name in names)


def _number(value: object) -> str:
    array = np.asarray(value)
    if array.ndim == 0:
        return str(value) if isinstance(value, str) else f"{np.round(array, 4) + 0:.4g}"
    shown = [_number(entry) for entry in array[:_MOST_ENTRIES]]
    return f"[{', '.join(shown + ['…'] * (len(array) > _MOST_ENTRIES))}]"
