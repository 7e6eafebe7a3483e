"""Trajectories of many qudits, each as a core tensor with d levels for every cell.

A cell's states fall into sectors: one level of the ancilla, and d consecutive Fock levels from a
multiple of d. The first sector holds the qudit. After each gate the cell's sector is measured, and
the core's d levels stand for the states of that sector, whose lowest is its corner. Shots share
one core for as long as their histories agree.
"""

import math
import threading
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.space import System
from fockstack.simulation.sampler.blocks import Block, core_sizes, in_order
from fockstack.simulation.sampler.core_kernels import apply_gates, reduced_densities
from fockstack.simulation.sampler.jump_kernels import disturb, uniforms
from fockstack.simulation.sampler.qutrit_kernels import apply_to_qutrits
from fockstack.simulation.sampler.stages import Plan, Pulses, Stage, prepare
from fockstack.simulation.sampler.trajectories import REMEDY

FLOOR = 1e-6
"""After an error, a basis state of a block's cells is dropped when it holds less than this."""
_BATCH_BYTES = 150_000_000
_LARGEST_CHUNK = 1024
_RIDGE = 1e-6  # Keeps a density matrix from single precision positive.
_ROUNDING = 1e-9  # Entries of a gate below this share of its largest are zero but for rounding.


class Cores:
    """The body gate by gate, for schedules whose cells meet only in pairs."""

    def __init__(self, schedule: Schedule, system: System, gates: Sequence[Block]) -> None:
        blocks = in_order(system, gates)
        self._size = max(core_sizes(system, blocks))
        one_shot = 2 * 8 * self._size  # Two copies, in single precision.
        require_memory(one_shot, f"Sampling {len(schedule.variables)} qudits", REMEDY)
        self._plan = plan = prepare(schedule, system, blocks)
        self.clocks, self.truncation, self.leakage = plan.clocks, plan.truncation, plan.leakage
        matrices = max(48 * math.prod(stage.shape[1::2]) ** 2 for stage in plan.stages)
        self._batch = min(max(_BATCH_BYTES // (one_shot + matrices), 1), _LARGEST_CHUNK)
        self.bytes = self._batch * one_shot
        # Enough shots to sort into batches, but few where each is slow, so that progress shows.
        self.chunk = min(self._batch**3, _LARGEST_CHUNK)
        self._thread = threading.local()

    def sample(self, streams: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies."""
        if not hasattr(self._thread, "memory"):  # Fresh pages cost as much as several gates.
            self._thread.memory = np.empty((2, self._batch * 2 * self._size), np.float32)
        states = {cell: np.empty(len(streams), int) for cell in self.clocks}
        tally = np.empty((len(streams), 3))
        for batch in self._batches(streams):
            own = streams[batch]
            shots = _Shots(self._plan, self._thread.memory, own)
            for stage in self._plan.stages:
                if stage.pulses:
                    shots.play(stage, stage.pulses)
                else:
                    states[stage.cells[0]][batch] = shots.measure(stage)
            streams[batch], tally[batch] = own, shots.tally
        return states, tally

    def _batches(self, streams: Array) -> list[Array]:
        """Shots that can first jump at about the same stage go together, and share all before."""
        if len(streams) <= self._batch:
            return [np.arange(len(streams))]
        ahead, calm = streams.copy(), np.ones(len(streams), bool)
        calm_stages = np.zeros(len(streams), int)
        for stage in self._plan.stages:  # Until a jump, each stage draws one number.
            calm &= uniforms(ahead) < (stage.pulses.certain if stage.pulses else 1)
            calm_stages += calm
        return np.array_split(np.argsort(calm_stages), math.ceil(len(streams) / self._batch))


class _Shots:
    def __init__(self, plan: Plan, memory: Array, streams: Array) -> None:
        count = len(streams)
        self._program, self._streams = plan.program, streams
        self._memory, self._spare = memory
        self._cores, self._owner = np.array([[1, 0]], np.float32), np.zeros(count, int)
        self._corners = np.zeros((len(plan.clocks) + 1, count), int)  # The last is NO_CELL's.
        self.tally = np.zeros((count, 3))
        """Jumps, the peak population at the cutoff, and gates that ended outside the qudits."""

    def play(self, stage: Stage, pulses: Pulses) -> None:
        count, (first, second) = len(self._owner), stage.cells
        draws, outside = uniforms(self._streams), self._corners[first] + self._corners[second] > 0
        gates = np.repeat(pulses.calm[None].astype(np.complex64), count, axis=0)
        histories = self._owner * (count + 1)
        shots = np.flatnonzero(outside | (draws >= pulses.certain))
        if len(shots):
            densities = self._densities(stage, shots)
            chances = (densities * (pulses.calm.T @ pulses.calm.conj())).sum(axis=(1, 2)).real
            upset = outside[shots] | (draws[shots] >= chances)
            shots, densities = shots[upset], densities[upset]
        if len(shots):
            gates[shots] = self._disturb(stage, pulses, shots, densities, draws[shots])
            histories[shots] += 1 + shots
        self._advance(stage, gates, histories)

    def measure(self, stage: Stage) -> Array:
        shots = np.arange(len(self._owner))
        weights = self._densities(stage, shots).diagonal(axis1=1, axis2=2).real
        levels = draw(weights, self._streams)
        gates = np.zeros((len(shots), 1, weights.shape[1]), np.complex64)
        gates[shots, 0, levels] = weights[shots, levels] ** -0.5
        self._advance(stage, gates, self._owner * weights.shape[1] + levels)
        return np.asarray(stage.states[0][self._corners[stage.cells[0]], levels])

    def _disturb(
        self, stage: Stage, pulses: Pulses, shots: Array, densities: Array, draws: Array
    ) -> Array:
        """Run some shots at pulse level, on a root of their density matrices. Gives the gates."""
        first, second = (self._corners[cell, shots] for cell in stage.cells)
        left, right = stage.states[0][first], stage.states[1][second] << pulses.shift
        keys = (left[:, :, None] + right[:, None]).reshape(len(shots), -1)
        roots = np.linalg.cholesky(densities + _RIDGE * np.eye(keys.shape[1]))
        streams, images = self._streams[shots], np.zeros((len(shots), *pulses.calm.shape), complex)
        start = keys, roots, draws, first + second == 0, streams
        corners, tally = disturb(self._program, pulses.run, pulses.sectors, *start, FLOOR, images)
        self._streams[shots] = streams
        self._corners[stage.cells[1], shots], self._corners[stage.cells[0], shots] = divmod(
            corners, 1 << pulses.shift
        )
        self.tally[shots, ::2] += tally[:, ::2]
        self.tally[shots, 1] = np.maximum(self.tally[shots, 1], tally[:, 1])
        images /= np.linalg.norm(images, axis=(1, 2), keepdims=True)
        gates = images @ np.linalg.inv(roots)
        return np.where(abs(gates) > _ROUNDING * abs(gates).max((1, 2), keepdims=True), gates, 0)

    def _densities(self, stage: Stage, shots: Array) -> Array:
        rows, which = np.unique(self._owner[shots], return_inverse=True)
        found = reduced_densities(self._cores, rows, stage.shape)
        traces = np.trace(found, axis1=1, axis2=2).real
        return np.asarray((found / traces[:, None, None])[which])

    def _advance(self, stage: Stage, gates: Array, histories: Array) -> None:
        """Apply each shot's gate, once for all shots with one history. Those sort by their core."""
        _, leaders, owner = np.unique(histories, return_index=True, return_inverse=True)
        rows, gates, self._owner = self._owner[leaders], gates[leaders], owner
        cores, shape, places = self._cores, stage.shape, np.arange(len(rows))
        if shape != stage.new_shape:
            apply_gates(
                cores, rows, gates, shape, stage.new_shape, self._renew(stage, rows), places
            )
            return
        if len(rows) > len(cores):  # Some history has split.
            cores = cores.take(rows, axis=0, out=self._renew(stage, rows), mode="clip")
        if len(left := places[~apply_to_qutrits(cores, gates, shape)]):
            apply_gates(cores, left, gates[left], shape, shape, cores, left)

    def _renew(self, stage: Stage, rows: Array) -> Array:
        """Move to the other half of the memory, with room for these cores after the stage."""
        length = 2 * math.prod(stage.new_shape)
        self._memory, self._spare = self._spare, self._memory
        self._cores = self._memory[: len(rows) * length].reshape(-1, length)
        return np.asarray(self._cores)


def draw(weights: Array, streams: Array) -> Array:
    """For each shot, an index drawn by its row of weights."""
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative <= (uniforms(streams) * cumulative[:, -1])[:, None]).sum(axis=1))
