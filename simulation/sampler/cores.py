"""Trajectories of many qudits, each as a core tensor with d levels for every cell.

A cell's states fall into sectors: one level of the ancilla, and d consecutive Fock levels from a
multiple of d. The first sector holds the qudit. After each gate the cell's sector is measured, and
the core's d levels stand for the states of that sector, whose lowest is its corner. Shots share
one core for as long as their histories agree.
"""

import math
import threading
from collections.abc import Iterator

import numpy as np

from fockstack.common.arrays import Array
from fockstack.simulation.sampler.core_kernels import Shape, apply_gates, reduced_densities
from fockstack.simulation.sampler.jump_kernels import uniforms, walk_to_sector
from fockstack.simulation.sampler.qudit_kernels import apply_to_qudits
from fockstack.simulation.sampler.steps import CorePlan, CoreStep, Pulses

FLOOR = 1e-6
"""After an error, a basis state of a block's cells is dropped when it holds less than this."""
BYTES_AN_AMPLITUDE = 16
"""Two copies, in single precision."""
_BATCH_BYTES = 150_000_000
_LARGEST_CHUNK = 1024
_LARGE_CORE = 200_000  # From here on, a gate waits until its core is next needed.
_RIDGE = 1e-6  # Keeps a density matrix from single precision positive.
_ROUNDING = 1e-9  # Entries of a gate below this share of its largest are zero but for rounding.


class Cores:
    """The body gate by gate, for schedules whose cells meet only in pairs."""

    reordering_error = 0.0

    def __init__(self, plan: CorePlan, size: int) -> None:
        self._plan, self._size, one_shot = plan, size, BYTES_AN_AMPLITUDE * size
        self.clocks, self.truncation, self.leakage = plan.clocks, plan.truncation, plan.leakage
        matrices = max(48 * math.prod(step.shape[1::2]) ** 2 for step in plan.steps)
        self._batch = min(max(_BATCH_BYTES // (one_shot + matrices), 1), _LARGEST_CHUNK)
        self.bytes = self._batch * one_shot
        # Enough shots to sort into batches, but few where each is slow, so that progress shows.
        self.chunk = min(self._batch**3, _LARGEST_CHUNK)
        self._thread = threading.local()

    def sample(self, streams: Array, results: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies. Fills in their `results`."""
        if not hasattr(self._thread, "memory"):  # Fresh pages cost as much as several gates.
            self._thread.memory = np.empty((2, self._batch * 2 * self._size), np.float32)
        states = {cell: np.empty(len(streams), int) for cell in self.clocks}
        tally = np.empty((len(streams), 3))
        for batch in self._batches(streams):
            own, read = streams[batch], results[batch]
            shots = _Shots(self._plan, self._thread.memory, own, read)
            for step in self._plan.steps:
                if step.pulses:
                    shots.play(step, step.pulses)
                else:
                    states[step.cells[0]][batch] = shots.measure(step)
            streams[batch], results[batch], tally[batch] = own, read, shots.tally
        return states, tally

    def _batches(self, streams: Array) -> list[Array]:
        """Shots that can first jump at about the same step go together, and share all before."""
        if len(streams) <= self._batch:
            return [np.arange(len(streams))]
        ahead, no_jump_yet = streams.copy(), np.ones(len(streams), bool)
        steps_without_jump = np.zeros(len(streams), int)
        for step in self._plan.steps:  # Until a jump, each step draws one number.
            no_jump_yet &= uniforms(ahead) < (step.pulses.least_survival if step.pulses else 1)
            steps_without_jump += no_jump_yet
        return np.array_split(np.argsort(steps_without_jump), math.ceil(len(streams) / self._batch))


class _Shots:
    def __init__(self, plan: CorePlan, memory: Array, streams: Array, results: Array) -> None:
        count = len(streams)
        self._plan, self._streams, self._results = plan, streams, results
        self._memory, self._spare = memory
        self._cores, self._owner = np.array([[1, 0]], np.float32), np.zeros(count, int)
        self._corners = np.zeros((len(plan.clocks) + 1, count), int)  # The last is NO_CELL's.
        self._waiting: list[tuple[Array, Shape]] = []
        self._applied = np.zeros(1, int)
        self.tally = np.zeros((count, 3))
        """Jumps, the peak population at the cutoff, and gates that ended outside the qudits."""

    def play(self, step: CoreStep, pulses: Pulses) -> None:
        count, (first, second) = len(self._owner), step.cells
        draws = uniforms(self._streams)
        # The no-jump operator is for shots within the qudits, whose plays saw only results of 0.
        unusual = self._corners[first] + self._corners[second] > 0
        unusual |= self._results[:, pulses.depends_on].any(axis=1)
        no_jump = pulses.no_jump_operator
        gates = np.repeat(no_jump[None].astype(np.complex64), count, axis=0)
        histories = self._owner * (count + 1)
        shots = np.flatnonzero(unusual | (draws >= pulses.least_survival))
        if len(shots):
            densities = self._densities(step, shots)
            survival = (densities * (no_jump.T @ no_jump.conj())).sum(axis=(1, 2)).real
            jumped = unusual[shots] | (draws[shots] >= survival)
            shots, densities = shots[jumped], densities[jumped]
        if len(shots):
            start = densities, draws[shots], ~unusual[shots]
            gates[shots] = self._pulse_level_gates(step, shots, *start)
            histories[shots] += 1 + shots
        self._advance(step, gates, histories)

    def measure(self, step: CoreStep) -> Array:
        shots = np.arange(len(self._owner))
        weights = self._densities(step, shots).diagonal(axis1=1, axis2=2).real
        levels = draw(weights, self._streams)
        gates = np.zeros((len(shots), 1, weights.shape[1]), np.complex64)
        gates[shots, 0, levels] = weights[shots, levels] ** -0.5
        self._advance(step, gates, self._owner * weights.shape[1] + levels)
        return np.asarray(step.states[0][self._corners[step.cells[0]], levels])

    def _pulse_level_gates(
        self,
        step: CoreStep,
        shots: Array,
        densities: Array,
        draws: Array,
        leaks: Array,
    ) -> Array:
        """The operator [shot, after, before] that a trajectory applies to each of these shots.

        `densities` [shot, level, level] are the reduced states of the step's cells. Where a jump
        falls depends on the rest of the core only through them, so a square root stands in for the
        core: its few columns go through the pulses, and dividing by it leaves the operator.
        """
        roots = np.linalg.cholesky(densities + _RIDGE * np.eye(densities.shape[1]))
        streams, results = self._streams[shots], self._results[shots]
        own, start = np.ix_(np.array(step.cells), shots), (roots, draws, leaks, streams, results)
        images, self._corners[own], tally = through_pulses(
            self._plan, step, self._corners[own], *start, FLOOR
        )
        self._streams[shots], self._results[shots] = streams, results
        self.tally[shots, ::2] += tally[:, ::2]
        self.tally[shots, 1] = np.maximum(self.tally[shots, 1], tally[:, 1])
        images /= np.linalg.norm(images, axis=(1, 2), keepdims=True)
        gates = images @ np.linalg.inv(roots)
        return np.where(abs(gates) > _ROUNDING * abs(gates).max((1, 2), keepdims=True), gates, 0)

    def _densities(self, step: CoreStep, shots: Array) -> Array:
        rows, which = np.unique(self._owner[shots], return_inverse=True)
        parts = (
            reduced_densities(self._cores, part, step.shape)
            for part in self._caught_up(rows, self._cores)
        )
        found = np.concatenate(list(parts))
        traces = np.trace(found, axis1=1, axis2=2).real
        return np.asarray((found / traces[:, None, None])[which])

    def _advance(self, step: CoreStep, gates: Array, histories: Array) -> None:
        """Apply each shot's gate, once for all shots with one history. Those sort by their core."""
        _, leaders, owner = np.unique(histories, return_index=True, return_inverse=True)
        rows, gates, self._owner = self._owner[leaders], gates[leaders], owner
        cores, shape = self._cores, step.shape
        if shape != step.new_shape or len(rows) > len(cores):  # Or some history has split.
            out = self._renew(step, rows)
            for part in self._caught_up(np.unique(rows), cores):
                places = np.arange(*np.searchsorted(rows, [part[0], part[-1] + 1]))
                if shape == step.new_shape:
                    cores.take(
                        rows[places], axis=0, out=out[places[0] : places[-1] + 1], mode="clip"
                    )
                else:
                    apply_gates(
                        cores, rows[places], gates[places], shape, step.new_shape, out, places
                    )
            self._waiting, self._applied = [], np.zeros(len(rows), int)
        if shape == step.new_shape and self._cores.shape[1] < _LARGE_CORE:
            _apply_in_place(self._cores, gates, shape)
        elif shape == step.new_shape:
            self._waiting.append((gates, shape))

    def _caught_up(self, rows: Array, cores: Array) -> Iterator[Array]:
        """These rows with all their gates applied: large cores one by one, while in the cache."""
        if not self._waiting:
            yield rows
            return
        for row in rows:
            for gates, shape in self._waiting[self._applied[row] :]:
                _apply_in_place(cores[row : row + 1], gates[row : row + 1], shape)
            self._applied[row] = len(self._waiting)
            yield np.array([row])

    def _renew(self, step: CoreStep, rows: Array) -> Array:
        """Move to the other half of the memory, with room for these cores after the step."""
        length = 2 * math.prod(step.new_shape)
        self._memory, self._spare = self._spare, self._memory
        self._cores = self._memory[: len(rows) * length].reshape(-1, length)
        return np.asarray(self._cores)


def _apply_in_place(cores: Array, gates: Array, shape: Shape) -> None:
    if len(left := np.flatnonzero(~apply_to_qudits(cores, gates, shape))):
        apply_gates(cores, left, gates[left], shape, shape, cores, left)


def through_pulses(
    plan: CorePlan,
    step: CoreStep,
    corners: Array,
    kets: Array,
    draws: Array,
    leaks: Array,
    streams: Array,
    results: Array,
    floor: float,
) -> tuple[Array, Array, Array]:
    """Quantum jumps through a step for `kets` [shot, level, column] at `corners` [cell, shot].

    Gives the kets in the sectors that they end in, those sectors' corners, and the tallies.
    """
    pulses = step.pulses
    assert pulses
    left, right = step.states[0][corners[0]], step.states[1][corners[1]] << pulses.shift
    keys = (left[:, :, None] + right[:, None]).reshape(len(kets), -1)
    images = np.zeros((len(kets), len(pulses.no_jump_operator), kets.shape[2]), complex)
    block, start = (plan.program, pulses.run, pulses.sectors), (keys, kets, draws, leaks)
    ends, tally = walk_to_sector(*block, *start, streams, results, floor, images)
    return images, np.array(divmod(ends, 1 << pulses.shift)[::-1]), tally


def draw(weights: Array, streams: Array) -> Array:
    """For each shot, an index drawn by its row of weights."""
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative <= (uniforms(streams) * cumulative[:, -1])[:, None]).sum(axis=1))
