"""Match a schedule's plays to its gate records, and follow each mode's frame from gate to gate."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import energies
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Acquire, GateRecord, Play, Schedule
from fockstack.verification.neighbours import Neighbours
from fockstack.verification.report import GateCheck

SLACK_NS = 1e-6


@dataclass(eq=False)
class Window:
    """A gate with its plays and readings. `waits_ns[m]` is how long mode m then rests."""

    gate: GateRecord
    frames_in: list[Array]
    plays: list[Play] = field(default_factory=list)
    readings: list[Acquire] = field(default_factory=list)
    waits_ns: dict[str, float] = field(default_factory=dict)
    followed: bool = False

    def target(self) -> Array:
        """What the plays should do: undo the old frames, apply the gate, put on the new frames."""
        before, after = phase_factors(self.frames_in), phase_factors(self.gate.frames)
        return np.asarray(after[:, None] * self.gate.ideal() * before.conj())


def support_of(operator: Array) -> Array:
    """The kets on which a gate is defined: all, unless it is an isometry on a subspace."""
    weights, kets = np.linalg.eigh(operator.conj().T @ operator)
    inside = weights > 0.5
    partial = inside.any() and not inside.all() and np.allclose(weights, inside, rtol=0, atol=1e-6)
    return kets[:, inside] if partial else np.eye(len(weights))


def phase_factors(frames: Iterable[Array | tuple[float, ...]]) -> Array:
    """The diagonal of exp(i·frame) on the product of some modes."""
    return reduce(np.kron, (np.exp(1j * np.asarray(frame)) for frame in frames), np.ones(1))


def describe(gate: GateRecord | GateCheck) -> str:
    return f"{gate.label} on {', '.join(gate.modes)} at {gate.start_ns:.12g} ns"


class GateWindows:
    """The windows of a schedule, and the problems that show without simulating anything."""

    def __init__(self, schedule: Schedule) -> None:
        self.device: Device = schedule.device
        self.windows: list[Window] = []
        self.problems: list[str] = []
        checks: list[Play | Acquire] = [
            *schedule.readings,
            *(play for play in schedule.plays if play.when),
        ]
        ends = [*(gate.stop_ns for gate in schedule.gates), *map(schedule.stop_ns, checks)]
        self.stop_ns = max(ends, default=0.0)
        self.neighbours = Neighbours(self.device, schedule.gates, self.stop_ns)
        self._history: dict[str, list[Window]] = defaultdict(list)
        for gate in schedule.gates:
            self._open(gate)
        for name, history in self._history.items():
            if name in self.device.modes:
                history[-1].waits_ns[name] = self.stop_ns - history[-1].gate.stop_ns
        self._place_plays(schedule)
        for window in self.windows:
            self._check_spectators(window)
        for variable in schedule.variables if schedule.gates else ():
            if (levels := self._levels(variable.mode, self.stop_ns)) > len(variable.values):
                self.problems.append(
                    f"variable {variable.name} has {len(variable.values)} values, but the gates "
                    f"leave {levels} levels of {variable.mode} in use"
                )

    def frame(self, mode: str, following: GateRecord | None = None) -> Array:
        """The phase of each level in use as a gate meets it, or else at the end of all."""
        time_ns = following.start_ns if following else self.stop_ns
        window = self._latest(mode, time_ns)
        if window is None:
            return np.zeros(1)
        gate = window.gate
        frame = np.array(gate.frames[gate.modes.index(mode)])
        kerr = energies(self.device, {mode: len(frame)})
        drift = self.neighbours.drift(mode, gate, following) * np.arange(len(frame))
        return np.asarray(frame - kerr * (time_ns - gate.stop_ns) + drift)

    def _levels(self, mode: str, time_ns: float) -> int:
        window = self._latest(mode, time_ns)
        return window.gate.levels_out[window.gate.modes.index(mode)] if window else 1

    def _latest(self, name: str, time_ns: float) -> Window | None:
        history = self._history.get(name, [])
        index = bisect_right(history, time_ns + SLACK_NS, key=lambda window: window.gate.start_ns)
        return history[index - 1] if index else None

    def _open(self, gate: GateRecord) -> None:
        frames = []
        for mode, levels in zip(gate.modes, gate.levels_in, strict=True):
            frame = self.frame(mode, gate)
            if len(frame) > levels:
                self.problems.append(
                    f"{describe(gate)} takes {levels} levels of {mode}, but {len(frame)} are in use"
                )
            frames.append(np.pad(frame, (0, levels))[:levels])
        window = Window(gate, frames)
        for name in dict.fromkeys((*gate.modes, *gate.ancillas)):
            if history := self._history[name]:
                wait = gate.start_ns - history[-1].gate.stop_ns
                if wait < -SLACK_NS:
                    earlier = describe(history[-1].gate)
                    self.problems.append(f"{describe(gate)} starts before {earlier} has ended")
                if name in gate.modes:
                    history[-1].waits_ns[name], history[-1].followed = max(wait, 0.0), True
            history.append(window)
        self.windows.append(window)

    def _place_plays(self, schedule: Schedule) -> None:
        if schedule.plays and not schedule.gates:
            self.problems.append("the schedule has no gate records to check its plays against")
            return
        for index, item in enumerate(schedule.body):
            line = item.channel if isinstance(item, Play) else item.acquire
            middle = (item.start_ns + schedule.stop_ns(item)) / 2
            window, *others = (self._latest(e, middle) for e in self.device.channels[line].elements)
            if (
                window is not None
                and all(other is window for other in others)
                and window.gate.start_ns <= item.start_ns + SLACK_NS
                and schedule.stop_ns(item) <= window.gate.stop_ns + SLACK_NS
            ):
                window.plays.append(item) if isinstance(item, Play) else window.readings.append(
                    item
                )
            elif isinstance(item, Acquire):
                # The check after a gate flags that gate's errors. Its wait counts as idling.
                if window and item.keep == 0 and item.start_ns + SLACK_NS >= window.gate.stop_ns:
                    start_ns = window.gate.stop_ns - item.duration_ns / 2
                    window.readings.append(item.model_copy(update={"start_ns": start_ns}))
            # Between gates an ancilla is in g, so a reading gives 0, and a reset is not played.
            elif not any((item.when or {}).values()):
                where = f"body.{index}, on {line} at {item.start_ns:.12g} ns"
                self.problems.append(f"{where}, is not inside any gate")

    def _check_spectators(self, window: Window) -> None:
        gate = window.gate
        driven = {e for play in window.plays for e in self.device.channels[play.channel].elements}
        for ancilla in sorted(driven & set(gate.ancillas)):
            for link in self.device.links(ancilla):
                if link.mode not in gate.modes and link.chi_khz and self._in_use(link.mode, gate):
                    self.problems.append(
                        f"{describe(gate)} drives {ancilla}, but leaves out {link.mode}, "
                        "which is in use and shifts that ancilla"
                    )

    def _in_use(self, mode: str, during: GateRecord) -> bool:
        times = (during.start_ns, during.stop_ns - 2 * SLACK_NS)
        return any(self._levels(mode, time) > 1 for time in times)
