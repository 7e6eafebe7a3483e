"""Spans packed into the flat arrays that the trajectory kernels read.

A span is a binary tree of no-jump propagators: the root spans all of it and a leaf one slice. A
trajectory tries the root, and descends only where the norm shows that a jump has happened.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast.displaced import displaced_slices, excursion_of
from fockstack.simulation.fast.memo import remembered
from fockstack.simulation.fast.propagator_kernels import fill_products
from fockstack.simulation.fast.propagators import (
    Pattern,
    SpanDrive,
    canonical,
    cross_kerr_phases,
    find_pattern,
    slices,
    slices_per_ns,
)
from fockstack.simulation.model.space import Space, System
from fockstack.simulation.model.timeline import Span
from fockstack.simulation.sampler.jump_kernels import JumpProgram


@dataclass(frozen=True, eq=False)
class Tree:
    """Propagators as nodes × entries, with the leaves first and the root last."""

    pattern: Pattern
    values: Array
    children: Array
    displaced: tuple[int, Array] | None = None
    """In a displaced frame, the mode's axis and its dephasing operator at each leaf."""


def key_shifts(system: System, cells: Sequence[int]) -> dict[int, int]:
    """Where each cell's state lies among the bits of a key."""
    widths = [key_bits(system, cell) for cell in cells]
    return {cell: sum(widths[:place]) for place, cell in enumerate(cells)}


def key_bits(system: System, cell: int) -> int:
    return (system.sizes[cell] - 1).bit_length()


def cell_states(system: System, shifts: Mapping[int, int], keys: Array) -> dict[int, Array]:
    return {c: (keys >> shift) & ((1 << key_bits(system, c)) - 1) for c, shift in shifts.items()}


@remembered(lambda tree: tree.values.nbytes)
def propagator_tree(drive: SpanDrive) -> Tree:
    space = drive.space
    if not drive.tones:  # The halves of an idle are equal, so a chain of nodes serves.
        depth = math.ceil(math.log2(max(drive.duration_ns * slices_per_ns(space), 1)))
        pattern = find_pattern(space.shape, ())
        exponent = (-1j * space.energies - space.jump_rate / 2)[pattern.order]
        values = np.exp(np.outer(drive.duration_ns / 2.0 ** np.arange(depth, -1, -1), exponent))
        return Tree(pattern, values, np.repeat(np.arange(-1, depth), 2).reshape(-1, 2))
    displaced = None
    if excursion := excursion_of(drive):
        (pattern, leaves, _), dephasing = displaced_slices(excursion, damped=True)
        displaced = (excursion.ladder[0][0], dephasing) if dephasing.any() else None
    else:
        pattern, leaves, _ = slices(drive, damped=True)
    children = [(-1, -1)] * len(leaves)

    def join(first: int, last: int) -> int:
        if last - first == 1:
            return first
        children.append((join(first, (first + last) // 2), join((first + last) // 2, last)))
        return len(children) - 1

    join(0, len(leaves))
    values = np.empty((len(children), leaves.shape[1]), complex)
    values[: len(leaves)] = leaves
    fill_products(pattern.sizes, values, np.array(children))
    return Tree(pattern, values, np.array(children), displaced)


class Packer:
    """Collects runs of spans into one `JumpProgram`, with each distinct table in it once."""

    def __init__(self, schedule: Schedule, system: System) -> None:
        self._schedule, self._system = schedule, system
        self._tables: dict[str, list[Array]] = {}
        self._lengths: dict[str, int] = {}
        self._known: dict[Hashable, int] = {}
        self._jump_nodes: dict[Space, Array] = {}
        self._spans: list[tuple[int, int, int, int, int]] = []

    def add(
        self, spans: Sequence[Span], shifts: Mapping[int, int], *, watch: bool = False
    ) -> tuple[int, int]:
        """The range of the run in the program. `watch` stops at every slice of a displacement."""
        first = len(self._spans)
        for span in spans:
            drive, twist = canonical(self._schedule, self._system, span)
            space = drive.space
            if span.link:
                pattern = find_pattern(space.shape, ())
                phases = cross_kerr_phases(self._system, span)[None, pattern.order]
                tree = Tree(pattern, phases, np.full((1, 2), -1))
            else:
                tree = propagator_tree(drive)
            base = self._add_tree(tree, None if span.link else space)
            nodes = [len(tree.values) - 1]
            if watch and any(play.channel in self._system.device.modes for play in span.plays):
                nodes = np.flatnonzero(tree.children[:, 0] < 0).tolist()
            places, fields = self._add_placement(span.cells, shifts)
            rest = places, self._append("values", twist), fields, fields + len(span.cells)
            self._spans += [(base + node, *rest) for node in nodes]
        return first, len(self._spans)

    def program(self) -> JumpProgram:
        empty = {"values": np.zeros(0, complex), "targets": np.zeros(0, int)}
        tables = {
            name: np.concatenate(self._tables.get(name) or [empty.get(name, np.zeros((0, 1), int))])
            for name in JumpProgram._fields[1:]
        }
        return JumpProgram(np.array(self._spans, int).reshape(-1, 5), **tables)

    def _append(self, name: str, rows: Array) -> int:
        start = self._lengths.get(name, 0)
        self._tables.setdefault(name, []).append(rows)
        self._lengths[name] = start + len(rows)
        return start

    def _add_columns(self, targets: Array, first: Array, count: Array, entry: Array) -> int:
        first = first + self._append("targets", targets)
        return self._append("columns", np.column_stack([first, count, entry]))

    def _add_tree(self, tree: Tree, noisy: Space | None) -> int:
        if tree.pattern not in self._known:
            self._known[tree.pattern] = self._add_columns(*_by_column(tree.pattern))
        if tree not in self._known:
            count, entries = tree.values.shape
            nodes = np.zeros((count, 6), int)
            if noisy and tree.displaced:
                own = self._add_displaced_jumps(noisy, tree.pattern, *tree.displaced)
                nodes[: len(own), 4:] = own
            elif noisy:
                nodes[:, 4:] = self._add_jumps(noisy)
            nodes[:, 0] = self._known[tree.pattern]
            nodes[:, 1] = self._append("values", tree.values.ravel()) + entries * np.arange(count)
            nodes[:, 2:4] = tree.children + (tree.children >= 0) * self._lengths.get("nodes", 0)
            self._known[tree] = self._append("nodes", nodes)
        return self._known[tree]

    def _add_jumps(self, space: Space) -> tuple[int, int]:
        """The range of nodes that hold a space's jump operators."""
        if space not in self._known:
            dephasing = zip(space.rates[:, 2], space.numbers, strict=True)
            jumps = space.ladders + [(0, rate * n**2) for rate, n in dephasing if rate]
            states, nodes = np.arange(space.size), np.tile([0, 0, -1, -1, 0, 0], (len(jumps), 1))
            for node, (move, rate) in zip(nodes, jumps, strict=True):
                node[0] = self._add_columns(states + move, states, rate > 0, states)
                node[1] = self._append("values", np.sqrt(rate) + 0j)
            self._known[space], self._jump_nodes[space] = self._append("nodes", nodes), nodes
        return self._known[space], self._known[space] + len(self._jump_nodes[space])

    def _add_displaced_jumps(
        self, space: Space, pattern: Pattern, axis: int, dephasing: Array
    ) -> Array:
        """Each leaf's range of jumps, with its own in place of the displaced mode's dephasing."""
        self._add_jumps(space)
        if (pattern, axis) not in self._known:  # Every branch reads the same matrix.
            order, first, sizes, _ = _by_column(pattern)
            self._known[pattern, axis] = self._add_columns(order, first, sizes, space.numbers[axis])
        nodes = np.tile(self._jump_nodes[space], (len(dephasing), 1, 1))
        own = nodes[:, len(space.ladders) + np.count_nonzero(space.rates[:axis, 2])]
        own[:, 0] = self._known[pattern, axis]
        own[:, 1] = [self._append("values", matrix.ravel()) for matrix in dephasing]
        starts = np.array([self._append("nodes", leaf) for leaf in nodes])
        return np.column_stack([starts, starts + nodes.shape[1]])

    def _add_placement(self, cells: Sequence[int], shifts: Mapping[int, int]) -> tuple[int, int]:
        """How the states of some cells and the bits of a key translate into each other."""
        space = self._system.space(cells)
        sizes = [self._system.sizes[cell] for cell in cells]
        fields = tuple(
            (shifts[cell], (1 << key_bits(self._system, cell)) - 1, math.prod(sizes[place + 1 :]))
            for place, cell in enumerate(cells)
        )
        if (space, fields) not in self._known:
            states = np.indices(sizes).reshape(len(cells), -1)
            bits = sum(state << shifts[cell] for cell, state in zip(cells, states, strict=True))
            places = np.column_stack([bits, space.at_cutoff])
            self._known[space, fields] = self._append("places", places)
            self._known[fields] = self._append("fields", np.array(fields))
        return self._known[space, fields], self._known[fields]


@lru_cache(maxsize=64)
def _by_column(pattern: Pattern) -> tuple[Array, Array, Array, Array]:
    """The states by block, and for each state its block's start and size and its first entry."""
    sizes, place = pattern.sizes, np.argsort(pattern.order)
    block = np.repeat(np.arange(len(sizes)), sizes)[place]
    first, entry = (sizes.cumsum() - sizes)[block], ((sizes**2).cumsum() - sizes**2)[block]
    return pattern.order, first, sizes[block], entry + place - first
