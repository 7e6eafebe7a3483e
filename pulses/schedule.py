"""The schedule: every sample that is played, the device it is meant for, and what it should do."""

import hashlib
import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, JsonValue, Tag, model_validator

from fockstack.common import limits
from fockstack.common.arrays import Array, frozen
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_bytes, write_atomically
from fockstack.common.files.text import decode_text, parse_json
from fockstack.common.machine import require_memory
from fockstack.common.models import (
    Count,
    FieldError,
    Model,
    Name,
    Number,
    Table,
    WholeIfPossible,
    check_version,
    suggestion,
)
from fockstack.devices.model import DEVICE_VERSION, Device
from fockstack.pulses.readout_record import Decoding
from fockstack.pulses.steps import StepRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEDULE_VERSION = 1
_BYTES_A_PLAY = 1500  # As parsed JSON and as a model, which are both held while it is read.
Time = Annotated[float, Field(strict=True, ge=0, le=limits.SCHEDULE_NS.most), WholeIfPossible]


class Waveform(Model):
    """Samples of the drive ε in MHz, each held for `step_ns`."""

    step_ns: Annotated[Time, Field(gt=0)]
    i: Annotated[tuple[Number, ...], Field(min_length=1)]
    q: tuple[Number, ...]

    @model_validator(mode="after")
    def _quadratures_match(self) -> Self:
        if len(self.q) != len(self.i):
            raise FieldError("q", f"has {len(self.q)} samples, but i has {len(self.i)}")
        return self

    @classmethod
    def of(cls, samples: ArrayLike, step_ns: float) -> Self:
        """From complex samples in MHz, kept to a thousandth of a hertz."""
        values = np.round(np.asarray(samples, dtype=complex), 9) + 0
        return cls(step_ns=step_ns, i=values.real.tolist(), q=values.imag.tolist())

    @property
    def samples(self) -> Array:
        samples = np.empty(len(self.i), complex)
        samples.real, samples.imag = self.i, self.q
        return samples

    @property
    def duration_ns(self) -> float:
        return self.step_ns * len(self.i)

    @cached_property
    def digest(self) -> str:
        """A name that depends on the content alone."""
        content = np.array([self.step_ns, *self.i, *self.q]).tobytes()
        return "w" + hashlib.sha256(content).hexdigest()[:12]


class Play(Model):
    """ε(t) = sample · exp(i·phase − 2πi·detuning·t), with t counted from the schedule's start.

    With `when`, it is played only if the earlier acquisitions of those names gave those results.
    Its time passes either way.
    """

    channel: Name
    waveform: Name
    start_ns: Time
    detuning_mhz: Number = 0.0
    phase_rad: Number = 0.0
    when: Table[Count] | None = None


class Acquire(Model):
    """One reading of an ancilla, which finds its level half way through.

    The result is 0 for g and otherwise 1; with three `states` it is 0, 1 or 2. A reading in the
    body has a `name`. With `keep`, a shot with another result is discarded.

    `variable` indexes `Schedule.variables`. An acquisition with a `level` follows a π pulse on that
    Fock level, so the level is found when the result differs from the variable's previous one.
    """

    acquire: Name
    start_ns: Time
    duration_ns: Annotated[Time, Field(gt=0)]
    variable: Count | None = None
    level: Count | None = None
    name: Name | None = None
    states: Literal[2, 3] = Field(default=2, exclude_if=lambda states: states == 2)
    keep: Count | None = None

    @model_validator(mode="after")
    def _kept_result_can_occur(self) -> Self:
        if self.keep is not None and self.keep >= self.states:
            raise FieldError("keep", f"is {self.keep}, but results run from 0 to {self.states - 1}")
        return self

    @property
    def middle_ns(self) -> float:
        return self.start_ns + self.duration_ns / 2


def _kind_of(item: object) -> str:
    acquires = "acquire" in item if isinstance(item, dict) else isinstance(item, Acquire)
    return "(acquire)" if acquires else "(play)"


# Told apart first, so that an error speaks of one kind only.
_PlayOrAcquire = Annotated[
    Annotated[Play, Tag("(play)")] | Annotated[Acquire, Tag("(acquire)")], Discriminator(_kind_of)
]


class Variable(Model):
    """`mode` holds the variable at `body_ns`, where Fock level n stands for `values[n]`."""

    name: str
    mode: Name
    values: Annotated[tuple[Count, ...], Field(min_length=1)]


class GateRecord(Model):
    """What the plays on `modes` and `ancillas` between two times are meant to do.

    Before and after, the ancillas are in their ground state and mode m uses its lowest
    `levels_in[m]` and `levels_out[m]` levels; an empty mode has one. The ideal operator is a swap,
    or the diagonal exp(i·`phases`), or `real` + i·`imag`. A mode's real state is its ideal one with
    exp(i·frames[m][n]) on level n at `stop_ns`. Between gates its own Kerr term moves that frame,
    and `drift_rad[m]` per photon stands for the mean effect of cross-Kerr from other modes.
    `coherent_error` is the infidelity without noise that the compiler expects of these pulses, and
    `noise_error` what it expects noise to add. `native` lists the native gates that the pulses
    make, each as its kind and then its modes.
    """

    label: str
    kind: Literal["prepare", "unitary", "phase", "swap"]
    modes: Annotated[tuple[Name, ...], Field(min_length=1)]
    ancillas: tuple[Name, ...] = ()
    start_ns: Time
    stop_ns: Time
    levels_in: tuple[Annotated[Count, Field(ge=1)], ...]
    frames: tuple[Annotated[tuple[Number, ...], Field(min_length=1)], ...]
    phases: tuple[Number, ...] | None = None
    real: tuple[Number, ...] | None = None
    imag: tuple[Number, ...] | None = None
    drift_rad: tuple[Number, ...] | None = None
    coherent_error: Annotated[Number, Field(ge=0, le=1)] | None = None
    noise_error: Annotated[Number, Field(ge=0)] | None = None
    native: tuple[Annotated[tuple[Name, ...], Field(min_length=2)], ...] = ()

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if self.stop_ns < self.start_ns:
            raise FieldError("stop_ns", f"is {self.stop_ns:g}, before start_ns {self.start_ns:g}")
        rows, columns = math.prod(self.levels_out), math.prod(self.levels_in)
        needed = {"levels_in": len(self.modes), "frames": len(self.modes)}
        if self.drift_rad is not None:
            needed["drift_rad"] = len(self.modes)
        if self.kind == "swap":
            if len(self.modes) != 2 or self.levels_out != self.levels_in[::-1]:
                raise FieldError("frames", "must have the sizes of two modes' levels_in, swapped")
        elif self.kind == "phase":
            if self.levels_out != self.levels_in:
                raise FieldError("frames", f"must have the sizes of levels_in, {self.levels_in}")
            needed["phases"] = columns
        else:
            needed["real"] = needed["imag"] = rows * columns
        for field, size in needed.items():
            if (found := len(getattr(self, field) or ())) != size:
                raise FieldError(field, f"has {found} entries, but this gate needs {size}")
        return self

    @property
    def levels_out(self) -> tuple[int, ...]:
        return tuple(len(frame) for frame in self.frames)

    def ideal(self) -> Array:
        """The operator without frames, of shape (∏ levels_out, ∏ levels_in)."""
        columns = math.prod(self.levels_in)
        if self.kind == "swap":
            identity = np.eye(columns).reshape(*self.levels_in, columns)
            return frozen(identity.swapaxes(0, 1).reshape(columns, columns), complex)
        if self.kind == "phase":
            return frozen(np.diag(np.exp(1j * np.array(self.phases))), complex)
        matrix = np.array(self.real) + 1j * np.array(self.imag)
        return frozen(matrix.reshape(-1, columns), complex)


class Schedule(Model, Displayed):
    """Pulses from vacuum to `body_ns`, then the readout.

    Attributes:
        format: The name of the file format.
        version: Its version.
        device: The device that the pulses are meant for.
        waveforms: The envelopes, by name.
        body: What is played and read from vacuum until `body_ns`.
        body_ns: When the body ends, with any damping delay.
        readout: The pulses and acquisitions that follow the body.
        variables: Which mode holds each variable at `body_ns`, and what its levels stand for.
        decoding: How the results of the readout name each variable's level.
        gates: What the pulses are meant to do, in an order in which they can be applied.
        steps: The same for a `Sequence`, whose steps need not be gates on qudits.
        info: The compiler's figures. Nothing that is played or simulated depends on them.
    """

    format: Literal["fockstack.schedule"] = "fockstack.schedule"
    version: Literal[1] = 1
    device: Device
    waveforms: Table[Waveform]
    body: tuple[_PlayOrAcquire, ...]
    body_ns: Time
    readout: tuple[_PlayOrAcquire, ...] = ()
    variables: tuple[Variable, ...] = ()
    decoding: tuple[Decoding, ...] = Field(default=(), exclude_if=lambda entries: not entries)
    gates: tuple[GateRecord, ...] = ()
    steps: tuple[StepRecord, ...] = Field(default=(), exclude_if=lambda steps: not steps)
    info: Table[JsonValue] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _plays_fit_the_device(self) -> Self:
        peaks = {name: float(abs(w.samples).max()) for name, w in self.waveforms.items()}
        for section, items in (("body", self.body), ("readout", self.readout)):
            for index, item in enumerate(items):
                field = f"{section}.{index}"
                if isinstance(item, Acquire):
                    self._check_acquisition(field, item)
                else:
                    self._check_play(field, item, peaks)
                if section == "body" and self.stop_ns(item) > self.body_ns + 1e-6:
                    ends = f"ends at {self.stop_ns(item):g} ns"
                    raise FieldError(field, f"{ends}, but body_ns is {self.body_ns:g}")
                if section == "readout" and item.start_ns < self.body_ns:
                    problem = f"is {item.start_ns:g}, but the body runs until {self.body_ns:g}"
                    raise FieldError(f"{field}.start_ns", problem)
        return self

    def _check_play(self, field: str, play: Play, peaks: dict[str, float]) -> None:
        if play.waveform not in peaks:
            raise FieldError(
                f"{field}.waveform", f"is {play.waveform!r}, which is not in waveforms"
            )
        limit = self.device.full_scale_mhz(play.channel)
        if limit is None:
            hint = suggestion(play.channel, self.device.channels.keys() - {play.channel})
            problem = f"is {play.channel!r}, but the device has no such drive line{hint}"
            raise FieldError(f"{field}.channel", problem)
        if peaks[play.waveform] > limit * (1 + 1e-9):
            problem = f"reaches {peaks[play.waveform]:g} MHz, but full scale on {play.channel}"
            raise FieldError(field, f"{problem} is {limit:g} MHz")

    def _check_acquisition(self, field: str, item: Acquire) -> None:
        if item.acquire not in self.device.ancillas:
            raise FieldError(f"{field}.acquire", f"is {item.acquire!r}, which is not an ancilla")
        if item.variable is not None and item.variable >= len(self.variables):
            problem = f"is {item.variable}, but there are {len(self.variables)} variables"
            raise FieldError(f"{field}.variable", problem)

    @model_validator(mode="after")
    def _conditions_follow_their_readings(self) -> Self:
        named: dict[str, Acquire] = {}
        conditional: list[tuple[str, Play]] = []
        for section, items in (("body", self.body), ("readout", self.readout)):
            for index, item in enumerate(items):
                if isinstance(item, Play):
                    conditional += [(f"{section}.{index}", item)] if item.when else []
                elif item.name is None and section == "body":
                    raise FieldError(f"body.{index}.name", "is missing")
                elif item.name is not None and named.setdefault(item.name, item) is not item:
                    problem = f"is {item.name!r}, but another reading has that name"
                    raise FieldError(f"{section}.{index}.name", problem)
        for field, play in conditional:
            for name, result in (play.when or {}).items():
                if name not in named:
                    problem = f"names {name!r}, but no reading has that name"
                    raise FieldError(f"{field}.when", problem + suggestion(name, named))
                self._check_condition(field, play, named[name], result)
        return self

    def _check_condition(self, field: str, play: Play, reading: Acquire, result: int) -> None:
        """Only the waits that the device states are required, since defaults are guesses."""
        if result >= reading.states:
            problem = f"is {result}, but its results run from 0 to {reading.states - 1}"
            raise FieldError(f"{field}.when.{reading.name}", problem)
        readout = self.device.ancillas[reading.acquire].readout
        cell = {reading.acquire, *(link.mode for link in self.device.links(reading.acquire))}
        waits = {"latency": readout.latency_ns or 0}
        if cell.intersection(self.device.channels[play.channel].elements):
            waits["ring-down"] = readout.ringdown_ns or 0
        cause, wait_ns = max(waits.items(), key=lambda item: item[1])
        if play.start_ns + 1e-6 < (earliest := self.stop_ns(reading) + wait_ns):
            why = f"the {cause} of {wait_ns:g} ns after " if wait_ns else ""
            problem = f"{why}the reading {reading.name!r} lasts until {earliest:g}"
            raise FieldError(f"{field}.start_ns", f"is {play.start_ns:g}, but {problem}")

    @model_validator(mode="after")
    def _variables_and_gates_name_elements(self) -> Self:
        holders: dict[str, int] = {}
        for index, variable in enumerate(self.variables):
            field = f"variables.{index}"
            if variable.mode not in self.device.modes:
                raise FieldError(f"{field}.mode", f"is {variable.mode!r}, which is not a mode")
            if (first := holders.setdefault(variable.mode, index)) != index:
                raise FieldError(f"{field}.mode", f"is {variable.mode!r}, as in variables.{first}")
            if len(set(variable.values)) != len(variable.values):
                problem = f"is {list(variable.values)}, but no value may appear twice"
                raise FieldError(f"{field}.values", problem)
        for index, gate in enumerate(self.gates):
            unknown = [m for m in gate.modes if m not in self.device.modes]
            unknown += [q for q in gate.ancillas if q not in self.device.ancillas]
            if unknown:
                raise FieldError(f"gates.{index}", f"names {unknown[0]!r}, which the device lacks")
        known = self.device.modes.keys() | self.device.ancillas.keys()
        for index, step in enumerate(self.steps):
            for name in {name for op in step.operations for name in op.elements} - known:
                raise FieldError(f"steps.{index}", f"names {name!r}, which the device lacks")
        return self

    @model_validator(mode="after")
    def _decoding_fits_the_readout(self) -> Self:
        names = {item.name for item in self.readout if isinstance(item, Acquire)}
        # A schedule whose readout has been taken out has nothing to decode.
        for index, entry in enumerate(self.decoding if names else ()):
            field = f"decoding.{index}"
            if entry.variable >= len(self.variables):
                problem = f"is {entry.variable}, but there are {len(self.variables)} variables"
                raise FieldError(f"{field}.variable", problem)
            for name in sorted(set(entry.results) - names):
                problem = f"names {name!r}, but no acquisition of the readout has that name"
                raise FieldError(f"{field}.results", problem)
            if max(entry.levels) >= (size := len(self.variables[entry.variable].values)):
                problem = f"holds {max(entry.levels)}, but the variable has {size} levels"
                raise FieldError(f"{field}.levels", problem)
        return self

    def stop_ns(self, item: Play | Acquire) -> float:
        """Find when a play or an acquisition ends.

        Args:
            item: One of the body or of the readout.

        Returns:
            The time from the start of the schedule.
        """
        if isinstance(item, Acquire):
            return item.start_ns + item.duration_ns
        return item.start_ns + self.waveforms[item.waveform].duration_ns

    @cached_property
    def plays(self) -> tuple[Play, ...]:
        """The plays of the body, in its order."""
        return tuple(item for item in self.body if isinstance(item, Play))

    @cached_property
    def readings(self) -> tuple[Acquire, ...]:
        """The acquisitions of the body, in its order."""
        return tuple(item for item in self.body if isinstance(item, Acquire))

    @property
    def duration_ns(self) -> float:
        """The body and the readout."""
        return max([self.body_ns, *map(self.stop_ns, self.readout)])

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a schedule file.

        Args:
            path: The JSON file.

        Returns:
            The schedule, checked against the device that it holds.

        Raises:
            InputError: If the file is no schedule, or asks for more than its device can play.
            TooLargeError: If its plays would not fit this machine's memory.
        """
        content = read_bytes(path)
        # Counted in the text, since parsing millions of plays is itself what would not fit.
        count = content.count(b'"channel"') + content.count(b'"acquire"')
        limits.SCHEDULE_INSTRUCTIONS.check(count, "the number of plays and readings", path)
        work = f"Reading the {count:,} plays and readings of {path}"
        require_memory(_BYTES_A_PLAY * count, work, "Split the schedule, or use a larger machine.")
        data = parse_json(decode_text(content, str(path)), str(path))
        if not isinstance(data, dict) or data.get("format") != "fockstack.schedule":
            raise InputError(f'not a schedule: format should be "fockstack.schedule" ({path})')
        check_version(data, SCHEDULE_VERSION, str(path))
        check_version(data.get("device"), DEVICE_VERSION, f"the device in {path}")
        return cls.from_data(data, str(path))

    def save(self, path: PathLike) -> None:
        """Write the schedule, with its device, as one JSON file.

        Args:
            path: The file, which is replaced whole or not at all.
        """
        write_atomically(path, self.model_dump_json(exclude_none=True) + "\n")

    def plot(
        self,
        channels: Sequence[str] | None = None,
        start_ns: float | None = None,
        stop_ns: float | None = None,
    ) -> "Figure":
        """Draw the pulses, with a row for each channel.

        Args:
            channels: The channels to show; by default all.
            start_ns: Where the picture starts.
            stop_ns: Where it ends.

        Returns:
            A new Matplotlib figure.
        """
        return self._view(channels, start_ns, stop_ns).drawing.plot()

    def plot_spectra(self, channels: Sequence[str] | None = None) -> "Figure":
        """Draw the spectrum of each distinct pulse as it is sent, with an ancilla's e–f line.

        Args:
            channels: The channels to show; by default the first six that play, ancillas first.

        Returns:
            A new Matplotlib figure.
        """
        return self._view("spectra", channels).drawing.plot()


class HasSchedule(Protocol):
    """A result that holds its schedule, as a Compilation does."""

    @property
    def schedule(self) -> Schedule: ...


ScheduleLike = Schedule | HasSchedule | PathLike


def as_schedule(source: ScheduleLike) -> Schedule:
    """The schedule itself, the one in a Compilation, or the one in a file."""
    if isinstance(source, str | os.PathLike):
        return Schedule.load(source)
    if isinstance(found := getattr(source, "schedule", source), Schedule):
        return found
    kind = type(source).__name__
    raise InputError(f"the schedule is a {kind}, but must be a Schedule, a Compilation or a path")
