"""A diagonal gate on two modes that share an ancilla, as one SNAP with a line for each state."""

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.base import PairDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.noise import rough_snap, rough_wait
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import Snap


def play_phases(play: Playback, modes: tuple[str, ...], phases: Array) -> None:
    play.states.expect_phases(modes, phases)
    play.snap([Snap(modes, phases)])


def _lower(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    play = Playback(setting, {mode: setting.occupied[mode] for mode in modes})
    play_phases(play, modes, phases)
    return play.finish()


def _rough(setting: Setting, modes: tuple[str, ...]) -> Rough:
    if setting.ancilla(modes[0]) != setting.ancilla(modes[1]):
        raise CompileError(f"{modes[0]} and {modes[1]} do not share an ancilla")
    snap = rough_snap(setting, {mode: setting.occupied[mode] for mode in modes})
    return Rough(snap.error + rough_wait(setting, modes, snap.duration_ns).error, snap.duration_ns)


DECOMPOSITION = PairDecomposition(_rough, _lower)
