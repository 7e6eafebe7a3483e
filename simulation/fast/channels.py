"""A span's channel on a density matrix, and its adjoint on observables.

A matrix lives on a list of states, each numbered rest · size + local, where `local` is a state of
the span's own space and `rest` one of everything else.
"""

import math
from functools import lru_cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.simulation.fast.choi_kernels import through_channel
from fockstack.simulation.fast.density_kernels import SpanTables, evolve, states_in_reach
from fockstack.simulation.fast.displaced import displaced_slices, excursion_of
from fockstack.simulation.fast.memo import remembered
from fockstack.simulation.fast.propagators import (
    Pattern,
    Slices,
    SpanDrive,
    find_pattern,
    slices,
    slices_per_ns,
)
from fockstack.simulation.model import decay
from fockstack.simulation.model.space import Space

# An idle is solved exactly unless a few slices serve, which cost less on all but a few states.
_MOST_IDLE_SLICES = 256
_FEW_STATES = 12
_SLICES_A_CHANNEL = 8  # Applying a Choi matrix takes about as long as so many slices.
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
    if states.max(initial=0) < space.size:
        rests, rest, local = np.zeros(1, int), 0 * states, states
    else:
        rest, local = np.divmod(states, space.size)
        rests = np.array(sorted(set(rest.tolist())))  # Quicker than np.unique, for so few.
        rest = rests.searchsorted(rest)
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
    tables, before = _tables(space, steps.pattern), rest * space.size + local
    weights = matrix.diagonal().real.copy()
    after = states_in_reach(tables, before, weights, drive.duration_ns, floor)
    require_few(len(after))
    span, matrix = (tables, steps.values, steps.durations_ns, twist), np.ascontiguousarray(matrix)
    if len(rests) > 1 and (choi := _choi(span, np.bincount(local, weights), len(after), floor)):
        result, top = through_channel(space.size, *choi[:2], before, matrix, after), choi[2]
    else:
        (result,), top = evolve(*span, before, matrix[None], after, False)
    if not rests[-1]:
        return after, result, top
    rest, local = np.divmod(after, space.size)
    return rests[rest] * space.size + local, result, top


def _choi(
    span: tuple[SpanTables, Array, Array, Array], weights: Array, joint_states: int, floor: float
) -> tuple[Array, Array, float] | None:
    """The states and the Choi matrix of a span, and its peak at the cutoff, on these populations.

    None unless that costs less than taking the joint matrix through the slices.
    """
    tables, _, durations_ns, _ = span
    size, count = len(tables.order), len(durations_ns)
    if count < 2 * _SLICES_A_CHANNEL or size > joint_states:
        return None
    # The peak follows from the populations alone only if no pulse leads into the cutoff.
    if np.any(np.bincount(tables.block_of, tables.watched) % tables.blocks[:, 1]):
        return None
    inputs = np.flatnonzero(weights > 0)
    pairs, blocks = inputs * (size + 1), tables.block_of[inputs]
    held = np.bincount(blocks, weights[inputs])[blocks]
    states = states_in_reach(tables, pairs, held, durations_ns.sum(), floor)
    if count * len(states) ** 2 > (count - _SLICES_A_CHANNEL) * joint_states**2:
        return None
    roots = np.sqrt(weights[inputs]) + 0j
    (choi,), top = evolve(*span, pairs, np.outer(roots, roots)[None], states, False)
    scale = weights[states // size] ** -0.5
    return states, choi * np.outer(scale, scale), top


def backward(drive: SpanDrive, twist: Array, observables: Array) -> Array:
    """Hermitian matrices [any, state, state] on the span's whole space, as seen from before it."""
    space = drive.space
    if not drive.tones and _is_solved(drive, everything := np.arange(space.size)):
        matrices = np.moveaxis(observables, 0, -1)
        solved = decay.idle(space, everything, matrices, drive.duration_ns, adjoint=True)
        return np.moveaxis(solved, -1, 0)
    steps = _unitary_slices(drive)
    require_few(space.size)
    tables, before = _tables(space, steps.pattern), np.arange(space.size)
    start = before, np.ascontiguousarray(observables), tables.order
    result, _ = evolve(tables, steps.values, steps.durations_ns, twist, *start, True)
    back = tables.order.argsort()
    return np.asarray(result.take(back, axis=1).take(back, axis=2))


@lru_cache(maxsize=64)
def _tables(space: Space, pattern: Pattern) -> SpanTables:
    sizes, squares = pattern.sizes, pattern.sizes**2
    dephasing = space.jumps[:, 2]
    return SpanTables(
        order=pattern.order,
        blocks=np.column_stack([sizes.cumsum() - sizes, sizes, squares.cumsum() - squares]),
        block_of=np.repeat(np.arange(len(sizes)), sizes)[pattern.order.argsort()],
        moves=np.array([move for move, _ in space.ladders], int),
        rates=np.array([rate for _, rate in space.ladders], float).reshape(-1, space.size),
        dephasing=np.ascontiguousarray(dephasing[dephasing.any(axis=1)]),
        watched=space.at_cutoff.astype(float),
    )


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
