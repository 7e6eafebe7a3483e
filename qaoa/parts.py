"""The mean of several QAOA layers as a sum over small parts: components and light cones.

After p layers a term feels only the variables within p steps of its own. Parts with the same
tables, as in a ring or a tree, are simulated once.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import networkx as nx

from fockstack.problems.tables import Tables, Term

_LARGEST_PART = 2**23
_LEAST_WORK = 2**10  # A tiny part takes about as long as one of this many states.


class Part(NamedTuple):
    """QAOA under `cost`, whose mean of `observed` is its share of the whole mean."""

    cost: Tables
    observed: Tables


def split(cost: Tables, observed: Tables, layers: int, most: int) -> list[Part] | None:
    """Parts with at most `most` states in all, or None if there are none."""
    graph = nx.empty_graph(len(cost.sizes))
    graph.add_edges_from(cost.binary)
    components = [sorted(members) for members in nx.connected_components(graph)]
    home = {i: index for index, members in enumerate(components) for i in members}
    terms: dict[int, list[Term]] = defaultdict(list)
    for term in observed.terms():
        terms[home[term[0][0]]].append(term)
    found = _Parts(cost)
    for index, own in terms.items():
        members, cones = components[index], _Parts(cost)
        whole = math.prod(cost.sizes[i] for i in members)
        whole = whole if whole <= _LARGEST_PART else most + 1
        room = min(whole - 1, most)
        if all(cones.add_cone(term, layers) and cones.work <= room for term in own):
            for part in cones.parts():
                found.add(part.cost, part.observed.terms())
        elif whole <= most:
            found.add_within(members, len(members), own)
        else:
            return None
        if found.work > most:
            return None
    return found.parts()


class _Parts:
    def __init__(self, cost: Tables) -> None:
        self._cost, self.work = cost, 0
        self._found: dict[Hashable, tuple[Tables, list[Term]]] = {}

    def add_cone(self, term: Term, layers: int) -> bool:
        """False if the term's light cone is too large."""
        members, inner = dict.fromkeys(term[0]), 0
        for _ in range(layers):
            inner = len(members)
            members |= {j: None for i in members for j in self._cost.neighbours[i]}
            if math.prod(self._cost.sizes[i] for i in members) > _LARGEST_PART:
                return False
        self.add_within(list(members), inner, [term])
        return True

    def add_within(self, members: Sequence[int], inner: int, observed: Iterable[Term]) -> None:
        """Only tables that touch the first `inner` members can reach the observed terms."""
        cost, place = self._cost, {variable: at for at, variable in enumerate(members)}
        terms: list[Term] = []
        for at, i in enumerate(members[:inner]):
            terms += [((at,), cost.unary[i])] if i in cost.unary else []
            terms += [((at, place[j]), t) for j, t in cost.neighbours[i].items() if place[j] > at]
        own = Tables.of([cost.sizes[i] for i in members], terms)
        self.add(own, ((tuple(place[i] for i in v), table) for v, table in observed))

    def add(self, cost: Tables, observed: Iterable[Term]) -> None:
        key = cost.sizes, frozenset((v, table.tobytes()) for v, table in cost.terms())
        if key not in self._found:
            self._found[key] = cost, []
            self.work += max(math.prod(cost.sizes), _LEAST_WORK)
        self._found[key][1].extend(observed)

    def parts(self) -> list[Part]:
        return [Part(cost, Tables.of(cost.sizes, terms)) for cost, terms in self._found.values()]
