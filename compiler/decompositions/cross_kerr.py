"""Diagonal two-qudit gates from the always-on cross-Kerr term, with permutations between waits."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import PairDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.noise import rough_wait
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import CrossKerrWait
from fockstack.compiler.synthesis.beamsplitter_snap import interaction
from fockstack.compiler.synthesis.chain import cutoff
from fockstack.compiler.synthesis.waits import Waits, synthesize_waits

_TYPICAL_GAMMA = 0.7


def play_phases(play: Playback, modes: tuple[str, ...], phases: Array) -> None:
    """Make exp(i·phases) up to a diagonal on each mode, leaving out the coupling during gates."""
    _play(play, modes, phases, _waits(play.setting, modes, phases))


def rough_waiting(setting: Setting, modes: tuple[str, ...], angle: float) -> Rough:
    return rough_wait(setting, modes, angle / abs(_rate(setting, modes)))


def _rate(setting: Setting, modes: tuple[str, ...]) -> float:
    rate = setting.cross_kerr(modes)
    if not rate:
        raise CompileError(f"{modes[0]} and {modes[1]} have no cross-Kerr term")
    return rate


def _waits(setting: Setting, modes: tuple[str, ...], phases: Array) -> Waits:
    return synthesize_waits(-np.sign(_rate(setting, modes)) * phases, setting.seed)


def _play(play: Playback, modes: tuple[str, ...], phases: Array, waits: Waits) -> None:
    rate, step_ns = _rate(play.setting, modes), play.device.timing.step_ns
    play.states.expect_phases(modes, phases)
    places = home = [np.arange(size) for size in phases.shape]
    for *wanted, angle in zip(*waits, strict=True):
        _permute(play, modes, places, wanted)
        duration_ns = step_ns * round(angle / abs(rate) / step_ns)
        play.wait(duration_ns, CrossKerrWait(modes, rate * duration_ns))
        places = wanted
    _permute(play, modes, places, home)


def _permute(play: Playback, modes: tuple[str, ...], old: list[Array], new: list[Array]) -> None:
    targets = {
        mode: np.eye(len(to))[:, to] @ np.eye(len(to))[source]
        for mode, source, to in zip(modes, old, new, strict=True)
        if (source != to).any()
    }
    if targets:
        snap.play_unitaries(play, targets)


def _lower(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    cutoffs = {mode: cutoff(setting.occupied[mode]) for mode in modes}
    waits = _waits(setting, modes, phases)
    play = Playback(setting, cutoffs, uses_ancillas=_permutes(waits))
    _play(play, modes, phases, waits)
    if not _permutes(waits):
        return play.finish()
    # The coupling also acts during the permutations, so the waits give back what it added there.
    overlaps = play.states.overlaps()
    excess = interaction(np.angle(overlaps.reshape(*phases.shape, -1)[..., 0]))
    change, *_ = np.linalg.lstsq(waits.tables().T, np.sign(_rate(setting, modes)) * excess.ravel())
    corrected = Playback(setting, cutoffs)
    _play(corrected, modes, phases, waits._replace(angles=np.maximum(waits.angles + change, 0)))
    return min(play.finish(), corrected.finish(), key=lambda found: found.coherent_error)


def _permutes(waits: Waits) -> bool:
    return any((np.diff(order) != 1).any() for order in (waits.first, waits.second))


def _rough(setting: Setting, modes: tuple[str, ...]) -> Rough:
    size = max(setting.occupied[mode] for mode in modes)
    waiting = rough_waiting(setting, modes, _TYPICAL_GAMMA * 6 / (size * (size + 1)) * 2)
    if size <= 2:
        return waiting
    layers = size * (size - 1) // 2
    gates = [snap.DECOMPOSITION.rough(setting, mode) for mode in modes]
    layer_ns = (sum if len(setting.ancillas(modes)) == 1 else max)(g.duration_ns for g in gates)
    unwanted = layers * (_rate(setting, modes) * layer_ns) ** 2
    error = waiting.error + layers * sum(gate.error for gate in gates) + unwanted
    return Rough(error, waiting.duration_ns + layers * layer_ns)


DECOMPOSITION = PairDecomposition(_rough, _lower)
