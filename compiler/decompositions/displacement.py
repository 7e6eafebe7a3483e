"""The mixer of the displacement ansatz: one pulse on the cavity, and no ancilla."""

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import QuditDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.ir.native import Snap, displacement_block
from fockstack.compiler.synthesis.chain import cutoff


def _lower(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    """`target` may have diagonals on both sides. Any other gate is made of SNAPs."""
    size = len(target)
    if np.allclose(target.conj().T @ target, np.eye(target.shape[1]), rtol=0, atol=1e-12):
        return snap.DECOMPOSITION.lower(setting, mode, target, exact)
    alpha = complex(-np.conj(target[0, 1] / target[0, 0]))
    before = wrapped(np.angle(target[0] / target[0, 0] / displacement_block(alpha, size)[0]))
    needs_snap = bool(abs(before).max() > 1e-6)
    play = Playback(setting, {mode: cutoff(size)}, uses_ancillas=needs_snap)
    play.states.expect((mode,), target, (size,))
    if needs_snap:  # No earlier gate could cancel the frame, as happens from the second layer on.
        play.snap([Snap((mode,), before)])
    play.displace({mode: alpha})
    return play.finish()


def _rough(setting: Setting, mode: str) -> Rough:
    """That of the preparation, which costs far more than the mixer."""
    return snap.DECOMPOSITION.rough(setting, mode)


DECOMPOSITION = QuditDecomposition(_rough, _lower)
