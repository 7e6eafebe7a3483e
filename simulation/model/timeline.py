"""Plays cut into spans, each of which acts on a few cells while the rest evolve apart."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fockstack.devices.hamiltonian import KHZ
from fockstack.devices.model import CrossKerr
from fockstack.pulses.schedule import Acquire, Play, Schedule
from fockstack.simulation.model.space import System

# The cross-Kerr phase of two photons, in radians, that may be moved across a drive or a jump.
_PHASE_ACROSS_DRIVE = 0.005
_PHASE_ACROSS_JUMP = 0.1


class Span(NamedTuple):
    """All that happens to `cells` between two times. Without plays, that is an idle.

    With a `link`, it is only the phase which that cross-Kerr gathers between two cells. With a
    `reading`, it is the instant at which that finds its ancilla's level; with `thermal`, the one at
    which that element's initial level is drawn.
    """

    cells: tuple[int, ...]
    start_ns: float
    stop_ns: float
    plays: tuple[Play, ...] = ()
    link: CrossKerr | None = None
    reading: Acquire | None = None
    thermal: str | None = None

    @property
    def duration_ns(self) -> float:
        return round(self.stop_ns - self.start_ns, 6)


def driven_spans(schedule: Schedule, system: System, items: Sequence[Play | Acquire]) -> list[Span]:
    """The longest spans in which the same plays run on the cells that they join, as they end.

    A reading has a span of its own, and cuts in two any that is running on its cell.
    """
    plays = [item for item in items if isinstance(item, Play)]
    readings: dict[float, list[Span]] = defaultdict(list)
    for item in items:
        if isinstance(item, Acquire):
            time = round(item.middle_ns, 6)
            readings[time].append(Span((system.cell_of[item.acquire],), time, time, reading=item))
    events: dict[float, list[int]] = defaultdict(list)
    for index, play in enumerate(plays):
        events[round(play.start_ns, 6)].append(index)
        events[round(schedule.stop_ns(play), 6)].append(index)
    cells_of = [system.cells_driven_by(play.channel) for play in plays]
    running: dict[int, set[int]] = defaultdict(set)
    current: dict[int, Span] = {}
    found = []
    for time in sorted(events.keys() | readings):
        changed = {span.cells[0] for span in readings[time]}
        for index in events[time]:
            for cell in cells_of[index]:
                running[cell] ^= {index}
                changed.add(cell)
        for cell in sorted(changed):
            if span := current.get(cell):
                found.append(span._replace(stop_ns=time))
                changed.update(span.cells)
                for member in span.cells:
                    del current[member]
        found += readings[time]
        for cell in sorted(changed):
            if running[cell] and cell not in current:
                joined = set(running[cell])
                while more := {i for j in joined for c in cells_of[j] for i in running[c]} - joined:
                    joined |= more
                cells = tuple(dict.fromkeys(c for i in sorted(joined) for c in cells_of[i]))
                span = Span(cells, time, time, tuple(plays[i] for i in sorted(joined)))
                current.update(dict.fromkeys(cells, span))
    return found


def with_idles(spans: Iterable[Span], clocks: dict[int, float]) -> Iterator[Span]:
    """Put each cell's wait before its next span. `clocks` follows the time each has reached."""
    for span in spans:
        for cell in span.cells:
            yield from idle_until(cell, span.start_ns, clocks)
            clocks[cell] = span.stop_ns
        yield span


def idle_until(cell: int, time_ns: float, clocks: dict[int, float]) -> list[Span]:
    idle = Span((cell,), clocks[cell], time_ns)
    if idle.duration_ns <= 0:
        return []
    clocks[cell] = time_ns
    return [idle]


def thermal_starts(system: System, cells: Iterable[int]) -> list[Span]:
    """A span for each element of these cells that may start above its ground state."""
    names = (name for cell in cells for name in system.cells[cell] if system.thermal)
    warm = (name for name in names if system.device.element(name).thermal_population)
    return [Span((system.cell_of[name],), 0.0, 0.0, thermal=name) for name in warm]


def links_between_cells(system: System) -> list[CrossKerr]:
    cell_of = system.cell_of
    return [
        link
        for link in system.device.cross_kerr
        if link.rate_khz and len({cell_of[m] for m in link.modes if m in cell_of}) == 2
    ]


def timeline(
    schedule: Schedule, system: System, *, until_end: bool = False
) -> tuple[list[Span], dict[int, float]]:
    """The body's spans in an order to apply them, and the time that each cell then has reached.

    From that time on nothing drives a cell or feels its photons, so only its populations matter.
    With `until_end` the spans run to `body_ns`, as coherences need.
    """
    clocks = dict.fromkeys(range(len(system.cells)), 0.0)
    spans = list(with_idles(driven_spans(schedule, system, schedule.body), clocks))
    for cell in clocks if until_end else ():
        spans += idle_until(cell, schedule.body_ns, clocks)
    if links := links_between_cells(system):
        last_play = dict(clocks)
        for link in links:
            pair = [system.cell_of[mode] for mode in link.modes]
            for cell in pair:
                spans += idle_until(cell, max(last_play[other] for other in pair), clocks)
        parts = [part for span in spans for part in _cut(system, links, span)]
        end_ns = schedule.body_ns if until_end else None
        spans = list(with_cross_kerr(system, links, parts, exact_inside=True, end_ns=end_ns))
    return late_as_possible(spans), clocks


def with_cross_kerr(
    system: System,
    links: Sequence[CrossKerr],
    spans: Iterable[Span],
    *,
    exact_inside: bool,
    end_ns: float | None = None,
) -> Iterator[Span]:
    """Add the links' phases, as if each span moved its photons at once, half way through.

    With `exact_inside`, a span that holds both cells of a link already has the link's term.
    Phases after the last span change no population, and are added only up to an `end_ns`.
    """
    reached = dict.fromkeys(links, 0.0)
    cells_of = {link: tuple(system.cell_of[mode] for mode in link.modes) for link in links}
    touching: dict[int, list[CrossKerr]] = defaultdict(list)
    for link, cells in cells_of.items():
        for cell in cells:
            touching[cell].append(link)
    for span in sorted(spans, key=lambda span: span.start_ns + span.stop_ns):
        for link in dict.fromkeys(link for cell in span.cells for link in touching[cell]):
            inside = exact_inside and set(cells_of[link]) <= set(span.cells)
            until = span.start_ns if inside else (span.start_ns + span.stop_ns) / 2
            phase = Span(cells_of[link], reached[link], until, link=link)
            overdue = system.noise and link_phase(link, phase.duration_ns) > _PHASE_ACROSS_JUMP / 2
            if inside or overdue or _moves_photons(system, span, link):
                if phase.duration_ns:
                    yield phase
                reached[link] = span.stop_ns if inside else until
        yield span
    if end_ns is not None:
        yield from (Span(cells_of[link], reached[link], end_ns, link=link) for link in links)


def link_phase(link: CrossKerr, duration_ns: float) -> float:
    return abs(KHZ * link.rate_khz * duration_ns)


def late_as_possible(spans: Iterable[Span]) -> list[Span]:
    """Hold each cell's own spans back until it meets another, so that few are spread at once."""
    held: dict[int, list[Span]] = defaultdict(list)
    ordered: list[Span] = []
    for span in spans:
        if len(span.cells) == 1 and not span.reading:  # Other cells may wait for its result.
            held[span.cells[0]].append(span)
            continue
        for cell in span.cells:
            ordered += held.pop(cell, [])
        ordered.append(span)
    return ordered + [span for tail in held.values() for span in tail]


def waits(schedule: Schedule, system: System, clocks: Mapping[int, float]) -> dict[str, float]:
    """How long each element still idles before the body ends."""
    return {name: max(schedule.body_ns - clocks[c], 0.0) for name, c in system.cell_of.items()}


def _moves_photons(system: System, span: Span, link: CrossKerr) -> bool:
    channels = (system.device.channels[play.channel] for play in span.plays)
    return any(mode in channel.elements for channel in channels for mode in link.modes)


def _cut(system: System, links: Sequence[CrossKerr], span: Span) -> list[Span]:
    """Parts short enough that the cross-Kerr with other cells may act between them."""
    count = 1
    for link in links:
        if sum(system.cell_of[mode] in span.cells for mode in link.modes) == 1:
            phase = link_phase(link, span.duration_ns)
            if _moves_photons(system, span, link):
                count = max(count, math.ceil(phase / _PHASE_ACROSS_DRIVE))
            elif system.noise:
                count = max(count, math.ceil(phase / _PHASE_ACROSS_JUMP))
    edges = np.linspace(span.start_ns, span.stop_ns, count + 1).tolist()
    return [span._replace(start_ns=start, stop_ns=stop) for start, stop in pairwise(edges)]
