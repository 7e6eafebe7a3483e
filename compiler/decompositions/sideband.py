"""Gates from sidebands: between displacements on one qudit, and on two modes in turn."""

from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import (
    PairDecomposition,
    QuditDecomposition,
    Realisation,
    Rough,
    Setting,
)
from fockstack.compiler.decompositions.fock_ladder import climb, photons_to_climb
from fockstack.compiler.decompositions.sideband_plan import (
    coupler_control,
    displacement_control,
    sideband_control,
    sideband_pulses,
    sideband_task,
)
from fockstack.compiler.decompositions.sideband_playback import SidebandPlayback
from fockstack.compiler.decompositions.sideband_rough import (
    pair_pulses,
    qudit_layers,
    rough_pair,
    rough_qudit,
)
from fockstack.compiler.ir.native import turned
from fockstack.compiler.synthesis.beamsplitter_snap import interaction
from fockstack.compiler.synthesis.sideband_search import GUARD_LEVELS, synthesize_sidebands
from fockstack.compiler.synthesis.sideband_system import Control

_GROWTH = (1.0, 1.4, 2.0)
_RECHECK_LEVELS = 3


def lower_subspace(
    setting: Setting, mode: str, inputs: Array, outputs: Array, exact: bool = True
) -> Realisation:
    """Take each column of `inputs` to that of `outputs`.

    If `exact`, the mode ends with a frame that is linear in n, or with none if it was empty.
    """
    device, size = setting.device, max(len(inputs), len(outputs))
    controls = displacement_control(device, mode), sideband_control(device, mode, 0)
    layers = qudit_layers(setting, mode, size, inputs.shape[1]).affordable()
    levels = size + 6 + size // 2 + GUARD_LEVELS
    task = sideband_task(setting, {mode: levels}, controls, inputs, outputs, exact)
    layouts = tuple((0, *(1, 0) * round(share * layers)) for share in _GROWTH)
    found = synthesize_sidebands(task, layouts, setting.tolerance, setting.seed)
    fragment, gates, jumps = sideband_pulses(device, (mode,), controls, found.pulses)
    turn = -(jumps + found.frames[0]) if exact else 0.0
    if len(inputs) == 1:  # Turning vacuum does nothing, so the drives can be turned back instead.
        fragment, gates = fragment.rotated(device, {mode: -turn}), [turned(g, -turn) for g in gates]
    frame = wrapped(turn * (len(inputs) > 1) * np.arange(len(outputs)))
    play = SidebandPlayback(setting, {mode: levels + _RECHECK_LEVELS}, inputs, fragment)
    return play.realisation(gates, outputs, [frame] if exact else None)


def lower_phases(
    setting: Setting,
    modes: tuple[str, ...],
    phases: Array,
    controls: tuple[Control, ...],
    layouts: tuple[tuple[int, ...], ...],
) -> Realisation:
    """exp(i·phases) from pulses that keep the number of photons plus [ancilla in f]."""
    inputs, top = np.eye(phases.size).reshape(*phases.shape, -1), sum(phases.shape) - 2
    cutoffs = dict.fromkeys(modes, top + 1)
    entangling = inputs * np.exp(1j * interaction(phases))[..., None]
    task = sideband_task(setting, cutoffs, controls, inputs, entangling, False)
    found = synthesize_sidebands(task, layouts, setting.tolerance, setting.seed)
    fragment, gates, _ = sideband_pulses(setting.device, modes, controls, found.pulses)
    play = SidebandPlayback(setting, cutoffs, inputs, fragment, top)
    return play.realisation(gates, inputs * np.exp(1j * phases)[..., None], None)


def _lower_qudit(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    if np.allclose(abs(np.diagonal(target)), 1, rtol=0, atol=1e-12):
        bends = wrapped(np.diff(np.angle(np.diagonal(target)), 2))
        if not exact or abs(bends).max(initial=0) < 1e-9:  # Only the frame moves.
            return snap.DECOMPOSITION.lower(setting, mode, target, False)
    if photons := photons_to_climb(setting, mode, target):
        return replace(climb(setting, mode, photons), frames={mode: np.zeros(len(target))})
    return lower_subspace(setting, mode, np.eye(target.shape[1]), target, exact)


def _lower_pair(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    device, (own, coupler) = setting.device, _arrangement(setting, modes)
    second = coupler_control(device, coupler) if coupler else sideband_control(device, own[1], 1)
    unit = (1, 0, 0) if coupler else (0, 1)
    count = pair_pulses(setting, own, phases.shape).affordable() / 2
    layouts = tuple(unit * round(share * count) for share in _GROWTH)
    controls = sideband_control(device, own[0], 0), second
    found = lower_phases(setting, own, phases if own == modes else phases.T, controls, layouts)
    return replace(found, frames={mode: found.frames[mode] for mode in modes} | dict(found.frames))


def _rough_pair(setting: Setting, modes: tuple[str, ...]) -> Rough:
    return rough_pair(setting, *_arrangement(setting, modes))


def _arrangement(setting: Setting, modes: tuple[str, ...]) -> tuple[tuple[str, ...], str | None]:
    """The modes, one with a sideband first; and the coupler, if that sideband is the only one."""
    device = setting.device
    served = [
        mode
        for mode in modes
        if device.links(mode) and device.sideband_between(setting.ancilla(mode), mode)
    ]
    if len(served) == 2 and len(setting.ancillas(modes)) == 1:
        return modes, None
    coupler = device.coupler_between(*modes)
    if not served or (coupler is None and len(served) == 1):
        raise CompileError(f"{next(m for m in modes if m not in served)} has no sideband")
    if coupler is None:
        raise CompileError(f"{modes[0]} and {modes[1]} share neither an ancilla nor a coupler")
    return modes if served[0] == modes[0] else modes[::-1], coupler


QUDIT = QuditDecomposition(rough_qudit, _lower_qudit)
ENTANGLER = PairDecomposition(_rough_pair, _lower_pair)
