"""Gates from conditional displacements, ECD or CNOD, between rotations of the ancilla."""

from collections.abc import Sequence
from functools import partial

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import (
    PairDecomposition,
    QuditDecomposition,
    Realisation,
    Rough,
    Setting,
)
from fockstack.compiler.decompositions.conditional_plan import rough_gates, shared_ancilla
from fockstack.compiler.decompositions.conditional_playback import ConditionalPlayback
from fockstack.compiler.synthesis.conditional import (
    FINEST_TOLERANCE,
    synthesize_ecd_phases,
    synthesize_ecds,
    typical_depth,
)
from fockstack.pulses.conditional import Kind


def lower_modes(
    kind: Kind,
    setting: Setting,
    modes: tuple[str, ...],
    levels: Sequence[int],
    target: Array,
    exact: bool = True,
) -> Realisation:
    """A state from vacuum (one column) or a unitary on modes that share an ancilla.

    `levels` has each mode's size, the most significant first. If `exact`, a state ends with no
    frame, and a unitary with one that is linear in n: a turn of each mode's later drives.
    """
    sizes = dict(zip(modes, levels, strict=True))
    play = ConditionalPlayback(setting, kind, shared_ancilla(setting, modes), sizes)
    coarse = target.shape[1] > 1 or len(modes) > 1
    sequence = synthesize_ecds(
        target,
        levels,
        tolerance=max(setting.tolerance, FINEST_TOLERANCE * coarse),
        free_frame=not exact,
        kerr=play.plan_kerr(typical_depth(*target.shape)),
        seed=setting.seed,
    )
    play.states.expect(modes, target, tuple(levels))
    play.play(sequence)
    return play.finish(sequence.slopes if exact else None)


def _lower_qudit(
    kind: Kind, setting: Setting, mode: str, target: Array, exact: bool
) -> Realisation:
    return lower_modes(kind, setting, (mode,), (len(target),), target, exact)


def _rough_qudit(kind: Kind, setting: Setting, mode: str) -> Rough:
    size = setting.occupied[mode]
    return rough_gates(setting, kind, {mode: typical_depth(size, size)})


def _lower_pair(setting: Setting, modes: tuple[str, ...], phases: Array) -> Realisation:
    sizes = dict(zip(modes, phases.shape, strict=True))
    play = ConditionalPlayback(setting, "ecd", shared_ancilla(setting, modes), sizes)
    tolerance = max(setting.tolerance, FINEST_TOLERANCE)
    play.states.expect_phases(modes, phases)
    play.play(synthesize_ecd_phases(phases, tolerance=tolerance, seed=setting.seed))
    return play.finish(None)


def _rough_pair(setting: Setting, modes: tuple[str, ...]) -> Rough:
    flagged, kicked = sorted(modes, key=setting.occupied.__getitem__)
    rows, size = setting.occupied[flagged], setting.occupied[kicked]
    counts = {flagged: (rows - 1) * 5 * rows, kicked: (rows - 1) * typical_depth(size, size + 1)}
    return rough_gates(setting, "ecd", counts)


ECD = QuditDecomposition(partial(_rough_qudit, "ecd"), partial(_lower_qudit, "ecd"))
CNOD = QuditDecomposition(partial(_rough_qudit, "cnod"), partial(_lower_qudit, "cnod"))
ENTANGLER = PairDecomposition(_rough_pair, _lower_pair)
