"""What the shared fitting step needs to know of a control system."""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fockstack.common.arrays import Array
from fockstack.devices.model import Device
from fockstack.export.lines import LinesInUse
from fockstack.export.program import Program, ReadoutLine
from fockstack.export.wiring import ReadoutWire, Wire, Wiring

SHRINK_ADVICE = "use a smaller problem or fewer layers"


class SettingRange(NamedTuple):
    """The values that a setting may take: from `low` to `high`, in steps if `step` is not 0."""

    low: float
    high: float
    step: float = 0


@dataclass(frozen=True)
class Output:
    """The frequencies that a port can make: within `if_mhz` of its local oscillator.

    A `direct` port also works with none. Behind an external IQ mixer, or always if `paired`, it
    takes a second port too. Ports with the same `synthesiser` have one oscillator between them.
    Ports with the same `queue` cannot be started together, so a default wiring takes one of them.
    """

    if_mhz: float
    lo_ghz: tuple[float, float] | None = None
    direct: bool = False
    lo_step_mhz: float | None = None
    iq_mixer: bool = False
    paired: bool = False
    synthesiser: int | None = None
    queue: int | None = None
    tones_only: bool = False

    def allows(self, lo_ghz: float) -> bool:
        if not lo_ghz or not self.lo_ghz:
            return self.direct and not lo_ghz
        steps = 1e3 * lo_ghz / self.lo_step_mhz if self.lo_step_mhz else 0
        return self.lo_ghz[0] <= lo_ghz <= self.lo_ghz[1] and abs(steps - round(steps)) < 1e-6

    def ports(self, first: int, lo_ghz: float, second: int | None = None) -> tuple[int, ...]:
        if not (self.paired or (self.iq_mixer and lo_ghz)):
            return (first,)
        return first, first + 1 if second is None else second


@dataclass(frozen=True)
class Hardware:
    """A type of instrument. Without `readout_outputs`, readout tones use the ordinary outputs.

    `lines` is how many channels and readouts it can run, and `most` how many such instruments
    can work together. New addresses are made from `address`. If the outputs are `best_first`, the
    first are the best for ancillas. `settings` has the optional keys of a wire that it takes.
    """

    outputs: Mapping[int, Output]
    inputs: range
    lines: int
    address: str
    most: int
    slots: range | None = None
    readout_outputs: Mapping[int, Output] = field(default_factory=dict)
    best_first: bool = False
    settings: Mapping[str, SettingRange | None] = field(default_factory=dict)

    def outputs_for(self, readout: bool) -> Mapping[int, Output]:
        return self.readout_outputs if readout and self.readout_outputs else self.outputs


@dataclass(frozen=True)
class OutputGrid:
    """How one output keeps time. Lengths count steps of `step_ns`, each of `samples` samples.

    A segment has `least` to `longest` steps, and a pause none or at least `least_gap`. Constant
    stretches are held rather than sampled from the first of `holds_ns` that lets the shapes fit in
    `memory`. An output that `retunes` takes a frequency for each segment. One that `snaps` may
    move a pulse by half a step, so that it shares its shape with others, and one that
    `snaps_branches` always does so with conditional pulses. One that `joins_lines`
    samples fast enough to play all the channels of its port as one signal. The oscillator has its
    phase for a sample at the share `carrier_at` of that sample.
    """

    step_ns: float
    samples: int
    least: int
    least_gap: int
    longest: int
    memory: float
    holds_ns: tuple[float, ...]
    frequency_step_hz: float
    retunes: bool = False
    snaps: bool = False
    iq_apart: bool = False
    snaps_branches: bool = False
    joins_lines: bool = False
    carrier_at: float = 0.5

    def memory_of(self, shape: Array) -> int:
        """In the unit of `memory`, which may count a complex shape's I and Q separately."""
        return len(shape) * (2 if self.iq_apart and shape.imag.any() else 1)


class Target(ABC):
    """A control system.

    If it `mixes`, lines that share a port may play at the same time; if it only `multiplexes`,
    readout tones may. If it `branches_apart`, conditional segments never join a channel's first
    line, and keep to one frequency. If it `retunes_between` schedules, each may have its own
    oscillator frequency.
    """

    name: str
    package: str
    hardware: Mapping[str, Hardware]
    mixes = True
    multiplexes = False
    branches_apart = False
    retunes_between = False
    lead_ns = 256.0
    period_step_ns = 8.0

    @abstractmethod
    def grid(self, wire: Wire, readout: bool) -> OutputGrid: ...

    @abstractmethod
    def feedback_ns(self, tone: ReadoutLine, program: Program) -> float:
        """The least time from the end of an integration to a pulse that depends on it."""

    def adopt(
        self, wiring: Wiring | None, device: Device, lines: LinesInUse, source: str
    ) -> Wiring | None:
        """The wiring with what the lab's own configuration adds, where the target has one."""
        return wiring

    def tone_ns(self, wire: ReadoutWire) -> float | None:
        """The length of a readout pulse that the lab's own configuration fixes."""
        return None

    def compiler_step_ns(self, wanted_ns: float) -> float:
        """The step nearest to the one wanted on which pulses need no resampling."""
        return 4 * math.ceil(wanted_ns / 4)

    @abstractmethod
    def render(self, program: Program) -> dict[str, Any]:
        """Check the limits of this system, and return its files by name: text, or data for JSON."""

    def check(self, folder: Path) -> None:
        """Put the files through the vendor's own software, offline."""
        importlib.import_module(f"fockstack.export.drivers.{self.name}").check(folder)

    def alternatives(self) -> list["Target"]:
        """Other ways to use the same system, for a schedule that does not fit this one."""
        return []

    def driver(self) -> str:
        return (Path(__file__).parent / "drivers" / f"{self.name}.py").read_text(encoding="utf-8")


def listed(values: Array) -> list[float]:
    """For a file, to well below any converter's resolution."""
    return [float(value) for value in values.round(7) + 0.0]
