"""Noiseless QAOA that never leaves the assignments which meet every hard constraint."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import expm_multiply

from fockstack.common.arrays import Array, levels_of, strides
from fockstack.common.errors import InputError
from fockstack.common.machine import require_memory
from fockstack.problems.constraints import Total
from fockstack.problems.problem import Problem
from fockstack.qaoa.statevector import Basis

_STATES_AT_ONCE = 2**16
_GAP = 4.0  # Of the mixer that joins all states: that of X + X† on two levels.


def needs_feasible_mixer(problem: Problem) -> bool:
    """Allowed values alone need none: a qudit simply holds no others."""
    return problem.enforce == "mixer" and bool(problem.constraints)


class FeasibleStates(Basis):
    """Starts uniform over the feasible assignments; B joins those that differ in one variable.

    No such move keeps a `Total`, so B also joins those that differ in two variables of one. If
    some assignments are then still out of reach, as permutations are, it joins those that differ
    in two variables of any constraint; and failing that, every one with every other.
    """

    def __init__(self, problem: Problem) -> None:
        sizes = self._sizes = problem.hamiltonian.sizes
        work, remedy = f"The feasible mixer of {len(sizes)} qudits", "Enforce by penalty instead."
        require_memory(16 * len(sizes) * math.prod(sizes), work, remedy)
        self.indices = np.concatenate(list(self._feasible(problem)))
        if not len(self.indices):
            raise InputError(
                "the problem is infeasible: no assignment meets all of the constraints"
            )
        self._levels = levels_of(self.indices, sizes)
        self.cost = self.observed = problem.hamiltonian.values(self._levels)
        self._mixer: sparse.csr_array | None = None
        for kind in Total, object:
            bound = (sorted(c.variables) for c in problem.constraints if isinstance(c, kind))
            pairs = {pair for variables in bound for pair in itertools.combinations(variables, 2)}
            moves = [*((i,) for i in range(len(sizes))), *sorted(pairs)]
            most = sum(math.prod(sizes[i] - 1 for i in move) for move in moves)
            require_memory(16 * most * len(self.indices), work, remedy)
            ends = (joined for move in moves for joined in self._joined(move))
            rows, columns = np.concatenate([np.zeros((2, 0), int), *ends], axis=1)
            shape = len(self.cost), len(self.cost)
            mixer = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
            if connected_components(mixer, directed=False)[0] == 1:
                self._mixer = mixer
                break

    def mix(self, state: Array, beta: float) -> Array:
        if self._mixer is None:
            return np.asarray(state + np.expm1(-1j * beta * _GAP) * state.mean())
        return np.asarray(expm_multiply(-1j * beta * self._mixer, state, traceA=0))

    def generator(self, state: Array) -> Array:
        if self._mixer is None:
            return np.full_like(state, _GAP * state.mean())
        return np.asarray(self._mixer @ state)

    def levels(self, indices: Array) -> Array:
        return np.asarray(self._levels[indices])

    def product(self, factors: Sequence[Array]) -> Array:
        parts = (factor[levels] for factor, levels in zip(factors, self._levels.T, strict=True))
        return np.asarray(math.prod(parts))

    def _feasible(self, problem: Problem) -> Iterator[Array]:
        count = math.prod(self._sizes)
        for at in range(0, count, _STATES_AT_ONCE):
            indices = np.arange(at, min(at + _STATES_AT_ONCE, count))
            columns = zip(problem.domains, levels_of(indices, self._sizes).T, strict=True)
            values = np.transpose([np.take(domain, levels) for domain, levels in columns])
            yield indices[problem.violations(values) == 0]

    def _joined(self, move: tuple[int, ...]) -> Iterator[Array]:
        """The pairs of feasible states that differ in just these variables."""
        sizes, stride = np.take(self._sizes, move), strides(self._sizes)[list(move)]
        before = self._levels[:, move]
        for steps in itertools.product(*(range(1, d) for d in sizes)):
            after = self.indices + ((before + steps) % sizes - before) @ stride
            place = np.searchsorted(self.indices, after).clip(max=len(after) - 1)
            (found,) = np.nonzero(self.indices[place] == after)
            yield np.array([found, place[found]])
