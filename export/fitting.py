"""The one step that fits a schedule to a control system's wiring, clock and memory."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product

from fockstack.common.errors import CompileError
from fockstack.common.progress import track
from fockstack.export.carriers import carrier_hz, readout_hz
from fockstack.export.ports import Port, check_signals, port_of
from fockstack.export.program import DriveLine, LimitChecks, Line, Program, ReadoutLine, label_of
from fockstack.export.segments import ROUNDING, Overflow, PortPulse, Segmenter, phase_gained
from fockstack.export.target import SHRINK_ADVICE, OutputGrid, Target
from fockstack.export.wiring import Wire, Wiring
from fockstack.pulses.decoding import acquisitions
from fockstack.pulses.schedule import Acquire, Play, Schedule

_LONG_PULSE_NS = 2000
NEGLIGIBLE_NS = 0.02


def lines_of(schedule: Schedule) -> tuple[dict[str, list[Play]], dict[str, list[Acquire]]]:
    """The plays of each channel in use, and the acquisitions of each ancilla in time order."""
    plays, reads = defaultdict(list), defaultdict(list)
    for item in (*schedule.body, *schedule.readout):
        if isinstance(item, Play):
            plays[item.channel].append(item)
    for item in acquisitions(schedule):
        reads[item.acquire].append(item)
    return dict(sorted(plays.items())), dict(sorted(reads.items()))


def fit(schedule: Schedule, target: Target, wiring: Wiring, shots: int, reset_ns: float) -> Program:
    plays, reads = lines_of(schedule)
    wires = [*(wiring.channels[name] for name in plays), *(wiring.readouts[name] for name in reads)]
    longest_cable_ns = max(wire.delay_ns for wire in wires)
    origin_ns = target.lead_ns + _rounded_up(longest_cable_ns, target.period_step_ns)
    fitter = _Fitter(schedule, target, wiring, plays, origin_ns)
    ports: dict[Port, list[str]] = defaultdict(list)
    for name in plays:
        wire = wiring.channels[name]
        ports[port_of(target, wiring.instruments[wire.instrument], wire)].append(name)
    # Lines that take turns on a port also share its memory.
    groups = [[name] for name in plays] if target.mixes else list(ports.values())
    drives = [drive for group in track(groups, "fitting") for drive in fitter.drives(group)]
    tones = [fitter.tone(number, *item) for number, item in enumerate(reads.items())]
    lines: list[Line] = [*drives, *tones]
    check_signals(target, lines, fitter.limits)
    stop_ns = max(origin_ns + schedule.duration_ns, *(line.stop_ns for line in lines))
    period_ns = _rounded_up(stop_ns + reset_ns, target.period_step_ns)
    return Program(tuple(drives), tuple(tones), shots, origin_ns, period_ns, fitter.limits)


class _Fitter:
    def __init__(
        self,
        schedule: Schedule,
        target: Target,
        wiring: Wiring,
        plays: Mapping[str, Sequence[Play]],
        origin_ns: float,
    ) -> None:
        self._schedule, self._target, self._wiring = schedule, target, wiring
        self._plays, self._origin_ns = plays, origin_ns
        self._labels = {name: label_of("d", number, name) for number, name in enumerate(plays)}
        couplers = schedule.device.couplers
        pumps = [name for name in plays if name in couplers]
        self._locked = {line for name in pumps for line in (name, *couplers[name].modes)}
        self.limits = LimitChecks()

    def drives(self, names: list[str]) -> list[DriveLine]:
        """The most faithful way to play the channels that fits their memory."""
        grid = self._target.grid(self._wiring.channels[names[0]], readout=False)
        least_need = math.inf
        for hold_ns, snap in product(grid.holds_ns, (False, True)[: 1 + grid.snaps]):
            try:
                drives = [self._drive(name, grid, hold_ns, snap) for name in names]
                need = sum(grid.memory_of(s) for drive in drives for s in drive.shapes)
            except Overflow as error:
                need = error.args[0]
            least_need = min(least_need, need)
            if need <= grid.memory:
                break
        remedy = (
            f"steps of {grid.holds_ns[-1]:g} ns or more take next to none, so raise timing.step_ns "
            f"in the device, or choose an output with more memory, or {SHRINK_ADVICE}"
        )
        title = " and ".join(names)
        self.limits.require(title, "samples of memory", least_need, grid.memory, remedy)
        return drives

    def _drive(self, name: str, grid: OutputGrid, hold_ns: float, snap: bool) -> DriveLine:
        wire = self._wiring.channels[name]
        exact, if_hz = self._port_pulses(name)
        # Moving all of a line's pulses alike by part of a sample keeps their edges sharp.
        sample_ns, zero_ns = grid.step_ns / grid.samples, self._origin_ns - wire.delay_ns
        nudge_ns = sample_ns * round(zero_ns / sample_ns) - zero_ns
        starts = []
        for pulse in exact:
            on_grid = grid.step_ns * round(pulse.start_ns / grid.step_ns)
            close = snap or abs(on_grid - pulse.start_ns) < NEGLIGIBLE_NS
            starts.append(on_grid if close else pulse.start_ns + nudge_ns)
        pulses = [replace(p, start_ns=start) for p, start in zip(exact, starts, strict=True)]
        shift_ns = max(abs(p.start_ns - start) for p, start in zip(exact, starts, strict=True))
        # A free-running oscillator may follow a long pulse, unless a pump's phase depends on it.
        longest = max(pulses, key=lambda pulse: pulse.duration_ns)
        follows = longest.duration_ns > _LONG_PULSE_NS and name not in self._locked
        segmenter = Segmenter(grid, hold_ns)
        segments = segmenter.cut(pulses, longest.frequency_hz if follows else if_hz)
        box = self._wiring.instruments[wire.instrument]
        fitted = tuple(segments), tuple(segmenter.shapes), shift_ns
        return DriveLine(name, self._labels[name], box, grid.step_ns, wire, *fitted)

    def _port_pulses(self, name: str) -> tuple[list[PortPulse], float]:
        """The plays as the port's own signal, and its intermediate frequency.

        ε multiplies a raising operator, so a signal of positive frequency carries its conjugate.
        """
        device, wire = self._schedule.device, self._wiring.channels[name]
        carrier = carrier_hz(device, name)
        if_hz = _intermediate_hz(abs(carrier), wire)
        sign = wire.sideband * (1 if carrier > 0 else -1)
        scale = wire.full_scale_mhz or device.full_scale_mhz(name)
        zero_ns = self._origin_ns - wire.delay_ns
        samples, pulses = {}, []
        for play in self._plays[name]:
            waveform = self._schedule.waveforms[play.waveform]
            if play.waveform not in samples:
                values = waveform.samples / scale
                samples[play.waveform] = values.conj() if sign > 0 else values
            frequency_hz = if_hz + sign * 1e6 * play.detuning_mhz
            phase = wire.sideband * wire.phase_rad - sign * play.phase_rad
            phase -= phase_gained(frequency_hz, zero_ns)
            timing = zero_ns + play.start_ns, waveform.step_ns
            pulses.append(PortPulse(*timing, samples[play.waveform], frequency_hz, phase))
        return pulses, if_hz

    def tone(self, number: int, name: str, reads: list[Acquire]) -> ReadoutLine:
        """Tones are trimmed to the grid, so that they stay clear of any pulse and of each other."""
        device, wire = self._schedule.device, self._wiring.readouts[name]
        grid, where = self._target.grid(wire, readout=True), f"the readout of {name}"
        if len(durations := sorted({read.duration_ns for read in reads})) > 1:
            raise CompileError(
                f"{where} has acquisitions of {durations[0]:g} and {durations[-1]:g} ns, but an "
                "instrument integrates for one length; give them all the same duration_ns"
            )
        times = [(self._origin_ns - wire.delay_ns + r.start_ns) / grid.step_ns for r in reads]
        starts = [math.ceil(time - ROUNDING) for time in times]
        stops = [math.floor(time + durations[0] / grid.step_ns + ROUNDING) for time in times]
        length = min(stop - start for start, stop in zip(starts, stops, strict=True))
        for first, second in pairwise(starts):
            if second - first < length:
                raise CompileError(
                    f"{where} has acquisitions {(second - first) * grid.step_ns:g} ns apart, but "
                    f"each lasts {durations[0]:g} ns; start the second later"
                )
        length = min([length, *(b - a - grid.least_gap for a, b in pairwise(starts))])
        remedy = f"change ancillas.{name}.readout.duration_ns in the device"
        if length < grid.least:
            least = f"the least is {grid.least * grid.step_ns:g} ns"
            raise CompileError(f"{where} lasts {length * grid.step_ns:g} ns, but {least}; {remedy}")
        lengths_ns = length * grid.step_ns, grid.longest * grid.step_ns
        self.limits.require(where, "ns of integration", *lengths_ns, remedy)
        label, box = label_of("r", number, name), self._wiring.instruments[wire.instrument]
        timing = tuple(starts), length, round(wire.time_of_flight_ns / grid.step_ns)
        if_hz = _intermediate_hz(readout_hz(device, name), wire)
        amplitude = device.ancillas[name].readout.amplitude
        return ReadoutLine(name, label, box, grid.step_ns, wire, *timing, amplitude, if_hz)


def _intermediate_hz(frequency_hz: int, wire: Wire) -> int:
    return wire.sideband * (frequency_hz - round(1e9 * wire.lo_ghz))


def _rounded_up(time_ns: float, step_ns: float) -> float:
    return step_ns * math.ceil(time_ns / step_ns - ROUNDING)
