"""Frame tracking with Kerr correction.

A mode's real state is its ideal one times a known phase on each level, its frame. Kerr, and the
diagonals that blocks leave behind, add to it. Diagonal gates and swaps commute with it, so only
the next one-qudit gate has to care. The part of the frame that is linear in n just turns that
gate's drives. The rest is cancelled in advance by the one-qudit gate before, at no cost in gates.
The last mixers therefore stay the same for every qudit, and only they depend on a fused gauge.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.progress import track
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Prepare, Swap, Unitary, acts_on_one
from fockstack.compiler.ir.native import turned
from fockstack.compiler.occupancy import Occupancy
from fockstack.compiler.passes.scheduling import schedule
from fockstack.devices.hamiltonian import energies

_NEGLIGIBLE_INFIDELITY = 1e-6

_Absorb = Callable[[int, Block, Array], Block]
"""Makes a one-qudit block, given with its index, right for the frame that it meets."""


def track_frames(circuit: NativeCircuit, selector: Selector) -> NativeCircuit:
    """Set every block's frames, and make its pulses right for the frames that it meets."""
    ahead = _frames_ahead(circuit)

    def remade(index: int, before: Array | float = 0.0, start_ns: float = 0) -> Block:
        """The block that undoes the phases `before`, and leaves the opposite of those ahead."""
        block = circuit.blocks[index]
        (mode,), after = block.gate.wires, ahead.get(index, np.zeros(1))
        assert isinstance(block.gate, Prepare | Unitary)
        target = np.exp(-1j * after)[:, None] * block.gate.columns * np.exp(-1j * before)
        found = selector.one_qudit(block.decomposition, block.setting, mode, target, index in ahead)
        frames = {**found.frames, mode: found.frames[mode] - after}
        return replace(block, realisation=replace(found, frames=frames), start_ns=start_ns)

    def absorb(index: int, block: Block, frame: Array) -> Block:
        # Phases are left over where some block's length changed after the plan was made.
        own = block.realisation
        notable = max(_NEGLIGIBLE_INFIDELITY, own.coherent_error / 2, own.noise_error / 500)
        if np.var(_split(frame)[1]) > notable:
            return _turned(remade(index, _nonlinear(frame), block.start_ns), frame, _turn(frame), 0)
        return _follow(index, block, frame)

    blocks = list(circuit.blocks)
    for index in track(ahead, "correcting Kerr"):
        blocks[index] = remade(index)
    return _walk(schedule(replace(circuit, blocks=tuple(blocks))), absorb)


def retrack_frames(circuit: NativeCircuit) -> NativeCircuit:
    """Set the times and frames again after blocks were changed, with no new synthesis."""
    return _walk(schedule(circuit), _follow)


def _follow(index: int, block: Block, frame: Array) -> Block:
    turn, rest = _split(frame - block.expected_frame)
    return _turned(block, frame, turn, float(np.var(rest)))


def _turned(block: Block, frame: Array, turn: float, error: float) -> Block:
    """The block for an incoming `frame`, with its gates and drives turned in phase space."""
    (mode,), found = block.gate.wires, block.realisation
    found = replace(
        found,
        gates=tuple(turned(gate, turn) for gate in found.gates),
        fragment=found.fragment.rotated(block.setting.device, {mode: turn}),
        frames={
            **found.frames,
            mode: found.frames[mode] + turn * np.arange(len(found.frames[mode])),
        },
        coherent_error=found.coherent_error + error,
    )
    return replace(block, realisation=found, expected_frame=frame)


def _frames_ahead(circuit: NativeCircuit) -> dict[int, Array]:
    """For each one-qudit block with another after it, the nonlinear phases gathered in between."""
    previous: dict[str, int] = {}
    follows: dict[int, int] = {}
    for index, block in enumerate(circuit.blocks):
        wires = block.gate.wires
        if isinstance(block.gate, Swap):
            previous |= {b: previous.pop(a) for a, b in (wires, wires[::-1]) if a in previous}
        elif acts_on_one(block.gate):
            if wires[0] in previous:
                follows[index] = previous[wires[0]]
            previous[wires[0]] = index
    ahead = {}

    def note(index: int, block: Block, frame: Array) -> Block:
        if index in follows and len(frame) > 2:  # Any frame of two levels is linear.
            ahead[follows[index]] = _nonlinear(frame)
        (mode,), frames = block.gate.wires, block.realisation.frames
        cleared = replace(block.realisation, frames={**frames, mode: 0 * frames[mode]})
        return replace(block, realisation=cleared)

    _walk(circuit, note)
    return ahead


def _walk(circuit: NativeCircuit, absorb: _Absorb) -> NativeCircuit:
    """Carry the frames through the blocks; one that has grown longer delays those after it."""
    device, occupancy = circuit.device, Occupancy(circuit)
    last: dict[str, Block] = {}
    frames: dict[str, Array] = {}
    free: dict[str, float] = {}
    blocks = []

    def placed(index: int, planned: Block, needs: Block) -> Block:
        """The planned block, at a time when what `needs` uses is free."""
        start_ns = max(planned.start_ns, *(free.get(name, 0) for name in needs.resources))
        block = replace(planned, start_ns=start_ns)
        met, drifts = {}, {}
        for mode in needs.modes:
            frame, drift = frames.get(mode, np.zeros(1)), 0.0
            if len(frame) > 1:
                drift = occupancy.mean_drift(mode, last[mode], block)
                kerr = energies(device, {mode: len(frame)}) * (start_ns - last[mode].stop_ns)
                frame = frame - kerr + drift * np.arange(len(frame))
            met[mode], drifts[mode] = frame, drift
        wires = block.gate.wires
        if isinstance(block.gate, Swap):
            met[wires[0]], met[wires[1]] = met[wires[1]], met[wires[0]]
        elif acts_on_one(block.gate):
            block = absorb(index, block, met[wires[0]])
            if block.resources - needs.resources:  # A displacement has gained a SNAP.
                return placed(index, planned, block)
            met[wires[0]] = np.zeros(1)
        left = (wrapped(met[mode] + own) for mode, own in block.realisation.frames.items())
        return replace(block, frames=tuple(left), drift_rad=tuple(drifts[m] for m in block.modes))

    for index, planned in enumerate(track(circuit.blocks, "tracking frames")):
        block = placed(index, planned, planned)
        blocks.append(block)
        frames |= zip(block.modes, block.frames, strict=True)
        last |= dict.fromkeys(block.modes, block)
        free |= dict.fromkeys(planned.resources | block.resources, block.start_ns + block.busy_ns)
    return replace(circuit, blocks=tuple(blocks))


def _turn(frame: Array) -> float:
    return float(frame[1] - frame[0]) if len(frame) > 1 else 0.0


def _nonlinear(frame: Array) -> Array:
    """What is left beyond the line through the first two levels, rounded for the cache."""
    return np.round(wrapped(frame - frame[0] - _turn(frame) * np.arange(len(frame))), 4) + 0


def _split(frame: Array) -> tuple[float, Array]:
    """The turn per photon that fits a nearly linear frame best, and the phases that it misses."""
    rest, centred = _nonlinear(frame), np.arange(len(frame)) - (len(frame) - 1) / 2
    slope = float(rest @ centred / max(centred @ centred, 0.5))
    return _turn(frame) + slope, rest - slope * centred
