"""One shot's core through the steps, up to the next gate that must be played at pulse level.

Where a jump falls depends on the rest of the core only through the reduced state of the gate's
cells. That is the mean of their kets given the levels of all the others, so one such ket, drawn by
its weight, decides the trajectory. The operator of that is then applied to the whole core.
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import in_place_kernel, kernel
from fockstack.common.lanes import filled, load_first, padded, summed
from fockstack.simulation.sampler.core_kernels import Shape, apply_gate
from fockstack.simulation.sampler.jump_kernels import SectorWalks, choose, uniform
from fockstack.simulation.sampler.qudit_kernels import Zeros, apply_to_qudits

_LANES = padded(1, np.float32)
_STRETCH = 512
_CELLS, _SHAPE, _AFTER, _STATES, _OPERATOR, _RUN, _SECTORS, _SHIFT, _ASKED = (
    0, 2, 7, 9, 11, 12, 14, 15, 16
)  # fmt: skip


class StepTables(NamedTuple):
    """The steps of a `CorePlan` as flat tables."""

    steps: Array
    """The two cells, the shape, its two axes' new lengths, each cell's start in `numbers`, the
    start in `operators` or −1 for a measurement, the run, the start in the sectors, the shift, and
    the range in `numbers` of the results that its plays ask for."""
    least_survivals: Array
    operators: Array
    numbers: Array


class CoreShots(NamedTuple):
    """Some shots on their way, one in each row."""

    cores: Array
    """Two of them, for the steps that change its shape."""
    places: Array
    """The next step, and which of the two holds the state."""
    corners: Array
    """Of each cell's sector. The last is that of `NO_CELL`."""
    states: Array
    """What each cell was measured in."""


@kernel
def play_to_jump(
    tables: StepTables,
    shots: CoreShots,
    walks: SectorWalks,
    streams: Array,
    results: Array,
    zeros: Zeros | None,
) -> bool:
    """Take each shot to its end, or until it needs `walk_to_sector`. Says whether any does."""
    steps, least_survivals, operators, numbers = tables
    entries, waiting = np.empty(walks.operators.shape[1], np.complex64), False
    for shot in range(len(streams)):
        stream, job, corners = streams[shot : shot + 1], walks.jobs[shot], shots.corners[shot]
        index, side = shots.places[shot, 0], shots.places[shot, 1]
        while index < len(steps):
            step, core = steps[index], shots.cores[shot, side]
            first, second, at = step[_CELLS], step[_CELLS + 1], step[_OPERATOR]
            outer, a, middle = step[_SHAPE], step[_SHAPE + 1], step[_SHAPE + 2]
            b, inner = step[_SHAPE + 3], step[_SHAPE + 4]
            shape = outer, a, middle, b, inner
            new_shape = outer, step[_AFTER], middle, step[_AFTER + 1], inner
            gate = entries[: new_shape[1] * new_shape[3] * a * b].reshape(-1, a * b)
            operator, kets = operators[max(at, 0) :], walks.kets[shot:]
            if job[3]:
                corners[second], corners[first] = divmod(walks.corners[shot], 1 << step[_SHIFT])
                operator, job[3] = walks.operators[shot], 0
            elif at < 0:
                draw_kets(core, shape, stream, kets)
                operator = walks.operators[shot]
                level = _measure(kets[0, :a], stream, operator)
                shots.states[shot, first] = numbers[step[_STATES] + corners[first] * a + level]
            else:
                # The no-jump operator is for cells in their qudits, whose plays saw only zeros.
                usual, draw = corners[first] + corners[second] == 0, uniform(stream)
                for asked in range(step[_ASKED], step[_ASKED + 1]):
                    usual = usual and results[shot, numbers[asked]] == 0
                if not usual or draw >= least_survivals[index]:
                    draw_kets(core, shape, stream, kets)
                    if not usual or draw >= _survival(kets[0, : a * b], operator, len(gate)):
                        for level in range(a * b):
                            left = numbers[step[_STATES] + corners[first] * a + level // b]
                            right = numbers[step[_STATES + 1] + corners[second] * b + level % b]
                            walks.keys[shot, level] = left + (right << step[_SHIFT])
                        job[0], job[1], job[2] = step[_RUN], step[_RUN + 1], step[_SECTORS]
                        job[3], job[4], walks.draws[shot], waiting = a * b, usual, draw, True
                        break
            for entry in range(gate.size):
                entries[entry] = operator[entry]
            index, done = index + 1, False
            if new_shape != shape:
                side = 1 - side
            elif zeros is not None:
                done = apply_to_qudits(
                    core[: 2 * outer * a * middle * b * inner], gate, shape, zeros
                )
            if not done:
                apply_gate(core, gate, shape, new_shape, shots.cores[shot, side])
        shots.places[shot, 0], shots.places[shot, 1] = index, side
    return waiting


@kernel
def draw_kets(core: Array, shape: Shape, streams: Array, kets: Array) -> None:
    """For each shot, the two axes' ket given drawn levels of the others, with the core's norm."""
    outer, a, middle, b, inner = shape
    size, total = outer * a * middle * b * inner, 0.0
    stretches, weights = np.empty((size - 1) // _STRETCH + 1), np.empty(min(_STRETCH, size))
    for stretch in range(len(stretches)):
        reals, imags, stop = filled(core, 0), filled(core, 0), min((stretch + 1) * _STRETCH, size)
        for at in range(stretch * _STRETCH, stop, _LANES):
            real, imag = load_first(core, at, stop - at), load_first(core, size + at, stop - at)
            reals, imags = reals + real * real, imags + imag * imag
        stretches[stretch] = summed(reals + imags)
        total += stretches[stretch]
    for shot in range(len(streams)):
        first = choose(stretches, streams[shot:]) * _STRETCH
        count = min(_STRETCH, size - first)
        for n in range(count):
            weights[n] = core[np.uint64(first + n)] ** 2 + core[np.uint64(size + first + n)] ** 2
        drawn = first + choose(weights[:count], streams[shot:])
        first = (
            drawn - (drawn // inner % b + drawn // (middle * b * inner) % a * middle * b) * inner
        )
        norm = 0.0
        for level in range(a * b):
            entry = first + (level // b * middle * b + level % b) * inner
            kets[shot, level] = value = complex(np.float64(core[entry]), core[size + entry])
            norm += value.real**2 + value.imag**2
        for level in range(a * b):
            kets[shot, level] *= math.sqrt(total / norm)


@kernel
def _measure(ket: Array, stream: Array, projection: Array) -> int:
    """Draw a level. The projection on it also undoes the norm that the core had."""
    weights, norm = np.empty(len(ket)), 0.0
    for level in range(len(ket)):
        weights[level], projection[level] = ket[level].real ** 2 + ket[level].imag ** 2, 0
        norm += weights[level]
    level = choose(weights, stream)
    projection[level] = 1 / math.sqrt(norm)
    return level


@in_place_kernel
def _survival(ket: Array, no_jump: Array, rows: int) -> float:
    before = after = 0.0
    for value in ket:
        before += value.real**2 + value.imag**2
    for row in range(rows):
        value = 0j
        for level in range(len(ket)):
            value += no_jump[row * len(ket) + level] * ket[level]
        after += value.real**2 + value.imag**2
    return after / before
