"""One-qudit gates from SNAPs and displacements."""

from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import QuditDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.noise import rough_snap, rough_wait
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import Snap
from fockstack.compiler.synthesis.chain import cutoff
from fockstack.compiler.synthesis.snap_displacement import synthesize_snaps
from fockstack.pulses.fragment import in_turn
from fockstack.pulses.linear import displacement_pulse


def play_unitaries(play: Playback, targets: Mapping[str, Array], exact: bool = False) -> None:
    """Make a state or unitary on each mode, whatever frames the modes are in.

    They run at the same time, unless the modes share an ancilla.
    """
    if len(play.setting.ancillas(targets)) < len(targets) > 1:
        for mode, target in targets.items():
            play_unitaries(play, {mode: target}, exact)
        return
    frames, _ = play.states.fit()
    sequences = {}
    for mode, target in targets.items():
        play.states.expect((mode,), target, (len(target),))
        # A permutation just carries a frame along, so its sequence serves every frame.
        carried = not exact and np.count_nonzero(target) == target.shape[1]
        sequences[mode] = synthesize_snaps(
            target * (1 if carried else np.exp(-1j * np.round(frames[mode], 9))),
            tolerance=play.setting.tolerance,
            free_frame=not exact,
            seed=play.setting.seed,
        )
    play.displace({mode: s.alphas[0] for mode, s in sequences.items()})
    for index in range(max(len(s.phases) for s in sequences.values())):
        running = {mode: s for mode, s in sequences.items() if index < len(s.phases)}
        snaps = [Snap((mode,), s.phases[index]) for mode, s in running.items()]
        play.snap(snaps, margin_ns=play.device.timing.displacement_ns)
        play.displace({mode: s.alphas[index + 1] for mode, s in running.items()})


def close_frames(play: Playback, modes: tuple[str, ...]) -> None:
    """Take away the frames of these modes with one SNAP each, where they matter."""
    frames, _ = play.states.fit()
    allowed = play.setting.tolerance / 2
    snaps = [Snap((m,), -frames[m]) for m in modes if np.var(frames[m]) > allowed]
    if snaps:
        play.snap(snaps)


def without_frames(setting: Setting, found: Realisation) -> Realisation:
    """The same gate, followed by SNAPs that take away its frames wherever an ancilla can."""
    modes = tuple(mode for mode in found.frames if setting.device.links(mode))
    play = Playback(setting, {mode: len(frame) for mode, frame in found.frames.items()})
    for mode, frame in found.frames.items():
        play.states.scale((mode,), np.exp(1j * frame))
    close_frames(play, modes)
    closing = play.finish()
    return Realisation(
        found.gates + closing.gates,
        in_turn([found.fragment, closing.fragment]),
        tuple(dict.fromkeys(found.ancillas + closing.ancillas)),
        closing.frames,
        found.coherent_error + closing.coherent_error,
        found.noise_error + closing.noise_error,
    )


def _lower(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    play = Playback(setting, {mode: cutoff(len(target))})
    if np.allclose(abs(np.diagonal(target)), 1, rtol=0, atol=1e-12):
        play.states.expect((mode,), target, (len(target),))
        if exact:
            close_frames(play, (mode,))
    else:
        play_unitaries(play, {mode: target}, exact)
    return play.finish()


def _rough(setting: Setting, mode: str) -> Rough:
    size = setting.occupied[mode]
    one = rough_snap(setting, {mode: size + 3})
    between_ns = displacement_pulse(setting.device, mode, 1).duration_ns
    rest = rough_wait(setting, (mode,), size * (one.duration_ns + between_ns) + between_ns)
    return Rough(size * one.error + rest.error, rest.duration_ns)


DECOMPOSITION = QuditDecomposition(_rough, _lower)
