"""Trajectories of many qudits, each as a core tensor and an isometry for every cell.

The core has d levels for a cell. While the cell is clean these are its qudit levels; after an error
they are whichever d states of mode and ancilla the isometry names. Shots share one core for as long
as their histories agree.
"""

import math
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import TooLargeError
from fockstack.common.machine import require_memory
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.blocks import Block, core_sizes, in_order
from fockstack.simulation.core_kernels import apply_gates, reduced_densities
from fockstack.simulation.jump_kernels import disturb, uniforms
from fockstack.simulation.qutrit_kernels import apply_to_qutrit
from fockstack.simulation.space import System
from fockstack.simulation.stages import NO_CELL, Plan, Pulses, Stage, prepare
from fockstack.simulation.trajectories import REMEDY

FLOOR = 1e-6
"""After an error, a basis state of a block's cells is dropped when it holds less than this."""
_CHUNK_BYTES = 16_000_000
_LARGEST_CHUNK = 512
_MOST_AMPLITUDES = 2**32


class Cores:
    """The body gate by gate, for schedules whose cells meet only in pairs."""

    def __init__(self, schedule: Schedule, system: System, gates: Sequence[Block]) -> None:
        blocks = in_order(system, gates)
        self._size = max(core_sizes(system, blocks))
        self.bytes = 2 * 8 * self._size  # Two copies, in single precision.
        work = f"Sampling {len(schedule.variables)} qudits"
        require_memory(self.bytes, work, REMEDY)
        if self._size > _MOST_AMPLITUDES:
            raise TooLargeError(f"{work} needs {self._size} amplitudes, above 2^32. {REMEDY}")
        self.system, self._plan = system, prepare(schedule, system, blocks)
        self.clocks, self.truncation = self._plan.clocks, self._plan.truncation
        isometries = 64 * sum(system.sizes)
        self.chunk = min(max(_CHUNK_BYTES // (self.bytes + isometries), 1), _LARGEST_CHUNK)

    def sample(self, streams: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies."""
        shots, states = _Shots(self._plan, self.system, self._size, streams), {}
        for stage in self._plan.stages:
            if stage.pulses:
                shots.play(stage, stage.pulses)
            else:
                states[stage.cells[0]] = shots.measure(stage)
        return states, shots.tally


class _Shots:
    def __init__(self, plan: Plan, system: System, size: int, streams: Array) -> None:
        count = len(streams)
        self._program, self._streams = plan.program, streams
        self._memory, self._spare = np.empty((2, count * 2 * size), np.float32)
        self._cores, self._owner = np.array([[1, 0]], np.float32), np.zeros(count, int)
        sizes = dict(enumerate(system.sizes)) | {NO_CELL: 1}
        self._isometries = {c: _each(np.eye(n, 1, dtype=complex), count) for c, n in sizes.items()}
        self._dirty = np.zeros((len(sizes), count), bool)
        self.tally = np.zeros((count, 3))
        """Jumps, the peak population at the cutoff, and the weight that projections left aside."""

    def play(self, stage: Stage, pulses: Pulses) -> None:
        count, (first, second) = len(self._owner), stage.cells
        draws, dirty = uniforms(self._streams), self._dirty[first] | self._dirty[second]
        gates, histories = _each(pulses.calm.astype(np.complex64), count), self._owner * (count + 1)
        after = _each(pulses.clean[0], count), _each(pulses.clean[1], count)
        shots = np.flatnonzero(dirty | (draws >= pulses.certain))
        if len(shots):
            densities = self._densities(stage, shots)
            chances = (densities * (pulses.calm.T @ pulses.calm.conj())).sum(axis=(1, 2)).real
            upset = dirty[shots] | (draws[shots] >= chances)
            shots, densities = shots[upset], densities[upset]
        if len(shots):
            strayed = ~dirty[shots] & pulses.calm.any()
            gates[shots] = self._disturb(stage, pulses, shots, densities, draws, strayed, after)
            histories[shots] += 1 + shots
        self._isometries[first], self._isometries[second] = after
        self._advance(stage, gates, histories)

    def measure(self, stage: Stage) -> Array:
        shots, isometry = np.arange(len(self._owner)), self._isometries[stage.cells[0]]
        weights = ((isometry @ self._densities(stage, shots)) * isometry.conj()).sum(axis=2).real
        states = draw(weights.clip(0), self._streams)
        gates = isometry[shots, states] / np.sqrt(weights[shots, states])[:, None]
        histories = self._owner * weights.shape[1] + states
        self._advance(stage, gates[:, None].astype(np.complex64), histories)
        return states

    def _disturb(
        self,
        stage: Stage,
        pulses: Pulses,
        shots: Array,
        densities: Array,
        draws: Array,
        strayed: Array,
        after: tuple[Array, Array],
    ) -> Array:
        """Run some shots at pulse level. Fills in their isometries, and gives their gates."""
        weights, vectors = np.linalg.eigh(densities)
        roots = np.sqrt(weights.clip(1e-9))[:, None]
        first, second = (self._isometries[cell][shots] for cell in stage.cells)
        found = np.zeros_like(after[0][shots]), np.zeros_like(after[1][shots])
        left, right = (np.where(c.any(axis=1), c.real.argmax(axis=1), -1) for c in pulses.clean)
        streams = self._streams[shots]
        start = np.ascontiguousarray(vectors * roots), first, second
        images, dirty, tally = disturb(
            self._program,
            pulses.run,
            pulses.shift,
            start,
            found,
            (left, right),
            draws[shots],
            strayed,
            streams,
            FLOOR,
        )
        self._streams[shots], after[0][shots], after[1][shots] = streams, *found
        self._dirty[stage.cells[0], shots], self._dirty[stage.cells[1], shots] = dirty.T
        self.tally[shots, ::2] += tally[:, ::2]
        self.tally[shots, 1] = np.maximum(self.tally[shots, 1], tally[:, 1])
        images /= np.linalg.norm(images, axis=(1, 2), keepdims=True)
        return np.asarray((images / roots) @ vectors.conj().swapaxes(1, 2))

    def _densities(self, stage: Stage, shots: Array) -> Array:
        rows, which = np.unique(self._owner[shots], return_inverse=True)
        found = reduced_densities(self._cores, rows, stage.shape)
        traces = np.trace(found, axis1=1, axis2=2).real
        return np.asarray((found / traces[:, None, None])[which])

    def _advance(self, stage: Stage, gates: Array, histories: Array) -> None:
        """Apply each shot's gate, once for all shots with one history. Those sort by their core."""
        _, leaders, owner = np.unique(histories, return_index=True, return_inverse=True)
        rows, gates, self._owner = self._owner[leaders], gates[leaders], owner
        (_, a, _, _, inner), cores = stage.shape, self._cores
        if stage.shape == stage.new_shape and len(rows) == len(cores):  # No history has split.
            if a == 3 and stage.cells[1] == NO_CELL:
                apply_to_qutrit(cores, gates, inner)
            else:
                apply_gates(cores, rows, gates, stage.shape, stage.shape, cores)
            return
        length = 2 * math.prod(stage.new_shape)
        self._cores = self._spare[: len(rows) * length].reshape(-1, length)
        apply_gates(cores, rows, gates, stage.shape, stage.new_shape, self._cores)
        self._memory, self._spare = self._spare, self._memory


def draw(weights: Array, streams: Array) -> Array:
    """For each shot, an index drawn by its row of weights."""
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative <= (uniforms(streams) * cumulative[:, -1])[:, None]).sum(axis=1))


def _each(matrix: Array, count: int) -> Array:
    return np.repeat(matrix[None], count, axis=0)
