"""The lowering pass: each logical gate becomes a block of native gates with their pulses."""

from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.common.progress import track
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Swap, Unitary


def lower(
    circuit: Circuit, selector: Selector, tolerance: float = 1e-4, seed: int = 0
) -> NativeCircuit:
    """A block makes its gate up to a diagonal on each mode, which frame tracking takes up."""
    occupied: dict[str, int] = {}
    everywhere = Setting(selector.device, occupied, tolerance, seed)
    blocks = []
    for gate in track(circuit.gates, "lowering gates"):
        _check_input(gate, occupied)
        nearby = {w: occupied[w] for w in gate.wires if w in occupied}
        if not isinstance(gate, Swap):
            nearby |= everywhere.spectators(gate.wires)
        block = lower_gate(gate, replace(everywhere, occupied=nearby), selector)
        blocks.append(block)
        for wire in gate.wires:
            occupied.pop(wire, None)
        if isinstance(gate, Swap):
            ends = zip(gate.wires, gate.wires[::-1], strict=True)
            occupied |= {to: nearby[source] for source, to in ends if source in nearby}
        else:
            occupied |= {wire: len(block.realisation.frames[wire]) for wire in gate.wires}
    return NativeCircuit(selector.device, circuit.qudits, tuple(blocks))


def one_qudit_target(gate: Gate) -> Array:
    """Where a one-qudit gate takes the lowest Fock levels, one a column."""
    if isinstance(gate, Prepare):
        return gate.state[:, None]
    if isinstance(gate, Unitary):
        return gate.matrix
    assert isinstance(gate, Phase)
    return np.diag(np.exp(1j * gate.phases))


def lower_gate(gate: Gate, setting: Setting, selector: Selector) -> Block:
    if isinstance(gate, Swap):
        return Block(gate, "beamsplitter", setting, selector.swap(setting, gate.wires))
    if isinstance(gate, Phase) and len(gate.wires) == 2:
        name, _ = selector.choose(setting, gate.wires)
        return Block(
            gate, name, setting, selector.two_qudits(name, setting, gate.wires, gate.phases)
        )
    (mode,), target = gate.wires, one_qudit_target(gate)
    if isinstance(gate, Phase) or len(target) == 1:
        name = "snap"  # Nothing is played: a diagonal only moves the frame.
    else:
        filled = replace(setting, occupied={**setting.occupied, mode: len(target)})
        name, _ = selector.choose(filled, (mode,))
    return Block(gate, name, setting, selector.one_qudit(name, setting, mode, target, False))


def _check_input(gate: Gate, occupied: dict[str, int]) -> None:
    """A user's pass may have written any gate."""
    if isinstance(gate, Swap):
        return
    needed = gate.phases.shape if isinstance(gate, Phase) else one_qudit_target(gate).shape[1:]
    found = tuple(occupied.get(wire, 1) for wire in gate.wires)
    if needed != found:
        where = f"{gate.label} on {', '.join(gate.wires)}"
        raise CompileError(f"{where} acts on {needed} levels, but finds {found} there")
