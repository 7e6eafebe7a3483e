"""Routing in rounds: pick gates that share no qudit, bring all their ends together, run them."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from fockstack.compiler.layout.geometry import SWAP_TIME, Geometry
from fockstack.compiler.layout.tasks import ANYWHERE, Frontier, Task

SWAP = -1
_Step = tuple[int, int, int]
"""The index of a task, or `SWAP`, and the modes it acts on; the second may be no real mode."""
_EMPTY = -1
_LOOKAHEAD_WEIGHT = 3


class RoutingStyle(NamedTuple):
    """`urgency` is how many swaps it is worth to serve the busiest qudits first.

    Other gates wait while they are more than `reach` swaps away. `noise` blurs the order of gates.
    """

    urgency: float
    reach: int
    noise: float


class Router:
    """One attempt. A qudit that no gate has touched yet is vacuum, and moves for nothing."""

    def __init__(
        self,
        tasks: Sequence[Task],
        geometry: Geometry,
        modes: list[int],
        style: RoutingStyle,
        seed: int,
    ) -> None:
        self._tasks, self._geometry, self._style = tasks, geometry, style
        self._random = random.Random(seed)
        self._gaps: list[Sequence[int]] = [row.data for row in geometry.gaps]  # Quick to index.
        self._control = len(modes)
        self._frontier = Frontier(tasks, len(modes))
        self._occupant = [_EMPTY] * geometry.size
        for qudit, mode in enumerate(modes):
            self._occupant[mode] = qudit
        self._live: set[int] = set()
        self._goals: dict[int, tuple[int, float]] = {}
        self._free_at: dict[int, float] = {}
        self._gate_error = 0.0
        self.modes = [*modes, geometry.control]
        self.steps: list[_Step] = []

    @property
    def error(self) -> float:
        """Of the gates so far, and of waiting in every mode that was used until the last ends."""
        resting = sum(self._geometry.rest[mode] for mode in self._free_at)
        return self._gate_error + float(resting) * max(self._free_at.values(), default=0.0)

    def play_round(self) -> bool:
        """Run at least one more gate, or return False when none is left."""
        ready = sorted(self._frontier.ready)
        if not ready:
            return False
        if anywhere := [index for index in ready if self._tasks[index].second == ANYWHERE]:
            self._run(anywhere)
            return True
        ranked, wanted = self._rank([i for i in ready if not self._can_wait(i)] or ready)
        chosen = self._disjoint(wanted)
        self._gather(chosen)
        if all(map(self._gap, ranked)):
            self._gather(chosen[:1])  # A pair alone always meets.
        self._run(self._disjoint([i for i in chosen + ranked if not self._gap(i)]))
        return True

    def _can_wait(self, index: int) -> bool:
        """A qudit's last one-qudit gate would only block swaps, if any mode can run it later."""
        qudit, second, _ = self._tasks[index]
        last = second == self._control and self._frontier.left[qudit] == 1
        return last and len(self._geometry.controlled) == self._geometry.size

    def _gap(self, index: int) -> int:
        first, second, _ = self._tasks[index]
        return self._gaps[self.modes[first]][self.modes[second]]

    def _rank(self, ready: list[int]) -> tuple[list[int], list[int]]:
        """The tasks, best first, and those of them that are worth swaps in this round."""
        left, (urgency, reach, noise) = self._frontier.left, self._style
        most = max(left)
        scores, wanted = {}, set()
        for index in ready:
            first, second, _ = self._tasks[index]
            loads, gap = (left[first], left[second]), self._gap(index)
            slack = most - max(loads)
            pressure = 1 / (1 + slack) + min(loads) / most / 2
            scores[index] = gap - urgency * pressure + noise * self._random.random()
            if gap <= reach or slack <= 1:
                wanted.add(index)
        ranked = sorted(ready, key=scores.__getitem__)
        return ranked, [index for index in ranked if index in wanted] or ranked[:1]

    def _disjoint(self, indices: list[int]) -> list[int]:
        taken: set[int] = set()
        chosen = []
        for index in indices:
            first, second, _ = self._tasks[index]
            if first not in taken and second not in taken:
                chosen.append(index)
                taken.update({first, second} - {self._control})
        return chosen

    def _gather(self, chosen: list[int]) -> None:
        """Layers of swaps, each of which lowers the weighted squared gaps of the chosen tasks."""
        self._goals = {}
        for rank, index in enumerate(chosen):
            first, second, _ = self._tasks[index]
            weight = 1 + (1 - rank / len(chosen)) * min(self._style.urgency, 1)
            self._goals[first], self._goals[second] = (second, weight), (first, weight)
        while True:
            movers = [q for i in chosen if self._gap(i) for q in self._tasks[i][:2]]
            starts = [self.modes[qudit] for qudit in movers if qudit != self._control]
            links = {(min(a, b), max(a, b)) for a in starts for b in self._geometry.neighbours[a]}
            offers = [
                (
                    gain
                    + _LOOKAHEAD_WEIGHT * self._lookahead(*link)
                    + 0.01 * self._random.random(),
                    link,
                )
                for link in sorted(links)
                if (gain := self._gain(*link)) > 1e-9
            ]
            if not offers:
                return
            busy: set[int] = set()
            for _, link in sorted(offers, reverse=True):
                if busy.isdisjoint(link) and self._gain(*link) > 1e-9:
                    busy.update(link)
                    self._swap(*link)

    def _gain(self, first: int, second: int) -> float:
        gain = 0.0
        for old, new in ((first, second), (second, first)):
            if goal := self._goals.get(self._occupant[old]):
                there = self.modes[goal[0]]
                if there != new:
                    gain += goal[1] * (self._gaps[old][there] ** 2 - self._gaps[new][there] ** 2)
        return gain

    def _lookahead(self, first: int, second: int) -> int:
        """How much closer a swap brings the two qudits to all their other partners."""
        closer = 0
        for old, new in ((first, second), (second, first)):
            if (qudit := self._occupant[old]) == _EMPTY:
                continue
            before, after = self._gaps[old], self._gaps[new]
            for index in self._frontier.open[qudit]:
                one, other, _ = self._tasks[index]
                there = self.modes[other if one == qudit else one]
                if there != new:
                    closer += before[there] - after[there]
        return closer

    def _swap(self, first: int, second: int) -> None:
        one, other = self._occupant[first], self._occupant[second]
        self._occupant[first], self._occupant[second] = other, one
        for qudit, mode in ((one, second), (other, first)):
            if qudit != _EMPTY:
                self.modes[qudit] = mode
        if one in self._live or other in self._live:
            self._record((SWAP, first, second), SWAP_TIME, self._geometry.swap_error[first, second])

    def _run(self, indices: list[int]) -> None:
        for index in sorted(indices):
            first, second, _ = self._tasks[index]
            modes = self.modes[first], self.modes[second]
            time = 0.0 if second == ANYWHERE else 1.0
            self._record((index, *modes), time, self._geometry.gate_error.get(modes, 0.0))
            self._live.update({first, second} - {ANYWHERE})
            self._frontier.finish(index)

    def _record(self, step: _Step, time: float, error: float) -> None:
        modes = [mode for mode in step[1:] if mode != self._geometry.control]
        start = max(self._free_at.get(mode, 0.0) for mode in modes)
        self._free_at.update(dict.fromkeys(modes, start + time))
        self._gate_error += error
        self.steps.append(step)
