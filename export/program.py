"""A schedule once it is fitted to a control system: what each output plays, and when."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.wiring import ChannelWire, Instrument, ReadoutWire


class Segment(NamedTuple):
    """amplitude · shape(t − start) · exp(2πi · frequency · t), with t from the start of the shot.

    The output is the real part of this, or its two parts feed an IQ mixer. `start` and `length`
    count steps of the grid, and an amplitude of 1 is full scale. With no `shape` it is held.
    """

    start: int
    length: int
    shape: int | None
    amplitude: complex
    frequency_hz: float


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
    """One channel's segments, in order and apart. Each shape has a peak of 1.

    `shift_ns` is the most that any pulse was moved to reach the grid.
    """

    wire: ChannelWire
    segments: tuple[Segment, ...]
    shapes: tuple[Array, ...]
    shift_ns: float

    @property
    def stop_ns(self) -> float:
        return self.grid_ns * max((s.start + s.length for s in self.segments), default=0)


@dataclass(frozen=True, eq=False)
class ReadoutLine(_Line):
    """One ancilla's readout tone, sent at each of `starts` and integrated on its return."""

    wire: ReadoutWire
    starts: tuple[int, ...]
    length: int
    flight: int
    amplitude: float
    frequency_hz: float

    @property
    def segments(self) -> tuple[Segment, ...]:
        held = self.length, None, self.amplitude, self.frequency_hz
        return tuple(Segment(start, *held) for start in self.starts)

    @property
    def stop_ns(self) -> float:
        return self.grid_ns * (self.starts[-1] + self.flight + self.length)


Line = DriveLine | ReadoutLine


class Usage(NamedTuple):
    """How much of one limit the program takes."""

    where: str
    what: str
    need: float
    limit: float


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

    The schedule's time zero leaves a port at `origin_ns` less that port's cable delay.
    """

    drives: tuple[DriveLine, ...]
    tones: tuple[ReadoutLine, ...]
    shots: int
    origin_ns: float
    period_ns: float
    limits: LimitChecks

    @property
    def lines(self) -> tuple[Line, ...]:
        return *self.drives, *self.tones


def label_of(kind: str, number: int, name: str) -> str:
    """A name that is safe in every language, and unique by its number."""
    return f"{kind}{number}_{re.sub('[^A-Za-z0-9]', '_', name)[:24]}"
