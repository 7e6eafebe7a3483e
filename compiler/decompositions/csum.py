"""CSUM as a controlled phase between Fourier gates, and diagonal gates from two CSUMs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions import beamsplitter, cross_kerr, joint_snap, snap
from fockstack.compiler.decompositions.base import (
    PairDecomposition,
    Realisation,
    Rough,
    Setting,
    best_of,
)
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import fourier
from fockstack.compiler.synthesis.chain import cutoff

_Modes = tuple[str, ...]
_PlayPhases = Callable[[Playback, _Modes, Array], None]
_CONTROLLED_PHASES: dict[str, _PlayPhases] = {
    "beamsplitter": beamsplitter.play_phases,
    "cross-kerr": cross_kerr.play_phases,
    "joint-snap": joint_snap.play_phases,
}


def lower_csum(setting: Setting, modes: _Modes, through: str = "auto") -> Realisation:
    """CSUM from the first mode to the second, with its controlled phase made by `through`."""
    # The two Fourier gates and the rest share the tolerance.
    play = _playback(replace(setting, tolerance=setting.tolerance / 3), modes)
    sign, controlled_phase = _controlled_phase(play, modes, through)
    basis = _basis(setting.occupied[modes[1]], sign)
    snap.play_unitaries(play, {modes[1]: basis})
    controlled_phase()
    snap.play_unitaries(play, {modes[1]: basis.conj().T}, exact=True)
    return play.finish()


def _lower(setting: Setting, modes: _Modes, phases: Array) -> Realisation:
    """CSUM†, a SNAP and CSUM. The SNAP and the Fourier gates beside it are made as one gate."""
    play = _playback(setting, modes)
    if not setting.device.full_scale_mhz(modes[1]):
        modes, phases = modes[::-1], phases.T
    direction, kicks = _as_function_of_sum(phases)
    sign, controlled_phase = _controlled_phase(play, modes, "auto")
    basis = _basis(len(phases), sign * direction)
    snap.play_unitaries(play, {modes[1]: basis})
    controlled_phase()
    snap.play_unitaries(play, {modes[1]: basis.conj() * np.exp(1j * kicks) @ basis.conj().T})
    controlled_phase()
    snap.play_unitaries(play, {modes[1]: basis})
    # So far the ideal is the kicks alone; frames take up the local part of `phases`.
    a, b = np.indices(phases.shape)
    play.states.expect_phases(modes, phases - kicks[(b + direction * a) % len(phases)])
    return play.finish()


def _playback(setting: Setting, modes: _Modes) -> Playback:
    first, second = (setting.occupied[mode] for mode in modes)
    if first != second:
        raise CompileError(
            f"CSUM needs qudits of one size, but these have {first} and {second} levels"
        )
    return Playback(setting, dict.fromkeys(modes, cutoff(first)))


def _basis(size: int, sign: int) -> Array:
    """G such that G†·ω^(±ab)·G adds a to b, where ± is `sign`."""
    return fourier(size) if sign > 0 else fourier(size).conj()


def _controlled_phase(
    play: Playback, modes: _Modes, through: str
) -> tuple[int, Callable[[], None]]:
    """The sign s, and a call that plays ω^(s·ab). Cross-Kerr makes one sign much faster."""
    name = _best_controlled_phase(play.setting, modes, through)[0]
    size = play.setting.occupied[modes[0]]
    sign = -1 if name == "cross-kerr" and play.setting.cross_kerr(modes) > 0 else 1
    phases = sign * 2 * math.pi / size * np.outer(range(size), range(size))
    return sign, lambda: _CONTROLLED_PHASES[name](play, modes, phases)


def _best_controlled_phase(
    setting: Setting, modes: _Modes, through: str = "auto"
) -> tuple[str, Rough]:
    angle = 2 * math.pi / setting.occupied[modes[0]]
    guesses = {
        "beamsplitter": lambda: beamsplitter.DECOMPOSITION.rough(setting, modes),
        "cross-kerr": lambda: cross_kerr.rough_waiting(setting, modes, angle),
        "joint-snap": lambda: joint_snap.DECOMPOSITION.rough(setting, modes),
    }
    if through in guesses:
        return best_of({through: guesses[through]})
    if through not in ("auto", "csum"):
        raise CompileError(
            f"the entangler is {through}, but CSUM needs one of {', '.join(guesses)}"
        )
    return best_of(guesses)


def _as_function_of_sum(phases: Array) -> tuple[int, Array]:
    """s = ±1 and f, with phases[a, b] = f[(b + s·a) mod d] up to a diagonal on each qudit."""
    size = len(phases)
    a, b = np.indices(phases.shape)
    centred = phases - phases.mean(0) - phases.mean(1)[:, None] + phases.mean()
    for direction in (-1, 1):
        for table in (phases, centred):
            if abs(wrapped(table - table[0][(b + direction * a) % size])).max() < 1e-9:
                return direction, table[0]
    raise CompileError(
        "two CSUMs make only a gate that depends on the sum or difference of the levels, and this "
        "one does not; keep the gauge in the mixer, or use another entangler"
    )


def _rough(setting: Setting, modes: _Modes) -> Rough:
    _, phase = _best_controlled_phase(setting, modes)
    target = modes[1] if setting.device.full_scale_mhz(modes[1]) else modes[0]
    gate = snap.DECOMPOSITION.rough(setting, target)
    unwanted = (3 * setting.cross_kerr(modes) * gate.duration_ns) ** 2 / 3
    error = 2 * phase.error + 3 * gate.error + unwanted
    return Rough(error, 2 * phase.duration_ns + 3 * gate.duration_ns)


DECOMPOSITION = PairDecomposition(_rough, _lower)
