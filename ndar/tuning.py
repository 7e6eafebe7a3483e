"""Re-optimising the angles on noisy shots, by simultaneous perturbation.

A step tries every angle moved at once, up or down at random, and then the opposite. The angles go
towards the better trial, all the way only if the difference stands clear of the shot noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.ndar.rounds import Round
from fockstack.qaoa.ansatz import Angles

_RELATIVE_STEP = 0.2
_CLEAR_STANDARD_ERRORS = 4.0


def tuned(start: Angles, trials: Sequence[Round], sign: int) -> Angles:
    """Where the finished pairs of trials lead."""
    if len(trials) < 2:
        return start
    last = len(trials) // 2 * 2
    up, down = trials[last - 2 : last]
    share = 0.0
    if up.mean is not None and down.mean is not None and up.mean != down.mean:
        noise = math.hypot(*(math.inf if t.stderr is None else t.stderr for t in (up, down)))
        gain = sign * (up.mean - down.mean)
        share = gain / max(abs(gain), _CLEAR_STANDARD_ERRORS * noise)
    return _angles(((1 + share) * _array(up) + (1 - share) * _array(down)) / 2)


def next_trial(centre: Angles, first: Angles, trials: Sequence[Round], seed: int) -> Angles:
    """A random step from `centre` in proportion to the run's `first` angles, or its opposite."""
    if len(trials) % 2:
        return _angles(2 * _array(centre) - _array(trials[-1]))
    scale = abs(_array(first)).mean(axis=1, keepdims=True)
    signs = np.random.default_rng(seed).choice([-1, 1], (2, centre.layers))
    return _angles(_array(centre) + _RELATIVE_STEP * np.where(scale, scale, 0.5) * signs)


def _array(angles: Angles | Round) -> Array:
    return np.array([angles.gamma, angles.beta])


def _angles(array: Array) -> Angles:
    return Angles(*map(tuple, array))
