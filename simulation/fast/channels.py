"""A span's channel on a density matrix, and its adjoint on observables.

A matrix lives on a list of states, each numbered rest · size + local, where `local` is a state of
the span's own space and `rest` one of everything else.
"""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.simulation.fast.density_kernels import evolve
from fockstack.simulation.fast.displaced import displaced_slices, excursion_of
from fockstack.simulation.fast.memo import remembered
from fockstack.simulation.fast.propagators import (
    Slices,
    SpanDrive,
    find_pattern,
    slices,
    slices_per_ns,
)
from fockstack.simulation.model import decay

# An idle is solved exactly unless a few slices serve, which cost less on all but a few states.
_MOST_IDLE_SLICES = 256
_FEW_STATES = 12
MOST_STATES = 1800
"""Beyond this many states, trajectories cost less than the density matrix."""


class TooManyStatesError(Exception):
    """The density matrix would outgrow `MOST_STATES`."""


def require_few(states: int) -> None:
    if states > MOST_STATES:
        raise TooManyStatesError


def forward(
    drive: SpanDrive, twist: Array, states: Array, matrix: Array, floor: float
) -> tuple[Array, Array, float]:
    """The states and the matrix after a span, and the peak population at the cutoff.

    Blocks of states that are expected to hold less than `floor` are left out.
    """
    space = drive.space
    rests, rest = np.unique(states // space.size, return_inverse=True)
    local = states % space.size
    if not drive.tones and _is_solved(drive, closed := decay.reachable(space, local)):
        require_few(len(closed) * len(rests))
        dense = np.zeros((len(closed), len(closed), len(rests), len(rests)), complex)
        place = np.searchsorted(closed, local)
        dense[place[:, None], place, rest[:, None], rest] = matrix
        dense = decay.idle(space, closed, dense, drive.duration_ns, adjoint=False)
        place, rest = np.nonzero(np.einsum("aarr->ar", dense).real > floor)
        matrix = dense[place[:, None], place, rest[:, None], rest]
        top = matrix.diagonal().real @ space.at_cutoff[closed[place]]
        return rests[rest] * space.size + closed[place], matrix, float(top)
    steps = _unitary_slices(drive)
    populations = np.zeros((len(rests), space.size))
    populations[rest, local] = matrix.diagonal().real
    wanted = _blocks_in_reach(drive, steps, populations, floor)
    basis = _Basis(drive, steps, wanted)
    place = basis.place[rest, local]
    kept = np.flatnonzero(place >= 0)
    result = np.zeros((len(basis.local), len(basis.local)), complex)
    result[place[kept, None], place[kept]] = matrix[kept[:, None], kept]
    top = basis.evolve(result, _twisted(steps, twist), steps.durations_ns, adjoint=False)
    return rests[basis.rest] * space.size + basis.local, result, top


def backward(drive: SpanDrive, twist: Array, observables: Array) -> Array:
    """Hermitian matrices [any, state, state] on the span's whole space, as seen from before it."""
    space = drive.space
    if not drive.tones and _is_solved(drive, everything := np.arange(space.size)):
        matrices = np.moveaxis(observables, 0, -1)
        solved = decay.idle(space, everything, matrices, drive.duration_ns, adjoint=True)
        return np.moveaxis(solved, -1, 0)
    steps = _unitary_slices(drive)
    pattern = steps.pattern
    basis = _Basis(drive, steps, np.ones((1, len(pattern.sizes)), bool))
    block = np.repeat(np.arange(len(pattern.sizes)), pattern.sizes**2)
    transposed = np.lexsort((pattern.rows, pattern.columns, block))
    values = np.ascontiguousarray(_twisted(steps, twist)[::-1, transposed].conj())
    inside = np.ix_(basis.local, basis.local)
    result = np.empty_like(observables)
    for before, after in zip(result, observables, strict=True):
        matrix = np.ascontiguousarray(after[inside])
        basis.evolve(matrix, values, steps.durations_ns[::-1].copy(), adjoint=True)
        before[inside] = matrix
    return result


class _Basis:
    """The states of the `wanted` [rest, block], in an order that keeps each block together."""

    def __init__(self, drive: SpanDrive, steps: Slices, wanted: Array) -> None:
        self._space, pattern = drive.space, steps.pattern
        self.rest, position = np.nonzero(np.repeat(wanted, pattern.sizes, axis=1))
        require_few(len(position))
        self.local = pattern.order[position]
        self.place = np.full((len(wanted), self._space.size), -1)
        self.place[self.rest, self.local] = np.arange(len(position))
        block = np.nonzero(wanted)[1]
        sizes, entries = pattern.sizes[block], (pattern.sizes**2).cumsum() - pattern.sizes**2
        self._blocks = np.column_stack([sizes.cumsum() - sizes, sizes, entries[block]])
        self._decay = decay.coherence_decay(self._space, self.local)

    def evolve(self, matrix: Array, values: Array, durations_ns: Array, *, adjoint: bool) -> float:
        space, count = self._space, len(self.local)
        sources = np.zeros((len(space.ladders), count), np.uint32)
        feeds = np.zeros((len(space.ladders), 2, count))
        for jump, (move, rate) in enumerate(space.ladders):
            before = np.flatnonzero(rate[self.local])
            after = self.place[self.rest[before], self.local[before] + move]
            before, after = before[after >= 0], after[after >= 0]
            fed, source = (before, after) if adjoint else (after, before)
            sources[jump, fed] = source
            feeds[jump][:, fed] = rate[self.local[before]], space.outflow[self.local[before]]
        watched = space.at_cutoff[self.local]
        arrays = self._blocks, values, durations_ns, self._decay, sources, feeds, watched
        return evolve(matrix, *arrays)


def _is_solved(drive: SpanDrive, states: Array) -> bool:
    count = drive.duration_ns * slices_per_ns(drive.space)
    return count > _MOST_IDLE_SLICES or len(states) <= _FEW_STATES


@remembered(lambda found: found.values.nbytes)
def _unitary_slices(drive: SpanDrive) -> Slices:
    if excursion := excursion_of(drive):
        return displaced_slices(excursion, damped=False)[0]
    if drive.tones:
        return slices(drive, damped=False)
    count = max(math.ceil(drive.duration_ns * slices_per_ns(drive.space)), 1)
    pattern, step = find_pattern(drive.space.shape, ()), drive.duration_ns / count
    phases = np.exp(-1j * step * drive.space.energies[pattern.order])
    return Slices(pattern, np.tile(phases, (count, 1)), np.full(count, step))


def _twisted(steps: Slices, twist: Array) -> Array:
    return np.asarray(steps.values * (twist[steps.pattern.rows] / twist[steps.pattern.columns]))


def _blocks_in_reach(drive: SpanDrive, steps: Slices, populations: Array, floor: float) -> Array:
    """Which [rest, block] hold more than `floor`, or might through jumps during the span."""
    order, sizes = steps.pattern.order, steps.pattern.sizes
    starts = sizes.cumsum() - sizes
    block = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(order)]
    weights = np.add.reduceat(populations[:, order], starts, axis=1)
    if (weights > floor).all():
        return np.ones(weights.shape, bool)
    moves: list[tuple[Array, ...]] = []
    for move, rate in drive.space.ladders:
        state = np.flatnonzero(rate)
        pairs, pair = np.unique(
            block[state] * len(sizes) + block[state + move], return_inverse=True
        )
        share = np.zeros(len(pairs))
        np.maximum.at(share, pair, np.minimum(drive.duration_ns * rate[state], 1))
        moves.append((*divmod(pairs, len(sizes)), share))
    count = -1
    while count < (count := int((weights > floor).sum())):
        for source, target, share in moves:
            np.maximum.at(weights.T, target, (share * weights[:, source]).T)
    return np.asarray(weights > floor)
