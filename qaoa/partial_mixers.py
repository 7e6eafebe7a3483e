"""Noiseless QAOA whose mixer is a product exp(−iβBₘ)···exp(−iβB₁) on each variable.

Qubit encodings mix in this way, since their partial mixers Bⱼ do not commute.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common.arrays import Array
from fockstack.problems.tables import Tables, Term
from fockstack.qaoa.lightcone import LightCone
from fockstack.qaoa.statevector import StateVector

Generators = tuple[Array, ...]
"""For each size of variable, its Hermitian Bⱼ in the order that they act, as j × size × size."""


class PartialMixers:
    def __init__(self, generators: Generators) -> None:
        self._parts = {stack.shape[-1]: (stack, *np.linalg.eigh(stack)) for stack in generators}

    def at(self, size: int, beta: float) -> tuple[Array, Array]:
        """The mixer U, and the G for which dU/dβ = −iGU."""
        unitary, slope = np.eye(size, dtype=complex), np.zeros((size, size), dtype=complex)
        for generator, spectrum, basis in zip(*self._parts.get(size, ()), strict=True):
            step = basis * np.exp(-1j * beta * spectrum) @ basis.conj().T
            unitary, slope = step @ unitary, step @ slope @ step.conj().T + generator
        return unitary, slope


class PartialMixerState(StateVector):
    def __init__(self, cost: Tables, generators: Generators) -> None:
        super().__init__(cost)
        self._mixers = PartialMixers(generators)

    def mix(self, state: Array, beta: float) -> Array:
        for size in self._sizes:  # Each product moves the leading axis to the end.
            state = state.reshape(size, -1).T @ self._mixers.at(size, beta)[0].T
        return state.ravel()

    def mean_and_gradient(
        self, gamma: Sequence[float], beta: Sequence[float]
    ) -> tuple[float, Array]:
        state = self.state(gamma, beta)
        costate = self.observed * state
        mean = np.vdot(state, costate).real
        gradient = np.zeros((2, len(gamma)))
        for layer in reversed(range(len(gamma))):
            for size in self._sizes:
                unitary, slope = self._mixers.at(size, beta[layer])
                state, costate = state.reshape(size, -1), costate.reshape(size, -1)
                gradient[1, layer] += 2 * np.sum(slope * (costate.conj() @ state.T)).imag
                state, costate = state.T @ unitary.conj(), costate.T @ unitary.conj()
            undo = np.exp(1j * gamma[layer] * self.cost)
            state, costate = undo * state.ravel(), undo * costate.ravel()
            gradient[0, layer] = 2 * np.vdot(costate, self.cost * state).imag
        return float(mean), gradient.ravel()


class PartialMixerCone:
    """The exact mean of the `observed` terms after one layer, at any size."""

    def __init__(self, cost: Tables, observed: Sequence[Term], generators: Generators) -> None:
        self._cone, self._mixers = LightCone(cost, observed), PartialMixers(generators)

    def at(self, gamma: float) -> Callable[[ArrayLike], Array]:
        """The mean as a function of β."""
        pairs = []
        for (m, n), observed, states in self._cone.reduced(gamma):
            # Tables that differ only by a weight become one.
            left, weights, tables = np.linalg.svd(observed, full_matrices=False)
            kept = weights > 1e-12 * weights[0]
            summed = np.tensordot((left * weights)[:, kept].T, states, 1).reshape(-1, m, n, m, n)
            apart = summed.transpose(0, 1, 3, 2, 4).reshape(-1, m * m, n * n)
            pairs.append((m, n, tables[kept].ravel(), apart))
        sizes = {size for pair in pairs for size in pair[:2]}

        def mean(beta: float) -> float:
            read = {size: _populations(self._mixers.at(size, beta)[0]) for size in sizes}
            return math.fsum(
                tables @ (read[m] @ states @ read[n].T).real.ravel()
                for m, n, tables, states in pairs
            )

        return np.vectorize(mean, otypes=[float])


def _populations(unitary: Array) -> Array:
    """The matrix that takes a flat ρ to the diagonal of UρU†."""
    return np.asarray(unitary[:, :, None] * unitary[:, None, :].conj()).reshape(len(unitary), -1)
