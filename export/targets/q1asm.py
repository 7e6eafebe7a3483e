"""The Q1ASM program of one Qblox sequencer."""

import cmath
import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

from fockstack.export.program import DriveLine, ReadoutLine

_FULL = 32767
_PHASE_STEPS = 10**9
_STEPS_PER_HZ = 4
_LONGEST_NS = 65_532
_LEAST_NS = 4
_QUEUE = 32
_CYCLE_NS = 4
_CYCLES = {"add": 3, "loop": 6}
_TIMED = ("upd_param", "play", "acquire", "wait")


@dataclass
class Event:
    """Settings only take effect with a timed instruction, whose duration is the wait after it."""

    settings: list[str] = field(default_factory=list)
    timed: str = "upd_param "


def drive_events(drive: DriveLine) -> dict[int, Event]:
    """Shape n has the waveforms 2n and, unless it is real, 2n + 1."""
    events: dict[int, Event] = defaultdict(Event)
    # A new frequency takes up the phase where the old one left it, so we follow it exactly.
    frequency = since = phase = offset = 0
    cycle = _STEPS_PER_HZ * 10**9
    for start, length, shape, amplitude, frequency_hz in drive.segments:
        event = events[start]
        if (wanted := round(_STEPS_PER_HZ * frequency_hz)) != frequency:
            event.settings.append(f"set_freq {wanted}")
            frequency, since, phase = wanted, start, (phase + frequency * (start - since)) % cycle
        value = amplitude * cmath.exp(2j * math.pi * ((frequency * since - phase) % cycle) / cycle)
        if shape is None:
            value *= _FULL * cmath.exp(-2j * math.pi * offset / _PHASE_STEPS)
            level = f"set_awg_offs {round(value.real)},{round(value.imag)}"
            event.settings = [*(s for s in event.settings if "offs" not in s), level]
            events[start + length].settings.append("set_awg_offs 0,0")
            continue
        offset = round(cmath.phase(value) / (2 * math.pi) * _PHASE_STEPS) % _PHASE_STEPS
        gain, complex_shape = round(_FULL * abs(value)), int(drive.shapes[shape].imag.any())
        event.settings += [f"set_ph {offset}", f"set_awg_gain {gain},{gain * complex_shape}"]
        event.timed = f"play {2 * shape},{2 * shape + complex_shape},"
    events[0].settings.append("set_freq 0")
    return events


def tone_events(tone: ReadoutLine) -> dict[int, Event]:
    events: dict[int, Event] = defaultdict(Event)
    step_ns = round(tone.grid_ns)
    for start in tone.starts:
        events[step_ns * start].settings.append(f"set_awg_offs {round(_FULL * tone.amplitude)},0")
        events[step_ns * (start + tone.length)].settings.append("set_awg_offs 0,0")
        events[step_ns * (start + tone.flight)].timed = "acquire 0,R1,"
    events[0].settings.append(f"set_freq {round(_STEPS_PER_HZ * tone.frequency_hz)}")
    return events


def assemble(events: dict[int, Event], shots: int, period_ns: int) -> list[str]:
    """R0 counts shots, R1 acquisitions and R2 the rounds of a long wait."""
    lines = [f"move {shots},R0", "move 0,R1", "wait_sync 4", "wait 1000", "shot: reset_ph"]
    times = sorted(events)
    for now, then in zip(times, [*times[1:], period_ns], strict=True):
        rounds, first = divmod(then - now - _LEAST_NS, _LONGEST_NS - _LEAST_NS)
        lines += [*events[now].settings, f"{events[now].timed}{first + _LEAST_NS}"]
        if events[now].timed.startswith("acquire"):
            lines.append("add R1,1,R1")
        if rounds:
            wait = f"wait {_LONGEST_NS - _LEAST_NS}"
            lines += [f"move {rounds},R2", f"pause{now}: {wait}", f"loop R2,@pause{now}"]
    return [*lines, "loop R0,@shot", "stop"]


def first_underrun(lines: list[str]) -> int | None:
    """When in the shot, with long waits cut short, the processor first fails to keep up."""
    queue: deque[int] = deque(maxlen=_QUEUE)
    issued, due = -10 * _CYCLE_NS, 0
    for line in lines:
        name, _, arguments = line.rpartition(": ")[2].partition(" ")
        issued += _CYCLE_NS * _CYCLES.get(name, 1)
        if name in _TIMED:
            if issued > due:
                return due
            issued = max(issued, queue[0]) if len(queue) == _QUEUE else issued
            queue.append(due)
            due += int(arguments.rpartition(",")[2])
    return None
