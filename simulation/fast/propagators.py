"""The propagators of a span, from its samples. Numbers that no play changes make them sparse.

A span's phases and start time only turn each element about its number, so equal waveforms on
equal cells share one set of propagators, and a diagonal `twist` tells them apart.
"""

import cmath
import math
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.devices.channels import Channel
from fockstack.devices.hamiltonian import KHZ, MHZ
from fockstack.pulses.schedule import Schedule, Waveform
from fockstack.simulation.fast.propagator_kernels import step_propagators
from fockstack.simulation.model.space import Space, System
from fockstack.simulation.model.timeline import Span

# Noise acts between slices. These bound a slice's angle of rotation, and its length in units of
# the times of loss, heating and dephasing.
_SLICE_RAD = 0.8
_SLICE_JUMPS = np.array([0.002, 0.002, 0.02])
# Tones that share no rotating frame are held for sub-steps of at most this angle and length.
_BEAT_RAD = 0.04
_BEAT_NS = 0.5
FEW_ENTRIES = 1_000_000  # Asking for the machine's memory takes longer than a short pulse.

Ladder = tuple[tuple[int, int, tuple[float, ...]], ...]
"""A channel's operator R. For each axis that it acts on: the axis, how many levels it raises that
by, and its matrix element from each level."""


@dataclass(frozen=True)
class SpanTone:
    """A play as a span sees it, from `offset_ns` into the waveform."""

    ladder: Ladder
    digest: str
    offset_ns: float
    detuning_mhz: float
    phase_rad: float
    stark_mhz: float
    """How far a sample of 1 MHz shifts the resonance, by moving the first axis's levels."""
    waveform: Waveform = field(compare=False)


class SpanDrive(NamedTuple):
    """All that a span's propagators depend on."""

    space: Space
    duration_ns: float
    tones: tuple[SpanTone, ...]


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


def canonical(schedule: Schedule, system: System, span: Span) -> tuple[SpanDrive, Array]:
    """The span's drive, and the diagonal T for which its propagators are T·U·T†."""
    space = system.space(span.cells)
    if not span.plays:
        return SpanDrive(space, span.duration_ns, ()), np.ones(space.size, complex)
    channels = [system.device.channels[play.channel] for play in span.plays]
    ladders = tuple(_ladder(channel, space.names, space.shape) for channel in channels)
    carriers = [p.detuning_mhz + c.offset_mhz for p, c in zip(span.plays, channels, strict=True)]
    phases = [
        (play.phase_rad - MHZ * carrier * span.start_ns) % math.tau
        for play, carrier in zip(span.plays, carriers, strict=True)
    ]
    angles, rest = _share_out(ladders, space.shape, phases)
    tones = []
    for k, play in enumerate(span.plays):
        waveform = schedule.waveforms[play.waveform]
        offset = round(span.start_ns - play.start_ns, 6)
        stark_mhz = float(channels[k].stark_shift_mhz(1.0)) if channels[k].stark_mhz else 0.0
        carrier = carriers[k], round(rest[k], 11), stark_mhz
        tones.append(SpanTone(ladders[k], waveform.digest, offset, *carrier, waveform))
    return SpanDrive(space, span.duration_ns, tuple(tones)), np.exp(1j * angles)


@lru_cache(maxsize=256)
def _ladder(channel: Channel, names: tuple[str, ...], shape: tuple[int, ...]) -> Ladder:
    levels = dict(zip(names, shape, strict=True))
    entries = (tuple(factor.sum(axis=0).tolist()) for factor in channel.factors(levels))
    return tuple(zip(map(names.index, channel.elements), channel.steps, entries, strict=True))


def displaces(space: Space, ladder: Ladder) -> bool:
    """Whether this is the drive of a mode's own line."""
    return len(ladder) == 1 and space.is_mode[ladder[0][0]]


def cross_kerr_phases(system: System, span: Span) -> Array:
    """The diagonal propagator of a span with a link."""
    assert span.link is not None
    space = system.space(span.cells)
    first, second = (space.numbers[space.names.index(mode)] for mode in span.link.modes)
    return np.asarray(np.exp(-1j * KHZ * span.link.rate_khz * span.duration_ns * first * second))


@lru_cache(maxsize=256)
def slices_per_ns(space: Space) -> float:
    """How finely the always-on terms and the jump rates of a space need time to be cut."""
    if not space.is_noisy:
        return 0.0
    energies = space.energies.reshape(space.shape)
    spread = 0.0
    for axis in np.flatnonzero(space.is_mode):  # How far a photon's energy moves with the others.
        photon = np.diff(energies[(slice(3),) * energies.ndim], axis=axis)
        spread = max(spread, float(np.ptp(photon)) if photon.size else 0.0)
    return max(spread / _SLICE_RAD, float((space.rates / _SLICE_JUMPS).sum()))


def slices(drive: SpanDrive, *, damped: bool, most: float = math.inf) -> Slices:
    """Exact propagators of the held samples; if `damped`, with the decay of the no-jump norm.

    If noise would need more than `most` slices, they are made longer.
    """
    space, tones = drive.space, drive.tones
    ladders = tuple(tone.ladder for tone in tones)
    turning, beats = _frame(drive)
    steps, drives, sizes, merged = _steps(drive, beats)
    merged = max(merged, math.ceil(len(steps) / most))
    durations = np.add.reduceat(steps, np.arange(0, len(steps), merged))
    pattern = find_pattern(space.shape, ladders, len(durations) + 1)
    diagonal = space.energies - turning - 0.5j * damped * space.jump_rate
    operators = pattern.raising
    for column, tone in enumerate(tones):
        if tone.stark_mhz:  # One more drive, of half the shift, since its adjoint is added.
            axis, step, _ = tone.ladder[0]
            number = space.numbers[axis, pattern.rows] * (pattern.rows == pattern.columns)
            operators = np.vstack([operators, number / step])
            drives = np.column_stack([drives, tone.stark_mhz * sizes[:, column] ** 2 / MHZ / 2])
    values = step_propagators(
        pattern.sizes, diagonal[pattern.order], operators, drives, steps, merged
    )
    # Jumps commute with the rotating frame, up to a phase, so it is left only at the end.
    if any(tone.detuning_mhz for tone in tones):
        values[-1] *= np.exp(-1j * drive.duration_ns * turning)[pattern.rows]
    return Slices(pattern, values, durations)


def find_pattern(shape: tuple[int, ...], ladders: tuple[Ladder, ...], copies: int = 1) -> Pattern:
    """The pattern of some drives, refused if `copies` matrices of it would not fit."""
    entries = (copies + 2) * block_entries(shape, ladders)
    if entries > FEW_ENTRIES:
        work = f"Propagating a pulse on {' × '.join(map(str, shape))} levels"
        require_memory(48 * entries, work, "Use a lower cutoff, or fewer modes on one ancilla.")
    return _pattern(shape, ladders)


@lru_cache(maxsize=256)
def block_entries(shape: tuple[int, ...], ladders: tuple[Ladder, ...]) -> int:
    return int((np.bincount(_labels(shape, ladders)) ** 2).sum())


def slice_count(drive: SpanDrive) -> int:
    steps, _, _, merged = _steps(drive, _frame(drive)[1])
    return math.ceil(len(steps) / merged)


def _frame(drive: SpanDrive) -> tuple[Array, list[float]]:
    """How fast each state's frame turns, and each tone's beat with that."""
    detunings = [MHZ * tone.detuning_mhz for tone in drive.tones]
    return _share_out(tuple(tone.ladder for tone in drive.tones), drive.space.shape, detunings)


def held_samples(drive: SpanDrive) -> tuple[Array, Array]:
    """The times between which every sample is held, and each tone's drive without carrier."""
    tones, first = drive.tones, drive.tones[0]
    if len(tones) == 1 and not first.offset_ns and first.waveform.duration_ns == drive.duration_ns:
        samples = first.waveform.samples
        edges = np.arange(len(samples) + 1.0) * first.waveform.step_ns
        return edges, MHZ * cmath.exp(1j * first.phase_rad) * samples[:, None]
    cuts = [np.arange(len(t.waveform.i)) * t.waveform.step_ns - t.offset_ns for t in tones]
    edges = np.unique(np.concatenate([[0, drive.duration_ns], *cuts]).round(6))
    edges = edges[(edges >= 0) & (edges <= drive.duration_ns)]
    lengths = np.diff(edges)
    drives = np.empty((len(lengths), len(tones)), complex)
    for column, (tone, cut) in enumerate(zip(tones, cuts, strict=True)):
        held = tone.waveform.samples[np.searchsorted(cut, edges[:-1] + lengths / 2) - 1]
        drives[:, column] = MHZ * np.exp(1j * tone.phase_rad) * held
    return edges, drives


def _steps(drive: SpanDrive, beats: list[float]) -> tuple[Array, Array, Array, int]:
    """The steps' lengths, each tone's drive and its |drive| in them, and the steps in a slice."""
    space, tones = drive.space, drive.tones
    edges, drives = held_samples(drive)
    steps, sizes = edges[1:] - edges[:-1], abs(drives)
    # Without noise, slices serve only to watch a displacement for the cutoff.
    watched = [
        (space.is_noisy or displaces(space, t.ladder)) * 2 * _speed(space, t.ladder) / _SLICE_RAD
        for t in tones
    ]
    shares = steps * np.maximum(sizes.dot(watched), slices_per_ns(space))
    beat, share = max(map(abs, beats)), float(shares.max())
    finest = max(beat / _BEAT_RAD, 1 / _BEAT_NS) if beat > 1e-12 else 0
    if finest or share > 1:
        parts = np.ceil(np.maximum(shares, steps * finest)).clip(1).astype(int)
        if (count := int(parts.sum())) > FEW_ENTRIES:
            require_memory(64 * count, "Cutting a pulse into steps", "Use a shorter pulse.")
        steps, drives, sizes = (a.repeat(parts, axis=0) for a in (steps / parts, drives, sizes))
        share = float((shares / parts).max())
    if finest:  # Holding a tone weakens it by sinc, which is made up for here.
        middles = steps.cumsum() - steps / 2
        weakened = np.sinc(np.outer(steps, beats) / math.tau)
        drives *= np.exp(-1j * np.outer(middles, beats)) / weakened
    merged = max(int(1 / max(share, 1 / len(steps))), 1) if share else len(steps)
    return steps, drives, sizes, merged


def _speed(space: Space, ladder: Ladder) -> float:
    """How much faster than its sample a tone turns an ancilla: a sideband does by √n."""
    modes = [axis for axis, _, _ in ladder if space.is_mode[axis]]
    return math.sqrt(space.shape[modes[0]] / 2) if 0 < len(modes) < len(ladder) else 1.0


def _share_out(
    ladders: tuple[Ladder, ...], shape: tuple[int, ...], wanted: list[float]
) -> tuple[Array, list[float]]:
    """A value for each state, linear in its numbers, whose steps best give each drive's; and what
    is left of those.
    """
    both = _sharing(ladders, shape).dot(wanted)
    return both[len(wanted) :], both[: len(wanted)].tolist()


@lru_cache(maxsize=256)
def _sharing(ladders: tuple[Ladder, ...], shape: tuple[int, ...]) -> Array:
    matrix = _level_steps(ladders, shape)
    inverse, numbers = np.linalg.pinv(matrix), np.indices(shape).reshape(len(shape), -1)
    return np.vstack([np.eye(len(ladders)) - matrix @ inverse, numbers.T @ inverse])


def _level_steps(ladders: tuple[Ladder, ...], shape: tuple[int, ...]) -> Array:
    """[drive, axis]: the levels by which each drive raises each element."""
    matrix = np.zeros((len(ladders), len(shape)))
    for row, ladder in enumerate(ladders):
        for axis, step, _ in ladder:
            matrix[row, axis] = step
    return matrix


@lru_cache(maxsize=64)
def _labels(shape: tuple[int, ...], ladders: tuple[Ladder, ...]) -> Array:
    """Each state's block: the states that the drives connect it with.

    Blocks are in order of the numbers that the drives conserve. Jumps then mostly keep that order,
    so half of a density matrix does for all of it.
    """
    links = sum((abs(_operator(shape, one)) for one in ladders), sparse.eye_array(math.prod(shape)))
    labels = sparse.csgraph.connected_components(links, directed=False)[1]
    steps, numbers = _level_steps(ladders, shape), np.indices(shape).reshape(len(shape), -1)
    first = numbers[:, np.unique(labels, return_index=True)[1]]
    conserved = first - np.linalg.pinv(steps) @ steps @ first
    return np.asarray(np.lexsort(conserved.round(6)[::-1]).argsort()[labels])


def _operator(shape: tuple[int, ...], ladder: Ladder) -> Any:
    factors = [sparse.eye_array(levels) for levels in shape]
    for axis, step, entries in ladder:
        factors[axis] = sparse.dia_array(([entries], [-step]), shape=factors[axis].shape)
    return sparse.csr_array(reduce(partial(sparse.kron, format="coo"), factors))


@lru_cache(maxsize=64)
def _pattern(shape: tuple[int, ...], ladders: tuple[Ladder, ...]) -> Pattern:
    labels = _labels(shape, ladders)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    width = np.repeat(sizes, sizes)
    first = np.repeat(sizes.cumsum() - sizes, sizes)
    rows = np.repeat(order, width)
    columns = order[np.arange(len(rows)) + np.repeat(first - (width.cumsum() - width), width)]
    raising = np.array([_operator(shape, ladder)[rows, columns] for ladder in ladders])
    return Pattern(order, sizes, rows, columns, raising.reshape(len(ladders), len(rows)))
