"""The Q1ASM program of one Qblox sequencer."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from fockstack.export.program import Condition, Line, ReadoutLine, marker_windows

_FULL = 32767
_PHASE_STEPS = 10**9
_STEPS_PER_HZ = 4
_LONGEST_NS = 65_532
_LEAST_NS = 4
_QUEUE = 32
_CYCLE_NS = 4
_CYCLES = {"add": 3, "loop": 6}
_TIMED = ("upd_param", "play", "acquire", "acquire_weighed", "wait", "latch_rst", "set_latch_en")


@dataclass
class Event:
    """Settings only take effect with a timed instruction, whose duration is the wait after it.

    With a `condition`, the mask and operator of `set_cond`, the instruction may be skipped.
    """

    settings: list[str] = field(default_factory=list)
    timed: str = "upd_param "
    condition: str = ""


def drive_events(drive: Line, conditions: Mapping[Condition, str]) -> dict[int, Event]:
    """Shape n has the waveforms 2n and, unless it is real, 2n + 1."""
    events: dict[int, Event] = defaultdict(Event)
    # A new frequency takes up the phase where the old one left it, so we follow it exactly.
    frequency = since = phase = offset = 0
    cycle, step_ns = _STEPS_PER_HZ * 10**9, round(drive.grid_ns)
    if drive.segments and (conditions or isinstance(drive, ReadoutLine)):
        frequency = round(_STEPS_PER_HZ * drive.segments[0].frequency_hz)
    events[0].settings.append(f"set_freq {frequency}")
    for segment in drive.segments:
        start, shape = step_ns * segment.start, segment.shape
        event = events[start]
        event.condition = conditions.get(segment.when, "")
        if (wanted := round(_STEPS_PER_HZ * segment.frequency_hz)) != frequency:
            event.settings.append(f"set_freq {wanted}")
            frequency, since, phase = wanted, start, (phase + frequency * (start - since)) % cycle
        behind = ((frequency * since - phase) % cycle) / cycle
        value = segment.amplitude * cmath.exp(2j * math.pi * behind)
        if shape is None:
            if segment.when:  # The last set_ph may have been skipped.
                event.settings.append(f"set_ph {offset}")
            value *= _FULL * cmath.exp(-2j * math.pi * offset / _PHASE_STEPS)
            level = f"set_awg_offs {round(value.real)},{round(value.imag)}"
            event.settings = [*(s for s in event.settings if "offs" not in s), level]
            events[step_ns * segment.stop].settings.append("set_awg_offs 0,0")
            continue
        offset = round(cmath.phase(value) / (2 * math.pi) * _PHASE_STEPS) % _PHASE_STEPS
        gain, complex_shape = round(_FULL * abs(value)), int(drive.shapes[shape].imag.any())
        event.settings += [f"set_ph {offset}", f"set_awg_gain {gain},{gain * complex_shape}"]
        event.timed = f"play {2 * shape},{2 * shape + complex_shape},"
    return events


def add_acquisitions(events: dict[int, Event], tone: ReadoutLine, numbers: Collection[int]) -> None:
    """R3 holds the index of the weights, since registers and numbers cannot be mixed."""
    timed = "acquire_weighed 0,R1,R3,R3," if tone.wire.weights else "acquire 0,R1,"
    for number in numbers:
        time = round(tone.grid_ns) * (tone.starts[number] + tone.flight)
        # An envelope needs its own instruction, so with no time of flight we listen a step later.
        events[time + _LEAST_NS * events[time].timed.startswith("play")].timed = timed


def listener_events(tone: ReadoutLine, numbers: Collection[int]) -> dict[int, Event]:
    """A sequencer that plays nothing, and integrates some of a tone's acquisitions again."""
    events: dict[int, Event] = defaultdict(Event)
    events[0].settings.append(f"set_freq {round(_STEPS_PER_HZ * tone.frequency_hz)}")
    add_acquisitions(events, tone, numbers)
    return events


def add_marker(events: dict[int, Event], line: Line, idle: int) -> None:
    """Each edge moves outwards until it is clear of other instructions."""
    events[0].settings.append(f"set_mrk {idle}")
    for window in marker_windows([line], 16 * _LEAST_NS):
        for time_ns, step, bit in zip(window, (-1, 1), (1, 0), strict=True):
            time = round(time_ns)
            while any(time + near in events for near in range(1 - _LEAST_NS, _LEAST_NS)):
                time += step
            events[time].settings.append(f"set_mrk {idle | bit << (line.wire.marker or 0)}")


def assemble(events: dict[int, Event], shots: int, period_ns: int) -> list[str]:
    """R0 counts shots, R1 acquisitions and R2 the rounds of a long wait."""
    lines = [f"move {shots},R0", "move 0,R1"]
    lines += ["move 0,R3"] * any("R3" in event.timed for event in events.values())
    counts_triggers = any(event.condition for event in events.values())
    lines += ["wait_sync 4", "set_latch_en 1,1000" if counts_triggers else "wait 1000"]
    lines += ["shot: reset_ph"]
    times = sorted(events)
    for now, then in zip(times, [*times[1:], period_ns], strict=True):
        rounds, first = divmod(then - now - _LEAST_NS, _LONGEST_NS - _LEAST_NS)
        event, duration = events[now], first + _LEAST_NS
        step = [*event.settings, f"{event.timed}{duration}"]
        if event.condition:  # A skipped instruction waits just as long.
            step = [f"set_cond 1,{event.condition},{duration}", *step, "set_cond 0,0,0,4"]
        # A register cannot be read by the instruction after its write.
        lines += ["nop"] * (lines[-1] == "add R1,1,R1" and "R1" in step[0]) + step
        if event.timed.startswith("acquire"):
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
