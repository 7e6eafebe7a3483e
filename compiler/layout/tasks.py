"""The gates to route, and which of them may run next."""

from collections.abc import Sequence
from typing import NamedTuple

ANYWHERE = -1
"""In place of the second qudit: the gate needs neither a partner nor a controlled mode.

As an index it picks the last entry of a list of qudits, which is control.
"""


class Task(NamedTuple):
    """A gate on two qudits. With `second` one past the last qudit, it needs a controlled mode."""

    first: int
    second: int
    diagonal: bool


class Frontier:
    """The tasks that are ready. Diagonal gates in a row commute, so they open together."""

    def __init__(self, tasks: Sequence[Task], qudits: int) -> None:
        self._members = [[q for q in task[:2] if 0 <= q < qudits] for task in tasks]
        self._groups: list[list[list[int]]] = [[] for _ in range(qudits)]
        self.left = [0] * (qudits + 1)
        """How many tasks each qudit still has; control counts none."""
        for index in reversed(range(len(tasks))):
            for qudit in self._members[index]:
                groups = self._groups[qudit]
                if not (groups and tasks[index].diagonal and tasks[groups[-1][0]].diagonal):
                    groups.append([])
                groups[-1].append(index)
                self.left[qudit] += 1
        self._blocked = [len(members) for members in self._members]
        self.open: list[set[int]] = [set() for _ in range(qudits)]
        """Each qudit's present group, less what is done. A task in it may wait for its partner."""
        self.ready: set[int] = set()
        for qudit in range(qudits):
            self._advance(qudit)

    def finish(self, index: int) -> None:
        self.ready.remove(index)
        for qudit in self._members[index]:
            self.left[qudit] -= 1
            self.open[qudit].remove(index)
            self._advance(qudit)

    def _advance(self, qudit: int) -> None:
        if self.open[qudit] or not self._groups[qudit]:
            return
        for index in self._groups[qudit].pop():
            self.open[qudit].add(index)
            self._blocked[index] -= 1
            if not self._blocked[index]:
                self.ready.add(index)
