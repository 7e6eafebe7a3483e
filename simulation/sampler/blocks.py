"""The body as one block for each gate, in an order that keeps few cells alive at once."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from fockstack.pulses.schedule import GateRecord, Play, Schedule
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import (
    Span,
    late_as_possible,
    link_phase,
    links_between_cells,
    with_cross_kerr,
)

_SLACK_NS = 1e-6


class GateBlock(NamedTuple):
    """A gate's span, and the levels that its modes then use. Without a span, a measurement."""

    cells: tuple[int, ...]
    span: Span | None
    levels: dict[str, int]


def gate_blocks(schedule: Schedule, system: System) -> list[GateBlock] | None:
    """The gates with their plays, unless some play lies in no gate of one or two cells."""
    gates: list[tuple[GateRecord, tuple[int, ...], list[Play]]] = []
    starts: dict[int, list[float]] = defaultdict(list)
    owners: dict[int, list[int]] = defaultdict(list)
    for gate in sorted(schedule.gates, key=lambda gate: gate.start_ns):
        named = (*gate.modes, *gate.ancillas)
        cells = tuple(dict.fromkeys(system.cell_of[n] for n in named if n in system.cell_of))
        if not cells or gate.stop_ns == gate.start_ns:
            continue
        busy = (gates[owners[cell][-1]][0].stop_ns for cell in cells if owners[cell])
        if len(cells) > 2 or max(busy, default=0) > gate.start_ns + _SLACK_NS:
            return None
        for cell in cells:
            starts[cell].append(gate.start_ns - _SLACK_NS)
            owners[cell].append(len(gates))
        gates.append((gate, cells, []))
    cells_of = {c: system.cells_driven_by(c) for c in {play.channel for play in schedule.body}}
    for play in schedule.body:
        first, last = cells_of[play.channel][0], cells_of[play.channel][-1]
        if not (place := bisect.bisect(starts[first], play.start_ns)):
            return None
        gate, cells, plays = gates[owners[first][place - 1]]
        if last not in cells or schedule.stop_ns(play) > gate.stop_ns + _SLACK_NS:
            return None
        plays.append(play)
    return [
        GateBlock(
            cells,
            Span(cells, gate.start_ns, min(gate.stop_ns, schedule.body_ns), tuple(plays)),
            dict(zip(gate.modes, gate.levels_out, strict=True)),
        )
        for gate, cells, plays in gates
        if plays
    ]


def cross_kerr_across(system: System, blocks: Sequence[GateBlock]) -> float:
    """The largest phase of two photons, in radians, that cross-Kerr gathers within one gate."""
    longest = max((block.span.duration_ns for block in blocks if block.span), default=0)
    return max((link_phase(link, longest) for link in links_between_cells(system)), default=0.0)


def in_order(system: System, gates: Sequence[GateBlock]) -> list[GateBlock]:
    """The gates, the cross-Kerr phases between them, and each cell's measurement.

    Nothing before a cell's first block or after its last touches it, so only in between need it be
    alive. Each span goes where the fewest cells are, as far as its cells' other spans allow.
    """
    levels = {(b.span.cells, b.span.start_ns): b.levels for b in gates if b.span}
    whole = [block.span for block in gates if block.span]
    spans = list(with_cross_kerr(system, links_between_cells(system), whole, exact_inside=False))
    events, due = _births_and_deaths(spans, len(system.cells))
    alive = list(accumulate(1 if born else -1 for _, born in events))
    reached = {cell: slot for slot, (cell, born) in enumerate(events) if born}
    slots: list[list[Span]] = [[] for _ in events]
    for index, span in enumerate(spans):
        earliest = max(reached[cell] for cell in span.cells)
        slot = alive.index(min(alive[earliest : due[index]]), earliest)
        slots[slot].append(span)
        reached.update(dict.fromkeys(span.cells, slot))
    blocks = []
    for (cell, born), following in zip(events, slots, strict=True):
        if not born:
            blocks.append(GateBlock((cell,), None, {}))
        for span in late_as_possible(following):
            after = {} if span.link else levels[span.cells, span.start_ns]
            blocks.append(GateBlock(span.cells, span, after))
    return blocks


def core_sizes(system: System, blocks: Sequence[GateBlock]) -> list[int]:
    """The amplitudes in the core after each block."""
    levels: dict[str, int] = {}
    sizes, size = [], 1
    for block in blocks:
        after = block.levels if block.span else dict.fromkeys(system.cells[block.cells[0]], 1)
        size = size * math.prod(after.values()) // math.prod(levels.get(m, 1) for m in after)
        levels |= after
        sizes.append(size)
    return sizes


def _births_and_deaths(
    spans: Sequence[Span], cells: int
) -> tuple[list[tuple[int, bool]], dict[int, int]]:
    """Each cell's birth and death in order, and the death before which each span is due.

    The next to die is the cell whose past brings the fewest others to life, and of those the one
    with the most to do before that is born first. Sets are the bits of integers.
    """
    past, future, met = [0] * cells, [0] * cells, [1 << cell for cell in range(cells)]
    ends = [(index, span.cells[0], span.cells[-1]) for index, span in enumerate(spans)]
    for index, first, last in ends:
        past[first] = past[last] = past[first] | past[last] | 1 << index
        met[first] = met[last] = met[first] | met[last]
    for index, first, last in reversed(ends):
        future[first] = future[last] = future[first] | future[last] | 1 << index
    events: list[tuple[int, bool]] = []
    due: dict[int, int] = {}
    waiting, done, born = set(range(cells)), 0, 0
    while waiting:
        costs = (((met[c] & ~born).bit_count(), (past[c] & ~done).bit_count(), c) for c in waiting)
        cell = min(costs)[-1]
        work = {new: (future[new] & past[cell]).bit_count() for new in _bits(met[cell] & ~born)}
        events += [(new, True) for new in sorted(work, key=work.__getitem__, reverse=True)]
        due |= dict.fromkeys(_bits(past[cell] & ~done), len(events))
        events.append((cell, False))
        waiting.remove(cell)
        done, born = done | past[cell], born | met[cell]
    return events, due


def _bits(number: int) -> Iterator[int]:
    while number:
        yield (number & -number).bit_length() - 1
        number &= number - 1
