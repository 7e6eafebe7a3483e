"""How far apart a device's modes are, for the purpose of a gate."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fockstack.common.arrays import Array
from fockstack.common.progress import track

Link = tuple[int, int, float]
UNREACHABLE = np.iinfo(np.int16).max
SWAP_TIME = 0.06
"""In units of a two-qudit gate's time."""
_ROWS_AT_ONCE = 256
_LEAST_COST = 1e-9


class Geometry:
    """The tables have a row for each mode, and a column for each mode and then for `control`.

    `control` is a fictitious mode beside every controlled one, so that a one-qudit gate is
    routed like a gate between two qudits.
    """

    def __init__(
        self,
        rest: Sequence[float],
        controlled: Sequence[int],
        swaps: Sequence[Link],
        entanglers: Sequence[Link],
    ) -> None:
        self.control = self.size = len(rest)
        self.rest = np.array(rest, dtype=float) + _LEAST_COST
        self.controlled = frozenset(controlled)
        self.swap_error, self.gate_error = _both_ways(swaps), _both_ways(entanglers)
        self.neighbours: list[list[int]] = [[] for _ in rest]
        for first, second in self.swap_error:
            self.neighbours[first].append(second)

    @cached_property
    def gaps(self) -> Array:
        """The fewest swaps after which qudits in two modes can share a gate."""
        return self._table(
            dict.fromkeys(self.swap_error, 1), dict.fromkeys(self.gate_error, 0), np.int16
        )

    @cached_property
    def errors(self) -> Array:
        """The least error of such swaps and the gate; each swap also keeps two qudits waiting."""
        waiting = 2 * SWAP_TIME * float(self.rest.min())
        swaps = {pair: error + waiting for pair, error in self.swap_error.items()}
        return self._table(swaps, self.gate_error, np.float32)

    def _table(
        self, swaps: dict[tuple[int, int], float], gates: dict[tuple[int, int], float], kind: type
    ) -> Array:
        """Shortest paths that cross, by one gate, from a copy of the swap graph to a second."""
        size = self.size
        arcs = [(a + copy, b + copy, cost) for (a, b), cost in swaps.items() for copy in (0, size)]
        arcs += [(a, b + size, cost) for (a, b), cost in gates.items()]
        arcs += [(mode, 2 * size, 0.0) for mode in self.controlled]
        tails, heads, costs = np.array(arcs).reshape(-1, 3).T
        ends = tails.astype(np.int32), heads.astype(np.int32)
        graph = csr_array((costs, ends), shape=(2 * size + 1, 2 * size + 1))
        table: Array = np.empty((size, size + 1), dtype=kind)
        for start in track(range(0, size, _ROWS_AT_ONCE), "measuring the device"):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, size))
            table[rows] = np.minimum(dijkstra(graph, indices=rows)[:, size:], UNREACHABLE)
        return table


def _both_ways(links: Sequence[Link]) -> dict[tuple[int, int], float]:
    return {pair: cost for a, b, cost in links for pair in ((a, b), (b, a))}
