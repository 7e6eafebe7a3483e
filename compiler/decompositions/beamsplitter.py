"""Diagonal two-qudit gates from beamsplitters and SNAPs, and swaps from one beamsplitter."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.base import PairDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.noise import rough_snap, rough_wait
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import Snap
from fockstack.compiler.synthesis.beamsplitter_snap import synthesize_beamsplitters
from fockstack.pulses.linear import beamsplitter_pulse


def swap(setting: Setting, modes: tuple[str, ...]) -> Realisation:
    first, second = (setting.occupied.get(mode, 1) for mode in modes)
    play = Playback(setting, dict.fromkeys(modes, first + second - 1), uses_ancillas=False)
    exchange = np.eye(first * second).reshape(first, second, -1).swapaxes(0, 1)
    play.states.expect(modes, exchange.reshape(first * second, -1), (second, first))
    play.beamsplit(modes, math.pi)
    return play.finish()


def play_phases(play: Playback, modes: tuple[str, ...], phases: Array) -> None:
    """Make exp(i·phases) up to a diagonal on each mode."""
    play.states.expect_phases(modes, phases)
    controlled = _controlled(play.setting, modes)
    if controlled[0] != modes[0]:
        modes, phases = modes[::-1], phases.T
    sequence = synthesize_beamsplitters(
        phases,
        tolerance=play.setting.tolerance / 100,
        both_modes=len(controlled) == 2,
        seed=play.setting.seed,
    )
    lengths = [beamsplitter_pulse(play.device, modes, t).duration_ns for t in sequence.thetas]
    for index, theta in enumerate(sequence.thetas):
        play.beamsplit(modes, theta)
        if index < len(sequence.phases):
            layer = zip(controlled, sequence.phases[index], strict=False)
            margin_ns = (lengths[index] + lengths[index + 1]) / 2
            play.snap([Snap((mode,), angles) for mode, angles in layer], margin_ns)


def _controlled(setting: Setting, modes: tuple[str, ...]) -> tuple[str, ...]:
    found = tuple(mode for mode in modes if setting.device.links(mode))
    if not found:
        raise CompileError(f"neither {modes[0]} nor {modes[1]} has an ancilla")
    return found


def _reach(setting: Setting, modes: tuple[str, ...]) -> int:
    """Levels of one mode that the photons of both can fill."""
    return sum(setting.occupied[mode] for mode in modes) - 1


def _lower(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    play = Playback(setting, dict.fromkeys(modes, _reach(setting, modes)))
    play_phases(play, modes, phases)
    return play.finish()


def _rough(setting: Setting, modes: tuple[str, ...]) -> Rough:
    mixing_ns = beamsplitter_pulse(setting.device, modes, math.pi / 2).duration_ns
    controlled, reach = _controlled(setting, modes), _reach(setting, modes)
    if len(setting.ancillas(modes)) == 1:
        snaps = [rough_snap(setting, dict.fromkeys(controlled, reach))]
    else:
        snaps = [rough_snap(setting, {mode: reach}) for mode in controlled]
    layers = (1 if reach <= 3 else 2 if reach <= 7 else reach + 1) * (3 - len(controlled))
    layer_ns = max(snap.duration_ns for snap in snaps) + mixing_ns
    rest = rough_wait(setting, modes, layers * layer_ns + mixing_ns)
    return Rough(layers * sum(snap.error for snap in snaps) + rest.error, rest.duration_ns)


DECOMPOSITION = PairDecomposition(_rough, _lower)
