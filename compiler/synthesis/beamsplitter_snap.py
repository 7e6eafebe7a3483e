"""Any diagonal gate on two qudits as beamsplitters with SNAPs between them.

Both gates conserve the photon number, so the states with n₁ + n₂ up to that of the top qudit state
hold everything, and nothing is truncated.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array, frozen, wrapped
from fockstack.common.cache import cached
from fockstack.common.least_squares import minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track
from fockstack.compiler.synthesis.chain import Chain, PhaseStage, fewest

_EFFORT = 40_000  # Sets the number of random starts: the more each costs, the fewer.


class BeamsplitterSequence(NamedTuple):
    """BS(thetas[0]), SNAP(phases[0, 0]) ⊗ SNAP(phases[0, 1]), BS(thetas[1]), …, all with φ = 0.

    The product is the target times a diagonal gate on each qudit alone, which frames take up.
    """

    thetas: Array
    phases: Array
    infidelity: float


class PairSpace(NamedTuple):
    """The states of two modes with at most `top` photons: their n₁, their n₂, and a₁†a₂."""

    first: Array
    second: Array
    hop: Array

    def columns(self, sizes: tuple[int, ...]) -> Array:
        """The qudit states, one a column, with the first qudit the most significant."""
        wanted_first, wanted_second = np.indices(sizes).reshape(2, -1)
        found = (self.first[:, None] == wanted_first) & (self.second[:, None] == wanted_second)
        return np.asarray(found, dtype=complex)


@cache
def pair_space(top: int) -> PairSpace:
    first, second = np.array(
        [(n, total - n) for total in range(top + 1) for n in range(total + 1)]
    ).T
    hop = np.diag(np.sqrt((first + 1) * second)[:-1], -1)
    return PairSpace(frozen(first, int), frozen(second, int), frozen(hop))


def interaction(phases: Array) -> Array:
    """The part of a two-qudit diagonal that no diagonal on either qudit alone can make."""
    return wrapped(phases - phases[:1] - phases[:, :1] + phases[0, 0])


def synthesize_beamsplitters(
    phases: Array, *, tolerance: float = 1e-6, both_modes: bool = True, seed: int = 0
) -> BeamsplitterSequence:
    """The fewest beamsplitters found for exp(i·phases), or the best sequence if none is enough.

    Without `both_modes`, only the first mode gets SNAPs.
    """
    table = np.round(interaction(np.asarray(phases, dtype=float)), 12)
    return BeamsplitterSequence(*_search(table, tolerance, both_modes, seed))


@cached
def _search(
    table: Array, tolerance: float, both_modes: bool, seed: int
) -> tuple[Array, Array, float]:
    @cache
    def attempt(count: int) -> tuple[float, BeamsplitterSequence]:
        found = _best_of_starts(table, count, tolerance, both_modes, seed)
        return found.infidelity, found

    with single_threaded_blas():
        if (empty := attempt(0))[0] <= tolerance:
            return empty[1]
        # Gates with a symmetry, such as a colouring edge, need far fewer than a generic one.
        if (special := fewest(attempt, 3, 3, tolerance))[0] <= tolerance:
            return special[1]
        generic = _generic_count(table.shape, both_modes)
        return fewest(attempt, generic, 2 * generic + 4, tolerance)[1]


def _generic_count(sizes: tuple[int, ...], both_modes: bool) -> int:
    """Beamsplitters at which the parameters match the conditions on the qudit states."""
    held = np.bincount(np.indices(sizes).sum(axis=0).ravel())
    conditions = int(held @ (2 * np.arange(1, len(held) + 1) - held))
    return math.ceil(conditions / ((1 + both_modes) * (len(held) - 1) + 1))


def _best_of_starts(
    table: Array, count: int, tolerance: float, both_modes: bool, seed: int
) -> BeamsplitterSequence:
    top = sum(table.shape) - 2
    space = pair_space(top)
    values, vectors = np.linalg.eigh(space.hop + space.hop.T)
    on_first = space.first == np.arange(top + 1)[:, None]
    on_second = space.second == np.arange(top + 1)[:, None]
    mix = PhaseStage(-values[None] / 2, 1)
    snaps = PhaseStage(np.vstack([on_first[1:], on_second[1:]]) if both_modes else on_first[1:], 0)
    stages = [PhaseStage(on_first[:0], 0), *[mix, snaps] * count][: 2 * count]
    stages.append(
        PhaseStage(np.vstack([on_first[: table.shape[0]], on_second[1 : table.shape[1]]]))
    )
    chain = Chain([vectors.T, vectors], stages)
    # States of different total number never meet, so they can share a column.
    packing = np.tile(np.eye(table.shape[1]), (table.shape[0], 1))
    columns = space.columns(table.shape)
    residuals = chain.residuals(columns @ packing, columns * np.exp(1j * table.ravel()) @ packing)
    rng = np.random.default_rng([seed, count])
    best, least = np.zeros(chain.parameters), np.inf
    starts = int(np.clip(_EFFORT / (len(values) * max(count, 1)) ** 1.5, 3, 60))
    for start in track(range(starts if count > 1 else 3), f"trying {count} beamsplitters"):
        x = rng.uniform(-np.pi, np.pi, chain.parameters) * (count > 0)
        if start % 2 == 0:  # The symmetric solutions use balanced beamsplitters.
            for theta in chain.split(x)[1::2]:
                theta[:] = np.pi / 2
        x, error = minimise(residuals, x, goal=tolerance / 1e4, stall=0.1)
        if error < least:
            best, least = x, error
        if least <= tolerance:
            break
    parts = chain.split(best)
    phases = np.zeros((max(count - 1, 0), 2, top + 1))
    for layer, part in zip(phases, parts[2:-1:2], strict=True):
        layer[: len(part) // top, 1:] = part.reshape(-1, top)
    # A whole turn of a beamsplitter is the parity of n₁ + n₂, a diagonal on each qudit alone.
    thetas = wrapped([part[0] for part in parts[1::2]])
    return BeamsplitterSequence(thetas, wrapped(phases), least)
