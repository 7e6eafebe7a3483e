"""The one step that fits schedules to a control system's wiring, clock and memory."""

import math
from collections import defaultdict
from collections.abc import Sequence

from fockstack.common.progress import track
from fockstack.export.drives import DriveFitter
from fockstack.export.feedback import check_latency
from fockstack.export.lines import lines_in_use
from fockstack.export.ports import Port, port_of
from fockstack.export.program import LimitChecks, Program
from fockstack.export.segments import ROUNDING
from fockstack.export.signals import check_signals
from fockstack.export.target import Target
from fockstack.export.tones import fit_tone
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule


def fit(
    schedules: Sequence[Schedule],
    target: Target,
    wiring: Wiring,
    shots: int,
    waits_ns: Sequence[float],
) -> Program:
    """A program whose every shot plays each schedule in turn, followed by its wait."""
    channels, readouts = lines_in_use(schedules)
    wires = [*(wiring.channels[n] for n in channels), *(wiring.readouts[n] for n in readouts)]
    step_ns, limits = target.period_step_ns, LimitChecks()
    origin_ns = target.lead_ns + _rounded_up(max(wire.delay_ns for wire in wires), step_ns)
    flight_ns = max((wiring.readouts[name].time_of_flight_ns for name in readouts), default=0)
    parts_ns = [0.0]
    for schedule, wait_ns in zip(schedules[:-1], waits_ns, strict=False):
        length_ns = origin_ns + schedule.duration_ns + flight_ns + wait_ns
        parts_ns.append(_rounded_up(parts_ns[-1] + length_ns, step_ns))
    ports: dict[Port, list[str]] = defaultdict(list)
    # An ancilla comes before its sidebands, so that its frequency leads on a shared port.
    for name in sorted(channels, key=lambda name: name in schedules[0].device.sidebands):
        wire = wiring.channels[name]
        ports[port_of(target, wiring.instruments[wire.instrument], wire)].append(name)
    # Lines that take turns on a port also share its memory.
    groups = [[name] for names in ports.values() for name in names]
    groups = groups if target.mixes else list(ports.values())
    fitter = DriveFitter(schedules, parts_ns, origin_ns, target, wiring, limits)
    drives = [drive for group in track(groups, "fitting") for drive in fitter.fit(group)]
    tones = [
        fit_tone(number, name, schedules, [origin_ns + t for t in parts_ns], target, wiring, limits)
        for number, name in enumerate(readouts)
    ]
    check_signals(target, [*drives, *tones], limits)
    ends_ns = [drive.stop_ns for drive in drives] + [tone.stop_ns for tone in tones]
    stop_ns = max(parts_ns[-1] + origin_ns + schedules[-1].duration_ns, *ends_ns)
    timing = origin_ns, _rounded_up(stop_ns + waits_ns[-1], step_ns)
    program = Program(
        tuple(drives), tuple(tones), shots, *timing, limits, tuple(parts_ns), fitter.restarts
    )
    check_latency(program, target)
    return program


def _rounded_up(time_ns: float, step_ns: float) -> float:
    return step_ns * math.ceil(time_ns / step_ns - ROUNDING)
