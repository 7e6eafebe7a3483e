"""The propagators of a piece, from its samples. Numbers that no play changes make them sparse.

A piece's phases and start time only turn each element about its number, so equal waveforms on
equal cells share one set of propagators, and a diagonal `twist` tells them apart.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.devices.hamiltonian import KHZ, MHZ
from fockstack.pulses.schedule import Schedule, Waveform
from fockstack.simulation.fast.propagator_kernels import step_propagators
from fockstack.simulation.model.space import Space, System
from fockstack.simulation.model.timeline import Piece

# Noise acts between slices. These bound a slice's angle of rotation, and its length in units of
# the times of loss, heating and dephasing.
_SLICE_RAD = 0.8
_SLICE_JUMPS = np.array([0.002, 0.002, 0.02])
# Tones that share no rotating frame are held for sub-steps of at most this angle and length.
_BEAT_RAD = 0.04
_BEAT_NS = 0.5
_FEW_ENTRIES = 1_000_000  # Asking for the machine's memory takes longer than a short pulse.

Ladder = tuple[int, int | None]
"""The axis that a drive raises, and the one that it lowers if it is a coupler's."""


@dataclass(frozen=True)
class Tone:
    """A play as a piece sees it, from `offset_ns` into the waveform."""

    ladder: Ladder
    digest: str
    offset_ns: float
    detuning_mhz: float
    phase_rad: float
    waveform: Waveform = field(compare=False)


class Drive(NamedTuple):
    """All that a piece's propagators depend on."""

    space: Space
    duration_ns: float
    tones: tuple[Tone, ...]


@dataclass(frozen=True, eq=False)
class Pattern:
    """The blocks of states that drives connect. Their matrices lie row by row in one array."""

    order: Array
    """The states, block by block."""
    sizes: Array
    rows: Array
    """The state in whose row each entry lies."""
    columns: Array
    raising: Array
    """Drives × entries."""


class Slices(NamedTuple):
    """Consecutive propagators: `values` is slices × entries."""

    pattern: Pattern
    values: Array
    durations_ns: Array


def canonical(schedule: Schedule, system: System, piece: Piece) -> tuple[Drive, Array]:
    """The piece's drive, and the diagonal T for which its propagators are T·U·T†."""
    space = system.space(piece.cells)
    if not piece.plays:
        return Drive(space, piece.duration_ns, ()), np.ones(space.size, complex)
    ladders: list[Ladder] = []
    for play in piece.plays:
        raised, *lowered = map(space.names.index, system.device.driven_by(play.channel))
        ladders.append((raised, lowered[0] if lowered else None))
    phases = [p.phase_rad - MHZ * p.detuning_mhz * piece.start_ns for p in piece.plays]
    angles, rest = _share_out(tuple(ladders), len(space.shape), np.array(phases) % math.tau)
    tones = []
    for play, ladder, phase in zip(piece.plays, ladders, rest.round(11).tolist(), strict=True):
        waveform = schedule.waveforms[play.waveform]
        offset = round(piece.start_ns - play.start_ns, 6)
        tones.append(Tone(ladder, waveform.digest, offset, play.detuning_mhz, phase, waveform))
    twist = np.ones(1, complex)
    for angle, levels in zip(angles, space.shape, strict=True):
        twist = np.multiply.outer(twist, np.exp(1j * angle * np.arange(levels)))
    return Drive(space, piece.duration_ns, tuple(tones)), twist.ravel()


def cross_kerr_phases(system: System, piece: Piece) -> Array:
    """The diagonal propagator of a piece with a link."""
    assert piece.link is not None
    space = system.space(piece.cells)
    first, second = (space.numbers[space.names.index(mode)] for mode in piece.link.modes)
    return np.asarray(np.exp(-1j * KHZ * piece.link.rate_khz * piece.duration_ns * first * second))


@lru_cache(maxsize=256)
def slices_per_ns(space: Space) -> float:
    """How finely the always-on terms and the jump rates of a space need time to be cut."""
    if not space.rates.any():
        return 0.0
    energies = space.energies.reshape(space.shape)
    spread = 0.0
    for axis in np.flatnonzero(space.is_mode):  # How far a photon's energy moves with the others.
        photon = np.diff(energies[(slice(3),) * energies.ndim], axis=axis)
        spread = max(spread, float(np.ptp(photon)) if photon.size else 0.0)
    return max(spread / _SLICE_RAD, float((space.rates / _SLICE_JUMPS).sum()))


def slices(drive: Drive, *, damped: bool) -> Slices:
    """Exact propagators of the held samples; if `damped`, with the decay of the no-jump norm."""
    space, tones = drive.space, drive.tones
    ladders = tuple(tone.ladder for tone in tones)
    detunings = MHZ * np.array([tone.detuning_mhz for tone in tones])
    frame, beats = _share_out(ladders, len(space.shape), detunings)
    edges, drives, merged = _steps(drive, beats)
    ends = np.append(edges[:-1:merged], edges[-1])
    pattern = find_pattern(space.shape, ladders, len(ends))
    turning = frame @ space.numbers
    diagonal = space.energies - turning - 0.5j * damped * space.jump_rate
    values = step_propagators(
        pattern.sizes, diagonal[pattern.order], pattern.raising, drives, np.diff(edges), merged
    )
    if frame.any():  # Back from the rotating frame.
        speeds, which = np.unique(turning, return_inverse=True)
        turned = np.exp(-1j * np.outer(ends, speeds))
        values *= turned[1:, which[pattern.rows]] * turned[:-1].conj()[:, which[pattern.columns]]
    return Slices(pattern, values, np.diff(ends))


def find_pattern(shape: tuple[int, ...], ladders: tuple[Ladder, ...], copies: int = 1) -> Pattern:
    """The pattern of some drives, refused if `copies` matrices of it would not fit."""
    entries = (copies + 2) * int((np.bincount(_labels(shape, ladders)) ** 2).sum())
    if entries > _FEW_ENTRIES:
        work = f"Propagating a pulse on {' × '.join(map(str, shape))} levels"
        require_memory(48 * entries, work, "Use a lower cutoff, or fewer modes on one ancilla.")
    return _pattern(shape, ladders)


def held_samples(drive: Drive) -> tuple[Array, Array]:
    """The times between which every sample is held, and each tone's drive without carrier."""
    tones = drive.tones
    cuts = [np.arange(len(t.waveform.i)) * t.waveform.step_ns - t.offset_ns for t in tones]
    edges = np.unique(np.concatenate([[0, drive.duration_ns], *cuts]).round(6))
    edges = edges[(edges >= 0) & (edges <= drive.duration_ns)]
    lengths = np.diff(edges)
    drives = np.empty((len(lengths), len(tones)), complex)
    for column, (tone, cut) in enumerate(zip(tones, cuts, strict=True)):
        held = tone.waveform.samples[np.searchsorted(cut, edges[:-1] + lengths / 2) - 1]
        drives[:, column] = MHZ * np.exp(1j * tone.phase_rad) * held
    return edges, drives


def _steps(drive: Drive, beats: Array) -> tuple[Array, Array, int]:
    """The edges of the steps, each tone's drive in them, and how many steps make one slice."""
    space, tones = drive.space, drive.tones
    edges, drives = held_samples(drive)
    lengths = np.diff(edges)
    # Without noise, slices serve only to watch a displacement for the cutoff.
    watched = [
        space.rates.any() or (t.ladder[1] is None and space.is_mode[t.ladder[0]]) for t in tones
    ]
    density = np.maximum(2 * abs(drives) @ watched / _SLICE_RAD, slices_per_ns(space))
    beat = abs(beats).max(initial=0)
    finest = max(beat / _BEAT_RAD, 1 / _BEAT_NS) if beat > 1e-12 else 0
    parts = np.ceil(lengths * np.maximum(density, finest)).clip(1).astype(int)
    if (count := int(parts.sum())) > _FEW_ENTRIES:
        require_memory(64 * count, "Cutting a pulse into steps", "Use a shorter pulse.")
    steps = np.repeat(lengths / parts, parts)
    edges = np.append(0, steps.cumsum())
    drives = np.repeat(drives, parts, axis=0)
    if finest:  # Holding a tone weakens it by sinc, which is made up for here.
        middles = edges[:-1] + steps / 2
        drives *= np.exp(-1j * np.outer(middles, beats)) / np.sinc(
            np.outer(steps, beats) / math.tau
        )
    share = float((density * lengths / parts).max())
    return edges, drives, max(int(1 / max(share, 1 / len(steps))), 1) if share else len(steps)


def _share_out(ladders: tuple[Ladder, ...], axes: int, wanted: Array) -> tuple[Array, Array]:
    """A value for each axis whose differences best give each drive's, and what is left of those."""
    incidence, inverse = _incidence(ladders, axes)
    shares = inverse @ wanted
    return shares, wanted - incidence @ shares


@lru_cache(maxsize=256)
def _incidence(ladders: tuple[Ladder, ...], axes: int) -> tuple[Array, Array]:
    matrix = np.zeros((len(ladders), axes))
    for row, (raised, lowered) in enumerate(ladders):
        matrix[row, raised] = 1
        if lowered is not None:
            matrix[row, lowered] = -1
    return matrix, np.linalg.pinv(matrix)


@lru_cache(maxsize=64)
def _labels(shape: tuple[int, ...], ladders: tuple[Ladder, ...]) -> Array:
    """Each state's block, from the sums of numbers that the drives conserve."""
    group = np.arange(len(shape) + 1)  # The last stands for the drive lines, which have no number.
    for raised, lowered in ladders:
        group[group == group[raised]] = group[-1 if lowered is None else lowered]
    numbers = np.indices(shape).reshape(len(shape), -1)
    label = np.zeros(numbers.shape[1], int)
    for kept in set(group) - {group[-1]}:
        total = numbers[group[:-1] == kept].sum(axis=0)
        label = label * (total.max() + 1) + total
    return label


@lru_cache(maxsize=64)
def _pattern(shape: tuple[int, ...], ladders: tuple[Ladder, ...]) -> Pattern:
    labels = _labels(shape, ladders)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    width = np.repeat(sizes, sizes)
    first = np.repeat(sizes.cumsum() - sizes, sizes)
    rows = np.repeat(order, width)
    columns = order[np.arange(len(rows)) + np.repeat(first - (width.cumsum() - width), width)]
    after, before = np.unravel_index(rows, shape), np.unravel_index(columns, shape)
    change = np.subtract(after, before).T
    raising = np.zeros((len(ladders), len(rows)))
    for index, (raised, lowered) in enumerate(ladders):
        matches = (change == _incidence(ladders, len(shape))[0][index]).all(axis=1)
        raising[index] = matches * np.sqrt(
            after[raised] * (1 if lowered is None else before[lowered])
        )
    return Pattern(order, sizes, rows, columns, raising)
