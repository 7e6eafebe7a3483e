"""One channel's pulses on an output's grid, as shapes that are reused and steps that are held."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fockstack.common.arrays import Array
from fockstack.export.program import Segment
from fockstack.export.target import OutputGrid

HELD_ERROR = 3e-4
"""The most, as a share of full scale, by which held steps may miss a slowly turning phase."""
_PAUSE_NS = 64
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

    @property
    def duration_ns(self) -> float:
        return self.step_ns * len(self.samples)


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


class Segmenter:
    """Cuts pulses into segments. Phases count from the shot's start, so no pause can break them."""

    def __init__(self, grid: OutputGrid, hold_ns: float) -> None:
        self._grid = grid
        self._hold = max(math.ceil(hold_ns / grid.step_ns - ROUNDING), 1)
        self._pause = max(min(math.ceil(_PAUSE_NS / grid.step_ns), self._hold), grid.least_gap)
        self._numbers: dict[bytes, int] = {}
        self.shapes: list[Array] = []

    def cut(self, pulses: Sequence[PortPulse], oscillator_hz: float) -> list[Segment]:
        """An output that cannot retune stays at `oscillator_hz`, with the rest in the samples."""
        grid, segments = self._grid, []
        known: dict[object, list[Segment]] = {}
        for burst in self._bursts(pulses):
            longest = max(burst.pulses, key=lambda pulse: pulse.duration_ns)
            wanted_hz = longest.frequency_hz if grid.retunes else oscillator_hz
            frequency_hz = grid.frequency_step_hz * round(wanted_hz / grid.frequency_step_hz)
            local = [_relative(p, burst.start * grid.step_ns, frequency_hz) for p in burst.pulses]
            phase = local[0].phase_rad
            local = [replace(pulse, phase_rad=pulse.phase_rad - phase) for pulse in local]
            key = tuple(
                (id(p.samples), round(p.start_ns, 6), p.frequency_hz, p.phase_rad) for p in local
            )
            if key not in known:
                known[key] = list(self._split(local, burst.stop - burst.start))
            for start, length, shape, size, _ in known[key]:
                amplitude = size * cmath.exp(1j * phase)
                segments += [Segment(burst.start + start, length, shape, amplitude, frequency_hz)]
        return segments

    def _bursts(self, pulses: Sequence[PortPulse]) -> list[_Burst]:
        grid = self._grid
        bursts: list[_Burst] = []
        for pulse in sorted(pulses, key=lambda pulse: pulse.start_ns):
            start = math.floor(pulse.start_ns / grid.step_ns + ROUNDING)
            stop = math.ceil((pulse.start_ns + pulse.duration_ns) / grid.step_ns - ROUNDING)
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
        for left, right in pairwise([0, *edges, length]):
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
        if count > grid.memory:
            raise Overflow(count)
        edges = np.linspace(start * grid.step_ns, stop * grid.step_ns, count + 1)
        total = np.zeros(count, dtype=complex)
        for pulse in pulses:
            if pulse.start_ns < edges[-1] and edges[0] < pulse.start_ns + pulse.duration_ns:
                steps = pulse.start_ns + pulse.step_ns * np.arange(len(pulse.samples) + 1)
                area = np.interp(edges, steps, np.append(0, pulse.samples.cumsum()) * pulse.step_ns)
                middles = (edges[1:] + edges[:-1]) / 2
                total += np.diff(area) / np.diff(edges) * _carrier(pulse, middles)
        if (peak := abs(total).max(initial=0)) < 1e-9:
            return
        # Shapes that differ only in size and phase become one.
        amplitude = cmath.rect(peak, cmath.phase(total[np.argmax(abs(total) > 0.9 * peak)]))
        shape = (total / amplitude).round(7) + 0j
        number = self._numbers.setdefault(shape.tobytes(), len(self.shapes))
        self.shapes[number : number + 1] = [shape]
        yield Segment(start, stop - start, number, amplitude, 0)


def _relative(pulse: PortPulse, start_ns: float, frequency_hz: float) -> PortPulse:
    """The pulse as seen from a later time zero and from a frame that turns at `frequency_hz`."""
    offset_hz = pulse.frequency_hz - frequency_hz
    phase = pulse.phase_rad + phase_gained(offset_hz, start_ns)
    return PortPulse(pulse.start_ns - start_ns, pulse.step_ns, pulse.samples, offset_hz, phase)


def _changes(pulse: PortPulse) -> Array:
    padded = np.concatenate([[0], pulse.samples, [0]])
    return np.asarray(pulse.start_ns + pulse.step_ns * np.flatnonzero(np.diff(padded)))


def _value(pulse: PortPulse, time_ns: float) -> complex:
    step = math.floor((time_ns - pulse.start_ns) / pulse.step_ns)
    return complex(pulse.samples[step]) if 0 <= step < len(pulse.samples) else 0j


def _carrier(pulse: PortPulse, time_ns: Array | float) -> Array:
    return np.asarray(np.exp(1j * (pulse.phase_rad + 2e-9 * np.pi * pulse.frequency_hz * time_ns)))
