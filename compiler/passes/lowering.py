"""The lowering pass: each logical gate becomes a block of native gates with their pulses."""

from dataclasses import replace

from fockstack.common.errors import CompileError
from fockstack.common.progress import track
from fockstack.compiler.decompositions import conditional, csum, displacement
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir import native
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Swap, Unitary
from fockstack.pulses.conditional import Kind


def lower(
    circuit: Circuit, selector: Selector, tolerance: float = 1e-4, seed: int = 0
) -> NativeCircuit:
    """A block makes its gate up to a diagonal on each mode, which frame tracking takes up.

    Where the final phases matter, a wire's last gate is made with no such diagonal if it can be.
    """
    occupied = circuit.inputs
    last = {} if circuit.measured else {w: gate for gate in circuit.gates for w in gate.wires}
    everywhere = Setting(selector.device, occupied, tolerance, seed)
    blocks = []
    for gate in track(circuit.gates, "lowering gates"):
        nearby = {w: occupied[w] for w in gate.wires if w in occupied}
        if not isinstance(gate, Swap):
            nearby |= everywhere.spectators(gate.wires)
        exact = last.get(gate.wires[0]) is gate
        block = lower_gate(gate, replace(everywhere, occupied=nearby), selector, exact)
        blocks.append(block)
        for wire in gate.wires:
            occupied.pop(wire, None)
        if isinstance(gate, Swap):
            ends = zip(gate.wires, gate.wires[::-1], strict=True)
            occupied |= {to: nearby[source] for source, to in ends if source in nearby}
        else:
            occupied |= {wire: len(block.realisation.frames[wire]) for wire in gate.wires}
    return NativeCircuit(selector.device, circuit.qudits, tuple(blocks))


def lower_gate(gate: Gate, setting: Setting, selector: Selector, exact: bool = False) -> Block:
    if isinstance(gate, Swap):
        return Block(gate, "beamsplitter", setting, selector.swap(setting, gate.wires))
    if len(modes := gate.wires) == 1:
        filled = replace(setting, occupied={**setting.occupied, modes[0]: len(gate.columns)})
        # For a diagonal nothing is played: it only moves the frame.
        diagonal = isinstance(gate, Phase) or len(gate.columns) == 1
        if not diagonal and displacement.fits(gate.columns):
            name = "displacement"
        else:
            name = "snap" if diagonal else selector.choose(filled, modes)[0]
        found = selector.one_qudit(name, setting, modes[0], gate.columns, exact)
    elif isinstance(gate, Phase):
        name, _ = selector.choose(setting, modes)
        found = selector.two_qudits(name, setting, modes, gate.phases)
    else:
        return _lower_whole(gate, setting, selector)
    return Block(gate, name, setting, found)


def _lower_whole(gate: Prepare | Unitary, setting: Setting, selector: Selector) -> Block:
    """A state or a unitary of two qudits, as one block. It cannot take up incoming frames."""
    modes, target = gate.wires, gate.columns
    sizes = gate.state.shape if isinstance(gate, Prepare) else [setting.occupied[m] for m in modes]
    if target.shape == (sizes[0] ** 2,) * 2 and abs(target - native.csum(sizes[0])).max() < 1e-9:
        return Block(gate, "csum", setting, csum.lower_csum(setting, modes, selector.entangler))
    if selector.mixer_gates not in ("auto", "ecd", "cnod"):
        raise CompileError(
            f"mixer gates is {selector.mixer_gates!r}, but only ecd and cnod make a state or gate "
            "of two qudits other than CSUM and the diagonal gates"
        )
    kind: Kind = "cnod" if selector.mixer_gates == "cnod" else "ecd"
    return Block(gate, kind, setting, conditional.lower_modes(kind, setting, modes, sizes, target))
