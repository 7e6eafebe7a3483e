"""Exact evolution under held samples, by diagonalising each step."""

from functools import reduce

import numpy as np

from fockstack.common.arrays import Array

EXACT_LEVELS = 4
"""The ancilla levels that pulses are made right for: one more than they should ever reach."""


def raising_operators(shape: tuple[int, ...]) -> list[Array]:
    """The raising operator of each element, on the product of elements with these levels."""
    ladders = [np.diag(np.sqrt(np.arange(1.0, n)), -1) for n in shape]
    return [reduce(np.kron, [a if a is b else np.eye(len(b)) for b in ladders]) for a in ladders]


def diagonalise(drives: Array, energies: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of each step, for each set of energies along the last axis.

    `drives` is steps × elements. Taking out their phases makes a step real, which halves the cost.
    """
    each = (slice(None), *[None] * (energies.ndim - 1))
    coupling = np.tensordot(abs(drives), raising_operators(shape), 1)[each]
    values, real = np.linalg.eigh(energies[..., None] * np.eye(energies.shape[-1]) + coupling)
    numbers = np.indices(shape).reshape(len(shape), -1)
    return values, np.exp(1j * np.angle(drives) @ numbers)[each][..., None] * real


def propagators(values: Array, vectors: Array, step_ns: float = 1) -> Array:
    """The propagator from the start to each edge of the steps, the identity first."""
    steps = vectors * np.exp(-1j * step_ns * values)[..., None, :] @ adjoint(vectors)
    totals = np.empty((len(steps) + 1, *steps.shape[1:]), dtype=complex)
    totals[0] = np.eye(steps.shape[-1])
    for index, step in enumerate(steps):
        np.matmul(step, totals[index], out=totals[index + 1])
    return totals


def states_along(values: Array, vectors: Array, start: Array) -> Array:
    """The columns of `start` at each edge of the steps, for eigenvalues in radians per step."""
    states = np.empty((len(values) + 1, *values.shape[1:], start.shape[-1]), dtype=complex)
    states[0] = start
    turned = vectors * np.exp(-1j * values)[..., None, :]
    for index, inverse in enumerate(adjoint(vectors)):
        np.matmul(turned[index], inverse @ states[index], out=states[index + 1])
    return states


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
