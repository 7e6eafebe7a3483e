"""A synthesised state or gate as one step of a sequence."""

from functools import reduce

import numpy as np

from fockstack.common.errors import InputError
from fockstack.compiler.frontends.synthesize import native_circuit
from fockstack.compiler.frontends.targets import SynthesisTarget
from fockstack.compiler.passes.emit import emit
from fockstack.compiler.pipeline import Pipeline
from fockstack.compiler.sequence.joining import join
from fockstack.compiler.sequence.timeline import Timeline

_SPECTATOR_TAIL = 1e-4
_NEGLIGIBLE_PHASE = 1e-3


def play_target(
    line: Timeline, target: SynthesisTarget, modes: tuple[str, ...], pipeline: Pipeline
) -> None:
    """The gate is made for the nonlinear phases that it meets, and so takes them away."""
    if len(modes) != len(target.sizes):
        raise InputError(f"modes is {list(modes)}, but {target.label} needs {len(target.sizes)}")
    ancillas = [link.ancilla for mode in modes for link in line.device.links(mode)[:1]]
    spectators = {
        mode: len(populations)
        for ancilla in ancillas
        for mode, populations in line.filled(ancilla, _SPECTATOR_TAIL).items()
    }
    if not (target.is_state or line.condition):
        start_ns = line.start_ns([*modes, *ancillas])
        frames = [
            line.frames[mode].nonlinear(line.device, mode, size, start_ns)
            for mode, size in zip(modes, target.sizes, strict=True)
        ]
        phases = np.round(reduce(np.add.outer, frames).ravel(), 4)
        if abs(phases).max() > _NEGLIGIBLE_PHASE:
            met = np.exp(1j * phases)
            if target.inputs is None:
                target = target._replace(columns=target.columns * met.conj())
            else:
                target = target._replace(inputs=met[:, None] * target.inputs)
            for mode in modes:
                line.photons(mode).dephase()
        for mode in modes:
            line.frames[mode].restart(start_ns)
    made = emit(native_circuit(target, pipeline, modes, spectators), {})
    join(line, made, f"{target.label} {' '.join(modes)}")
