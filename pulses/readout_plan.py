"""Which steps a readout takes, and which level each row of its results then stands for.

A step is some pulses and an acquisition. Steps are Markov matrices on the states of
`readout_model`, so the probability of every row of results from every level is known exactly. A
beam search finds the sequence with the least cost, and each row names its most likely level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.decoding import LEAKED

_DOUBTS = np.array([0.07, 0.12, 0.2, 0.3, 0.5, 1.0])
"""A row names no level if its best guess is wrong more often than one of these."""
_STEP_COST = 3e-4
_WORTH_A_STEP = 0.985
_BEAM_STATES = 700
_CERTAIN = 0.02


class Acquisition(NamedTuple):
    """The matrices up to the middle of an acquisition and from there to the end of its ring-down,
    and the probability of each result (a row) in each state."""

    before: Array
    results: Array
    after: Array

    def split(self, joint: Array, step: Array) -> Array:
        """From levels × rows of results × states to the same after one more step."""
        found = (joint @ (self.before @ step).T)[:, :, None] * self.results
        return np.asarray(found.reshape(len(joint), -1, joint.shape[-1]) @ self.after.T)


class Menu(NamedTuple):
    """The steps on offer; the first plays nothing.

    Attributes:
        matrices: Of each step's pulses.
        costs: What the time of each step costs the qudits that are still waiting.
        acquisition_cost: The same for an acquisition and its ring-down.
        left_costs: What it costs them if the ancilla is left in g, in e and in f.
    """

    matrices: Array
    costs: Array
    acquisition_cost: float
    left_costs: Array


class Stakes(NamedTuple):
    """What the decoding weighs.

    Attributes:
        weights: Each Fock level's prior probability.
        size: How many of them are the qudit's own.
        invalid: Beside 1 for a wrong level, a share x of invalid results costs this times x + 5x².
    """

    weights: Array
    size: int
    invalid: float


class Plan(NamedTuple):
    """Indices into a menu: the steps, and pulses after the last acquisition."""

    steps: tuple[int, ...]
    closing: int
    cost: float


def best_plan(
    menu: Menu, acquisition: Acquisition, start: Array, stakes: Stakes, reference: bool
) -> Plan:
    """`start` is levels × rows × states.

    With `reference`, the first step plays nothing, and so finds the ancilla's state.
    """
    (count, states), (weights, size, _) = menu.matrices.shape[:2], stakes
    to_results = (acquisition.results @ acquisition.before @ menu.matrices).reshape(-1, states).T
    left = np.tile(menu.left_costs, states // 3) @ menu.matrices + menu.costs[:, None]
    to_left = left @ acquisition.after @ acquisition.before @ menu.matrices
    paths: list[tuple[int, ...]] = [()]
    joints, spent = (start * weights[:, None, None])[None], np.zeros(1)
    best = Plan((), 0, np.inf)
    for depth in range(max(7, size.bit_length() + 4)):
        chances = (joints @ to_results).reshape(*joints.shape[:3], count, 2)
        chances = np.moveaxis(chances, 3, 1).reshape(len(paths), count, len(weights), -1)
        closings = np.einsum("bs,mcs->bmc", joints.sum(axis=(1, 2)), to_left)
        fresh = np.array([[m > 0 and m not in path for m in range(count)] for path in paths])
        spent = spent[:, None] + menu.costs + menu.acquisition_cost + _STEP_COST * (1 + fresh / 2)
        if reference and not depth:
            spent[:, 1:] = np.inf
        costs = _decision_costs(chances, stakes)[0].min(axis=0) + spent + closings.min(axis=2)
        path, step = np.unravel_index(costs.argmin(), costs.shape)
        if (
            costs[path, step] < _WORTH_A_STEP * best.cost
            or depth < size.bit_length() - 1 + reference
        ):
            closing = int(closings[path, step].argmin())
            best = Plan((*paths[path], int(step)), closing, float(costs[path, step]))
        elif depth > len(best.steps):
            break
        # A step may tell much and yet settle nothing, so paths are ranked by what stays unknown.
        ranks = _entropy(chances, size) / 2 + spent + closings.min(axis=2)
        width = min(_BEAM_STATES // states if size <= 8 else 2, int(np.isfinite(ranks).sum()))
        kept = np.unravel_index(np.argsort(ranks.round(9), None, "stable")[:width], ranks.shape)
        pairs = list(zip(*kept, strict=True))
        joints = np.array([acquisition.split(joints[b], menu.matrices[m]) for b, m in pairs])
        paths, spent = [(*paths[b], int(m)) for b, m in pairs], spent[kept]
    return best


def follow(acquisition: Acquisition, start: Array, steps: Sequence[Array]) -> Array:
    """Levels × rows of results × states after these steps; the first result is most significant."""
    for step in steps:
        start = acquisition.split(start, step)
    return start


def decoding_table(noisy: Array, ideal: Array, stakes: Stakes) -> tuple[Array, float]:
    """The level for each row of results and its cost, from their probabilities as levels × rows.

    A row that only one of the qudit's levels gives without noise always names that level.
    """
    chances, size = noisy * stakes.weights[:, None], stakes.size
    costs, invalid = _decision_costs(chances, stakes)
    table = np.where(invalid[costs.argmin()], LEAKED, chances[:size].argmax(axis=0))
    certain = (ideal[:size] > _CERTAIN).sum(axis=0) == 1
    return np.where(certain, ideal[:size].argmax(axis=0), table), float(costs.min())


def _decision_costs(chances: Array, stakes: Stakes) -> tuple[Array, Array]:
    """For each of `_DOUBTS`, the cost and the invalid rows. The axes end with levels, rows."""
    own = chances[..., : stakes.size, :]
    valid, wrong = own.sum(axis=-2), chances.sum(axis=-2) - own.max(axis=-2)
    invalid = wrong >= _DOUBTS.reshape(-1, *[1] * wrong.ndim) * valid
    lost = (invalid * valid).sum(axis=-1)
    return (~invalid * wrong).sum(axis=-1) + stakes.invalid * (lost + 5 * lost**2), invalid


def _entropy(chances: Array, size: int) -> Array:
    """Of the level given the results, with all leaked levels as one."""
    leaked = chances[..., size:, :].sum(axis=-2, keepdims=True)
    classes = np.concatenate([chances[..., :size, :], leaked], axis=-2).clip(1e-30)
    shares = classes / classes.sum(axis=-2, keepdims=True)
    return np.asarray(-(classes * np.log(shares)).sum(axis=(-2, -1)))
