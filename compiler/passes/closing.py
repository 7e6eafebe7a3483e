"""The pass that takes the frames away at the end of a circuit whose phases matter.

It tries the cheapest means first, and plays nothing that adds more error than it removes:

1. Each qudit's last one-qudit gate is made again, with the opposite of the final phases.
2. The drives of a mode that starts in vacuum are all turned, which removes a phase linear in n.
3. A SNAP follows the last gate.

Small phases that remain then count as coherent error. Larger ones stay in the gates' records.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.common.progress import track
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.noise import rough_snap
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import (
    JointPrepare,
    Phase,
    Prepare,
    SubspaceGate,
    Swap,
    Unitary,
    acts_on_one,
)
from fockstack.compiler.ir.native import Beamsplitter, NativeGate, turned
from fockstack.compiler.passes.frames import retrack_frames
from fockstack.compiler.passes.lowering import silent_block

_TURNS_TRIED = 2**16
_SMALL_ERROR = 1e-3


def close_frames(
    circuit: NativeCircuit, selector: Selector, inputs: Collection[str]
) -> NativeCircuit:
    """`inputs` are the modes that do not start in vacuum."""
    if not circuit.blocks or any(isinstance(b.gate, JointPrepare) for b in circuit.blocks):
        return circuit
    tolerance = circuit.blocks[0].setting.tolerance
    circuit = _with_closing_gates(circuit, selector, inputs)
    # A gate that is made again moves the frames of its spectators, so go round twice.
    for _ in range(2):
        circuit = _remade(circuit, selector, inputs, tolerance)
    circuit = _with_snap(_turned_back(circuit, inputs, tolerance))
    return _counted(circuit, max(10 * tolerance, _SMALL_ERROR))


def final_frames(circuit: NativeCircuit) -> dict[str, Array]:
    """The phase of each level of every qudit when the last gate ends."""
    held = {
        mode: len(f) for block in circuit.blocks for mode, f in block.realisation.frames.items()
    }
    if not (held := {mode: size for mode, size in held.items() if size > 1}):
        return {}
    first = next(iter(held))
    probe = silent_block(Phase((first,), np.zeros(held[first])), Setting(circuit.device, held))
    frames = {mode: np.zeros(size) for mode, size in held.items()}
    probe = replace(probe, realisation=replace(probe.realisation, frames=frames))
    last = retrack_frames(replace(circuit, blocks=(*circuit.blocks, probe))).blocks[-1]
    return dict(zip(last.modes, last.frames, strict=True))


def frame_errors(circuit: NativeCircuit) -> dict[str, float]:
    """The infidelity that each mode's final frame is worth."""
    frames = final_frames(circuit)
    return {m: _error(frames[m], weights) for m, (_, weights) in _ends(circuit, frames).items()}


def _ends(circuit: NativeCircuit, frames: Mapping[str, Array]) -> dict[str, tuple[int, Array]]:
    """For each qudit, its last one-qudit block (or −1), and the mean populations of its levels."""
    found: dict[str, tuple[int, Array]] = {}
    for index, block in enumerate(circuit.blocks):
        gate, wires = block.gate, block.gate.wires
        if isinstance(gate, Swap):
            found |= {b: found.pop(a) for a, b in (wires, wires[::-1]) if a in found}
        elif acts_on_one(gate):
            populations = np.sum(abs(gate.columns) ** 2, axis=1)
            found[wires[0]] = index, populations / populations.sum()
    return {m: found.get(m, (-1, np.full(len(f), 1 / len(f)))) for m, f in frames.items()}


def _error(frame: Array, weights: Array) -> float:
    return max(0.0, 1 - float(abs(weights @ np.exp(1j * frame))) ** 2)


def _linear_part(frame: Array, weights: Array) -> Array:
    spectrum = abs(np.fft.fft(weights * np.exp(1j * frame), _TURNS_TRIED))
    return np.asarray(2 * np.pi * spectrum.argmax() / _TURNS_TRIED * np.arange(len(frame)))


def _with_closing_gates(
    circuit: NativeCircuit, selector: Selector, inputs: Collection[str]
) -> NativeCircuit:
    """An identity to make again, for each qudit that has no such gate and where SNAPs are slow."""
    frames, added = final_frames(circuit), []
    sizes = {mode: len(frame) for mode, frame in frames.items()}
    setting = replace(circuit.blocks[-1].setting, occupied=sizes)
    for mode, (index, weights) in _ends(circuit, frames).items():
        if index >= 0 or mode not in inputs:
            continue
        nearby = replace(setting, occupied={mode: sizes[mode], **setting.spectators((mode,))})
        try:
            name, guess = selector.choose(nearby, (mode,))
        except CompileError:
            continue
        curved = frames[mode] - _linear_part(frames[mode], weights)
        if name not in ("snap", "optimal-control") and _error(curved, weights) > guess.error:
            block = silent_block(Unitary((mode,), np.eye(sizes[mode]), "frame"), nearby, name)
            # Until it is made again it plays nothing, so the frame that it meets passes through.
            found = replace(
                block.realisation, frames={**block.realisation.frames, mode: frames[mode]}
            )
            added.append(replace(block, realisation=found, expected_frame=frames[mode]))
    return retrack_frames(replace(circuit, blocks=(*circuit.blocks, *added))) if added else circuit


def _remade(
    circuit: NativeCircuit, selector: Selector, inputs: Collection[str], tolerance: float
) -> NativeCircuit:
    frames, blocks = final_frames(circuit), list(circuit.blocks)
    for mode, (index, weights) in track(_ends(circuit, frames).items(), "closing frames"):
        block, frame = blocks[index], frames[mode]
        # Only SNAP sequences can set the linear part, and only an input mode needs them to.
        if mode not in inputs or block.decomposition != "snap":
            frame = frame - _linear_part(frame, weights)
        if index < 0 or isinstance(block.gate, SubspaceGate) or _error(frame, weights) < tolerance:
            continue
        assert isinstance(block.gate, Prepare | Unitary)
        (own,), old = block.gate.wires, block.realisation
        after = old.frames[own] - frame
        target = np.exp(1j * after)[:, None] * block.gate.columns
        target = target * np.exp(-1j * block.expected_frame)
        try:
            new = selector.one_qudit(block.decomposition, block.setting, own, target, True)
        except CompileError:
            continue
        added = new.coherent_error + new.noise_error - old.coherent_error - old.noise_error
        if added < _error(frame, weights):
            new = replace(new, frames={**new.frames, own: new.frames[own] + after})
            blocks[index] = replace(block, realisation=new)
    return _with_blocks(circuit, blocks)


def _turned_back(
    circuit: NativeCircuit, inputs: Collection[str], tolerance: float
) -> NativeCircuit:
    """R·U·R† does to vacuum what R·U does, for a rotation R of phase space."""
    frames, angles = final_frames(circuit), {}
    for mode, (_, weights) in _ends(circuit, frames).items():
        line = _linear_part(frames[mode], weights)
        gain = _error(frames[mode], weights) - _error(frames[mode] - line, weights)
        if mode not in inputs and gain > tolerance / 100:
            angles[mode] = -float(line[1])
    if not angles:
        return circuit
    return _with_blocks(circuit, [_turned_block(block, angles) for block in circuit.blocks])


def _turned_block(block: Block, angles: dict[str, float]) -> Block:
    found, wires = block.realisation, block.gate.wires
    own = [angles.get(wire, 0.0) for wire in wires]
    frames = dict(found.frames)
    for wire, angle, other in zip(wires, own, own[::-1], strict=True):
        if not isinstance(block.gate, Phase):
            change = angle - other if isinstance(block.gate, Swap) else angle
            frames[wire] = frames[wire] + change * np.arange(len(frames[wire]))
    if acts_on_one(block.gate):
        incoming = own[0] * np.arange(block.setting.occupied.get(wires[0], 1))
        block = replace(block, expected_frame=block.expected_frame + incoming)
    gates = tuple(_turned_gate(gate, angles) for gate in found.gates)
    fragment = found.fragment.rotated(block.setting.device, angles)
    return replace(block, realisation=replace(found, gates=gates, fragment=fragment, frames=frames))


def _turned_gate(gate: NativeGate, angles: Mapping[str, float]) -> NativeGate:
    first, last = angles.get(gate.modes[0], 0.0), angles.get(gate.modes[-1], 0.0)
    if isinstance(gate, Beamsplitter):
        return replace(gate, phi=gate.phi + first - last)
    return turned(gate, first)


def _with_snap(circuit: NativeCircuit) -> NativeCircuit:
    """A lone gate takes the SNAP into its own block, and so stays one record."""
    frames = final_frames(circuit)
    # These serve weak coupling, where a SNAP is slow, and later drives can follow a linear frame.
    slow = any(block.decomposition in ("ecd", "cnod", "sideband") for block in circuit.blocks)
    errors = {
        mode: _error(frames[mode] - slow * _linear_part(frames[mode], weights), weights)
        for mode, (_, weights) in _ends(circuit, frames).items()
    }
    last = max(reversed(circuit.blocks), key=lambda block: block.stop_ns)
    sizes = {mode: len(frame) for mode, frame in frames.items()}
    setting = replace(last.setting, occupied=sizes)
    modes = tuple(mode for mode in last.modes if mode in frames and setting.device.links(mode))
    wanted = {mode: frames[mode] for mode in (*modes, *setting.spectators(modes))}
    try:
        cost = sum(rough_snap(setting, {mode: sizes[mode]}).error for mode in modes[:1])
        if sum(errors[mode] for mode in wanted) <= cost:
            return circuit
        if len(circuit.blocks) == 1 and not isinstance(last.gate, Swap):
            closed = replace(last, realisation=snap.without_frames(setting, last.realisation))
            return _with_blocks(circuit, [closed])
        block = silent_block(Phase(modes[:1], np.zeros(sizes[modes[0]]), "frame"), setting)
        found = snap.without_frames(setting, replace(block.realisation, frames=wanted))
    except CompileError:  # The ancilla cannot tell these levels apart.
        return circuit
    found = replace(found, frames={mode: found.frames[mode] - wanted[mode] for mode in wanted})
    return _with_blocks(circuit, [*circuit.blocks, replace(block, realisation=found)])


def _counted(circuit: NativeCircuit, most: float) -> NativeCircuit:
    frames, blocks = final_frames(circuit), list(circuit.blocks)
    for mode, error in frame_errors(circuit).items():
        if error <= most:
            index = max(n for n, block in enumerate(blocks) if mode in block.modes)
            found = blocks[index].realisation
            left = {**found.frames, mode: found.frames[mode] - frames[mode]}
            found = replace(found, frames=left, coherent_error=found.coherent_error + error)
            blocks[index] = replace(blocks[index], realisation=found)
    return _with_blocks(circuit, blocks)


def _with_blocks(circuit: NativeCircuit, blocks: list[Block]) -> NativeCircuit:
    if tuple(blocks) == circuit.blocks:
        return circuit
    return retrack_frames(replace(circuit, blocks=tuple(blocks)))
