"""The noisy body as density matrices: cells stay apart until a span joins them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.progress import track
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast.channels import TooManyStatesError, backward, forward, require_few
from fockstack.simulation.fast.propagators import canonical, cross_kerr_phases
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span

FLOOR = 1e-7
"""States of joined cells that hold less than this are dropped."""
_FLOOR_OF_ONE_CELL = 1e-14


class Group(NamedTuple):
    """The density matrix of some cells, on the `states` [cell, state] that are in use."""

    cells: tuple[int, ...]
    states: Array
    matrix: Array


def outcomes(
    schedule: Schedule,
    system: System,
    spans: Sequence[Span],
    effects: Sequence[Array],
) -> tuple[Array, float]:
    """The probability of each cell's outcomes, one axis a cell, and the peak at the cutoff."""
    last_joint = {c: i for i, p in enumerate(spans) if len(p.cells) > 1 for c in p.cells}
    vacuum = np.zeros((1, 1), int), np.ones((1, 1), complex)
    groups = {cell: Group((cell,), *vacuum) for cell in range(len(system.cells))}
    tails: dict[int, list[Span]] = {cell: [] for cell in last_joint}
    peak = 0.0
    for index, span in enumerate(track(spans, "master equation")):
        if index > last_joint.get(span.cells[0], index):
            tails[span.cells[0]].append(span)
            continue
        group = groups[span.cells[0]]
        for cell in span.cells:
            group = group if cell in group.cells else _join(group, groups[cell])
        group, top = _advance(schedule, system, group, span)
        groups.update(dict.fromkeys(group.cells, group))
        peak = max(peak, top)
    result = np.ones(())
    axes: list[int] = []
    for group in {group.cells: group for group in groups.values()}.values():
        if len(group.cells) == 1:
            found = effects[group.cells[0]][:, group.states[0]] @ group.matrix.diagonal().real
        else:
            observables = []
            for cell in group.cells:
                observables.append(_pulled_back(schedule, system, tails[cell], effects[cell]))
                alone = _alone(system, group, cell)
                for span in tails[cell]:
                    alone, top = _advance(schedule, system, alone, span)
                    peak = max(peak, top)
            found = _expectations(group.matrix, group.states, observables)
        result = np.multiply.outer(result, found)
        axes += group.cells
    return result.transpose(np.argsort(axes)), peak


def _join(first: Group, second: Group) -> Group:
    weights = np.outer(first.matrix.diagonal().real, second.matrix.diagonal().real)
    a, b = np.nonzero(weights > FLOOR)
    require_few(len(a))
    states = np.concatenate([first.states[:, a], second.states[:, b]])
    matrix = first.matrix[np.ix_(a, a)] * second.matrix[np.ix_(b, b)]
    return Group(first.cells + second.cells, states, matrix)


def _advance(schedule: Schedule, system: System, group: Group, span: Span) -> tuple[Group, float]:
    cells = tuple(cell for cell in group.cells if cell not in span.cells) + span.cells
    sizes = [system.sizes[cell] for cell in cells]
    if math.prod(sizes) >= 2**62:
        raise TooManyStatesError
    states = np.ravel_multi_index([group.states[group.cells.index(c)] for c in cells], sizes)
    if span.link:
        phases = cross_kerr_phases(system, span)
        phases = phases[states % len(phases)]
        return group._replace(matrix=group.matrix * np.outer(phases, phases.conj())), 0.0
    floor = FLOOR if math.prod(sizes) > 100 else _FLOOR_OF_ONE_CELL
    drive, twist = canonical(schedule, system, span)
    states, matrix, top = forward(drive, twist, states, group.matrix, floor)
    return Group(cells, np.array(np.unravel_index(states, sizes)), matrix), top


def _pulled_back(schedule: Schedule, system: System, tail: Sequence[Span], effect: Array) -> Array:
    """A cell's outcomes as observables from before its own last spans."""
    require_few(effect.shape[1])
    observables = effect[:, :, None] * np.eye(effect.shape[1], dtype=complex)
    for span in reversed(tail):
        observables = backward(*canonical(schedule, system, span), observables)
    return np.asarray(observables)


def _alone(system: System, group: Group, cell: int) -> Group:
    """One cell's reduced density matrix."""
    place, size = group.cells.index(cell), system.sizes[cell]
    rest = np.unique(np.delete(group.states, place, axis=0), axis=1, return_inverse=True)[1].ravel()
    matrix = _summed(group.matrix * (rest[:, None] == rest), group.states[place], size)
    return Group((cell,), np.arange(size)[None], matrix)


def _expectations(matrix: Array, states: Array, observables: Sequence[Array]) -> Array:
    """The trace of the matrix with each product of observables, one axis a cell."""
    if len(observables) == 1:
        reduced = _summed(matrix, states[0], observables[0].shape[1])
        return np.asarray(np.einsum("ij,oji->o", reduced, observables[0]).real)
    parts = (matrix * one.T[states[0]][:, states[0]] for one in observables[0])
    return np.array([_expectations(part, states[1:], observables[1:]) for part in parts])


def _summed(matrix: Array, labels: Array, size: int) -> Array:
    """The sums of a matrix's entries by the labels of their row and their column."""
    bins = (labels[:, None] * size + labels).ravel()
    real, imag = (np.bincount(bins, part.ravel(), size**2) for part in (matrix.real, matrix.imag))
    return np.asarray(real + 1j * imag).reshape(size, size)
