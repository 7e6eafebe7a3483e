"""The density matrix of a few cells, which stay apart from the rest until a span joins them."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast.channels import TooManyStatesError, backward, forward, require_few
from fockstack.simulation.fast.propagators import SpanDrive, canonical, cross_kerr_phases
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span

FLOOR = 1e-7
"""States of joined cells that hold less than this are dropped."""
_FLOOR_OF_ONE_CELL = 1e-14
_HIGHEST_FLOOR = 1e-4


class Group(NamedTuple):
    """The density matrix of some cells, on the `states` [cell, state] that are in use."""

    cells: tuple[int, ...]
    states: Array
    matrix: Array


def initial(system: System, cell: int) -> Group:
    populations = reduce(np.kron, map(system.initial_populations, system.cells[cell]))
    states = np.flatnonzero(populations > FLOOR / 100)
    return Group((cell,), states[None], np.diag(populations[states]) + 0j)


def joined(groups: Iterable[Group]) -> Group:
    """The product of some groups. One that is given twice counts once."""
    return reduce(_join, {group.cells: group for group in groups}.values())


def _join(first: Group, second: Group) -> Group:
    weights = np.outer(first.matrix.diagonal().real, second.matrix.diagonal().real)
    a, b = np.nonzero(weights > FLOOR)
    require_few(len(a))
    states = np.concatenate([first.states[:, a], second.states[:, b]])
    matrix = first.matrix.take(a, 1).take(a, 0) * second.matrix.take(b, 1).take(b, 0)
    return Group(first.cells + second.cells, states, matrix)


def advance(
    schedule: Schedule, system: System, group: Group, span: Span, importance: float = 1.0
) -> tuple[Group, float]:
    """The group after a span, and its peak at the cutoff. One of less `importance` drops more."""
    cells = tuple(cell for cell in group.cells if cell not in span.cells) + span.cells
    sizes = [system.sizes[cell] for cell in cells]
    if math.prod(sizes) >= 2**62:
        raise TooManyStatesError
    alone = len(cells) == 1
    by_cell = [group.states[group.cells.index(cell)] for cell in cells]
    states = by_cell[0] if alone else np.ravel_multi_index(by_cell, sizes)
    if span.link:
        phases = cross_kerr_phases(system, span)
        phases = phases[states % len(phases)]
        return group._replace(matrix=group.matrix * np.outer(phases, phases.conj())), 0.0
    floor = min(_floor(math.prod(sizes)) / importance, _HIGHEST_FLOOR)
    drive, twist = canonical(schedule, system, span)
    states, matrix, top = forward(drive, twist, states, group.matrix, floor)
    return Group(
        cells, states[None] if alone else np.array(np.unravel_index(states, sizes)), matrix
    ), top


def _floor(states: int) -> float:
    return FLOOR if states > 100 else _FLOOR_OF_ONE_CELL


def measured(system: System, group: Group, ancilla: str, likelihood: Array) -> tuple[float, Group]:
    """A result's probability, and the group after it. `likelihood` is that for each level."""
    level = levels_of(system, group, ancilla)
    weights = likelihood[level] * group.matrix.diagonal().real
    probability = float(weights.sum())
    left = np.flatnonzero(weights > _FLOOR_OF_ONE_CELL * probability)
    level, share = level[left], likelihood[level[left]] / (probability or 1)
    matrix = group.matrix[np.ix_(left, left)] * (share * (level[:, None] == level))
    return probability, Group(group.cells, group.states[:, left], matrix)


def mixed(weights: Sequence[float], groups: Sequence[Group]) -> Group:
    """The weighted sum of some states of the same cells."""
    cells = groups[0].cells
    aligned = [group.states[[group.cells.index(cell) for cell in cells]] for group in groups]
    states, places = np.unique(np.hstack(aligned), axis=1, return_inverse=True)
    require_few(count := states.shape[1])
    matrix, ends = np.zeros((count, count), complex), np.cumsum([len(g.matrix) for g in groups])
    for weight, group, place in zip(weights, groups, np.split(places.ravel(), ends), strict=False):
        matrix[np.ix_(place, place)] += weight * group.matrix
    return Group(cells, states, matrix)


def levels_of(system: System, group: Group, name: str) -> Array:
    """An element's level in each of the group's states."""
    cell = system.cell_of[name]
    return system.level(name, group.states[group.cells.index(cell)])


def reduced(system: System, group: Group, names: Sequence[str]) -> Array:
    """The density matrix of some elements, of which the first is the most significant."""
    shape = [system.levels[name] for name in names]
    own = np.ravel_multi_index([levels_of(system, group, name) for name in names], shape)
    others = [name for cell in group.cells for name in system.cells[cell] if name not in names]
    rest = 0 * own
    for name in others:
        rest = rest * system.levels[name] + levels_of(system, group, name)
    rows, columns = np.nonzero(rest[:, None] == rest)
    found = np.zeros((math.prod(shape),) * 2, complex)
    np.add.at(found, (own[rows], own[columns]), group.matrix[rows, columns])
    return found


def pulled_back(tail: Sequence[tuple[SpanDrive, Array]], effect: Array) -> Array:
    """A cell's outcomes as observables from before its own last spans, in `canonical` form."""
    require_few(effect.shape[1])
    observables = effect[:, :, None] * np.eye(effect.shape[1], dtype=complex)
    for drive, twist in reversed(tail):
        observables = backward(drive, twist, observables)
    return np.asarray(observables)


def peak_at_cutoff(tail: Sequence[tuple[SpanDrive, Array]], matrix: Array) -> float:
    """Follow the density matrix of that cell alone through those spans."""
    states, floor, peak = np.arange(len(matrix)), _floor(len(matrix)), 0.0
    for drive, twist in tail:
        states, matrix, top = forward(drive, twist, states, matrix, floor)
        peak = max(peak, top)
    return peak


def expectations(matrix: Array, states: Array, observables: Sequence[Array]) -> Array:
    """The trace of the matrix with each product of observables, one axis a cell.

    A cell's observables are [outcome, state, state], or only their diagonals [outcome, state].
    """
    first, own = observables[0], states[0]
    if first.ndim == 2:
        matrix = matrix * (own[:, None] == own)
        if len(observables) == 1:
            return np.asarray(first[:, own] @ matrix.sum(axis=1).real)
        parts = (matrix * one[own] for one in first)
    elif len(observables) == 1:
        return np.asarray(np.einsum("ij,oji->o", _summed(matrix, own, first.shape[1]), first).real)
    else:
        parts = (matrix * one.T.take(own, axis=1).take(own, axis=0) for one in first)
    return np.array([expectations(part, states[1:], observables[1:]) for part in parts])


def _summed(matrix: Array, labels: Array, size: int) -> Array:
    """The sums of a matrix's entries by the labels of their row and their column."""
    picks = (labels == np.arange(size)[:, None]).astype(float)
    by_row = (picks @ np.ascontiguousarray(matrix).view(float)).view(complex)
    return np.asarray(by_row @ picks.T)
