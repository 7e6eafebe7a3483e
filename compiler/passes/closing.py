"""The pass that takes the frames away at the end of a circuit whose phases matter."""

from dataclasses import replace

from fockstack.compiler.decompositions import snap
from fockstack.compiler.ir.blocks import NativeCircuit


def close_frames(circuit: NativeCircuit) -> NativeCircuit:
    """End the last block with SNAPs that undo the frames of its modes."""
    # Conditional displacements serve weak coupling, where a SNAP would outlast the whole gate.
    if not circuit.blocks or (last := circuit.blocks[-1]).decomposition in ("ecd", "cnod"):
        return circuit
    frames = dict(zip(last.modes, last.frames, strict=True))
    filled = replace(last.setting, occupied={mode: len(frame) for mode, frame in frames.items()})
    found = snap.without_frames(filled, replace(last.realisation, frames=frames))
    own = {m: found.frames[m] - (frames[m] - last.realisation.frames[m]) for m in frames}
    last = replace(last, realisation=replace(found, frames=own), frames=(*found.frames.values(),))
    return replace(circuit, blocks=(*circuit.blocks[:-1], last))
