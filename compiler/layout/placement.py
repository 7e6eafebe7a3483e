"""A first mode for each qudit: partners close together, on the modes and links of least error."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from fockstack.common.arrays import Array
from fockstack.compiler.layout.annealing import anneal
from fockstack.compiler.layout.geometry import UNREACHABLE, Geometry
from fockstack.compiler.layout.tasks import ANYWHERE, Task

_TEMPERATURES = 60
_TRIES_PER_QUDIT = 60
_NEARBY = 6


class Placer:
    def __init__(self, tasks: Sequence[Task], qudits: int, geometry: Geometry) -> None:
        counts = Counter((t.first, t.second) for t in tasks if t.second != ANYWHERE)
        counts.update({(b, a): count for (a, b), count in counts.items() if b < qudits})
        rows, columns = np.array(list(counts), dtype=int).reshape(-1, 2).T
        gates = csr_array((list(counts.values()), (rows, columns)), (qudits, qudits + 1), float)
        busiest = max(float(gates.sum(axis=1).max()), 1.0)
        sites = busiest * geometry.rest
        # An impossible gate must outweigh anything that moving two qudits can gain.
        possible = geometry.gaps < UNREACHABLE
        costliest = float(geometry.errors.max(where=possible, initial=0))
        pairs = np.where(possible, geometry.errors, 2 * (busiest * costliest + float(sites.max())))
        self.qudits, self.modes = qudits, geometry.size
        self.problem = gates.indptr.astype(int), gates.indices.astype(int), gates.data, pairs, sites
        self._nearby = np.array([_nearest(pairs[mode, :-1], mode) for mode in range(self.modes)])
        self._temperatures = _temperatures(pairs, sites, busiest)

    def place(self, random: np.random.Generator) -> list[int]:
        place = np.append(np.arange(self.qudits), self.modes)
        occupant = np.full(self.modes, -1)
        occupant[: self.qudits] = place[:-1]
        best, cost, least = place.copy(), 0.0, 0.0
        for temperature in self._temperatures:
            draws = random.random((_TRIES_PER_QUDIT * self.qudits, 4))
            cost += anneal(place, occupant, *self.problem, self._nearby, temperature, draws)
            if cost < least - 1e-3 * self._temperatures[-1]:
                best, least = place.copy(), cost
        return [int(mode) for mode in best[:-1]]


def _nearest(costs: Array, mode: int) -> Array:
    order = np.argsort(costs, kind="stable")
    return np.asarray(order[order != mode][:_NEARBY] if len(order) > 1 else order)


def _temperatures(pairs: Array, sites: Array, busiest: float) -> Array:
    """From the scale of the largest differences in cost to well below the smallest."""
    levels = np.unique(pairs[:: 1 + len(pairs) // 16, :-1])
    steps = np.concatenate([np.diff(levels), np.diff(np.unique(sites))])
    spread = max(float(np.ptp(levels)), float(np.ptp(sites)), float(np.ptp(pairs[:, -1])), 1e-12)
    finest = steps[steps > 1e-4 * spread].min(initial=spread)
    return np.geomspace(0.3 * spread * busiest**0.5, 0.1 * finest, _TEMPERATURES)
