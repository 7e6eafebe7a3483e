"""A user's pass over native gates. A block whose gates it changes is played again from them.

The compiler does not undo the change. The block still stands for its logical gate, so its coherent
error, and `verify`, show how far the new gates are from that.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fockstack.common.errors import CompileError, InputError
from fockstack.compiler.decompositions.base import Realisation
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Swap
from fockstack.compiler.ir.native import NativeGate
from fockstack.compiler.ir.numbers import finite_array
from fockstack.compiler.passes.frames import retrack_frames
from fockstack.compiler.passes.replay import play_native_gates

NativePass = Callable[[Block], Iterable[NativeGate]]


def apply_native_pass(circuit: NativeCircuit, edit: NativePass, number: int) -> NativeCircuit:
    blocks = []
    for block in circuit.blocks:
        where = f"native pass {number} on {block.gate.label} {' '.join(block.gate.wires)}"
        if not isinstance(found := edit(block), Iterable):
            raise InputError(f"{where} returned {found!r}, but must return native gates")
        if (gates := tuple(found)) == block.native_gates:
            blocks.append(block)
            continue
        gates = tuple(_checked(gate, block, where) for gate in gates)
        try:
            blocks.append(replace(block, realisation=_played_again(block, gates)))
        except CompileError as refusal:
            raise CompileError(f"{where}: {refusal}") from None
    changed = tuple(blocks) != circuit.blocks
    return retrack_frames(replace(circuit, blocks=tuple(blocks))) if changed else circuit


def _checked(gate: NativeGate, block: Block, where: str) -> NativeGate:
    if not isinstance(gate, NativeGate):
        raise InputError(f"{where} returned a {type(gate).__name__}, but must return native gates")
    modes = (gate.modes,) if isinstance(gate.modes, str) else tuple(gate.modes)
    if len(modes) not in gate.mode_counts or len({*modes} & {*block.gate.wires}) < len(modes):
        wanted = f"{' or '.join(map(str, gate.mode_counts))} of {list(block.gate.wires)}"
        raise InputError(f"{where} puts a {gate.kind} on {list(modes)}, but it needs {wanted}")
    values: dict[str, Any] = {"modes": modes}
    for field in fields(gate)[1:] if gate not in block.native_gates else ():
        what, listed = f"{field.name} of a {gate.kind} from {where}", field.name == "phases"
        kind = complex if field.type is complex else float
        array = finite_array(getattr(gate, field.name), kind, what)
        if array.ndim != listed * len(modes):
            raise InputError(f"{what} has {array.ndim} axes, but needs {listed * len(modes)}")
        values[field.name] = array if listed else array.item()
    return replace(gate, **values)


def _played_again(block: Block, gates: tuple[NativeGate, ...]) -> Realisation:
    """The frames change only by what the new pulses add to their own ideal gates."""
    old, old_states = play_native_gates(block, block.native_gates)
    new, states = play_native_gates(block, gates)
    _expect_logical_gate(old_states, block)
    _expect_logical_gate(states, block)
    planned, frames = old_states.fit()[0], {}
    for mode, frame in new.frames.items():
        size = states.ideal.shape[list(states.cutoffs).index(mode)]
        kept = planned[mode] - old.frames[mode][:size] if mode in old.frames else 0
        frames[mode] = kept + frame[:size]
        states.expect_phases((mode,), frames[mode])
    overlap = states.overlaps().sum() / np.vdot(states.ideal, states.ideal)
    return replace(new, frames=frames, coherent_error=max(0.0, 1 - float(abs(overlap)) ** 2))


def _expect_logical_gate(states: QuditStates, block: Block) -> None:
    gate, sizes = block.gate, tuple(map(len, block.frames))[: len(block.gate.wires)]
    if isinstance(gate, Swap):
        matrix = np.eye(math.prod(sizes)).reshape(*sizes[::-1], -1).swapaxes(0, 1)
    else:
        matrix = gate.columns * np.exp(-1j * block.expected_frame)
    states.expect(gate.wires, matrix.reshape(math.prod(sizes), -1), sizes)
