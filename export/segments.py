"""One channel's pulses on an output's grid, as shapes that are reused and steps that are held."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fockstack.common.arrays import Array
from fockstack.export.program import Segment
from fockstack.export.target import Grid

HELD_ERROR = 3e-4
"""The most, as a share of full scale, by which held steps may miss a slowly turning phase."""
_PAUSE_NS = 64
ROUNDING = 1e-4
"""A time this close to the grid, in its steps, is on it."""


@dataclass(frozen=True, eq=False)
class Piece:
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
    """Pieces that overlap on the grid, or come too close for a pause."""

    start: int
    stop: int
    pieces: list[Piece]


class TooLargeForMemory(Exception):
    """Raised before a shape is sampled that could never fit, with its number of samples."""


def turn(frequency_hz: float, time_ns: float) -> float:
    """The phase that an oscillator gains, in [0, 2π)."""
    return 2 * math.pi * (frequency_hz * time_ns / 1e9 % 1)


class Cutter:
    """Cuts pieces into segments. Phases count from the shot's start, so no pause can break them."""

    def __init__(self, grid: Grid, hold_ns: float) -> None:
        self._grid = grid
        self._hold = max(math.ceil(hold_ns / grid.step_ns - ROUNDING), 1)
        self._pause = max(min(math.ceil(_PAUSE_NS / grid.step_ns), self._hold), grid.least_gap)
        self._numbers: dict[bytes, int] = {}
        self.shapes: list[Array] = []

    def cut(self, pieces: Sequence[Piece], oscillator_hz: float) -> list[Segment]:
        """An output that cannot retune stays at `oscillator_hz`, with the rest in the samples."""
        grid, segments = self._grid, []
        known: dict[object, list[Segment]] = {}
        for burst in self._bursts(pieces):
            longest = max(burst.pieces, key=lambda piece: piece.duration_ns)
            wanted_hz = longest.frequency_hz if grid.retunes else oscillator_hz
            frequency_hz = grid.frequency_step_hz * round(wanted_hz / grid.frequency_step_hz)
            local = [_relative(p, burst.start * grid.step_ns, frequency_hz) for p in burst.pieces]
            phase = local[0].phase_rad
            local = [replace(piece, phase_rad=piece.phase_rad - phase) for piece in local]
            key = tuple(
                (id(p.samples), round(p.start_ns, 6), p.frequency_hz, p.phase_rad) for p in local
            )
            if key not in known:
                known[key] = list(self._split(local, burst.stop - burst.start))
            segments += [
                Segment(
                    burst.start + start, length, shape, size * cmath.exp(1j * phase), frequency_hz
                )
                for start, length, shape, size, _ in known[key]
            ]
        return segments

    def _bursts(self, pieces: Sequence[Piece]) -> list[_Burst]:
        grid = self._grid
        bursts: list[_Burst] = []
        for piece in sorted(pieces, key=lambda piece: piece.start_ns):
            start = math.floor(piece.start_ns / grid.step_ns + ROUNDING)
            stop = math.ceil((piece.start_ns + piece.duration_ns) / grid.step_ns - ROUNDING)
            if bursts and (gap := start - bursts[-1].stop) and gap < grid.least_gap:
                bursts[-1].stop = max(bursts[-1].stop, stop)
                bursts[-1].pieces.append(piece)
            else:
                bursts.append(_Burst(start, max(stop, start + grid.least), [piece]))
        return bursts

    def _split(self, pieces: list[Piece], length: int) -> Iterator[Segment]:
        """Hold each long stretch in which no piece changes, and sample what lies between."""
        grid, done = self._grid, 0
        edges = np.unique(np.concatenate([_changes(piece) for piece in pieces])) / grid.step_ns
        for left, right in pairwise([0, *edges, length]):
            start, stop = math.ceil(left - ROUNDING), math.floor(right + ROUNDING)
            if start != done:
                start = max(start, done + grid.least)
            if stop != length:
                stop = min(stop, length - grid.least)
            if stop - start >= min(self._hold, self._pause) and (
                (held := self._held(pieces, start, stop)) is not None
            ):
                yield from self._sampled(pieces, done, start)
                yield from held
                done = stop
        yield from self._sampled(pieces, done, length)

    def _held(self, pieces: list[Piece], start: int, stop: int) -> list[Segment] | None:
        """Constant segments, as many as the turning of the phase needs; None if too short."""
        grid, length = self._grid, stop - start
        terms = [(_value(piece, (start + stop) / 2 * grid.step_ns), piece) for piece in pieces]
        terms = [(value, piece) for value, piece in terms if value]
        if not terms:
            return [] if length >= self._pause else None
        drift = sum(abs(value * piece.frequency_hz) for value, piece in terms) * math.pi / 1e9
        count = math.ceil(length * max(drift * grid.step_ns / HELD_ERROR, 1 / (grid.longest - 1)))
        if length // count < self._hold:
            return None
        segments = []
        for first, last in pairwise(start + length * n // count for n in range(count + 1)):
            middle_ns = (first + last) / 2 * grid.step_ns
            level = sum(value * complex(_carrier(piece, middle_ns)) for value, piece in terms)
            segments.append(Segment(first, last - first, None, level, 0))
        return segments

    def _sampled(self, pieces: list[Piece], start: int, stop: int) -> Iterator[Segment]:
        """Each sample is the mean over its time, so a step's area survives any resampling."""
        grid, count = self._grid, (stop - start) * self._grid.samples
        if count > grid.memory:
            raise TooLargeForMemory(count)
        edges = np.linspace(start * grid.step_ns, stop * grid.step_ns, count + 1)
        total = np.zeros(count, dtype=complex)
        for piece in pieces:
            if piece.start_ns < edges[-1] and edges[0] < piece.start_ns + piece.duration_ns:
                steps = piece.start_ns + piece.step_ns * np.arange(len(piece.samples) + 1)
                area = np.interp(edges, steps, np.append(0, piece.samples.cumsum()) * piece.step_ns)
                middles = (edges[1:] + edges[:-1]) / 2
                total += np.diff(area) / np.diff(edges) * _carrier(piece, middles)
        if (peak := abs(total).max(initial=0)) < 1e-9:
            return
        # Shapes that differ only in size and phase become one.
        amplitude = cmath.rect(peak, cmath.phase(total[np.argmax(abs(total) > 0.9 * peak)]))
        shape = (total / amplitude).round(7) + 0j
        number = self._numbers.setdefault(shape.tobytes(), len(self.shapes))
        self.shapes[number : number + 1] = [shape]
        yield Segment(start, stop - start, number, amplitude, 0)


def _relative(piece: Piece, start_ns: float, frequency_hz: float) -> Piece:
    """The piece as seen from a later time zero and from a frame that turns at `frequency_hz`."""
    offset_hz = piece.frequency_hz - frequency_hz
    phase = piece.phase_rad + turn(offset_hz, start_ns)
    return Piece(piece.start_ns - start_ns, piece.step_ns, piece.samples, offset_hz, phase)


def _changes(piece: Piece) -> Array:
    padded = np.concatenate([[0], piece.samples, [0]])
    return np.asarray(piece.start_ns + piece.step_ns * np.flatnonzero(np.diff(padded)))


def _value(piece: Piece, time_ns: float) -> complex:
    step = math.floor((time_ns - piece.start_ns) / piece.step_ns)
    return complex(piece.samples[step]) if 0 <= step < len(piece.samples) else 0j


def _carrier(piece: Piece, time_ns: Array | float) -> Array:
    return np.asarray(np.exp(1j * (piece.phase_rad + 2e-9 * np.pi * piece.frequency_hz * time_ns)))
