"""States, unitaries and two-qudit diagonals as rotations of one ancilla between ECD gates."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.errors import CompileError
from fockstack.compiler.synthesis.chain import cutoff
from fockstack.compiler.synthesis.conditional_chain import (
    ConditionalChain,
    Goal,
    rotations_of,
    turns_of,
)
from fockstack.compiler.synthesis.conditional_search import Found, shortest, work_of

FINEST_TOLERANCE = 7e-4
"""The least infidelity sought, except for one mode's states: another gate would add more noise."""
_MOST_WORK = 500_000_000
_FLIP = np.array([[0, 1], [1, 0]])


class EcdSequence(NamedTuple):
    """R(turns[0]), ECD(betas[0]) on mode axes[0], R(turns[1]), … and last D(alphas) on the modes.

    A turn is θ·exp(iφ). The ancilla starts and ends in |g⟩. The product is the target followed by
    exp(i·slopes[m]·n) on mode m, or by any diagonal on each mode if that was left free.
    """

    axes: tuple[int, ...]
    turns: Array
    betas: Array
    alphas: Array
    slopes: Array
    infidelity: float


def typical_depth(rows: int, columns: int) -> int:
    """ECD gates for a target of this shape."""
    return math.ceil(1.7 * rows * columns)


def synthesize_ecds(
    target: Array,
    levels: Sequence[int] | None = None,
    *,
    inputs: Array | None = None,
    tolerance: float = FINEST_TOLERANCE,
    free_frame: bool = False,
    kerr: float = 0.0,
    seed: int = 0,
) -> EcdSequence:
    """The shortest sequence found for a state (made from vacuum) or a unitary.

    `levels` has the size of each mode, the most significant first. With `free_frame` each level
    of each mode may end with any phase. A single mode may gather −`kerr`·n(n−1)/2 in the time of
    each gate. If the tolerance is out of reach, the best sequence is returned.

    `inputs` are orthonormal columns that take the place of the lowest levels. A state with twice
    the rows has the ancilla as its first factor, and is made up to a phase on |e⟩.
    """
    columns = np.round(np.asarray(target, dtype=complex).reshape(len(target), -1), 12)
    sizes = tuple(levels or (len(target),))
    return EcdSequence(*_for_target(columns, inputs, sizes, tolerance, free_frame, kerr, seed))


def synthesize_ecd_phases(
    phases: Array, *, tolerance: float = FINEST_TOLERANCE, seed: int = 0
) -> EcdSequence:
    """exp(i·phases) on two modes, up to a diagonal on each.

    The ancilla is a bus, so every search is on one mode. For each level of the first mode but one,
    a chain flips the ancilla if that level is filled, a second gives the other mode that row's
    phases if the ancilla is flipped, and the first is undone. What the first chain does to its
    mode does not matter, which keeps it short.
    """
    table = np.round(np.asarray(phases, dtype=float), 12)
    if len(table) <= table.shape[1]:
        return EcdSequence(*_for_phases(table, tolerance, seed))
    found = EcdSequence(*_for_phases(table.T, tolerance, seed))
    return found._replace(axes=tuple(1 - axis for axis in found.axes))


@cached
def _for_target(
    target: Array,
    inputs: Array | None,
    sizes: tuple[int, ...],
    tolerance: float,
    free_frame: bool,
    kerr: float,
    seed: int,
) -> EcdSequence:
    # A unitary may end rotated in phase space, which is a change of frame; a state may not.
    turned = not free_frame and target.shape[1] > 1
    goal = _goal(target, sizes, free_frame, turned, inputs)._replace(kerr=kerr)
    levels = cutoff(max(sizes)) - 4 * (len(sizes) > 1)
    found = _search(goal, levels, tolerance, typical_depth(*target.shape), seed)
    depth, rotations = len(found.axes), rotations_of(found.turns)
    for later in rotations[depth + 1 :]:
        rotations[depth] = later @ rotations[depth]
    slopes = found.phases[1:] if turned else np.zeros(len(sizes))
    turns, betas = _echoed(rotations[: depth + 1], found.betas[:depth])
    alphas = found.betas[depth:] if goal.displaced else np.zeros(len(sizes), complex)
    return EcdSequence(found.axes, turns, betas, alphas, slopes, _infidelity(found.error))


@cached
def _for_phases(phases: Array, tolerance: float, seed: int) -> EcdSequence:
    rows, size = phases.shape
    # A level in the middle is the hardest to tell from the others, so it is the one left out.
    kicks = np.unwrap(phases - phases[rows // 2], axis=1)
    kicks -= kicks.mean(axis=1, keepdims=True)
    needed = np.flatnonzero(abs(kicks).max(axis=1) > 1e-9).tolist()
    axes: list[int] = []
    betas: list[complex] = []
    rotations: list[Array] = [np.eye(2, dtype=complex)]

    def play(axis: int, unitaries: Array, shifts: Array) -> None:
        rotations[-1] = unitaries[0] @ rotations[-1]
        rotations.extend(unitaries[1:])
        betas.extend(shifts)
        axes.extend([axis] * len(shifts))

    for level in needed:
        share = tolerance / len(needed)
        # A wrongly flipped ancilla costs only as much as the phases that it then gets wrong.
        flag_tolerance = (
            0.25 * share / max(float(np.mean(abs(1 - np.exp(1j * kicks[level])) ** 2)), 0.1)
        )
        flag = _search(_flag(rows, level), cutoff(rows), flag_tolerance, 3 * rows, seed)
        kick = _search(
            _kick(kicks[level]), cutoff(size), 0.6 * share, typical_depth(size, size + 1), seed
        )
        flagging, kicking = rotations_of(flag.turns), rotations_of(kick.turns)
        kicking[-1, 1] *= np.exp(-1j * kick.phases[-1])
        play(0, flagging, flag.betas[:-1])
        play(1, kicking, kick.betas[:-1])
        play(0, flagging[::-1].conj().swapaxes(1, 2), -flag.betas[-2::-1])
    goal = _goal(np.diag(np.exp(1j * phases.ravel())), phases.shape, True, False)
    whole = ConditionalChain(goal._replace(displaced=False), axes, cutoff(size) + 8)
    shifts = np.append(betas, 0j)
    _, error = whole.aligned(turns_of(np.array(rotations)), shifts, np.zeros(rows + size))
    echoed = _echoed(np.array(rotations), shifts[:-1])
    return EcdSequence(tuple(axes), *echoed, np.zeros(2, complex), np.zeros(2), _infidelity(error))


def _search(goal: Goal, levels: int, tolerance: float, guess: int, seed: int) -> Found:
    if (work := work_of(goal, levels, guess)) > _MOST_WORK:
        shape = " × ".join(map(str, goal.columns.shape[1:-1]))
        raise CompileError(
            f"a gate on {shape} levels needs about {guess} conditional displacements, and "
            f"{work:.1e} operations for each step of the search, but the limit is {_MOST_WORK:.0e}"
        )
    return shortest(goal, levels, tolerance, guess, seed)


def _goal(
    target: Array,
    sizes: tuple[int, ...],
    free_frame: bool,
    turned: bool,
    inputs: Array | None = None,
) -> Goal:
    shape = (2, *sizes, target.shape[1])
    rows, width = math.prod(sizes), target.shape[1]
    columns, wanted = np.zeros((2, 2 * rows, width), complex)
    columns[:rows], wanted[: len(target)] = (
        np.eye(rows, width) if inputs is None else inputs,
        target,
    )
    numbers = np.indices(shape)[1:-1]
    free: Iterable[Array] = [np.ones(shape), *(numbers if turned else ())]
    if free_frame:
        free = (n == level for n, size in zip(numbers, sizes, strict=True) for level in range(size))
    phases = np.array(list(free), float)
    displaced = len(target) == rows  # A last displacement would meet the ancilla's shift in |e⟩.
    return Goal(columns.reshape(shape), wanted.reshape(shape), phases, np.ones(shape), displaced)


def _flag(size: int, level: int) -> Goal:
    """The ancilla ends in |e⟩ for this level and in |g⟩ for the others, with the mode anywhere."""
    columns = np.array([np.eye(size), np.zeros((size, size))])
    ancilla, _, column = np.indices(columns.shape)
    wrong = 1.0 * (ancilla != (column == level))
    return Goal(columns, 0 * columns, np.zeros((0, *columns.shape)), wrong, False)


def _kick(phases: Array) -> Goal:
    """exp(i·phases[n]) if the ancilla is in |e⟩, up to a diagonal on the mode, and one on it."""
    size = len(phases)
    columns = np.eye(2 * size).reshape(2, size, 2 * size)
    ancilla, n, _ = np.indices(columns.shape)
    free = np.array([*(n == level for level in range(size)), ancilla], float)
    return Goal(columns, columns * np.exp(1j * ancilla * phases[n]), free, 1 + 0 * columns, False)


def _echoed(rotations: Array, betas: Array) -> tuple[Array, Array]:
    """The turns and the β for gates that also flip the ancilla, as an ECD does.

    Leaving the ancilla flipped only reverses the next β, so all turns but the last stay within π/2.
    """
    unitaries, betas, flipped = rotations.copy(), betas.copy(), False
    for index, unitary in enumerate(unitaries):
        unitary[:] = unitary @ _FLIP if flipped else unitary
        flipped = True
        if index < len(betas) and abs(unitary[1, 0]) > abs(unitary[0, 0]):
            unitary[:], betas[index], flipped = _FLIP @ unitary, -betas[index], False
    return turns_of(unitaries, flips=True), betas


def _infidelity(squared_distance: float) -> float:
    return 1 - max(1 - squared_distance / 2, 0) ** 2
