"""Coherent states and displacement mixers: one pulse on the cavity, and no ancilla if possible."""

import math
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import QuditDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import Snap, displacement_block
from fockstack.compiler.synthesis.chain import cutoff

_PHASE_ERROR = 3e-4  # The infidelity that a coherent state may owe to its rounded phases.


def fits(target: Array) -> bool:
    """Whether a state or a gate is a displacement cut off at the top level, between diagonals."""
    if len(target) < 2 or min(abs(target[:2, 0])) < 1e-9 or abs(target[1, 0] / target[0, 0]) > 10:
        return False
    block = displacement_block(abs(target[1, 0] / target[0, 0]), len(target))
    return bool(abs(abs(target) - abs(block[:, : target.shape[1]])).max() < 1e-9)


def _lower(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    """`target` may have diagonals on both sides. Any other gate is made of SNAPs."""
    size = len(target)
    if target.shape[1] == 1 and fits(target):
        return _coherent_state(setting, mode, target, exact)
    keeps_norm = np.allclose(target.conj().T @ target, np.eye(target.shape[1]), rtol=0, atol=1e-12)
    if keeps_norm and not fits(target):
        return snap.DECOMPOSITION.lower(setting, mode, target, exact)
    alpha = complex(-np.conj(target[0, 1] / target[0, 0]))
    before = wrapped(np.angle(target[0] / target[0, 0] / displacement_block(alpha, size)[0]))
    needs_snap = bool(np.var(before) > setting.tolerance)
    play = Playback(setting, {mode: cutoff(size)}, uses_ancillas=needs_snap)
    play.states.expect((mode,), target, (size,))
    if needs_snap:  # No earlier gate could cancel the frame, as happens from the second layer on.
        play.snap([Snap((mode,), before)])
    play.displace({mode: alpha})
    return play.finish()


def _coherent_state(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    """A displacement, and then a SNAP if the phases are wanted and are not linear in n.

    A level's phase is made only as finely as its population deserves. So a nearly empty level
    needs no SNAP, and the qudits of a circuit, in all its gauges, share a few pulses.
    """
    size, levels, populations = len(target), np.arange(len(target)), abs(target[:, 0]) ** 2
    phases = np.angle(target[:, 0] / target[0, 0])
    wanted = wrapped(phases - phases[1] * levels) * exact
    steps = np.ceil(np.pi * np.sqrt(populations * max(size - 2, 1) / _PHASE_ERROR)).clip(1)
    made = wrapped(np.round(wanted * steps / math.tau) % steps * math.tau / steps)
    play = Playback(setting, {mode: cutoff(size)}, uses_ancillas=bool(made.any()))
    play.states.expect((mode,), target, (size,))
    play.displace({mode: round(abs(target[1, 0] / target[0, 0]), 9)})
    if made.any():
        play.snap([Snap((mode,), made)])
    found = play.finish()
    if not exact:
        return found
    # What is not linear in n is now an error of the state, and no frame for later gates to undo.
    linear = found.frames[mode][1] * levels
    overlap = populations @ np.exp(1j * (found.frames[mode] - linear)) / populations.sum()
    error = found.coherent_error + max(0.0, 1 - abs(overlap) ** 2)
    return replace(found, frames={**found.frames, mode: linear}, coherent_error=error)


def _rough(setting: Setting, mode: str) -> Rough:
    """That of the preparation, which costs far more than the mixer."""
    return snap.DECOMPOSITION.rough(setting, mode)


DECOMPOSITION = QuditDecomposition(_rough, _lower)
