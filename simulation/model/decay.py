"""Idles of any length, solved exactly."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from fockstack.common.arrays import Array, frozen
from fockstack.devices.hamiltonian import jump_elements
from fockstack.simulation.model.space import Space, System

_NEGLIGIBLE = 1e-13


def transitions(system: System, name: str, duration_ns: float) -> Array:
    """The probability [after, before] of each level of an idle element, whatever the phases."""
    loss, heating, _ = jump_elements(system.device, name, system.levels[name])
    return _transitions(tuple(loss**2), tuple(heating**2), duration_ns * system.noise)


def effects(system: System, kept: Mapping[str, int], waits: Mapping[str, float]) -> list[Array]:
    """For each cell, the probability [outcome, state] of its kept levels after the waits."""
    found = []
    for cell in system.cells:
        effect: Array = np.ones((1, 1))
        for name in cell:
            if name in kept:
                factor = transitions(system, name, waits[name])[: kept[name]]
            else:
                factor = np.ones((1, system.levels[name]))
            # The Kronecker product. At this size np.kron takes several times as long.
            effect = (effect[:, None, :, None] * factor[:, None]).reshape(
                len(effect) * len(factor), -1
            )
        found.append(effect)
    return found


def coherence_decay(space: Space, states: Array) -> Array:
    """The rate at which each entry of a density matrix on `states` falls, before jumps feed it."""
    scaled = space.jumps[:, 2][:, states].T
    own = (space.outflow[states] + (scaled**2).sum(axis=1)) / 2
    return np.asarray(own[:, None] + own - scaled @ scaled.T)


def reachable(space: Space, states: Array) -> Array:
    """A set of states that holds these, and that no jump leaves."""
    highest = space.numbers[:, states].max(axis=1)
    free = space.rates[:, 1] > 0
    return np.flatnonzero((space.numbers <= highest[:, None])[~free].all(axis=0))


def idle(space: Space, states: Array, matrices: Array, duration_ns: float, adjoint: bool) -> Array:
    """The idle channel on matrices [state, state, any], over a `reachable` set of states.

    It conserves the difference between row and column in every number, so each such diagonal is a
    small linear system of its own.
    """
    numbers, count = space.numbers[:, states], len(states)
    offsets = numbers[:, :, None] - numbers[:, None] + np.array(space.shape)[:, None, None]
    diagonal = np.ravel_multi_index(tuple(offsets), [2 * size for size in space.shape]).ravel()
    flat = matrices.reshape(count * count, -1)
    energies = space.energies[states]
    own = (-1j * (energies[:, None] - energies) - coherence_decay(space, states)).ravel()
    result = np.zeros_like(flat)
    for label in np.unique(diagonal[abs(flat).max(axis=1) > _NEGLIGIBLE]):
        members = np.flatnonzero(diagonal == label)
        rows, columns = states[members // count], states[members % count]
        turning = 1j * own[members].imag.mean()
        generator = np.diag(own[members] - turning)
        for move, rate in space.ladders:
            feed = np.sqrt(rate[rows] * rate[columns])
            sources = np.flatnonzero(feed)
            generator[np.searchsorted(rows, rows[sources] + move), sources] += feed[sources]
        channel = np.exp(turning * duration_ns) * expm(generator * duration_ns)
        result[members] = (channel.conj().T if adjoint else channel) @ flat[members]
    return result.reshape(matrices.shape)


@lru_cache(maxsize=256)
def _transitions(loss: tuple[float, ...], heating: tuple[float, ...], duration_ns: float) -> Array:
    generator = np.diag(loss[1:], 1) + np.diag(heating[:-1], -1)
    generator -= np.diag(generator.sum(axis=0))
    return frozen(expm(generator * duration_ns).clip(0))
