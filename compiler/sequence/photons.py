"""Which Fock levels a mode may hold, so that ancilla pulses can be shaped for them.

This is an estimate that errs on the wide side: a step that entangles the mode leaves a mixture of
what each branch could be. It is worked out only when a pulse asks for it.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.ir.native import displacement
from fockstack.compiler.sequence.frames import padded

_MOST_LEVELS = 800
_MARGIN = 3.5


class Photons:
    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._history: list[Callable[[Array], Array]] = []
        self._reach = 0.0

    @property
    def empty(self) -> bool:
        return not self._history

    def displace(self, alphas: Sequence[complex]) -> None:
        """By one of the amplitudes, each as likely as the others."""

        def moved(state: Array) -> Array:
            shifts = [displacement(alpha, len(state)) for alpha in alphas]
            return np.asarray(np.mean([d @ state @ d.conj().T for d in shifts], axis=0))

        self._history.append(moved)
        self._reach += max(map(abs, alphas))

    def transform(self, matrix: Array) -> None:
        """By a matrix on the lowest levels; higher ones stay as they are."""

        def moved(state: Array) -> Array:
            whole = np.eye(len(state), dtype=complex)
            whole[: len(matrix), : matrix.shape[1]] = matrix
            return np.asarray(whole @ state @ whole.conj().T)

        self._history.append(moved)
        self._reach = max(self._reach, math.sqrt(len(matrix)))

    def dephase(self) -> None:
        """An excited ancilla turns the mode by an angle that differs from branch to branch."""
        if not self.empty:
            self._history.append(lambda state: np.diag(state.diagonal()))

    def shift(self) -> None:
        """A photon may have been added or taken."""
        self._history.append(
            lambda state: np.diag(np.convolve(state.diagonal(), np.full(3, 1 / 3), "same"))
        )
        self._reach = math.hypot(self._reach, 1)

    def share_with(self, other: "Photons") -> None:
        """After a beamsplitter, either mode may hold any part of the photons of both."""
        if self.empty and other.empty:
            return
        before = copy.deepcopy(self), copy.deepcopy(other)

        @functools.cache
        def shares() -> Array:
            totals = np.convolve(before[0].populations(1e-9), before[1].populations(1e-9))
            return np.cumsum((totals / np.arange(1, len(totals) + 1))[::-1])[::-1]

        reach = math.hypot(self._reach, other._reach)
        for mode in (self, other):
            mode._history = [lambda state: np.diag(padded(shares(), len(state)))]
            mode._reach = reach

    def fill(self, levels: int) -> None:
        """Any of the lowest levels."""
        self._history = [lambda state: np.diag(np.arange(len(state)) < levels) / levels]
        self._reach = math.sqrt(levels)

    def populations(self, tail: float = 1e-6) -> Array:
        """Of the lowest levels, up to where no more than `tail` is left."""
        if self.empty:
            return np.ones(1)
        size = math.ceil((self._reach + _MARGIN) ** 2)
        if size > _MOST_LEVELS:
            raise CompileError(
                f"{self._mode} may have been displaced to |α| = {self._reach:.3g}, which needs "
                f"{size} levels, but pulses are shaped for at most {_MOST_LEVELS}"
            )
        state = np.zeros((size, size), complex)
        state[0, 0] = 1
        for change in self._history:
            state = change(state)
        found = np.maximum(state.diagonal().real, 0) / state.trace().real
        return np.asarray(found[: np.count_nonzero(np.cumsum(found[::-1]) > tail)])
