"""Noiseless QAOA on the whole state vector, with exact gradients."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.compiler.tables import Tables

_BYTES_PER_STATE = 112
_LARGEST_BLOCK = 32


def fourier(d: int) -> Array:
    """The basis in which the shift X is diagonal."""
    return np.fft.fft(np.eye(d), norm="ortho")


def mixer_spectrum(d: int) -> Array:
    """The eigenvalues of X + X†, in the order of `fourier`."""
    return 2 * np.cos(2 * np.pi * np.arange(d) / d)


class StateVector:
    """States are flat, with the first variable the most significant."""

    def __init__(self, cost: Tables) -> None:
        require_memory(
            _BYTES_PER_STATE * math.prod(cost.sizes),
            f"The ideal state of {len(cost.sizes)} qudits",
            "Use a smaller problem, or the uniform sampler, which holds no state.",
        )
        self.cost = cost.dense()
        spectra = [mixer_spectrum(d) for d in cost.sizes]
        self._spectrum = functools.reduce(lambda a, b: np.add.outer(a, b).ravel(), spectra)
        # A few qudits at a time make matrix products large enough to be quick.
        self._blocks: list[Array] = [np.eye(1)]
        for d in cost.sizes:
            if len(self._blocks[-1]) * d > _LARGEST_BLOCK:
                self._blocks.append(np.eye(1))
            self._blocks[-1] = np.kron(self._blocks[-1], fourier(d))

    def probabilities(self, gamma: Sequence[float], beta: Sequence[float]) -> Array:
        return np.asarray(abs(self._state(gamma, beta)) ** 2)

    def mean_and_gradient(
        self, gamma: Sequence[float], beta: Sequence[float]
    ) -> tuple[float, Array]:
        """⟨C⟩ and its derivatives by every γ and then every β, from one pass back."""
        state = self._state(gamma, beta)
        costate = self.cost * state
        mean = np.vdot(state, costate).real
        gradient = np.zeros((2, len(gamma)))
        for layer in reversed(range(len(gamma))):
            steps = (1, self._spectrum, beta[layer], False), (0, self.cost, gamma[layer], True)
            for row, generator, angle, inverse in steps:
                state, costate = self._transform(state, inverse), self._transform(costate, inverse)
                gradient[row, layer] = 2 * np.vdot(costate, generator * state).imag
                undo = np.exp(1j * angle * generator)
                state *= undo
                costate *= undo
        return float(mean), gradient.ravel()

    def _state(self, gamma: Sequence[float], beta: Sequence[float]) -> Array:
        state: Array = np.full(self.cost.size, self.cost.size**-0.5, dtype=complex)
        for cost_angle, mixer_angle in zip(gamma, beta, strict=True):
            state = self._transform(state * np.exp(-1j * cost_angle * self.cost), False)
            state = self._transform(state * np.exp(-1j * mixer_angle * self._spectrum), True)
        return state

    def _transform(self, state: Array, inverse: bool) -> Array:
        """Each product moves the leading axis to the end, so a full round restores the order."""
        for block in self._blocks:
            state = state.reshape(len(block), -1).T @ (block.conj() if inverse else block)
        return state.ravel()
