"""One noiseless QAOA layer from any product start: its marginals, its mean and its shots."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import memory_limit, require_memory
from fockstack.common.progress import track
from fockstack.problems.tables import Tables
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.lightcone import LightCone
from fockstack.qaoa.starts import Start

_BYTES_PER_AMPLITUDE = 64
_AMPLITUDES_AT_ONCE = 2**19


class OneLayer:
    """`cost` is over the qudits' levels, so any gauge is already in it."""

    def __init__(self, cost: Tables) -> None:
        self.cost, self._width = cost, max(cost.sizes)
        self._ends = np.array(list(cost.binary), dtype=int).reshape(-1, 2).T
        self._pairs = np.zeros((len(cost.binary), self._width, self._width))
        for padded, table in zip(self._pairs, cost.binary.values(), strict=True):
            padded[: table.shape[0], : table.shape[1]] = table
        self._fields = np.zeros((len(cost.sizes), self._width))
        for i, table in cost.unary.items():
            self._fields[i, : len(table)] = table

    def marginals(
        self, start: Start, gamma: float, betas: Sequence[float], dephasing: float = 0.0
    ) -> Array:
        """The exact probability of each level, as betas × qudits × levels, at any size.

        After the cost, a qudit's coherence ρ[a, a′] is that of its start times one factor for each
        neighbour: the mean of exp(−iγ(C[a, c] − C[a′, c])) over that neighbour's levels c.
        """
        sizes, amplitudes = np.array(self.cost.sizes), np.zeros_like(self._fields)
        for d in set(self.cost.sizes):
            amplitudes[sizes == d, :d] = start.unit_state(d)
        own = amplitudes * np.exp(-1j * gamma * self._fields)
        states = own[:, :, None] * own.conj()[:, None, :]
        waves = np.exp(-1j * gamma * self._pairs)
        for (near, far), wave in (self._ends, waves), (self._ends[::-1], waves.swapaxes(1, 2)):
            factors = wave * amplitudes[far, None, :] ** 2 @ wave.conj().swapaxes(1, 2)
            np.multiply.at(states, near, factors)
        states *= 1 - dephasing * (1 - np.eye(self._width))
        found = np.zeros((len(betas), *amplitudes.shape))
        for d in set(self.cost.sizes):
            effects = np.array([start.effects(d, beta) for beta in betas]).reshape(-1, d, d * d)
            alike = states[sizes == d, :d, :d].reshape(-1, d * d)
            found[:, sizes == d, :d] = (alike @ effects.swapaxes(1, 2)).real
        return found.clip(0)

    def twin_moments(self, marginals: Array) -> tuple[Array, Array]:
        """The cost's mean and variance for each β, if each qudit is drawn from its marginal."""
        first, second = (marginals[:, end] for end in self._ends)
        rows = np.einsum("eac,bec->bea", self._pairs, second)
        columns = np.einsum("eac,bea->bec", self._pairs, first)
        means = (first * rows).sum(axis=-1)
        local = np.tile(self._fields, (len(marginals), 1, 1))
        mean = (local * marginals).sum(axis=(1, 2)) + means.sum(axis=1)
        for end, part in zip(self._ends, (rows, columns), strict=True):
            np.add.at(local.swapaxes(0, 1), end, part.swapaxes(0, 1))
        local -= (local * marginals).sum(axis=-1, keepdims=True)
        # What each pair adds beyond the separate effects of its two qudits.
        joint = (first * np.einsum("eac,bec->bea", self._pairs**2, second)).sum(axis=-1) + means**2
        joint -= (first * rows**2).sum(axis=-1) + (second * columns**2).sum(axis=-1)
        return mean, ((marginals * local**2).sum(axis=(1, 2)) + joint.sum(axis=1)).clip(0)

    def draw(
        self,
        start: Start,
        angles: tuple[float, float],
        shots: int,
        rng: np.random.Generator,
        dephasing: float = 0.0,
    ) -> Array:
        """Exact shots × qudits, with `LEAKED` where the mixer lifts a qudit out of its levels.

        A qudit is measured once it and its neighbours have met, so the state holds only those
        that have been reached and not yet measured. How many they are depends on `order`.
        """
        step = max(1, _AMPLITUDES_AT_ONCE // self.require_room())
        counts = [min(step, shots - at) for at in range(0, shots, step)]
        batches = (self._draw(start, *angles, n, rng, dephasing) for n in track(counts, "sampling"))
        return np.vstack(list(batches))

    def require_room(self) -> int:
        """The most amplitudes that one shot holds; refuses if they do not fit."""
        work = f"The ideal state of {len(self.cost.sizes)} qudits"
        remedy = "Use a smaller problem, or the twin or uniform sampler, which hold no state."
        require_memory(_BYTES_PER_AMPLITUDE * self.order[1], work, remedy)
        return self.order[1]

    @cached_property
    def order(self) -> tuple[list[int], int]:
        """The order of measurement, and the largest state on the way; cut short if that is vast.

        Next is the qudit that brings in the fewest others.
        """
        sizes, neighbours = self.cost.sizes, self.cost.neighbours
        unreached = [len(row) + 1 for row in neighbours]
        roots = iter(np.argsort(unreached, kind="stable").tolist())
        order: dict[int, None] = {}
        live: set[int] = set()
        largest = 1
        while len(order) < len(sizes) and largest <= memory_limit():
            near = {j for i in live for j in (i, *neighbours[i]) if j not in order}
            near = near or {next(i for i in roots if i not in order)}
            chosen = min(near, key=lambda i: (unreached[i], i))
            for i in {chosen, *neighbours[chosen]} - live - order.keys():
                live.add(i)
                for j in (i, *neighbours[i]):
                    unreached[j] -= 1
            largest = max(largest, math.prod(sizes[i] for i in live))
            live.remove(chosen)
            order[chosen] = None
        return list(order), largest

    def _draw(
        self,
        start: Start,
        gamma: float,
        beta: float,
        shots: int,
        rng: np.random.Generator,
        dephasing: float,
    ) -> Array:
        sizes, every = self.cost.sizes, np.arange(shots)
        readings = {d: _readings(start.mixer(d, beta)) for d in set(sizes)}
        place = {qudit: at for at, qudit in enumerate(self.order[0])}
        levels = np.empty((shots, len(sizes)), int)
        state: Array = np.ones(shots, complex)
        live: list[int] = []
        for qudit in place:
            d = sizes[qudit]
            later = {
                j: t for j, t in self.cost.neighbours[qudit].items() if place[j] > place[qudit]
            }
            # The axes stay in the order of measurement, so this qudit's is the first.
            before, live = live, sorted({qudit, *later, *live}, key=place.__getitem__)
            factor = np.ones([1] * len(live), complex)
            for j, table in later.items():
                factor = factor * _spread(np.exp(-1j * gamma * table), (qudit, j), live)
            for i in set(live) - set(before):
                own = start.unit_state(sizes[i]) * np.exp(-1j * gamma * self._fields[i, : sizes[i]])
                factor = factor * _spread(own, (i,), live)
            state = state.reshape(shots, *(sizes[i] if i in before else 1 for i in live)) * factor
            state, live = state.reshape(shots, d, -1), live[1:]
            if dephasing:  # A random power of the clock Z dephases a qudit fully.
                powers = rng.integers(d, size=shots) * (rng.random(shots) < dephasing)
                state *= np.exp(2j * np.pi * np.outer(powers, np.arange(d)) / d)[:, :, None]
            density = state @ state.conj().swapaxes(1, 2)
            weights = np.einsum("ra,sab,rb->sr", readings[d], density, readings[d].conj()).real
            read = draw_rows(weights.clip(0), rng)
            rows = readings[d][read] / np.sqrt(weights[every, read, None])
            state, levels[:, qudit] = rows[:, None] @ state, np.where(read < d, read, LEAKED)
        return levels


def exact_means(cone: LightCone, start: Start, gamma: float, betas: Sequence[float]) -> Array:
    """The mean of a light cone's observed terms at each β. It must have been made for `start`."""
    means = np.zeros(len(betas))
    for (m, n), tables, states in cone.reduced(gamma):
        first, second = (
            np.array([start.effects(d, beta) for beta in betas]).reshape(-1, 1, d, d * d)
            for d in (m, n)
        )
        apart = states.reshape(-1, m, n, m, n).transpose(0, 1, 3, 2, 4).reshape(-1, m * m, n * n)
        read = (first @ apart @ second.swapaxes(2, 3)).real
        means += read.reshape(len(betas), -1) @ tables.ravel()
    return means


def draw_rows(weights: Array, rng: np.random.Generator) -> Array:
    """An index along the last axis, drawn by its weights."""
    cumulative = weights.cumsum(axis=-1)
    drawn = rng.random(weights.shape[:-1]) * cumulative[..., -1]
    return np.asarray((cumulative <= drawn[..., None]).sum(axis=-1))


def _readings(mixer: Array) -> Array:
    """The bras of a measurement after the mixer: one for each level, then those of its leakage."""
    lost, vectors = np.linalg.eigh(np.eye(len(mixer)) - mixer.conj().T @ mixer)
    leaks = lost > 1e-12
    return np.vstack([mixer, np.sqrt(lost[leaks, None]) * vectors.conj().T[leaks]])


def _spread(table: Array, qudits: tuple[int, ...], live: Sequence[int]) -> Array:
    shape = dict(zip(qudits, table.shape, strict=True))
    return table.reshape([shape.get(i, 1) for i in live])
