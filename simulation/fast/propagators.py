"""The propagators of a span, from its samples. Numbers that no play changes make them sparse.

A span's phases and start time only turn each element about its number, so equal waveforms on
equal cells share one set of propagators, and a diagonal `twist` tells them apart.
"""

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
    ladders = [_ladder(channel, space.names, space.shape) for channel in channels]
    carriers = [p.detuning_mhz + c.offset_mhz for p, c in zip(span.plays, channels, strict=True)]
    phases = [
        p.phase_rad - MHZ * f * span.start_ns for p, f in zip(span.plays, carriers, strict=True)
    ]
    angles, rest = _share_out(tuple(ladders), len(space.shape), np.array(phases) % math.tau)
    tones = []
    for k, (play, phase) in enumerate(zip(span.plays, rest.round(11).tolist(), strict=True)):
        waveform = schedule.waveforms[play.waveform]
        offset = round(span.start_ns - play.start_ns, 6)
        carrier = carriers[k], phase, float(channels[k].stark_shift_mhz(1.0))
        tones.append(SpanTone(ladders[k], waveform.digest, offset, *carrier, waveform))
    twist = np.ones(1, complex)
    for angle, levels in zip(angles, space.shape, strict=True):
        twist = np.multiply.outer(twist, np.exp(1j * angle * np.arange(levels)))
    return SpanDrive(space, span.duration_ns, tuple(tones)), twist.ravel()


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
    if not space.rates.any():
        return 0.0
    energies = space.energies.reshape(space.shape)
    spread = 0.0
    for axis in np.flatnonzero(space.is_mode):  # How far a photon's energy moves with the others.
        photon = np.diff(energies[(slice(3),) * energies.ndim], axis=axis)
        spread = max(spread, float(np.ptp(photon)) if photon.size else 0.0)
    return max(spread / _SLICE_RAD, float((space.rates / _SLICE_JUMPS).sum()))


def slices(drive: SpanDrive, *, damped: bool) -> Slices:
    """Exact propagators of the held samples; if `damped`, with the decay of the no-jump norm."""
    space, tones = drive.space, drive.tones
    ladders = tuple(tone.ladder for tone in tones)
    frame, beats = _frame(drive)
    edges, drives, powers, merged = _steps(drive, beats)
    ends = np.append(edges[:-1:merged], edges[-1])
    pattern = find_pattern(space.shape, ladders, len(ends))
    turning = frame @ space.numbers
    diagonal = space.energies - turning - 0.5j * damped * space.jump_rate
    operators = pattern.raising
    for tone, power in zip(tones, powers.T, strict=True):
        if tone.stark_mhz:  # One more drive, of half the shift, since its adjoint is added.
            axis, step, _ = tone.ladder[0]
            number = space.numbers[axis, pattern.rows] * (pattern.rows == pattern.columns)
            operators = np.vstack([operators, number / step])
            drives = np.column_stack([drives, MHZ * tone.stark_mhz * power / 2])
    values = step_propagators(
        pattern.sizes, diagonal[pattern.order], operators, drives, np.diff(edges), merged
    )
    if frame.any():  # Back from the rotating frame.
        speeds, which = np.unique(turning, return_inverse=True)
        turned = np.exp(-1j * np.outer(ends, speeds))
        values *= turned[1:, which[pattern.rows]] * turned[:-1].conj()[:, which[pattern.columns]]
    return Slices(pattern, values, np.diff(ends))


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
    edges, _, _, merged = _steps(drive, _frame(drive)[1])
    return math.ceil((len(edges) - 1) / merged)


def _frame(drive: SpanDrive) -> tuple[Array, Array]:
    """How fast each axis's frame turns, and each tone's beat with that."""
    detunings = MHZ * np.array([tone.detuning_mhz for tone in drive.tones])
    return _share_out(tuple(tone.ladder for tone in drive.tones), len(drive.space.shape), detunings)


def held_samples(drive: SpanDrive) -> tuple[Array, Array]:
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


def _steps(drive: SpanDrive, beats: Array) -> tuple[Array, Array, Array, int]:
    """The steps' edges, each tone's drive and its |sample|² in them, and the steps in a slice."""
    space, tones = drive.space, drive.tones
    edges, drives = held_samples(drive)
    lengths = np.diff(edges)
    # Without noise, slices serve only to watch a displacement for the cutoff.
    watched = np.array([space.rates.any() or displaces(space, t.ladder) for t in tones], float)
    watched *= [_speed(space, tone.ladder) for tone in tones]
    density = np.maximum(2 * abs(drives) @ watched / _SLICE_RAD, slices_per_ns(space))
    beat = abs(beats).max(initial=0)
    finest = max(beat / _BEAT_RAD, 1 / _BEAT_NS) if beat > 1e-12 else 0
    parts = np.ceil(lengths * np.maximum(density, finest)).clip(1).astype(int)
    if (count := int(parts.sum())) > FEW_ENTRIES:
        require_memory(64 * count, "Cutting a pulse into steps", "Use a shorter pulse.")
    steps = np.repeat(lengths / parts, parts)
    edges = np.append(0, steps.cumsum())
    drives = np.repeat(drives, parts, axis=0)
    powers = abs(drives / MHZ) ** 2
    if finest:  # Holding a tone weakens it by sinc, which is made up for here.
        middles = edges[:-1] + steps / 2
        weakened = np.sinc(np.outer(steps, beats) / math.tau)
        drives *= np.exp(-1j * np.outer(middles, beats)) / weakened
    share = float((density * lengths / parts).max())
    merged = max(int(1 / max(share, 1 / len(steps))), 1) if share else len(steps)
    return edges, drives, powers, merged


def _speed(space: Space, ladder: Ladder) -> float:
    """How much faster than its sample a tone turns an ancilla: a sideband does by √n."""
    modes = [axis for axis, _, _ in ladder if space.is_mode[axis]]
    return math.sqrt(space.shape[modes[0]] / 2) if 0 < len(modes) < len(ladder) else 1.0


def _share_out(ladders: tuple[Ladder, ...], axes: int, wanted: Array) -> tuple[Array, Array]:
    """A value for each axis whose differences best give each drive's, and what is left of those."""
    incidence, inverse = _incidence(ladders, axes)
    shares = inverse @ wanted
    return shares, wanted - incidence @ shares


@lru_cache(maxsize=256)
def _incidence(ladders: tuple[Ladder, ...], axes: int) -> tuple[Array, Array]:
    matrix = np.zeros((len(ladders), axes))
    for row, ladder in enumerate(ladders):
        for axis, step, _ in ladder:
            matrix[row, axis] = step
    return matrix, np.linalg.pinv(matrix)


@lru_cache(maxsize=64)
def _labels(shape: tuple[int, ...], ladders: tuple[Ladder, ...]) -> Array:
    """Each state's block: the states that the drives connect it with."""
    links = sum((abs(_operator(shape, one)) for one in ladders), sparse.eye_array(math.prod(shape)))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1], int)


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
