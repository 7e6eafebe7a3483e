"""Where each qudit starts, and the mixer that belongs to that start.

A warm start puts most of the weight on level 0, which the gauge makes stand for the target.
Its mixer leaves that state as it is, so the circuit searches around the target.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.linalg import expm

from fockstack.common.arrays import Array, frozen
from fockstack.qaoa.ansatz import mixer

WARM_STARTS = ("none", "qudit", "coherent")


@dataclass(frozen=True)
class Start:
    """`strength` is the probability that a warm qudit starts outside level 0.

    `none` is the uniform state with the mixer X + X†. `qudit` spreads `strength` evenly over the
    other levels, and its mixer is the phase exp(−iβ) on that state. `coherent` is D(α)|0⟩, with
    the mixer D(α)·exp(iβn)·D(−α); both are cut off at the qudit's top level, so they lose norm.
    """

    kind: str = "none"
    strength: float = 0.0

    @property
    def alpha(self) -> float:
        return math.sqrt(-math.log1p(-self.strength))

    def state(self, d: int) -> Array:
        """The amplitudes of the qudit's levels."""
        levels = np.arange(d)
        if self.kind == "none" or d == 1:
            return np.full(d, d**-0.5)
        if self.kind == "qudit":
            return np.sqrt(np.where(levels, self.strength / (d - 1), 1 - self.strength))
        weights = (1 - self.strength) * self.alpha ** (2 * levels) / special.factorial(levels)
        return np.asarray(np.sqrt(weights))

    def leakage(self, d: int) -> float:
        """The probability that the start lies above the qudit's levels."""
        return max(0.0, 1 - float(self.state(d) @ self.state(d)))

    def unit_state(self, d: int) -> Array:
        """The state, given that it lies within the qudit's levels."""
        return np.asarray(self.state(d) / np.linalg.norm(self.state(d)))

    def mixer(self, d: int, beta: float) -> Array:
        return _mixer(self, d, beta)

    def effects(self, d: int, beta: float) -> Array:
        """[level read, row, column]: what to sum a density matrix with, before the mixer.

        A qudit that the mixer lifts out of its levels counts as a random one of them, as a
        corrected shot does.
        """
        matrix = self.mixer(d, beta)
        inside = matrix[:, :, None] * matrix.conj()[:, None, :]
        return np.asarray(inside + (np.eye(d) - inside.sum(axis=0)) / d)


@lru_cache(maxsize=4096)
def _mixer(start: Start, d: int, beta: float) -> Array:
    if start.kind == "none" or d == 1:
        return mixer(d, beta)
    if start.kind == "qudit":
        state = start.state(d)
        return frozen(np.eye(d) + np.expm1(-1j * beta) * np.outer(state, state), complex)
    levels = np.arange(2 * d + 24)
    raising = np.diag(np.sqrt(levels[1:]), -1)
    shift = expm(start.alpha * (raising - raising.T))[:d]
    return frozen(shift * np.exp(1j * beta * levels) @ shift.T, complex)
