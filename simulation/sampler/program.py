"""Spans packed into the flat arrays that the trajectory kernels read."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.common.progress import track
from fockstack.pulses.decoding import acquisitions
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast.propagators import (
    Pattern,
    canonical,
    cross_kerr_phases,
    find_pattern,
)
from fockstack.simulation.model.readings import alternatives, confusion
from fockstack.simulation.model.space import Space, System
from fockstack.simulation.model.timeline import Span
from fockstack.simulation.sampler.jump_kernels import JumpProgram
from fockstack.simulation.sampler.trees import Tree, propagator_tree, tree_bytes

_IMPOSSIBLE = 1e-12
_MANY_SPANS = 100
_MANY_STATES = 1000
_SPARE_VALUES = 100_000


def result_columns(schedule: Schedule) -> int:
    """A shot's results: the body's readings, the readout's acquisitions, and a spare column."""
    return len(schedule.readings) + len(acquisitions(schedule)) + 1


def key_shifts(system: System, cells: Sequence[int]) -> dict[int, int]:
    """Where each cell's state lies among the bits of a key."""
    widths = [key_bits(system, cell) for cell in cells]
    return {cell: sum(widths[:place]) for place, cell in enumerate(cells)}


def key_bits(system: System, cell: int) -> int:
    return (system.sizes[cell] - 1).bit_length()


def cell_states(system: System, shifts: Mapping[int, int], keys: Array) -> dict[int, Array]:
    return {c: (keys >> shift) & ((1 << key_bits(system, c)) - 1) for c, shift in shifts.items()}


class Packer:
    """Collects runs of spans into one `JumpProgram`, with each distinct table in it once."""

    def __init__(self, schedule: Schedule, system: System) -> None:
        self._schedule, self._system = schedule, system
        self._values = np.zeros(0, complex)
        self._trees: dict[Hashable, tuple[int, list[int]]] = {}
        self._tables: dict[str, list[Array]] = {}
        self._lengths: dict[str, int] = {}
        self._known: dict[Hashable, int] = {}
        self._jump_nodes: dict[Space, Array] = {}
        self._spans: list[tuple[int, ...]] = []
        every = [*schedule.readings, *acquisitions(schedule)]
        self._states = {item.name: item.states for item in every if item.name}
        self.column_of = {item.name: index for index, item in enumerate(every) if item.name}
        self.result_columns = result_columns(schedule)

    def add(
        self, spans: Sequence[Span], shifts: Mapping[int, int], *, watch: bool = False
    ) -> tuple[int, int]:
        """The range of the run in the program. `watch` stops at every slice of a displacement."""
        first, system = len(self._spans), self._system
        if max(system.sizes, default=0) > _MANY_STATES:
            work = f"Propagating these pulses on cells of {max(system.sizes):,} states"
            remedy = "Use a lower cutoff, or fewer modes on one ancilla."
            require_memory(tree_bytes(self._schedule, system, spans), work, remedy)
        for whole in track(spans, "propagators") if len(spans) > _MANY_SPANS else spans:
            places, fields = self._add_placement(whole.cells, shifts)
            for results, span in alternatives(whole, self._states, {}):
                rows = np.array([(self.column_of[n], r) for n, r in results.items()], int)
                start = self._append("conditions", rows.reshape(-1, 2))
                nodes, twist, column = self._add_span(span, watch)
                rest = places, twist, fields, fields + len(span.cells), start, start + len(rows)
                self._spans += [(node, *rest, column) for node in nodes]
        return first, len(self._spans)

    def _add_span(self, span: Span, watch: bool) -> tuple[list[int], int, int]:
        """The nodes to apply in turn, where their twist starts, and the column of any result."""
        system = self._system
        drive, twist = canonical(self._schedule, system, span)
        space, key = drive.space, ("twist", twist.tobytes())
        if key not in self._known:
            self._known[key] = self._append("values", twist)
        if span.reading:
            name, probabilities = span.reading.acquire, confusion(system, span.reading)
            node = self._add_outcomes(space, space.names.index(name), probabilities, reads=True)
            return [node], self._known[key], self.column_of[str(span.reading.name)]
        if span.thermal:
            axis, populations = (
                space.names.index(span.thermal),
                system.initial_populations(span.thermal),
            )
            node = self._add_outcomes(space, axis, populations[None], reads=False)
            return [node], self._known[key], self.result_columns - 1
        if span.link:
            pattern = find_pattern(space.shape, ())
            phases = cross_kerr_phases(system, span)[None, pattern.order]
            root, _ = self._add_tree(Tree(pattern, phases, np.full((1, 2), -1)), None)
            return [root], self._known[key], -1
        if drive not in self._trees:
            self._trees[drive] = self._add_tree(propagator_tree(drive), space)
        root, leaves = self._trees[drive]
        watched = watch and any(play.channel in system.device.modes for play in span.plays)
        return leaves if watched else [root], self._known[key], -1

    def program(self) -> JumpProgram:
        """Nothing may be added after this."""
        tables = {
            name: np.concatenate(self._tables.get(name) or [np.zeros((0, 1), int)])
            for name in JumpProgram._fields[1:]
        }
        tables |= {"values": self._values, "targets": tables["targets"].ravel()}
        return JumpProgram(np.array(self._spans, int).reshape(-1, 8), **tables)

    def _append(self, name: str, rows: Array) -> int:
        start = self._lengths.get(name, 0)
        if name == "values":  # These may take gigabytes, so they grow in place.
            if (stop := start + len(rows)) > len(self._values):
                self._values.resize(stop + min(stop, _SPARE_VALUES), refcheck=False)
            self._values[start:stop] = rows
        else:
            self._tables.setdefault(name, []).append(rows)
        self._lengths[name] = start + len(rows)
        return start

    def _add_columns(self, targets: Array, first: Array, count: Array, entry: Array) -> int:
        first = first + self._append("targets", targets)
        return self._append("columns", np.column_stack([first, count, entry]))

    def _add_tree(self, tree: Tree, noisy: Space | None) -> tuple[int, list[int]]:
        """The nodes of its root and of its leaves."""
        if tree.pattern not in self._known:
            self._known[tree.pattern] = self._add_columns(*_by_column(tree.pattern))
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
        first = self._append("nodes", nodes)
        return first + count - 1, (first + np.flatnonzero(tree.children[:, 0] < 0)).tolist()

    def _shift_nodes(self, space: Space, operators: Sequence[tuple[int, Array]]) -> Array:
        """Nodes of operators that each move a state's number by so much, with its |element|²."""
        states, nodes = np.arange(space.size), np.tile([0, 0, -1, -1, 0, 0], (len(operators), 1))
        for node, (move, square) in zip(nodes, operators, strict=True):
            node[0] = self._add_columns(states + move, states, square > 0, states)
            node[1] = self._append("values", np.sqrt(square) + 0j)
        return nodes

    def _add_outcomes(self, space: Space, axis: int, probabilities: Array, *, reads: bool) -> int:
        """The node of the outcome [0, 0] among `probabilities` [result, level], the rest its jumps.

        One that `reads` finds an element in that level; otherwise it puts it there from level 0.
        """
        if (key := (space, axis, probabilities.tobytes(), reads)) not in self._known:
            results, levels = np.nonzero(probabilities > _IMPOSSIBLE)
            sources = levels * reads
            squares = probabilities[results, levels, None] * (
                space.numbers[axis] == sources[:, None]
            )
            moves = (levels - sources) * space.stride(axis)
            nodes = self._shift_nodes(space, list(zip(moves, squares, strict=True)))
            start = self._lengths.get("nodes", 0)
            nodes[:, 4] = results
            nodes[0, 4:] = start + 1, start + len(nodes)
            self._known[key] = self._append("nodes", nodes)
        return self._known[key]

    def _add_jumps(self, space: Space) -> tuple[int, int]:
        """The range of nodes that hold a space's jump operators."""
        if space not in self._known:
            jumps = space.ladders + [(0, own**2) for own in space.jumps[:, 2] if own.any()]
            nodes = self._shift_nodes(space, jumps)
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
