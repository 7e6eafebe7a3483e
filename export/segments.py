"""One channel's pulses on an output's grid, as shapes that are reused and steps that are held."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.program import Condition, Segment
from fockstack.export.target import OutputGrid

HELD_ERROR = 3e-4
"""The most, as a share of full scale, by which held steps may miss a slowly turning phase."""
_PAUSE_NS = 64
_MOST_BRANCHES = 81
ROUNDING = 1e-4
"""A time this close to the grid, in its steps, is on it."""


@dataclass(frozen=True, eq=False)
class PortPulse:
    """exp(i·phase) · samples(t − start) · exp(2πi · frequency · t), each sample held for a step."""

    start_ns: float
    step_ns: float
    samples: Array
    frequency_hz: float
    phase_rad: float
    when: Condition = ()
    stark_hz: float = 0.0
    """The part of the frequency that follows a shift which the pulse itself causes."""

    @property
    def duration_ns(self) -> float:
        return self.step_ns * len(self.samples)

    @property
    def stop_ns(self) -> float:
        return self.start_ns + self.duration_ns

    def moved(self, shift_ns: float) -> "PortPulse":
        """The same gate later. A line turns on by itself, but a Stark shift waits for its pulse."""
        phase_rad = self.phase_rad - 2e-9 * math.pi * self.stark_hz * shift_ns
        return replace(self, start_ns=self.start_ns + shift_ns, phase_rad=phase_rad)


@dataclass
class _Burst:
    """Pulses that overlap on the grid, or come too close for a pause."""

    start: int
    stop: int
    pulses: list[PortPulse]


class Overflow(Exception):
    """Raised before a shape is sampled that could never fit, with its number of samples."""


def phase_gained(frequency_hz: float, time_ns: float) -> float:
    """The phase that an oscillator gains, in [0, 2π)."""
    return 2 * math.pi * (frequency_hz * time_ns / 1e9 % 1)


def mean_between(samples: Array, step_ns: float, edges_ns: Array) -> Array:
    """The mean of held samples between each two edges, so that any resampling keeps the area."""
    first = max(math.floor(edges_ns[0] / step_ns), 0)
    needed = samples[first : max(math.ceil(edges_ns[-1] / step_ns), 0)]
    areas = np.append(0, needed.cumsum()) * step_ns
    at_edges = np.interp(edges_ns, step_ns * (first + np.arange(len(areas))), areas)
    return np.asarray(np.diff(at_edges) / np.diff(edges_ns))


class Segmenter:
    """Cuts pulses into segments. Phases count from the shot's start, so no pause can break them."""

    def __init__(self, grid: OutputGrid, hold_ns: float) -> None:
        self._grid = grid
        self._hold = max(math.ceil(hold_ns / grid.step_ns - ROUNDING), 1)
        self._pause = max(min(math.ceil(_PAUSE_NS / grid.step_ns), self._hold), grid.least_gap)
        self._numbers: dict[bytes, int] = {}
        self._known: dict[object, list[Segment]] = {}
        self.shapes: list[Array] = []

    def cut(self, pulses: Sequence[PortPulse], oscillator_hz: float | None) -> list[Segment]:
        """Stay at `oscillator_hz`, with the rest in the samples, or with None follow each pulse."""
        segments: list[Segment] = []
        for burst in self._bursts(pulses):
            for when, played in _branches(burst.pulses):
                branch = _Burst(burst.start, burst.stop, played)
                for window in self._windows(branch) if oscillator_hz is None else [branch]:
                    segments += self._segments(window, oscillator_hz, when)
        return sorted(segments, key=lambda segment: segment.start)

    def _segments(
        self, burst: _Burst, oscillator_hz: float | None, when: Condition
    ) -> Iterator[Segment]:
        grid, length = self._grid, burst.stop - burst.start
        start_ns, stop_ns = burst.start * grid.step_ns, burst.stop * grid.step_ns
        if oscillator_hz is None:
            inside = [min(p.stop_ns, stop_ns) - max(p.start_ns, start_ns) for p in burst.pulses]
            oscillator_hz = burst.pulses[int(np.argmax(inside))].frequency_hz
        frequency_hz = grid.frequency_step_hz * round(oscillator_hz / grid.frequency_step_hz)
        local = [_relative(pulse, start_ns, frequency_hz) for pulse in burst.pulses]
        phase = local[0].phase_rad
        local = [replace(pulse, phase_rad=pulse.phase_rad - phase) for pulse in local]
        key = [(id(p.samples), round(p.start_ns, 6), p.frequency_hz, p.phase_rad) for p in local]
        if (length, *key) not in self._known:
            self._known[length, *key] = list(self._split(local, length))
        for segment in self._known[length, *key]:
            yield segment._replace(
                start=burst.start + segment.start,
                amplitude=segment.amplitude * cmath.exp(1j * phase),
                frequency_hz=frequency_hz,
                when=when,
            )

    def _span(self, start_ns: float, stop_ns: float) -> tuple[int, int]:
        """The steps of the grid that a stretch of time touches."""
        step_ns = self._grid.step_ns
        return math.floor(start_ns / step_ns + ROUNDING), math.ceil(stop_ns / step_ns - ROUNDING)

    def _windows(self, burst: _Burst) -> Iterator[_Burst]:
        """Part a chain of pulses into the stretches where one plays alone, and the joints between.

        Each stretch then has its pulse's own frequency, so a flat top is held, and an envelope
        shares its shape with the same one elsewhere. Only the short joints are new shapes.
        """
        grid, pulses = self._grid, burst.pulses
        spans = [self._span(pulse.start_ns, pulse.stop_ns) for pulse in pulses]
        cuts, reached = [burst.start], burst.start
        for number, pulse in enumerate(pulses if len(pulses) > 1 else ()):
            start, stop = max(spans[number][0], reached), spans[number][1]
            reached = max(reached, stop)
            stop = min(stop, spans[number + 1][0] if number + 1 < len(spans) else stop)
            if (top := _flat_top(pulse)) and top[1] - top[0] >= self._hold * grid.step_ns:
                # Swapped, so that the rounding is inwards.
                last, first = self._span(top[1], top[0])
                start, stop = max(start, first), min(stop, last)
            elif grid.least_gap > grid.least:  # This grid asks for few, long shapes.
                continue
            if start != cuts[-1]:
                start = max(start, cuts[-1] + grid.least)
            if stop != burst.stop:
                stop = min(stop, burst.stop - grid.least)
            if stop - start >= 4 * grid.least:
                cuts += [start, stop]
        for start, stop in pairwise([*cuts, burst.stop]):
            near = [p for p, (a, b) in zip(pulses, spans, strict=True) if a < stop and start < b]
            if start < stop and near:
                yield _Burst(start, stop, near)

    def _bursts(self, pulses: Sequence[PortPulse]) -> list[_Burst]:
        grid = self._grid
        bursts: list[_Burst] = []
        for pulse in sorted(pulses, key=lambda pulse: pulse.start_ns):
            start, stop = self._span(pulse.start_ns, pulse.stop_ns)
            if bursts and (gap := start - bursts[-1].stop) and gap < grid.least_gap:
                bursts[-1].stop = max(bursts[-1].stop, stop)
                bursts[-1].pulses.append(pulse)
            else:
                bursts.append(_Burst(start, max(stop, start + grid.least), [pulse]))
        return bursts

    def _split(self, pulses: list[PortPulse], length: int) -> Iterator[Segment]:
        """Hold each long stretch in which no pulse changes, and sample what lies between."""
        grid, done = self._grid, 0
        edges = np.unique(np.concatenate([_changes(pulse) for pulse in pulses])) / grid.step_ns
        for left, right in pairwise([0, *edges[(edges > 0) & (edges < length)], length]):
            start, stop = math.ceil(left - ROUNDING), math.floor(right + ROUNDING)
            if start != done:
                start = max(start, done + grid.least)
            if stop != length:
                stop = min(stop, length - grid.least)
            if stop - start >= min(self._hold, self._pause) and (
                (held := self._held(pulses, start, stop)) is not None
            ):
                yield from self._sampled(pulses, done, start)
                yield from held
                done = stop
        yield from self._sampled(pulses, done, length)

    def _held(self, pulses: list[PortPulse], start: int, stop: int) -> list[Segment] | None:
        """Constant segments, as many as the turning of the phase needs; None if too short."""
        grid, length = self._grid, stop - start
        terms = [(_value(pulse, (start + stop) / 2 * grid.step_ns), pulse) for pulse in pulses]
        terms = [(value, pulse) for value, pulse in terms if value]
        if not terms:
            return [] if length >= self._pause else None
        drift = sum(abs(value * pulse.frequency_hz) for value, pulse in terms) * math.pi / 1e9
        count = math.ceil(length * max(drift * grid.step_ns / HELD_ERROR, 1 / (grid.longest - 1)))
        if length // count < self._hold:
            return None
        segments = []
        for first, last in pairwise(start + length * n // count for n in range(count + 1)):
            middle_ns = (first + last) / 2 * grid.step_ns
            level = sum(value * complex(_carrier(pulse, middle_ns)) for value, pulse in terms)
            segments.append(Segment(first, last - first, None, level, 0))
        return segments

    def _sampled(self, pulses: list[PortPulse], start: int, stop: int) -> Iterator[Segment]:
        """Each sample is the mean over its time, so a step's area survives any resampling."""
        grid, count = self._grid, (stop - start) * self._grid.samples
        if not count:
            return
        if count > grid.memory:
            raise Overflow(count)
        edges = np.linspace(start * grid.step_ns, stop * grid.step_ns, count + 1)
        total = np.zeros(count, dtype=complex)
        for pulse in pulses:
            if pulse.start_ns < edges[-1] and edges[0] < pulse.stop_ns:
                means = mean_between(pulse.samples, pulse.step_ns, edges - pulse.start_ns)
                total += means * _carrier(pulse, edges[:-1] + grid.carrier_at * np.diff(edges))
        if (peak := abs(total).max(initial=0)) < 1e-9:
            return
        # Shapes that differ only in size and phase become one.
        amplitude = cmath.rect(peak, cmath.phase(total[np.argmax(abs(total) > 0.9 * peak)]))
        shape = (total / amplitude).round(7) + 0j
        number = self._numbers.setdefault(shape.tobytes(), len(self.shapes))
        self.shapes[number : number + 1] = [shape]
        yield Segment(start, stop - start, number, amplitude, 0)


def _branches(pulses: list[PortPulse]) -> Iterator[tuple[Condition, list[PortPulse]]]:
    """What a burst plays for each row of the results that its pulses depend on."""
    if len({pulse.when for pulse in pulses}) == 1:
        yield pulses[0].when, pulses
        return
    readings = sorted({outcome._replace(result=0) for pulse in pulses for outcome in pulse.when})
    if (count := math.prod(reading.states for reading in readings)) > _MOST_BRANCHES:
        raise CompileError(
            f"pulses that overlap {pulses[0].start_ns:.0f} ns into the shot have {count} branches "
            f"between them, but the limit is {_MOST_BRANCHES}; leave gaps between them"
        )
    for when in product(*([r._replace(result=n) for n in range(r.states)] for r in readings)):
        if played := [pulse for pulse in pulses if set(pulse.when) <= set(when)]:
            yield when, played


def _flat_top(pulse: PortPulse) -> tuple[float, float] | None:
    """The times between which a pulse is constant, if that is most of it."""
    changes = _changes(pulse)
    if len(changes) < 2 or 2 * np.diff(changes).max() < pulse.duration_ns:
        return None
    longest = int(np.diff(changes).argmax())
    return changes[longest], changes[longest + 1]


def _relative(pulse: PortPulse, start_ns: float, frequency_hz: float) -> PortPulse:
    """The pulse as seen from a later time zero and from a frame that turns at `frequency_hz`."""
    offset_hz = pulse.frequency_hz - frequency_hz
    phase = pulse.phase_rad + phase_gained(offset_hz, start_ns)
    start_ns = pulse.start_ns - start_ns
    return replace(pulse, start_ns=start_ns, frequency_hz=offset_hz, phase_rad=phase)


def _changes(pulse: PortPulse) -> Array:
    padded = np.concatenate([[0], pulse.samples, [0]])
    return np.asarray(pulse.start_ns + pulse.step_ns * np.flatnonzero(np.diff(padded)))


def _value(pulse: PortPulse, time_ns: float) -> complex:
    step = math.floor((time_ns - pulse.start_ns) / pulse.step_ns)
    return complex(pulse.samples[step]) if 0 <= step < len(pulse.samples) else 0j


def _carrier(pulse: PortPulse, time_ns: Array | float) -> Array:
    return np.asarray(np.exp(1j * (pulse.phase_rad + 2e-9 * np.pi * pulse.frequency_hz * time_ns)))
