"""The body as density matrices, in one branch for each history of its readings' results.

Where the histories grow many, the rare ones are added up if they agree on whether they are kept and
on every result that a later play needs. That changes no state: only their rows go unlisted.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.progress import track
from fockstack.pulses.schedule import Acquire, Schedule
from fockstack.simulation.fast import density
from fockstack.simulation.fast.channels import TooManyStatesError
from fockstack.simulation.fast.density import Group
from fockstack.simulation.fast.propagators import canonical
from fockstack.simulation.model.readings import Ensemble, as_played, confusion
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span

_IMPOSSIBLE = 1e-10
_MOST_BRANCHES = 512
# Rare histories stay apart while their remaining spans, counted as on 100 states, are this few.
_SPARE_SPANS = 1500
# Whatever that costs, so many stay apart if they are this likely.
_LIKELY_ROWS, _LIKELY = 32, 1e-3


class ResultBranch(NamedTuple):
    """`groups` holds each cell's normalised state. Branches share what they do not differ in."""

    weight: float
    groups: Mapping[int, Group]
    results: Mapping[str, int]
    kept: bool = True
    listed: bool = True
    """Whether `results` is a whole history, and not only what later plays need."""


class Branches:
    """Gives up, with `TooManyStatesError`, once a matrix has more than `most_states`."""

    def __init__(self, schedule: Schedule, system: System, most_states: int) -> None:
        self._schedule, self._system, self._most_states = schedule, system, most_states
        groups = {cell: density.initial(system, cell) for cell in range(len(system.cells))}
        self._branches, self._peak = [ResultBranch(1.0, groups, {})], 0.0

    def populations(self, spans: Sequence[Span], effects: Sequence[Array]) -> Ensemble:
        """The probability of each cell's outcomes, one axis a cell.

        After a cell has met the others for the last time, its outcomes go backwards through its
        spans, which so never meet the joint matrix.
        """
        schedule, system = self._schedule, self._system
        meeting = {cell for span in spans if len(span.cells) > 1 for cell in span.cells}
        last = {
            cell: index
            for index, span in enumerate(spans)
            if len(span.cells) > 1 or span.reading or any(play.when for play in span.plays)
            for cell in meeting.intersection(span.cells)
        }
        joint: list[Span] = []
        tails: dict[int, list[Span]] = defaultdict(list)
        for index, span in enumerate(spans):
            (tails[span.cells[0]] if index > last.get(span.cells[0], index) else joint).append(span)
        self._play(joint)
        observables = list(effects)
        for cell, tail in tails.items():
            drives = [canonical(schedule, system, span) for span in tail]
            observables[cell] = density.pulled_back(drives, effects[cell])
            self._peak = max(self._peak, density.peak_at_cutoff(drives, self._alone(cell)))

        def observe(branch: ResultBranch) -> Array:
            found, axes = np.ones(()), []
            for group in {group.cells: group for group in branch.groups.values()}.values():
                own = [observables[cell] for cell in group.cells]
                own_outcomes = density.expectations(group.matrix, group.states, own)
                found = np.multiply.outer(found, own_outcomes)
                axes += [*group.cells]
            return found.transpose(np.argsort(axes))

        return self._ensemble(observe)

    def state(self, spans: Sequence[Span], names: Sequence[str]) -> Ensemble:
        """The density matrix of some elements."""
        self._play(spans)
        cells = [self._system.cell_of[name] for name in names]

        def observe(branch: ResultBranch) -> Array:
            group = density.joined(branch.groups[cell] for cell in cells)
            return density.reduced(self._system, group, names)

        return self._ensemble(observe)

    def _ensemble(self, observe: Callable[[ResultBranch], Array]) -> Ensemble:
        overall, selected, kept, results = np.zeros(()), np.zeros(()), 0.0, {}
        for branch in self._branches:
            part = branch.weight * observe(branch)
            overall, selected = overall + part, selected + branch.kept * part
            kept += branch.kept * branch.weight
            if branch.listed:
                row = tuple(branch.results[str(item.name)] for item in self._schedule.readings)
                results[row] = branch.weight
        return Ensemble(overall, selected, kept, results, self._peak)

    def _play(self, spans: Sequence[Span]) -> None:
        conditions = ((i, play.when) for i, span in enumerate(spans) for play in span.plays)
        last_use = {name: index for index, when in conditions for name in when or ()}
        for index, span in enumerate(track(spans, "master equation")):
            if span.reading:
                self._read(span.reading)
                self._merge([n for n, use in last_use.items() if use > index], len(spans) - index)
            else:
                self._advance(span)

    def _advance(self, span: Span) -> None:
        done: dict[Hashable, tuple[Group, float]] = {}
        heaviest: dict[bool, float] = {}  # Branches are in order of weight.
        branches, overall, selected, kept = [], 0.0, 0.0, 0.0
        for branch in self._branches:
            played, before = as_played(span, branch.results), [branch.groups[c] for c in span.cells]
            importance = branch.weight / heaviest.setdefault(branch.kept, branch.weight)
            if (key := (*map(id, before), *map(id, played.plays))) not in done:
                group = density.joined(before)
                if len(group.matrix) > self._most_states:
                    raise TooManyStatesError
                done[key] = density.advance(self._schedule, self._system, group, played, importance)
            group, top = done[key]
            branches.append(_with_group(branch, group))
            overall += branch.weight * top
            if branch.kept:
                selected, kept = selected + branch.weight * top, kept + branch.weight
        self._branches, self._peak = branches, max(self._peak, overall, selected / (kept or 1))

    def _read(self, reading: Acquire) -> None:
        system, branches = self._system, []
        for branch in self._branches:
            before = branch.groups[system.cell_of[reading.acquire]]
            for result, likelihood in enumerate(confusion(system, reading)):
                probability, group = density.measured(system, before, reading.acquire, likelihood)
                if probability > _IMPOSSIBLE:
                    after = _with_group(branch, group)._replace(
                        weight=branch.weight * probability,
                        results={**branch.results, str(reading.name): result},
                        kept=branch.kept and reading.keep in (None, result),
                    )
                    branches.append(after)
        self._branches = sorted(branches, key=lambda branch: -branch.weight)

    def _merge(self, needed: Sequence[str], spans_left: int) -> None:
        states = max(len(group.matrix) for group in self._branches[0].groups.values())
        affordable = min(_SPARE_SPANS / spans_left / (1 + (states / 100) ** 2), _MOST_BRANCHES / 2)
        branches, alike = [], defaultdict(list)
        for rank, branch in enumerate(self._branches):
            likely = rank < _LIKELY_ROWS and branch.weight > _LIKELY
            if branch.listed and (likely or rank < affordable):
                branches.append(branch)
            else:
                alike[branch.kept, *map(branch.results.get, needed)].append(branch)
        branches += map(_merged, alike.values())
        if len(branches) > _MOST_BRANCHES:
            raise TooManyStatesError
        self._branches = sorted(branches, key=lambda branch: -branch.weight)

    def _alone(self, cell: int) -> Array:
        """A cell's density matrix, whatever was read."""
        system = self._system
        parts = (
            branch.weight * density.reduced(system, branch.groups[cell], system.cells[cell])
            for branch in self._branches
        )
        return sum(parts, np.zeros(()))


def _with_group(branch: ResultBranch, group: Group) -> ResultBranch:
    groups = {**branch.groups, **dict.fromkeys(group.cells, group)}
    return ResultBranch(branch.weight, groups, *branch[2:])


def _merged(branches: Sequence[ResultBranch]) -> ResultBranch:
    """One branch for several. The cells in which they differ are correlated, and so are joined."""
    first, weights = branches[0], np.array([branch.weight for branch in branches])
    if len(branches) == 1:
        return first
    cells = [c for c, own in first.groups.items() if any(b.groups[c] is not own for b in branches)]
    groups = [density.joined(branch.groups[cell] for cell in cells) for branch in branches]
    group = density.mixed((weights / weights.sum()).tolist(), groups)
    return _with_group(first, group)._replace(weight=float(weights.sum()), listed=False)
