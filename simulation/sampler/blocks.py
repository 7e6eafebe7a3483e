"""The body as one block for each gate, in an order that keeps few cells alive at once."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from fockstack.pulses.schedule import Acquire, GateRecord, Play, Schedule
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
    readings: tuple[Acquire, ...] = ()
    kind: str = "measurement"
    """What it is meant to do, as in a gate record. Checks and cross-Kerr count as `phase`."""


def gate_blocks(schedule: Schedule, system: System) -> list[GateBlock] | None:
    """The gates with their plays and readings, and the checks between them.

    None if some play lies in neither, or a block would involve more than two cells.
    """
    gates: list[tuple[GateRecord, tuple[int, ...], list[Play | Acquire]]] = []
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
    cells_of = {c: system.cells_driven_by(c) for c in {play.channel for play in schedule.plays}}
    read_on = {reading.name: system.cell_of[reading.acquire] for reading in schedule.readings}
    checks: dict[tuple[int, int], list[Play | Acquire]] = defaultdict(list)
    for item in schedule.body:
        if isinstance(item, Play):
            own = (*cells_of[item.channel], *(read_on[name] for name in item.when or ()))
        else:
            own = (system.cell_of[item.acquire],)
        start_ns, stop_ns = _extent(schedule, [item])
        if place := bisect.bisect(starts[own[0]], start_ns):
            gate, cells, items = gates[owners[own[0]][place - 1]]
            if set(own) <= set(cells) and stop_ns <= gate.stop_ns + _SLACK_NS:
                items.append(item)
                continue
            if start_ns < gate.stop_ns - _SLACK_NS:
                return None
        next_ns = starts[own[0]][place] if place < len(starts[own[0]]) else math.inf
        if len(set(own)) > 1 or stop_ns > next_ns + 2 * _SLACK_NS:
            return None
        checks[own[0], place].append(item)
    blocks = []
    for gate, cells, items in gates:
        levels = dict(zip(gate.modes, gate.levels_out, strict=True))
        times = gate.start_ns, min(gate.stop_ns, schedule.body_ns)
        blocks += [_block(Span(cells, *times), items, levels, gate.kind)] if items else []
    for (cell, _), items in checks.items():
        if all(isinstance(item, Play) and not item.when for item in items):
            return None
        blocks.append(_block(Span((cell,), *_extent(schedule, items)), items, {}, "phase"))
    return blocks


def _extent(schedule: Schedule, items: Sequence[Play | Acquire]) -> tuple[float, float]:
    """When some items act, which for a reading is only its middle."""
    times = [item.middle_ns for item in items if isinstance(item, Acquire)]
    for play in (item for item in items if isinstance(item, Play)):
        times += [play.start_ns, schedule.stop_ns(play)]
    return min(times), max(times)


def _block(
    span: Span, items: Sequence[Play | Acquire], levels: dict[str, int], kind: str
) -> GateBlock:
    plays = tuple(item for item in items if isinstance(item, Play))
    readings = tuple(item for item in items if isinstance(item, Acquire))
    return GateBlock(span.cells, span._replace(plays=plays), levels, readings, kind)


def cross_kerr_across(system: System, blocks: Sequence[GateBlock]) -> float:
    """The largest phase of two photons, in radians, that cross-Kerr gathers within one gate."""
    longest = max((block.span.duration_ns for block in blocks if block.span), default=0)
    return max((link_phase(link, longest) for link in links_between_cells(system)), default=0.0)


def in_order(system: System, gates: Sequence[GateBlock]) -> list[GateBlock]:
    """The gates, the cross-Kerr phases between them, and each cell's measurement.

    Nothing before a cell's first block or after its last touches it, so only in between need it be
    alive. Each span goes where the fewest cells are, as far as its cells' other spans allow.
    """
    gate_of = {(b.span.cells, b.span.start_ns): b for b in gates if b.span}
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
            phase = GateBlock(span.cells, span, {}, kind="phase")
            blocks.append(phase if span.link else gate_of[span.cells, span.start_ns])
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
