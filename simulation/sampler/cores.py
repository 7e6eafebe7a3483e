"""Trajectories of many qudits, each as a core tensor with d levels for every cell.

A cell's states fall into sectors: one level of the ancilla, and d consecutive Fock levels from a
multiple of d. The first sector holds the qudit. After each gate the cell's sector is measured, and
the core's d levels stand for the states of that sector, whose lowest is its corner. Shots share
one core for as long as their histories agree. One that jumps runs to its end before the others go
on, so that its core stays in the processor's cache.
"""

import math
import threading

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.lanes import aligned
from fockstack.simulation.sampler.core_kernels import apply_gate
from fockstack.simulation.sampler.jump_kernels import SectorWalks, uniforms, walk_to_sector
from fockstack.simulation.sampler.qudit_kernels import apply_to_qudits, zeros_for
from fockstack.simulation.sampler.shot_kernels import CoreShots, StepTables, draw_kets, play_to_jump
from fockstack.simulation.sampler.steps import CorePlan, CoreStep

FLOOR = 1e-6
"""After an error, a basis state of a block's cells is dropped when it holds less than this."""
BYTES_AN_AMPLITUDE = 16
"""Two copies, in single precision."""
_BATCH_BYTES = 2_000_000
_LARGEST_CHUNK = 1024
_CHUNK_WORK = 2e9  # In amplitudes: under a second, so that the threads end together.
_STEP_WORK = 3000  # What a step costs even on a small core.
_WORTH_SHARING = 100_000  # The mean work of a step, for all shots of a group.
_LARGEST_SHARED = 3**14
_SHARED_COPIES = 3


class Cores:
    """The body gate by gate, for schedules whose cells meet only in pairs."""

    reordering_error = 0.0

    def __init__(self, plan: CorePlan, size: int) -> None:
        self._plan, self._size, one_shot = plan, size, BYTES_AN_AMPLITUDE * size
        self.clocks, self.truncation, self.leakage = plan.clocks, plan.truncation, plan.leakage
        self._tables, self._sectors = _flattened(plan.steps)
        self._zeros = zeros_for(step.shape for step in plan.steps)
        shapes = (shape for step in plan.steps for shape in (step.shape, step.new_shape))
        self._rows = max(math.prod(shape[1::2]) for shape in shapes)
        self._batch = max(_BATCH_BYTES // (one_shot + 16 * self._rows**2), 1)
        work = np.array([_STEP_WORK + math.prod(step.new_shape) for step in plan.steps], float)
        shares = size <= _LARGEST_SHARED
        self._mean_work = shares * (work[::-1].cumsum() / np.arange(1, len(work) + 1))[::-1]
        self.bytes = (self._batch + _SHARED_COPIES * shares) * one_shot
        self.chunk = int(np.clip(_CHUNK_WORK / work.sum(), 1, _LARGEST_CHUNK))
        self._thread = threading.local()

    def sample(self, streams: Array, results: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies. Fills in their `results`."""
        if not hasattr(self._thread, "memory"):  # Fresh pages cost as much as several gates.
            self._thread.memory = aligned((self._batch, 2, 2 * self._size), np.float32)
        count, steps = len(streams), self._plan.steps
        states, tally = np.zeros((count, len(self.clocks)), int), np.zeros((count, 3))
        rows = streams, results, states, tally
        groups = [(0, np.arange(count), np.array([1, 0], np.float32))]
        while groups:
            index, shots, core = groups.pop()
            if index == len(steps):
                continue
            if len(shots) < 2 or len(shots) * self._mean_work[index] < _WORTH_SHARING:
                self._one_by_one(index, shots, core, rows)
                continue
            step, own = steps[index], streams[shots]
            if step.pulses:
                stays = _without_jump(step, core, own)
                self._one_by_one(index, shots[~stays], core, rows)
                parts = [(shots[stays], step.pulses.no_jump_operator)]
                streams[shots[stays]] = own[stays]
            else:
                weights = abs(_kets(step, core, own)) ** 2
                levels, each = draw(weights, own), np.eye(step.shape[1]) / weights[0].sum() ** 0.5
                streams[shots], states[shots, step.cells[0]] = own, step.states[0][0, levels]
                parts = [(shots[levels == n], each[n : n + 1]) for n in np.unique(levels)]
            # The smallest groups go first, so that few cores wait.
            for part, gate in sorted(parts, key=lambda part: -len(part[0])):
                groups.append((index + 1, part, self._applied(step, gate, core)))
        return {cell: states[:, cell] for cell in self.clocks}, tally

    def _applied(self, step: CoreStep, gate: Array, core: Array) -> Array:
        """In place, if the shape stays. A measurement that has several results changes it."""
        gate, out = gate.astype(np.complex64, order="C"), core
        if step.shape != step.new_shape:
            out = np.empty(2 * math.prod(step.new_shape), np.float32)
        elif self._zeros and apply_to_qudits(core, gate, step.shape, self._zeros):
            return core
        apply_gate(core, gate, step.shape, step.new_shape, out)
        return out

    def _one_by_one(self, index: int, shots: Array, core: Array, rows: tuple[Array, ...]) -> None:
        """Take each of these shots from this step to its end, with a copy of the core."""
        for first in range(0, len(shots), self._batch):
            batch = shots[first : first + self._batch]
            streams, results, states, tally = own = [array[batch] for array in rows]
            cores, places = self._thread.memory[: len(batch)], np.full((len(batch), 2), (index, 0))
            cores[:, 0, : len(core)] = core
            corners = np.zeros((len(batch), len(self.clocks) + 1), int)
            walks = SectorWalks.empty(len(batch), self._rows)._replace(tally=tally)
            playing = CoreShots(cores, places, corners, states), walks, streams, results
            while play_to_jump(self._tables, *playing, self._zeros):
                walk_to_sector(self._plan.program, self._sectors, *playing[1:], FLOOR)
            for array, part in zip(rows, own, strict=True):
                array[batch] = part


def _without_jump(step: CoreStep, core: Array, streams: Array) -> Array:
    """Which of the shots that share a core take its no-jump operator, as `play_to_jump` draws."""
    assert step.pulses
    stays = (draws := uniforms(streams)) < step.pulses.least_survival
    if len(doubtful := np.flatnonzero(~stays)):
        kets = _kets(step, core, own := streams[doubtful])
        after = np.linalg.norm(kets @ step.pulses.no_jump_operator.T, axis=1)
        stays[doubtful] = draws[doubtful] < (after / np.linalg.norm(kets, axis=1)) ** 2
        streams[doubtful] = own
    return stays


def _kets(step: CoreStep, core: Array, streams: Array) -> Array:
    kets = np.empty((len(streams), math.prod(step.shape[1::2])), complex)
    draw_kets(core, step.shape, streams, kets)
    return kets


def _flattened(steps: list[CoreStep]) -> tuple[StepTables, Array]:
    """The kernels' tables, and that of the sectors. Steps share their larger arrays."""
    pieces: dict[str, list[Array]] = {"numbers": [], "operators": [], "sectors": []}
    lengths, starts = dict.fromkeys(pieces, 0), dict[int, int]()

    def start(table: str, array: Array) -> int:
        if id(array) not in starts:
            starts[id(array)] = lengths[table]
            pieces[table].append(array.reshape(-1, 2) if table == "sectors" else array.ravel())
            lengths[table] += len(pieces[table][-1])
        return starts[id(array)]

    rows, asked = [], [np.array(s.pulses.depends_on if s.pulses else [], int) for s in steps]
    for step, columns in zip(steps, asked, strict=True):
        row = [*step.cells, *step.shape, *step.new_shape[1::2]]
        row += [start("numbers", states) for states in step.states]
        if pulses := step.pulses:
            row += [start("operators", pulses.no_jump_operator), *pulses.run]
            row += [start("sectors", pulses.sectors), pulses.shift]
        else:
            row += [-1, 0, 0, 0, 0]
        rows.append([*row, first := start("numbers", columns), first + len(columns)])
    least = np.array([step.pulses.least_survival if step.pulses else 1.0 for step in steps])
    operators = np.concatenate([np.zeros(0, complex), *pieces["operators"]])
    tables = StepTables(np.array(rows), least, operators, np.concatenate(pieces["numbers"]))
    return tables, np.concatenate([np.zeros((0, 2), int), *pieces["sectors"]])


def draw(weights: Array, streams: Array) -> Array:
    """For each shot, an index drawn by its row of weights."""
    cumulative = weights.cumsum(axis=1)
    return np.asarray((cumulative <= (uniforms(streams) * cumulative[:, -1])[:, None]).sum(axis=1))
