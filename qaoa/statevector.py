"""Noiseless QAOA on the whole state vector, with exact gradients."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fockstack.common.arrays import Array, levels_of
from fockstack.common.machine import require_memory
from fockstack.common.progress import track
from fockstack.problems.tables import Tables

_BYTES_PER_STATE = 112
_LARGEST_BLOCK = 32


def shift_basis(d: int) -> Array:
    """The basis in which the shift X is diagonal."""
    return np.fft.fft(np.eye(d), norm="ortho")


def mixer_spectrum(d: int) -> Array:
    """The eigenvalues of X + X†, in the order of `shift_basis`."""
    return 2 * np.cos(2 * np.pi * np.arange(d) / d)


class Basis(ABC):
    """The basis states that a QAOA circuit acts on, with `cost` on each.

    `observed` is what the mean is taken of: the cost, unless it is replaced.
    """

    cost: Array
    observed: Array
    _drawn: tuple[object, Array] | None = None

    @abstractmethod
    def mix(self, state: Array, beta: float) -> Array:
        """exp(−iβB) on a state."""

    @abstractmethod
    def levels(self, indices: Array) -> Array:
        """The qudits' levels in these basis states, as states × qudits."""

    @abstractmethod
    def product(self, factors: Sequence[Array]) -> Array:
        """Π factors[i][level of qudit i] on each basis state."""

    def start(self) -> Array:
        return np.full(self.cost.size, self.cost.size**-0.5, dtype=complex)

    def state(self, gamma: Sequence[float], beta: Sequence[float]) -> Array:
        state = self.start()
        for cost_angle, mixer_angle in zip(gamma, beta, strict=True):
            state = self.mix(state * np.exp(-1j * cost_angle * self.cost), mixer_angle)
        return state

    def probabilities(self, gamma: Sequence[float], beta: Sequence[float]) -> Array:
        return np.asarray(abs(self.state(gamma, beta)) ** 2)

    def draw(
        self, gamma: Sequence[float], beta: Sequence[float], shots: int, rng: np.random.Generator
    ) -> Array:
        """Measured levels, as shots × qudits. The distribution at the latest angles is kept."""
        if self._drawn is None or self._drawn[0] != (gamma, beta):
            self._drawn = (gamma, beta), self.probabilities(gamma, beta).cumsum()
        return self.levels(_draw(self._drawn[1], shots, rng))

    def draw_kicked(
        self,
        gamma: Sequence[float],
        beta: Sequence[float],
        kick: Callable[[int, int], Array],
        chosen: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Measured levels, where the diagonal `kick(i, n)` acts on qudit i before a mixer.

        `chosen` holds each n, as shots × layers × qudits.
        """
        histories, counts = np.unique(chosen, axis=0, return_counts=True)
        phases, picks = [np.exp(-1j * angle * self.cost) for angle in gamma], []
        for history, count in zip(track(histories, "dephasing"), counts, strict=True):
            state = self.start()
            for phase, angle, row in zip(phases, beta, history, strict=True):
                kicks = self.product([kick(i, n) for i, n in enumerate(row)])
                state = self.mix(state * phase * kicks, angle)
            picks.append(_draw((abs(state) ** 2).cumsum(), count, rng))
        return self.levels(np.concatenate(picks))

    def mean_and_gradient(
        self, gamma: Sequence[float], beta: Sequence[float]
    ) -> tuple[float, Array]:
        """The mean and its derivatives by every γ and then every β, from one pass back."""
        state = self.state(gamma, beta)
        costate = self.observed * state
        mean = np.vdot(state, costate).real
        gradient = np.zeros((2, len(gamma)))
        for layer in reversed(range(len(gamma))):
            gradient[1, layer] = 2 * np.vdot(costate, self.generator(state)).imag
            undo = np.exp(1j * gamma[layer] * self.cost)
            state, costate = (undo * self.mix(v, -beta[layer]) for v in (state, costate))
            gradient[0, layer] = 2 * np.vdot(costate, self.cost * state).imag
        return float(mean), gradient.ravel()

    @abstractmethod
    def generator(self, state: Array) -> Array:
        """B on a state."""


class StateVector(Basis):
    """Every assignment, the first variable the most significant, under B = Σ (X + X†)."""

    def __init__(self, cost: Tables) -> None:
        require_memory(
            _BYTES_PER_STATE * math.prod(cost.sizes),
            f"The ideal state of {len(cost.sizes)} qudits",
            "Use a smaller problem, or the uniform sampler, which holds no state.",
        )
        self.cost, self._sizes = cost.dense(), cost.sizes
        self.observed = self.cost
        # A few qudits at a time make matrix products large enough to be quick.
        groups: list[list[int]] = [[]]
        for d in cost.sizes:
            if groups[-1] and math.prod(groups[-1]) * d > _LARGEST_BLOCK:
                groups.append([])
            groups[-1].append(d)
        self._bases = [functools.reduce(np.kron, map(shift_basis, group)) for group in groups]
        self._spectra = [_outer(np.add, map(mixer_spectrum, group)) for group in groups]
        self._spectrum = _outer(np.add, self._spectra)

    def mix(self, state: Array, beta: float) -> Array:
        blocks = zip(self._bases, self._spectra, strict=True)
        return _apply((f.conj() * np.exp(-1j * beta * e) @ f for f, e in blocks), state)

    def generator(self, state: Array) -> Array:
        return _apply(map(np.conj, self._bases), self._spectrum * _apply(self._bases, state))

    def levels(self, indices: Array) -> Array:
        return levels_of(indices, self._sizes)

    def product(self, factors: Sequence[Array]) -> Array:
        half = len(factors) // 2  # Two short halves are quicker than one growing array.
        halves = (_outer(np.multiply, part) for part in (factors[:half], factors[half:]))
        return _outer(np.multiply, halves)


def _draw(cumulative: Array, count: int, rng: np.random.Generator) -> Array:
    return np.asarray(np.searchsorted(cumulative, rng.random(count) * cumulative[-1]))


def _outer(operation: np.ufunc, parts: Iterable[Array]) -> Array:
    start = np.array([operation.identity])
    return functools.reduce(lambda a, b: operation.outer(a, b).ravel(), parts, start)


def _apply(blocks: Iterable[Array], state: Array) -> Array:
    """Each product moves the leading axis to the end, so a full round restores the order."""
    for block in blocks:
        state = state.reshape(len(block), -1).T @ block.T
    return state.ravel()
