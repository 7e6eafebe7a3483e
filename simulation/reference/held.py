"""Propagate through steps in each of which the generator is constant, without an integrator.

That is so in the frame that turns with the drives, whenever their carriers allow one. The generator
then falls into sectors. Small ones are exponentiated, so that a step of 10 ms costs no more than
one of 10 ns. Large ones take a Chebyshev series, which needs about one product for each radian.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.special import jv

from fockstack.common.arrays import Array

StepObserver = Callable[[int, Array], None]
"""Called with a step's number, and the states at the edges of its equal parts."""

_SMALLEST_TERM = 1e-12
_MOST_RADIANS = 400
"""Of one Chebyshev series. Its terms also grow with damping, so it spans one lifetime at most."""
_MOST_BLOCK_ENTRIES = 2**20


def exponential_seconds(size: Any, unitary: bool) -> Any:
    """Rough CPU time for one sector of this size, in one step."""
    return (5e-7 if unitary else 8e-6) + 2e-7 * size**2 + 3e-9 * size**3


def series_seconds(radians: float, steps: int, products: float) -> float:
    """Rough CPU time of Chebyshev series, where applying the generator takes so many products."""
    return (1.3 * radians + 12 * steps) * (1.5e-5 + 2.5e-9 * products)


class HeldGenerator:
    """Σ amplitudes[j] · matrices[j] + diag(i·frame), on some whole sectors.

    `entries` are the rows that take part, and `labels` name their sectors. Both are sorted by the
    sectors' sizes, and then by sector.
    """

    def __init__(self, matrices: Sequence[Any], entries: Array, labels: Array) -> None:
        count, position = len(entries), np.full(matrices[0].shape[0], -1)
        position[entries] = np.arange(count)
        parts = [(np.arange(count) * (count + 1), np.zeros(count))]
        for matrix in (matrix.tocoo() for matrix in matrices):
            inside = position[matrix.row] >= 0
            keys = position[matrix.row[inside]] * count + position[matrix.col[inside]]
            parts.append((keys, matrix.data[inside]))
        keys = np.unique(np.concatenate([own for own, _ in parts]))
        self._rows, self._columns = np.divmod(keys, count)
        self._diagonal = np.searchsorted(keys, parts[0][0])
        self._table = np.zeros((len(matrices), len(keys)), complex)
        for row, (own, values) in zip(self._table, parts[1:], strict=True):
            row[np.searchsorted(keys, own)] = values
        self._starts = np.flatnonzero(np.diff(labels, prepend=-1))
        self._sizes = np.diff(self._starts, append=count)

    def apply(
        self,
        amplitudes: Array,
        frame: Array,
        lengths: Array,
        states: Array,
        *,
        unitary: bool,
        parts: Array,
        observe: StepObserver | None,
    ) -> Array:
        """Evolve the columns. `amplitudes` are steps × matrices; step k is cut into `parts[k]`."""
        # A frequency that is common to a sector is only a phase, and would lengthen the series.
        turning = (amplitudes.mean(axis=0) @ self._table[:, self._diagonal]).imag + frame
        ends = (extreme.reduceat(turning, self._starts) for extreme in (np.minimum, np.maximum))
        centre = np.repeat(sum(ends) / 2, self._sizes)
        shift = 1j * (frame - centre)
        largest = self._values(amplitudes[abs(amplitudes).sum(axis=1).argmax()], shift)
        radians = float(np.bincount(self._rows, abs(largest)).max() * lengths.sum())
        exact = len(lengths) * exponential_seconds(self._sizes, unitary).sum()
        products = (len(self._rows) + 3 * len(states)) * states.shape[1]
        cheaper = exact < series_seconds(radians, int(parts.sum()), products)
        starts = np.cumsum(lengths) - lengths

        def with_centre(step: int, path: Array) -> None:
            if observe:
                times = starts[step] + np.linspace(0, lengths[step], len(path))
                observe(step, path * np.exp(1j * np.outer(times, centre))[:, :, None])

        steps = amplitudes, shift, lengths / parts, parts, states, with_centre if observe else None
        moved = self._exponentiate(unitary, *steps) if cheaper else self._expand(*steps)
        return np.asarray(moved * np.exp(1j * centre * lengths.sum())[:, None])

    def _values(self, amplitudes: Array, shift: Array) -> Array:
        values = amplitudes @ self._table
        values[..., self._diagonal] += shift
        return np.asarray(values)

    def _propagators(
        self, unitary: bool, amplitudes: Array, shift: Array, lengths: Array
    ) -> Iterator[tuple[Array, ...]]:
        """For each step, the stacked propagators of the sectors of each size."""
        areas = self._sizes**2
        first, size, base = (
            np.repeat(value, self._sizes)[self._rows]
            for value in (self._starts, self._sizes, areas.cumsum() - areas)
        )
        address = base + (self._rows - first) * size + self._columns - first
        sizes, counts = np.unique(self._sizes, return_counts=True)
        chunk = max(_MOST_BLOCK_ENTRIES // int(areas.sum()), 1)
        for start in range(0, len(lengths), chunk):
            own = slice(start, start + chunk)
            dense = np.zeros((len(lengths[own]), areas.sum()), complex)
            dense[:, address] = self._values(amplitudes[own], shift) * lengths[own, None]
            groups = np.split(dense, np.cumsum(counts * sizes**2)[:-1], axis=1)
            blocks = (g.reshape(len(dense), -1, n, n) for g, n in zip(groups, sizes, strict=True))
            yield from zip(*(_exponential(block, unitary) for block in blocks), strict=True)

    def _exponentiate(
        self,
        unitary: bool,
        amplitudes: Array,
        shift: Array,
        lengths: Array,
        parts: Array,
        states: Array,
        observe: StepObserver | None,
    ) -> Array:
        sizes, counts = np.unique(self._sizes, return_counts=True)
        pieces = zip(np.split(states, np.cumsum(sizes * counts)[:-1]), sizes, strict=True)
        groups = [piece.reshape(-1, size, states.shape[1]) for piece, size in pieces]
        # For many columns it is cheaper to multiply the steps together first.
        gather = not observe and states.shape[1] > sizes.max()
        now = [np.eye(size) for size in sizes] if gather else groups
        for step, propagators in enumerate(self._propagators(unitary, amplitudes, shift, lengths)):
            history = [now]
            for _ in range(parts[step]):
                history.append(now := list(map(np.matmul, propagators, now)))
            if observe:
                observe(step, np.array(list(map(_joined, history))))
        return _joined(list(map(np.matmul, now, groups)) if gather else now)

    def _expand(
        self,
        amplitudes: Array,
        shift: Array,
        lengths: Array,
        parts: Array,
        states: Array,
        observe: StepObserver | None,
    ) -> Array:
        pointers = np.searchsorted(self._rows, np.arange(len(states) + 1))
        matrix = sparse.csr_matrix((self._table[0], self._columns, pointers), (len(states),) * 2)
        for step, length in enumerate(lengths):
            values = self._values(amplitudes[step], shift)
            damping = -values[self._diagonal].real.min()
            radius = 1.02 * np.add.reduceat(abs(values), pointers[:-1]).max() + 1e-3 / length
            repeats = math.ceil(length * max(radius / _MOST_RADIANS, damping))
            matrix.data, history = values * (2 / radius), [states]
            for _ in range(parts[step]):
                for _ in range(repeats):
                    states = _chebyshev(matrix, radius * length / repeats, states)
                history.append(states)
            if observe:
                observe(step, np.array(history))
        return states


def _joined(groups: Sequence[Array]) -> Array:
    return np.concatenate([group.reshape(-1, group.shape[-1]) for group in groups])


def _exponential(blocks: Array, unitary: bool) -> Array:
    if blocks.shape[-1] == 1:
        return np.asarray(np.exp(blocks))
    if not unitary:
        return np.asarray(expm(blocks))
    angles, vectors = np.linalg.eigh(1j * blocks)
    return np.asarray((vectors * np.exp(-1j * angles)[..., None, :]) @ vectors.conj().mT)


def _chebyshev(doubled: Any, radians: float, states: Array) -> Array:
    """exp(radians · X) · states, given 2X. The eigenvalues of X lie near the line from −i to i."""
    weights = 2 * jv(np.arange(int(radians + 12 * radians ** (1 / 3)) + 12), radians)
    count = np.flatnonzero(abs(weights) > _SMALLEST_TERM)[-1] + 1
    previous, current = states, doubled @ states / 2
    total = weights[0] / 2 * previous + weights[1] * current
    for weight in weights[2:count]:
        following = doubled @ current
        following += previous
        previous, current = current, following
        total += weight * current
    return np.asarray(total)
