"""Sums of one- and two-variable value tables: the form of every cost and penalty."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common.arrays import Array, frozen

Term = tuple[tuple[int, ...], Array]
"""One or two variables, and a table with an axis for each."""
_LOOKUPS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Tables:
    """f(x) = Σ unary[i][xᵢ] + Σ binary[i, j][xᵢ, xⱼ], with i < j."""

    sizes: tuple[int, ...]
    unary: Mapping[int, Array]
    binary: Mapping[tuple[int, int], Array]

    @classmethod
    def of(cls, sizes: Sequence[int], terms: Iterable[Term]) -> Self:
        """Add up the terms that share their variables."""
        unary: dict[int, Array] = {}
        binary: dict[tuple[int, int], Array] = {}
        for variables, table in terms:
            i, j = min(variables), max(variables)
            if i == j:
                unary[i] = frozen(unary.get(i, 0) + table)
            else:
                ordered = table.T if variables[0] > i else table
                binary[i, j] = frozen(binary.get((i, j), 0) + ordered)
        return cls(tuple(sizes), MappingProxyType(unary), MappingProxyType(binary))

    def terms(self) -> Iterator[Term]:
        yield from (((i,), table) for i, table in self.unary.items())
        yield from self.binary.items()

    def values(self, assignments: ArrayLike) -> Array:
        """f of each assignment; the last axis runs over the variables."""
        given = np.asarray(assignments, dtype=np.intp)
        rows = given.reshape(-1, len(self.sizes))
        first, second, stride, start, entries = self._flat
        step = max(1, _LOOKUPS_AT_ONCE // max(1, len(start)))
        result = np.zeros(len(rows))
        for at in range(0, len(rows), step):
            part = rows[at : at + step]
            found = entries[start + part[:, first] * stride + part[:, second]]
            result[at : at + step] = np.ascontiguousarray(found).sum(axis=1)
        return result.reshape(given.shape[:-1])

    def dense(self) -> Array:
        """f of every assignment in one flat array, the first variable the most significant."""
        axes = [i for i, d in enumerate(self.sizes) if d > 1]  # NumPy allows only 64.
        total = np.zeros([self.sizes[i] for i in axes])
        for variables, table in self.terms():
            total += table.reshape([self.sizes[i] if i in variables else 1 for i in axes])
        return total.ravel()

    def local(self, variable: int, assignment: Sequence[int] | Array) -> Array:
        """The terms of one variable at each of its values, with the others held at `assignment`."""
        total = np.zeros(self.sizes[variable]) + self.unary.get(variable, 0)
        for other, table in self.neighbours[variable].items():
            total += table[:, assignment[other]]
        return np.asarray(total)

    def restricted(self, domains: Sequence[Sequence[int]]) -> Self:
        """The same function of n, where variable i takes the value `domains[i][n]`."""
        terms = ((v, table[np.ix_(*(domains[i] for i in v))]) for v, table in self.terms())
        return self.of([len(domain) for domain in domains], terms)

    def reach(self) -> float:
        """An upper bound on what a change of one variable can do to f."""
        spread = np.zeros(len(self.sizes))
        for variables, table in self.terms():
            spread[list(variables)] += np.ptp(table)
        return float(spread.max())

    @cached_property
    def neighbours(self) -> tuple[dict[int, Array], ...]:
        """For each variable, its pair tables by the other variable, with its own axis first."""
        found: tuple[dict[int, Array], ...] = tuple({} for _ in self.sizes)
        for (i, j), table in self.binary.items():
            found[i][j], found[j][i] = table, table.T
        return found

    @cached_property
    def _flat(self) -> tuple[Array, ...]:
        """All tables end to end, so that one lookup serves every term."""
        terms = list(self.terms())
        rows = [(v[0], v[-1], t.shape[-1] * (t.ndim - 1), t.size) for v, t in terms]
        first, second, stride, size = np.array(rows, dtype=np.intp).reshape(-1, 4).T
        entries = np.concatenate([np.zeros(0), *(table.ravel() for _, table in terms)])
        return first, second, stride, np.cumsum(size) - size, entries
