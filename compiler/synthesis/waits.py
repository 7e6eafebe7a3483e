"""Any diagonal gate on two qudits as cross-Kerr waits between permutations of their levels."""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.cache import cached
from fockstack.common.errors import CompileError
from fockstack.compiler.synthesis.beamsplitter_snap import interaction

_MOST_CANDIDATES = 20_000


class Waits(NamedTuple):
    """During wait j, level a of the first qudit sits at Fock level first[j, a], and so the second.

    Σ angles[j]·first[j, a]·second[j, b] is the target, up to a diagonal on each qudit alone.
    """

    first: Array
    second: Array
    angles: Array

    def tables(self) -> Array:
        """What a unit angle of each wait adds to the interaction, one flat table a row."""
        return _tables(self.first, self.second)


def synthesize_waits(phases: Array, seed: int = 0) -> Waits:
    """One wait if the phases are bilinear; otherwise positive waits of least total angle."""
    table = interaction(np.asarray(phases, dtype=float))
    first, second = (np.arange(size)[None] for size in table.shape)
    angle = table[1, 1] % (2 * math.pi)
    if abs(wrapped(table - angle * first.T * second)).max() < 1e-9:
        return Waits(first, second, np.array([angle]))
    # Whole turns change nothing, so start from the equivalent table with the smallest entries.
    centred = wrapped(phases - np.angle(np.exp(1j * phases).mean()))
    return Waits(*_least_total(np.round(centred, 12), seed))


@cached
def _least_total(phases: Array, seed: int) -> tuple[Array, Array, Array]:
    """A linear program, whose vertices have at most (d − 1)² waits."""
    from scipy.optimize import linprog

    first, second = _candidates(phases.shape, np.random.default_rng(seed))
    wanted = phases - phases[:1] - phases[:, :1] + phases[0, 0]
    # Among equal totals, leaving a qudit as it is saves a permutation.
    moved = sum((order != np.arange(order.shape[1])).any(axis=1) for order in (first, second))
    result = linprog(
        1 + 1e-6 * moved, A_eq=_tables(first, second).T, b_eq=wanted.ravel(), method="highs-ds"
    )
    if not result.success:
        raise CompileError(f"no cross-Kerr waits were found for this gate: {result.message}")
    used = np.flatnonzero(result.x > 1e-9)
    return first[used], second[used], result.x[used]


def _candidates(sizes: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
    """Every pair of permutations, or a sample that has many equal pairs, as a colouring needs."""
    if math.prod(map(math.factorial, sizes)) <= _MOST_CANDIDATES:
        first, second = (np.array(list(permutations(range(size)))) for size in sizes)
        return np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))
    first, second = (
        rng.permuted(np.tile(np.arange(n), (_MOST_CANDIDATES, 1)), axis=1) for n in sizes
    )
    if sizes[0] == sizes[1]:
        second[::3] = first[::3]
        second[1::3] = sizes[0] - 1 - first[1::3]
    return first, second


def _tables(first: Array, second: Array) -> Array:
    products = (first - first[:, :1])[:, :, None] * (second - second[:, :1])[:, None, :]
    return np.asarray(products.reshape(len(products), -1), dtype=float)
