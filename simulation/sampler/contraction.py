"""A product of tables, summed over its variables by contracting two tables at a time."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.problems.elimination import elimination_order

Scope = tuple[int, ...]
Factor = tuple[Scope, Array]
"""A table, after the variables of its axes."""
VAST = 2**60
"""No order of elimination is followed beyond a table of this many entries."""
_BYTES_AN_ENTRY = 24  # Each table and its environment in single precision, and a transposed copy.
_ENTRIES_WORTH_A_TRY = 500  # For each table.
_BEYOND_HELP = 10**11
_MOST_TRIES = 200


class Contraction:
    """A binary tree whose leaves are the tables. A node keeps the variables that occur outside it.

    Attributes:
        entries: The entries of all the tables on the way.
        bytes: The memory that they take.
    """

    def __init__(self, scopes: Sequence[Scope], sizes: Mapping[int, int], order: Scope) -> None:
        self._scopes = [frozenset(scope) for scope in scopes]
        self._children: dict[int, tuple[int, int]] = {}
        self._entries = [math.prod(sizes[v] for v in scope) for scope in scopes]
        uses = Counter(variable for scope in scopes for variable in scope)
        holders: dict[int, set[int]] = {variable: set() for variable in uses}
        for node, scope in enumerate(scopes):
            for variable in scope:
                holders[variable].add(node)
        loose = set(range(len(scopes)))
        for group in (*(holders[variable] for variable in order), loose):
            first, *others = sorted(group, key=lambda n: (self._entries[n], n)) or [0]
            for second in others:
                one, other, node = self._scopes[first], self._scopes[second], len(self._scopes)
                uses.subtract(one & other)
                kept = frozenset(v for v in one | other if uses[v] > 1)
                for variable in one | other:
                    holders[variable] -= {first, second}
                for variable in kept:
                    holders[variable].add(node)
                loose -= {first, second}
                loose.add(node)
                self._scopes.append(kept)
                self._entries.append(math.prod(sizes[v] for v in kept))
                self._children[node], first = (first, second), node
        self.entries = sum(self._entries)
        self.bytes = _BYTES_AN_ENTRY * self.entries

    def environments(
        self, factors: list[Factor], wanted: Collection[int]
    ) -> Iterator[tuple[int, Array]]:
        """For each wanted factor, the sum of all the others as a table like it, up to a constant.

        The caller may replace that factor in the list before it asks for the next. The whole
        visit costs about three contractions, however many factors are wanted.
        """
        work = dict.fromkeys(wanted, 0)
        for node, children in self._children.items():
            if any(child in work for child in children):
                work[node] = self._entries[node] + sum(work.get(child, 0) for child in children)
        known: dict[int, Factor] = {}
        unit: Factor = (), np.ones((), np.complex64)
        stack: list[tuple[int, Factor, int | None]] = [(len(self._scopes) - 1, unit, None)]
        while stack:
            node, outside, sibling = stack.pop()
            if sibling is not None:
                beside = self._value(sibling, factors, known)
                outside = contract(outside, beside, self._scopes[node])
            if node in self._children:
                known.pop(node, None)
                # The heavier side goes first, so that it is summed only once it is final.
                light, heavy = sorted(self._children[node], key=lambda child: work.get(child, -1))
                sides = (light, outside, heavy), (heavy, outside, light)
                stack += [side for side in sides if side[0] in work]
            else:
                scope, table = factors[node]
                variables, found = contract((scope, np.ones_like(table)), outside, scope)
                yield node, found.transpose([variables.index(variable) for variable in scope])

    def _value(self, top: int, factors: Sequence[Factor], known: dict[int, Factor]) -> Factor:
        missing = [top]
        for node in missing:
            if node not in known:
                missing += self._children.get(node, ())
        for node in reversed(missing):
            if node not in self._children:
                known[node] = factors[node]
            elif node not in known:
                first, second = self._children[node]
                known[node] = contract(known[first], known[second], self._scopes[node])
        return known[top]


def narrow_contraction(scopes: Sequence[Scope], sizes: Sequence[int]) -> Contraction | None:
    """The best of some greedy orders, with more tries where they may save more. None if vast."""
    variables = list(dict.fromkeys(variable for scope in scopes for variable in scope))
    own = {variable: sizes[variable] for variable in variables}
    best, random = None, None
    for tries in range(1, _MOST_TRIES + 1):
        number = {variable: index for index, variable in enumerate(variables)}
        numbered = ([number[variable] for variable in scope] for scope in scopes)
        order = elimination_order([own[variable] for variable in variables], numbered, VAST)
        if order is None:
            break
        found = Contraction(scopes, own, tuple(variables[index] for index in order))
        if best is None or found.entries < best.entries:
            best = found
        if not tries * len(scopes) * _ENTRIES_WORTH_A_TRY < best.entries < _BEYOND_HELP:
            break
        random = random or np.random.default_rng(0)
        random.shuffle(variables)  # Ties fall another way.
    return best


def contract(first: Factor, second: Factor, kept: Collection[int]) -> Factor:
    """The product of two tables, summed over the variables that are not kept, with norm one."""
    (one, left), (other, right) = first, second
    both = [v for v in one if v in other and v in kept]
    summed = [v for v in one if v in other and v not in kept]
    rows, columns = [v for v in one if v not in other], [v for v in other if v not in one]
    sizes = dict(zip(one + other, left.shape + right.shape, strict=True))
    batch, inner = math.prod([sizes[v] for v in both]), math.prod([sizes[v] for v in summed])
    left = left.transpose([one.index(v) for v in both + rows + summed]).reshape(batch, -1, inner)
    right = right.transpose([other.index(v) for v in both + summed + columns])
    right = right.reshape(batch, inner, -1)
    product = left @ right if summed else left * right
    product *= 1 / (math.sqrt(np.vdot(product, product).real) or 1)
    scope = both + rows + columns
    product = product.reshape([sizes[v] for v in scope])
    if lone := tuple(axis for axis, v in enumerate(scope) if v not in kept):
        return tuple(v for v in scope if v in kept), np.asarray(product.sum(axis=lone))
    return tuple(scope), product
