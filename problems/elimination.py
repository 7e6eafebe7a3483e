"""The exact maximum of a sum of tables, by eliminating one variable after another."""

import heapq
import math
from collections.abc import Iterable, Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.problems.tables import Term


def elimination_order(
    sizes: Sequence[int], scopes: Iterable[Sequence[int]], most: int
) -> list[int] | None:
    """Each variable in turn that makes the smallest table; None if one passes `most` entries."""
    joined = [{i} for i in range(len(sizes))]
    for scope in scopes:
        for i in scope:
            joined[i].update(scope)

    def entries(i: int) -> int:
        return math.prod(sizes[j] for j in joined[i])

    waiting = [(entries(i), i) for i in range(len(sizes))]
    heapq.heapify(waiting)
    order: dict[int, None] = {}
    while waiting:
        size, i = heapq.heappop(waiting)
        if i in order or size != entries(i):
            continue
        if size > most:
            return None
        order[i] = None
        for j in joined[i] - {i}:
            joined[j] = (joined[j] | joined[i]) - {i}
            heapq.heappush(waiting, (entries(j), j))
    return list(order)


def maximise(sizes: Sequence[int], terms: Iterable[Term], order: Sequence[int]) -> list[int]:
    """A best assignment. Tables may have any number of variables, and −∞ where they forbid."""
    rank = {variable: place for place, variable in enumerate(order)}
    buckets: dict[int, list[Term]] = {variable: [] for variable in order}
    for variables, table in terms:
        buckets[min(variables, key=rank.__getitem__)].append((variables, table))
    choices: list[tuple[list[int], Array]] = []
    for variable in order:
        own = buckets.pop(variable)
        scope = sorted({variable, *(i for v, _ in own for i in v)}, key=rank.__getitem__)
        total = np.zeros([sizes[i] for i in scope])
        for variables, table in own:
            in_order = table.transpose(np.argsort([rank[i] for i in variables]))
            total += in_order.reshape([sizes[i] if i in variables else 1 for i in scope])
        choices.append((scope, total.argmax(axis=0).astype(np.min_scalar_type(sizes[variable]))))
        if len(scope) > 1:
            buckets[scope[1]].append((tuple(scope[1:]), total.max(axis=0)))
    best = [0] * len(sizes)
    for (variable, *rest), choice in reversed(choices):
        best[variable] = int(choice[tuple(best[i] for i in rest)])
    return best
