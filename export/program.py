"""A schedule once it is fitted to a control system: what each output plays, and when."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.wiring import ChannelWire, Instrument, ReadoutWire


class RequiredResult(NamedTuple):
    """One result of an ancilla's acquisition of this number in the shot, which has `states`."""

    ancilla: str
    number: int
    states: int
    result: int


Condition = tuple[RequiredResult, ...]
"""Outcomes that must all have been read. With none, it always holds."""


def compatible(first: Condition, second: Condition) -> bool:
    """Whether both can hold in one shot."""
    return not any(a[:2] == b[:2] and a.result != b.result for a in first for b in second)


class Segment(NamedTuple):
    """amplitude · shape(t − start) · exp(2πi · frequency · t), with t from the start of the shot.

    The output is the real part of this, or its two parts feed an IQ mixer. `start` and `length`
    count steps of the grid, and an amplitude of 1 is full scale. With no `shape` it is held.
    It is played only in shots that meet `when`.
    """

    start: int
    length: int
    shape: int | None
    amplitude: complex
    frequency_hz: float
    when: Condition = ()

    @property
    def stop(self) -> int:
        return self.start + self.length


@dataclass(frozen=True, eq=False)
class _Line:
    name: str
    label: str
    instrument: Instrument
    grid_ns: float

    @property
    def title(self) -> str:
        return f"the readout of {self.name}" if isinstance(self, ReadoutLine) else self.name


@dataclass(frozen=True, eq=False)
class DriveLine(_Line):
    """Segments in the order of their starts. Each shape has a peak of 1.

    Segments overlap only if their conditions exclude each other. Where an output plays one line,
    the first channel on it has the segments of all. A channel has further lines, with the same
    name, for conditional segments that its first cannot hold. `shift_ns` is the most that any
    pulse was moved to reach the grid, and `highest_hz` the largest intermediate frequency.
    """

    wire: ChannelWire
    segments: tuple[Segment, ...]
    shapes: tuple[Array, ...]
    shift_ns: float
    highest_hz: float

    @property
    def stop_ns(self) -> float:
        return self.grid_ns * max((s.stop for s in self.segments), default=0)


@dataclass(frozen=True, eq=False)
class ReadoutLine(_Line):
    """One ancilla's readout tone, sent at each of `starts` and integrated on its return.

    `shapes` holds the lab's envelope, if it has one. `names` has each acquisition's name, and
    `states` is the most that any of them tells apart.
    """

    wire: ReadoutWire
    starts: tuple[int, ...]
    length: int
    flight: int
    amplitude: float
    frequency_hz: float
    shapes: tuple[Array, ...]
    names: tuple[str | None, ...]
    states: int

    @property
    def segments(self) -> tuple[Segment, ...]:
        played = self.length, 0 if self.shapes else None, self.amplitude, self.frequency_hz
        return tuple(Segment(start, *played) for start in self.starts)

    @property
    def highest_hz(self) -> float:
        return abs(self.frequency_hz)

    def integrated_ns(self, number: int) -> float:
        """When the integration of an acquisition ends."""
        return self.grid_ns * (self.starts[number] + self.flight + self.length)

    @property
    def stop_ns(self) -> float:
        return self.integrated_ns(-1)


Line = DriveLine | ReadoutLine


class Usage(NamedTuple):
    """How much of one limit the program takes."""

    where: str
    what: str
    need: float
    limit: float


class TooDenseError(CompileError):
    """A refusal that pulses with longer steps might avoid."""


@dataclass
class LimitChecks:
    """Every limit that was checked."""

    usage: list[Usage] = field(default_factory=list)

    def require(self, where: str, what: str, need: float, limit: float, remedy: str) -> None:
        if need > limit:
            raise CompileError(
                f"{where} needs {need:.10g} {what}, but the limit is {limit:.10g}; {remedy}"
            )
        self.usage.append(Usage(where, what, need, limit))


@dataclass(frozen=True)
class Program:
    """`shots` repetitions, each `period_ns` long with its reset wait.

    The schedule's time zero leaves a port at `origin_ns` less that port's cable delay. A shot plays
    each schedule in turn, counting from its entry of `parts_ns`. If `restarts`, the gates rely on
    every oscillator having the same phase at the start of each shot.
    """

    drives: tuple[DriveLine, ...]
    tones: tuple[ReadoutLine, ...]
    shots: int
    origin_ns: float
    period_ns: float
    limits: LimitChecks
    parts_ns: tuple[float, ...]
    restarts: bool

    @property
    def lines(self) -> tuple[Line, ...]:
        return *self.drives, *self.tones

    def tone(self, ancilla: str) -> ReadoutLine:
        return next(tone for tone in self.tones if tone.name == ancilla)

    @cached_property
    def feedback(self) -> dict[str, dict[int, int]]:
        """For each ancilla, the acquisitions that some condition uses, with their states."""
        used = {o[:3] for drive in self.drives for s in drive.segments for o in s.when}
        found: dict[str, dict[int, int]] = {}
        for ancilla, number, states in sorted(used):
            found.setdefault(ancilla, {})[number] = states
        return found


def marker_windows(lines: Iterable[Line], least_ns: float) -> list[tuple[float, float]]:
    """When a marker is high: around every segment, and through gaps shorter than `least_ns`."""
    spans = []
    for line in lines:
        margin_ns = line.wire.marker_margin_ns or 0
        for segment in line.segments:
            start_ns, stop_ns = line.grid_ns * segment.start, line.grid_ns * segment.stop
            spans.append((start_ns - margin_ns, stop_ns + margin_ns))
    windows: list[tuple[float, float]] = []
    for start_ns, stop_ns in sorted(spans):
        if windows and start_ns - windows[-1][1] < least_ns:
            start_ns, earlier_stop_ns = windows.pop()
            stop_ns = max(stop_ns, earlier_stop_ns)
        windows.append((start_ns, stop_ns))
    return windows


def label_of(kind: str, number: int, name: str) -> str:
    """A name that is safe in every language, and unique by its number."""
    return f"{kind}{number}_{re.sub('[^A-Za-z0-9]', '_', name)[:24]}"
