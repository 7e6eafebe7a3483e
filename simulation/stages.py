"""Blocks made ready for the sampler: their pulses as a program, and what they do without a jump."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.blocks import Block, core_sizes
from fockstack.simulation.core_kernels import Shape
from fockstack.simulation.jump_kernels import NEARLY_CLEAN, Program, walk
from fockstack.simulation.program import Packer, key_bits, key_shifts
from fockstack.simulation.space import System
from fockstack.simulation.timeline import episodes, with_idles

NO_CELL = -1
"""The partner of a cell that is alone in its block. It has one state."""


class Pulses(NamedTuple):
    """A block's part of the program, with the second cell's state `shift` bits up in a key."""

    run: tuple[int, int]
    shift: int
    clean: tuple[Array, Array]
    """Each cell's isometry [state, level] onto its qudit levels after the block."""
    calm: Array
    """The operator between those levels and the ones before, when there is no jump."""
    certain: float
    """The least chance of that, for any state; zero if the block leaks by design."""


class Stage(NamedTuple):
    """A step on two axes of the core. Without pulses, the first cell is measured."""

    cells: tuple[int, int]
    shape: Shape
    new_shape: Shape
    pulses: Pulses | None


class Plan(NamedTuple):
    stages: list[Stage]
    program: Program
    clocks: dict[int, float]
    truncation: float


def prepare(schedule: Schedule, system: System, blocks: Sequence[Block]) -> Plan:
    # Cross-Kerr between cells has blocks of its own, so the pulses must not count it again.
    cell_of = system.cell_of
    links = [k for k in system.device.cross_kerr if len({cell_of.get(m) for m in k.modes}) == 1]
    device = system.device.model_copy(update={"cross_kerr": tuple(links)})
    system = System(device, system.levels, system.noise)
    axes = _axes(system, blocks)
    packer, clocks = Packer(schedule, system), dict.fromkeys(axes, 0.0)
    ordered, runs = [sorted(block.cells, key=axes.index) for block in blocks], []
    for block, cells in zip(blocks, ordered, strict=True):
        if block.piece is None:
            pieces = []
        elif block.piece.link:
            pieces = [block.piece]
        else:
            pieces = list(with_idles(episodes(schedule, system, block.piece.plays), clocks))
        shifts = key_shifts(system, cells)
        runs.append((packer.add(pieces, shifts), packer.add(pieces, shifts, watch=True)))
    program, stages, truncation = packer.program(), [], 0.0
    levels: dict[str, int] = {}
    ranks = dict.fromkeys(axes, 1)
    for block, cells, (run, watched) in zip(blocks, ordered, runs, strict=True):
        pair = cells[0], cells[1] if len(cells) > 1 else NO_CELL
        shape, before = _shape(ranks, pair), [_clean(system, cell, levels) for cell in pair]
        levels |= block.levels if block.piece else dict.fromkeys(system.cells[cells[0]], 1)
        after = [_clean(system, cell, levels) for cell in pair]
        ranks.update(zip(cells, map(len, after), strict=False))
        pulses = None
        if block.piece:
            shift = key_bits(system, cells[0])
            keys = [np.add.outer(a, b << shift).ravel() for a, b in (before, after)]
            calm, certain, top = _without_jumps(program, watched, *keys)
            first, second = (_isometry(system, c, s) for c, s in zip(pair, after, strict=True))
            pulses = Pulses(run, shift, (first, second), calm, certain)
            truncation = max(truncation, top)
        stages.append(Stage(pair, shape, _shape(ranks, pair), pulses))
    return Plan(stages, program, clocks, truncation)


def _axes(system: System, blocks: Sequence[Block]) -> list[int]:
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


def _clean(system: System, cell: int, levels: Mapping[str, int]) -> Array:
    """A cell's states with every mode in its qudit levels and every ancilla in the ground state."""
    if cell == NO_CELL:
        return np.zeros(1, int)
    space = system.space([cell])
    limits = np.array([levels.get(name, 1) for name in space.names])
    return np.flatnonzero((space.numbers < limits[:, None]).all(axis=0))


def _isometry(system: System, cell: int, states: Array) -> Array:
    size = 1 if cell == NO_CELL else system.sizes[cell]
    return np.asarray(np.arange(size)[:, None] == states, complex)


def _without_jumps(
    program: Program, run: tuple[int, int], before: Array, after: Array
) -> tuple[Array, float, float]:
    """The operator between two lists of keys, its least chance, and the peak at the cutoff."""
    start = np.eye(len(before), dtype=complex) / math.sqrt(len(before))
    keys, ket, survival, _, top = walk(
        program, run, before, start, 0.0, np.zeros(1, np.uint64), 1e-16
    )
    inside = (after[:, None] == keys) @ ket
    calm = inside * math.sqrt(survival * len(before))
    if np.linalg.norm(inside) ** 2 < 1 - NEARLY_CLEAN:
        return 0 * calm, 0.0, top
    return calm, float(np.linalg.eigvalsh(calm.conj().T @ calm)[0]), top
