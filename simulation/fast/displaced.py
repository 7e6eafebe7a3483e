"""The displaced frame: a pulse that takes a mode far out and back needs no Fock levels out there.

Within one span, the state is kept as D(α(t))·ψ, along a path that starts and ends at the origin.
Loss and heating keep their jump operators, and add a small drive. Dephasing's becomes
n + αa† + α*a.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.devices.hamiltonian import MHZ, rates
from fockstack.pulses.excursion import frame_path, goes_far, mean_squares, propagators
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast import propagators as plain
from fockstack.simulation.model.space import Space, System
from fockstack.simulation.model.timeline import Span

# Noise acts between slices. These bound how far the branches part in one, and the probability
# that the displaced mode dephases in it.
_SLICE_ALPHA = 0.6
_SLICE_DEPHASING = 0.02
_CARRIER_RAD = 0.01
"""How far a carrier may turn while it is held. The path's error is |α| times its square."""


class Excursion(NamedTuple):
    """The mode's operator a†, the drive in each step, and the frame's α at the steps' edges."""

    space: Space
    ladder: plain.Ladder
    drive: Array
    edges: Array
    path: Array


def excursion_of(drive: plain.SpanDrive) -> Excursion | None:
    """None unless one mode alone is driven, and goes so far that the plain frame would not do."""
    ladders = {tone.ladder for tone in drive.tones}
    if len(ladders) != 1 or not plain.displaces(drive.space, ladder := ladders.pop()):
        return None
    edges, held = plain.held_samples(drive)
    if len(drive.tones) == 1 and not drive.tones[0].detuning_mhz and (held == held[0]).all():
        return None  # A constant drive is its own mean.
    carriers, lengths = MHZ * np.array([tone.detuning_mhz for tone in drive.tones]), np.diff(edges)
    parts = np.ceil(lengths * abs(carriers).max() / _CARRIER_RAD).clip(1).astype(int)
    if (size := 256 * int(parts.sum())) > plain.FEW_ENTRIES:
        require_memory(size, "Cutting a pulse into steps", "Use a shorter pulse.")
    lengths = np.repeat(lengths / parts, parts)
    edges = np.append(0, lengths.cumsum())
    turned = np.exp(-1j * np.outer(edges[1:] - lengths / 2, carriers))
    total = (np.repeat(held, parts, axis=0) * turned).sum(axis=1)
    path = frame_path(total, lengths)
    return Excursion(drive.space, ladder, total, edges, path) if goes_far(path) else None


def has_diagonal_dephasing(schedule: Schedule, system: System, spans: Iterable[Span]) -> bool:
    """Whether no mode dephases while displaced, which the density matrix's kernel relies on."""
    device = schedule.device
    dephasing = {mode for mode in device.modes if system.noise and rates(device, mode).dephasing}
    exposed = (span for span in spans if any(p.channel in dephasing for p in span.plays))
    return not any(excursion_of(plain.canonical(schedule, system, span)[0]) for span in exposed)


def displaced_slices(excursion: Excursion, *, damped: bool) -> tuple[plain.Slices, Array]:
    """As `propagators.slices`, and the mode's dephasing operator in each slice."""
    space, ladder, drive, edges, path = excursion
    axis = ladder[0][0]
    levels, (loss, heating, dephasing) = space.shape[axis], space.rates[axis]
    n = np.arange(levels)
    energies, jump_rate = (
        np.moveaxis(values.reshape(space.shape), axis, -1).reshape(-1, levels)
        for values in (space.energies, space.jump_rate)
    )
    drive = drive - 0.25j * (loss - heating) * (path[1:] + path[:-1])
    parting = np.ptp(energies[:, 1] - energies[:, 0]) * abs(path) * space.is_noisy
    density = np.maximum(parting / _SLICE_ALPHA, dephasing * abs(path) ** 2 / _SLICE_DEPHASING)
    count = math.ceil(np.trapezoid(np.maximum(density, plain.slices_per_ns(space)), edges))
    cuts = np.linspace(0, edges[-1], max(count, 1) + 1)
    pattern = plain.find_pattern(space.shape, (ladder,), len(cuts))
    found, jumps = [], []
    for first, last in pairwise(cuts):
        times = edges.clip(first, last)
        lengths, alphas = np.diff(times), np.interp(times, edges, path)
        matrices = propagators(drive, lengths, energies, alphas[0], alphas[-1])
        jump = np.diag(_typical(alphas, lengths) * np.sqrt(n[1:]), -1)
        jumps.append(math.sqrt(dephasing) * (np.diag(n) + jump + jump.conj().T))
        if damped:
            values, vectors = np.linalg.eigh(jumps[-1])
            own = vectors * np.exp(-(last - first) / 4 * values**2) @ vectors.conj().T
            rest = np.exp(-(last - first) / 4 * (jump_rate - dephasing * n**2))
            matrices = own @ (rest[:, :, None] * matrices * rest[:, None]) @ own
        found.append(matrices.ravel())
    return plain.Slices(pattern, np.array(found), np.diff(cuts)), np.array(jumps)


def _typical(alphas: Array, lengths_ns: Array) -> complex:
    """The α with a path's mean |α|², along the line that it keeps closest to."""
    photons, square = mean_squares(alphas, lengths_ns)
    alpha = math.sqrt(photons) * np.exp(0.5j * np.angle(square))
    return complex(alpha if (alpha.conjugate() * alphas.sum()).real >= 0 else -alpha)
