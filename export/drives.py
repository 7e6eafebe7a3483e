"""The plays of each channel as the segments that its output plays."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.feedback import conditions_of, separate_branches
from fockstack.export.lines import carrier_hz, lines_in_use, phase_ties, plays_of
from fockstack.export.ports import intermediate_hz
from fockstack.export.program import (
    Condition,
    DriveLine,
    LimitChecks,
    Segment,
    TooDenseError,
    label_of,
)
from fockstack.export.segments import Overflow, PortPulse, Segmenter, phase_gained
from fockstack.export.target import SHRINK_ADVICE, OutputGrid, Target
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule

_LONG_PULSE_NS = 2000
NEGLIGIBLE_NS = 0.02


class DriveFitter:
    """Each schedule is fitted from its own time zero, and then moved to its part of the shot."""

    def __init__(
        self,
        schedules: Sequence[Schedule],
        parts_ns: Sequence[float],
        origin_ns: float,
        target: Target,
        wiring: Wiring,
        limits: LimitChecks,
    ) -> None:
        self._schedules, self._parts_ns, self._origin_ns = schedules, parts_ns, origin_ns
        self._target, self._wiring, self._limits = target, wiring, limits
        self._plays = [plays_of(schedule) for schedule in schedules]
        self._conditions = conditions_of(schedules)
        self._samples: dict[tuple[str, float, int], Array] = {}
        self._device, channels = schedules[0].device, lines_in_use(schedules).channels
        self._labels = {name: label_of("d", number, name) for number, name in enumerate(channels)}
        ties = phase_ties(self._device, channels).diagonal()
        tied = {name for name, tie in zip(channels, ties, strict=True) if tie}
        # Exact carriers keep a pump in step with its modes. A sideband lies an anharmonicity away
        # from its elements' frames, so it needs every oscillator to start each shot afresh.
        self.restarts = bool(tied.intersection(self._device.sidebands))
        self._pinned = set() if self.restarts else tied

    def fit(self, names: list[str]) -> list[DriveLine]:
        """The most faithful way to play channels that share a memory, and fits it."""
        grid = self._target.grid(self._wiring.channels[names[0]], readout=False)
        signals = [names] if grid.joins_lines else [[name] for name in names]
        least_need = math.inf
        for hold_ns, snap in self._ways(names, grid):
            try:
                lines = [x for signal in signals for x in self._lines(signal, grid, hold_ns, snap)]
                needs = [sum(map(grid.memory_of, line.shapes)) for line in lines]
                need = max(needs) if self._target.mixes else sum(needs)
            except Overflow as error:
                need = error.args[0]
            least_need = min(least_need, need)
            if need <= grid.memory:
                break
        title, remedy = " and ".join(names), f"choose an output with more memory or {SHRINK_ADVICE}"
        try:
            self._limits.require(title, "samples of memory", least_need, grid.memory, remedy)
        except CompileError as error:
            raise TooDenseError(str(error)) from None
        return lines

    def _ways(self, names: list[str], grid: OutputGrid) -> list[tuple[float, set[str]]]:
        """From which length to hold steps, and which channels' pulses to move to the grid.

        The shortest holds strain the processor, and sidebands are moved only as a last resort.
        """
        plain = set(names) - set(self._device.sidebands)
        moved = [set(), plain] if grid.snaps and plain else [set[str]()]
        *longer, shortest = grid.holds_ns
        ways = [(hold_ns, snap) for snap in moved for hold_ns in longer]
        ways += [(shortest, snap) for snap in moved]
        if grid.snaps and plain != set(names):
            ways += [(hold_ns, set(names)) for hold_ns in grid.holds_ns]
        return ways

    def _lines(
        self, names: list[str], grid: OutputGrid, hold_ns: float, snap: set[str]
    ) -> list[DriveLine]:
        """The lines of channels that are played as one signal."""
        parts, shift_ns, highest_hz = [], 0.0, dict.fromkeys(names, 0.0)
        for part in range(len(self._schedules)):
            pulses = []
            for name in names:
                exact = self._port_pulses(part, name)
                zero_ns = self._origin_ns - self._wiring.channels[name].delay_ns
                moves = _moves_to_grid(exact, grid, zero_ns, name in snap)
                shift_ns = max([shift_ns, *map(abs, moves)])
                for pulse, move in zip(exact, moves, strict=True):
                    highest_hz[name] = max(highest_hz[name], abs(pulse.frequency_hz))
                    pulses.append(pulse.moved(move))
            parts.append(pulses)
        segmenter, everything = Segmenter(grid, hold_ns), [p for part in parts for p in part]
        common_hz = self._oscillator_hz(names[0], everything)
        branch_hz = _commonest_hz([pulse for pulse in everything if pulse.when] or everything)
        segments = []
        for part, pulses in enumerate(parts):
            oscillator_hz = None if grid.retunes else common_hz
            if self._target.retunes_between and pulses and not self.restarts:
                oscillator_hz = self._oscillator_hz(names[0], pulses)
            # Where outputs add, each condition is cut by itself; elsewhere overlaps are summed.
            groups: dict[Condition, list[PortPulse]] = defaultdict(list)
            for pulse in pulses:
                groups[pulse.when if self._target.mixes else ()].append(pulse)
            for when, group in groups.items():
                fixed = when and self._target.branches_apart
                found = segmenter.cut(group, branch_hz if fixed else oscillator_hz)
                segments += [self._in_part(segment, part, names[0], grid) for segment in found]
        segments.sort(key=lambda segment: segment.start)
        lines = []
        for name in names:
            wire, own = self._wiring.channels[name], segments if name == names[0] else []
            box = self._wiring.instruments[wire.instrument]
            for number, layer in enumerate(separate_branches(own, grid, self._target)):
                label = self._labels[name] + f"_b{number}" * bool(number)
                fitted = *_with_own_shapes(layer, segmenter.shapes), shift_ns, highest_hz[name]
                lines.append(DriveLine(name, label, box, grid.step_ns, wire, *fitted))
        return lines

    def _oscillator_hz(self, name: str, pulses: list[PortPulse]) -> float:
        """A fixed oscillator follows long pulses and flat tops, unless a pump's phase needs it."""
        longest = max(pulses, key=lambda pulse: pulse.duration_ns)
        if name not in self._pinned and name in self._device.sidebands:
            return _commonest_hz(pulses)
        if name not in self._pinned and longest.duration_ns > _LONG_PULSE_NS:
            return longest.frequency_hz
        return intermediate_hz(abs(carrier_hz(self._device, name)), self._wiring.channels[name])

    def _in_part(self, segment: Segment, part: int, name: str, grid: OutputGrid) -> Segment:
        """The segment later in the shot, with the phase at the device that it would have had."""
        wire, part_ns = self._wiring.channels[name], self._parts_ns[part]
        turned = phase_gained(segment.frequency_hz, part_ns)
        turned += wire.sideband * phase_gained(round(1e9 * wire.lo_ghz), part_ns)
        return segment._replace(
            start=segment.start + round(part_ns / grid.step_ns),
            amplitude=segment.amplitude * cmath.exp(-1j * turned),
        )

    def _port_pulses(self, part: int, name: str) -> list[PortPulse]:
        """The plays as the port's own signal, in the order of their starts.

        ε multiplies a raising operator, so a signal of positive frequency carries its conjugate.
        """
        schedule, wire = self._schedules[part], self._wiring.channels[name]
        pulses = []
        for play in sorted(self._plays[part].get(name, ()), key=lambda play: play.start_ns):
            carrier = carrier_hz(schedule.device, name)
            sign = wire.sideband * (1 if carrier > 0 else -1)
            scale = wire.full_scale_mhz or schedule.device.full_scale_mhz(name) or 1
            waveform, zero_ns = schedule.waveforms[play.waveform], self._origin_ns - wire.delay_ns
            if (key := (waveform.digest, scale, sign)) not in self._samples:
                values = waveform.samples / scale
                self._samples[key] = values.conj() if sign > 0 else values
            frequency_hz = intermediate_hz(abs(carrier), wire) + sign * 1e6 * play.detuning_mhz
            phase = wire.sideband * wire.phase_rad - sign * play.phase_rad
            phase -= phase_gained(frequency_hz, zero_ns)
            outcomes = self._conditions[part]
            when = sorted(outcomes[n]._replace(result=r) for n, r in (play.when or {}).items())
            peak_mhz = scale * abs(self._samples[key]).max()
            stark_hz = sign * 1e6 * float(schedule.device.channels[name].stark_shift_mhz(peak_mhz))
            signal = self._samples[key], frequency_hz, phase, tuple(when), stark_hz
            pulses.append(PortPulse(zero_ns + play.start_ns, waveform.step_ns, *signal))
        return pulses


def _moves_to_grid(
    pulses: list[PortPulse], grid: OutputGrid, zero_ns: float, snap: bool
) -> list[float]:
    """How far each pulse moves: by part of a sample, or with `snap` to the nearest step."""
    # Moving all of a line's pulses alike by part of a sample keeps their edges sharp.
    nudge_ns = -math.remainder(zero_ns, grid.step_ns / grid.samples)
    moves: list[float] = []
    for before, pulse in zip([None, *pulses], pulses, strict=False):
        move_ns = -math.remainder(pulse.start_ns, grid.step_ns)
        snapped = snap or (grid.snaps_branches and pulse.when)
        if snapped and before and _one_pulse(before, pulse):
            move_ns = moves[-1]
        moves.append(move_ns if snapped or abs(move_ns) < NEGLIGIBLE_NS else nudge_ns)
    return moves


def _one_pulse(first: PortPulse, second: PortPulse) -> bool:
    """Whether two plays are a flat top and its ramp, or one branch, and must move together."""
    touch = abs(first.stop_ns - second.start_ns) < NEGLIGIBLE_NS
    flat = any(len(set(pulse.samples)) == 1 for pulse in (first, second))
    return touch and (flat or bool(first.when and first.when == second.when))


def _commonest_hz(pulses: list[PortPulse]) -> float:
    """The frequency that is played for the longest."""
    times: Counter[float] = Counter()
    for pulse in pulses:
        times[pulse.frequency_hz] += math.ceil(pulse.duration_ns)
    return times.most_common(1)[0][0]


def _with_own_shapes(
    segments: list[Segment], shapes: Sequence[Array]
) -> tuple[tuple[Segment, ...], tuple[Array, ...]]:
    """The segments with only the shapes that they use, numbered afresh."""
    used = sorted({segment.shape for segment in segments if segment.shape is not None})
    numbers: dict[int | None, int] = {old: new for new, old in enumerate(used)}
    renumbered = (segment._replace(shape=numbers.get(segment.shape)) for segment in segments)
    return tuple(renumbered), tuple(shapes[old] for old in used)
