"""The search for a short chain of conditional displacements.

Only the first chain is random. Each later one is a good chain with a layer taken out, put in or
moved, so that it starts near a minimum.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.least_squares import minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track
from fockstack.compiler.synthesis.conditional_chain import (
    ConditionalChain,
    Goal,
    closing_layers,
    rotations_of,
    turns_of,
)

_RECHECK_LEVELS = 8
_WORK = 40_000_000
"""Sets how many chains a search tries. Unlike a time limit, it is the same on every machine."""
_MOST_CHAINS = 80
_HOPELESS = 1.5
"""The further a depth's best error is beyond this many tolerances, the sooner it is given up."""
_error = attrgetter("error")


class Found(NamedTuple):
    """The mode of each conditional layer, and each layer's turn and β, closing layers included.

    `error` is rechecked at a larger cutoff, and `phases` are the goal's free ones.
    """

    axes: tuple[int, ...]
    turns: Array
    betas: Array
    phases: Array
    error: float


def shortest(goal: Goal, levels: int, tolerance: float, guess: int, seed: int) -> Found:
    """The shallowest chain found within the tolerance, or else the best up to thrice the guess."""
    with single_threaded_blas():
        search = _Search(goal, levels, tolerance, guess, seed)
        if (best := search.unconditional()).error <= tolerance:
            return search.polished(best)
        best = search.attempt(depth := guess)
        while best.error > tolerance and depth < 3 * guess:
            depth += math.ceil(depth / 10)
            best = min(best, search.attempt(depth), key=_error)
        while best.error <= tolerance and len(best.axes) > 1 and search.chains_left > 0:
            if (shorter := search.attempt(len(best.axes) - 1)).error > tolerance:
                break
            best = shorter
        return search.polished(best)


def work_of(goal: Goal, levels: int, depth: int) -> int:
    """Complex multiplications in one Jacobian."""
    return int(4 * depth**2 * levels ** (goal.columns.ndim - 1) * goal.columns.shape[-1])


class _Search:
    def __init__(self, goal: Goal, levels: int, tolerance: float, guess: int, seed: int) -> None:
        self._goal, self._levels, self._tolerance = goal, levels, tolerance
        self._modes = goal.columns.ndim - 2
        self._rng = np.random.default_rng(seed)
        self._best: dict[int, Found] = {}
        self.chains_left = min(max(_WORK // work_of(goal, levels, guess), 4), _MOST_CHAINS)
        self._tries = max(self.chains_left // 4, 1)

    def unconditional(self) -> Found:
        nothing = np.zeros(closing_layers(self._goal), complex)
        return self._optimised(self._measured((), nothing, nothing, np.zeros(len(self._goal.free))))

    def polished(self, chain: Found) -> Found:
        """Taken beyond the tolerance, as far as these gates go."""
        return min(chain, self._optimised(chain, share=1e-3), key=_error)

    def attempt(self, depth: int) -> Found:
        starts, tries = self._starts(depth), self._tries if self.chains_left > 0 else 1
        self._best.pop(depth, None)
        for done in track(range(1, tries + 1), f"trying {depth} conditional displacements"):
            found = self._optimised(next(starts))
            self.chains_left -= 1
            best = self._best[depth] = min(self._best.get(depth, found), found, key=_error)
            if not self._tolerance < best.error < _HOPELESS * self._tolerance * tries / done:
                break
        return best

    def _starts(self, depth: int) -> Iterator[Found]:
        if longer := self._best.get(depth + 1):
            yield from self._shortened(longer)[:2]
        elif self._best:
            chain = self._best[max(self._best)]
            while len(chain.axes) < depth:
                chain = self._lengthened(chain)
            yield chain
        else:
            yield self._random(depth)
        while True:
            # Short chains have few minima, which lie far apart.
            if self._rng.random() * depth < 3:
                yield self._random(depth)
            else:
                others = self._shortened(self._best[depth])
                yield self._lengthened(others[int(self._rng.random() ** 2 * depth)])

    def _random(self, depth: int) -> Found:
        count = depth + closing_layers(self._goal)
        axes = tuple(layer % self._modes for layer in range(depth))
        betas = 0.4 * self._normal(count)
        betas[depth:] = 0
        return self._measured(axes, self._normal(count), betas, np.zeros(len(self._goal.free)))

    def _shortened(self, chain: Found) -> list[Found]:
        """The chain without each of its layers in turn, the least damaged first."""
        found = []
        for layer in range(len(chain.axes)):
            rotations = rotations_of(chain.turns)
            rotations[layer + 1] = rotations[layer + 1] @ rotations[layer]
            turns = turns_of(np.delete(rotations, layer, axis=0))
            axes = chain.axes[:layer] + chain.axes[layer + 1 :]
            found.append(self._measured(axes, turns, np.delete(chain.betas, layer), chain.phases))
        return sorted(found, key=lambda other: other.error)

    def _lengthened(self, chain: Found) -> Found:
        """With a small displacement, conditioned on some axis of the ancilla, put in somewhere."""
        layer, axis = self._rng.integers([len(chain.axes) + 1, self._modes]).tolist()
        rotations = rotations_of(np.insert(chain.turns, layer, self._normal(1)))
        rotations[layer + 1] = rotations[layer + 1] @ rotations[layer].conj().T
        betas = np.insert(chain.betas, layer, 0.2 * self._normal(1))
        axes = (*chain.axes[:layer], axis, *chain.axes[layer:])
        return self._measured(axes, turns_of(rotations), betas, chain.phases)

    def _measured(self, axes: tuple[int, ...], turns: Array, betas: Array, phases: Array) -> Found:
        chain = ConditionalChain(self._goal, axes, self._levels)
        return Found(axes, turns, betas, *chain.aligned(turns, betas, phases))

    def _optimised(self, start: Found, share: float = 0.9) -> Found:
        chain = ConditionalChain(self._goal, start.axes, self._levels)
        count = 4 * len(start.turns)
        x = np.append(np.column_stack([start.turns, start.betas]).view(float), start.phases)
        # Small displacements are quick, and keep the state away from the cutoff.
        penalty = np.zeros_like(x)
        penalty[:count].reshape(-1, 4)[:, 2:] = self._tolerance / (2 * count)
        x, _ = minimise(
            chain.residuals, x, goal=share * self._tolerance, stall=0.04, penalty=penalty
        )
        turns, betas = x[:count].view(complex).reshape(-1, 2).T
        wider = ConditionalChain(self._goal, start.axes, self._levels + _RECHECK_LEVELS)
        return Found(start.axes, turns, betas, *wider.aligned(turns, betas, x[count:]))

    def _normal(self, count: int) -> Array:
        return self._rng.normal(size=2 * count).view(complex)
