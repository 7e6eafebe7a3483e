"""Blocks made ready for the sampler: their pulses as a program, and what they do without a jump."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import driven_spans, thermal_starts, with_idles
from fockstack.simulation.sampler.blocks import GateBlock, core_sizes
from fockstack.simulation.sampler.core_kernels import Shape
from fockstack.simulation.sampler.jump_kernels import JumpProgram, walk
from fockstack.simulation.sampler.program import Packer, key_bits, key_shifts

NO_CELL = -1
"""The partner of a cell that is alone in its block. It has one state."""


class Pulses(NamedTuple):
    """A block's part of the program, with the second cell's state `shift` bits up in a key."""

    run: tuple[int, int]
    shift: int
    sectors: Array
    """For each key, the corner of its sector after the block, and its place in that sector."""
    no_jump_operator: Array
    """The operator from and to the qudit levels, when there is no jump."""
    least_survival: float
    """The least probability of that, for any state."""
    depends_on: list[int]
    """The columns of the results that its plays ask for. Without a jump, they are all 0."""


class CoreStep(NamedTuple):
    """A step on two axes of the core. Without pulses, the first cell is measured."""

    cells: tuple[int, int]
    shape: Shape
    new_shape: Shape
    states: tuple[Array, Array]
    """For each cell, [corner, level]: the state that a level of its axis stands for."""
    pulses: Pulses | None


class CorePlan(NamedTuple):
    steps: list[CoreStep]
    program: JumpProgram
    clocks: dict[int, float]
    truncation: float
    leakage: float
    """The most that a block with others to follow leaves outside the qudit levels by design."""
    result_columns: int


def prepare(schedule: Schedule, system: System, blocks: Sequence[GateBlock]) -> CorePlan:
    # Cross-Kerr between cells has blocks of its own, so the pulses must not count it again.
    cell_of = system.cell_of
    links = [k for k in system.device.cross_kerr if len({cell_of.get(m) for m in k.modes}) == 1]
    device = system.device.model_copy(update={"cross_kerr": tuple(links)})
    system = System(device, system.levels, system.noise, system.thermal)
    axes = _axes(system, blocks)
    packer, clocks = Packer(schedule, system), dict.fromkeys(axes, 0.0)
    ordered, runs = [sorted(block.cells, key=axes.index) for block in blocks], []
    for block, cells in zip(blocks, ordered, strict=True):
        if block.span is None:
            spans = []
        elif block.span.link:
            spans = [block.span]
        else:
            driven = driven_spans(schedule, system, [*block.span.plays, *block.readings])
            fresh = {cell for span in driven for cell in span.cells if not clocks[cell]}
            spans = [*thermal_starts(system, sorted(fresh)), *with_idles(driven, clocks)]
        shifts = key_shifts(system, cells)
        runs.append((packer.add(spans, shifts), packer.add(spans, shifts, watch=True)))
    program, steps, truncation, leakage = packer.program(), [], 0.0, 0.0
    levels: dict[str, int] = {}
    ranks, leaked = dict.fromkeys(axes, 1), dict.fromkeys(axes, 0.0)
    for block, cells, (run, watched) in zip(blocks, ordered, runs, strict=True):
        pair = cells[0], cells[1] if len(cells) > 1 else NO_CELL
        shape, before = _shape(ranks, pair), [_sizes(system, cell, levels) for cell in pair]
        levels |= block.levels if block.span else dict.fromkeys(system.cells[cells[0]], 1)
        after = [_sizes(system, cell, levels) for cell in pair]
        ranks.update((cell, math.prod(s.used)) for cell, s in zip(cells, after, strict=False))
        pulses = None
        if block.span:
            shift = key_bits(system, cells[0])
            keys = (
                np.add.outer(_states(a)[0], _states(b)[0] << shift).ravel()
                for a, b in (before, after)
            )
            no_jump, top, lost = _without_jumps(program, watched, packer.result_columns, *keys)
            least = float(np.linalg.eigvalsh(no_jump.conj().T @ no_jump)[0])
            asked = [packer.column_of[n] for play in block.span.plays for n in play.when or ()]
            pulses = Pulses(run, shift, _sectors(after[0], after[1], shift), no_jump, least, asked)
            truncation, leakage = max(truncation, top), max(leakage, *(leaked[c] for c in cells))
            leaked.update(dict.fromkeys(cells, lost))
        states = _states(before[0]), _states(before[1])
        steps.append(CoreStep(pair, shape, _shape(ranks, pair), states, pulses))
    return CorePlan(steps, program, clocks, truncation, leakage, packer.result_columns)


def _axes(system: System, blocks: Sequence[GateBlock]) -> list[int]:
    """The cells from the outermost axis in. Inner axes cost more, so they go to the least busy."""
    work = Counter(dict.fromkeys(range(len(system.cells)), 0))
    for block, size in zip(blocks, core_sizes(system, blocks), strict=True):
        work.update(dict.fromkeys(block.cells, size))
    return [cell for cell, _ in work.most_common()]


def _shape(ranks: Mapping[int, int], pair: tuple[int, int]) -> Shape:
    axes, sizes = list(ranks), list(ranks.values())
    first = axes.index(pair[0])
    outer, a = math.prod(sizes[:first]), sizes[first]
    if pair[1] == NO_CELL:
        return outer, a, 1, 1, math.prod(sizes[first + 1 :])
    last = axes.index(pair[1])
    return outer, a, math.prod(sizes[first + 1 : last]), sizes[last], math.prod(sizes[last + 1 :])


class _Sizes(NamedTuple):
    """The levels of a cell's elements that are kept, and those that its qudits use."""

    kept: tuple[int, ...]
    used: tuple[int, ...]


def _sizes(system: System, cell: int, levels: Mapping[str, int]) -> _Sizes:
    if cell == NO_CELL:
        return _Sizes((1,), (1,))
    names = system.cells[cell]
    return _Sizes(system.space([cell]).shape, tuple(levels.get(name, 1) for name in names))


@lru_cache(maxsize=256)
def _states(sizes: _Sizes) -> Array:
    """A sector may reach past the cutoff. Its levels there are empty, so any state will do."""
    offsets = np.ravel_multi_index(tuple(np.indices(sizes.used)), sizes.kept).ravel()
    return np.asarray(np.add.outer(np.arange(size := math.prod(sizes.kept)), offsets) % size)


@lru_cache(maxsize=256)
def _sectors(first: _Sizes, second: _Sizes, shift: int) -> Array:
    corners, places = [], []
    for kept, used in (first, second):
        within = np.indices(kept).reshape(len(kept), -1) % np.array(used)[:, None]
        corners.append(np.arange(math.prod(kept)) - np.ravel_multi_index(tuple(within), kept))
        places.append(np.ravel_multi_index(tuple(within), used))
    table = np.zeros((len(corners[1]), 1 << shift, 2), int)
    table[:, : len(corners[0]), 0] = corners[0] + (corners[1][:, None] << shift)
    table[:, : len(corners[0]), 1] = places[0] * math.prod(second.used) + places[1][:, None]
    return table.reshape(-1, 2)


def _without_jumps(
    program: JumpProgram, run: tuple[int, int], columns: int, before: Array, after: Array
) -> tuple[Array, float, float]:
    """The operator between two lists of keys, the peak at the cutoff, and the mean leakage."""
    start, stream = np.eye(len(before), dtype=complex), np.zeros(1, np.uint64)
    results = np.zeros(columns, int)
    keys, ket, survival, _, top, _ = walk(
        program, run, before, start, 0.0, stream, results, 1e-16, 0
    )
    inside = (after[:, None] == keys) @ ket
    return inside * math.sqrt(survival), top, 1 - float(np.linalg.norm(inside)) ** 2
