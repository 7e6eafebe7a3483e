"""The search for a number-selective pulse: many small problems that share one envelope."""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.machine import single_threaded_blas
from fockstack.pulses.envelope import Envelope
from fockstack.pulses.evolution import diagonalise, states_along
from fockstack.pulses.selective_kernel import chain_steps, step_matrices
from fockstack.pulses.shaping import (
    NOMINAL_WEIGHT,
    DriveLimits,
    PulseGoal,
    PulseResponse,
    PulseSearch,
    Shaped,
    best_duration,
)

MOST_TERMS = 320
_DURATIONS_TRIED = 7
_NEGLIGIBLE_SHARE = 0.003
_ANHARMONICITY_SPREAD = 5e-3
"""In rad/ns: 0.8 MHz."""
_ROBUST_WEIGHT = 2e-3
"""Lines below this share of the heaviest one's weight are not watched for noise or drift."""


class LineProblem(NamedTuple):
    """An ancilla on its lines, in rad/ns and in the frame of the carrier.

    Attributes:
        energies: Of four ancilla levels on each line, from |g⟩.
        weights: Each line's probability.
        drifts: How far each drift moves each line, one drift a row.
        gain_drift: The share by which the drive's amplitude drifts.
        excited_rate: The error in 1/ns while the ancilla is in |e⟩.
        idle_rate: The error in 1/ns that time alone adds.
        peak: The largest drive.
        bandwidth: Of the ancilla's line.
        grid_ns: Samples are held for a multiple of this.
    """

    energies: Array
    weights: Array
    drifts: Array
    gain_drift: float
    excited_rate: float
    idle_rate: float
    peak: float
    bandwidth: float
    grid_ns: float


class LineModel:
    """In the quick model, f shifts e by the square of the drive, and fills to first order.

    f follows a held sample adiabatically, so it fills only where the drive jumps. The jumps add up
    if an image of the samples meets the e–f line, which is watched for several anharmonicities.
    """

    def __init__(self, problem: LineProblem, envelope: Envelope) -> None:
        self.envelope, self._energies = envelope, problem.energies * envelope.step_ns
        count, self._roots = len(problem.weights), np.sqrt(problem.weights)[:, None]
        self._heavy = np.flatnonzero(problem.weights >= _ROBUST_WEIGHT * problem.weights.max())
        self._copies = len(problem.drifts) + 1
        lines = np.append(np.arange(count), np.tile(self._heavy, self._copies))
        self._offsets, self._gains = self._energies[lines, 1], np.ones(len(lines))
        self._stark = stark_coefficients(self._energies)[lines]
        moved = problem.drifts[:, self._heavy].ravel() * envelope.step_ns
        self._offsets[count : count + len(moved)] += moved
        self._gains[count + len(moved) :] += problem.gain_drift
        rate = problem.excited_rate * envelope.duration_ns / len(envelope.marks)
        self._watch = math.sqrt(rate) * self._roots[self._heavy, 0]
        ladder, edges = self._energies[self._heavy], np.arange(envelope.basis.shape[1])
        moves = _ANHARMONICITY_SPREAD * envelope.step_ns * np.array([-1, 0, 1])[:, None]
        size = np.sqrt(abs(self._stark[self._heavy] / (ladder[:, 2] - ladder[:, 1] + 1e-30)))
        size *= math.sqrt(NOMINAL_WEIGHT / len(moves)) * self._roots[self._heavy, 0]
        self._to_f = size * np.exp(1j * edges[:, None, None] * (ladder[:, 2] + moves))
        self._jumps = np.diff(envelope.basis, prepend=0)

    def respond(self, drives: Array, drifted: bool, with_slopes: bool) -> PulseResponse:
        used = slice(None if drifted else len(self._roots))
        values = self._offsets[used], self._stark[used], self._gains[used]
        totals, changes = chain_steps(step_matrices(drives[:, 0].copy(), *values, with_slopes))
        excited = totals[self.envelope.marks[:, None], self._heavy, 1] * self._watch[:, None]
        final, watched = self._by_copy(totals[-1, None, :, :, 0])[0], excited[..., 0].ravel()
        filling = self._to_f[..., None] * totals[:-1, None, self._heavy, 1]
        filled = np.diff(drives[:, 0], prepend=0)[:, None, None, None] * filling
        watched = np.append(watched, filled[..., 0].sum(axis=0))
        if not with_slopes:
            return PulseResponse(final, watched)
        later = (filled.sum(axis=0) - filled.cumsum(axis=0))[:, None]
        own = changes[:, :, None, self._heavy]
        through_e = own[..., 0] * later[..., 0] + own[..., 1] * later[..., 1]
        direct = self.envelope.summed(filling[..., 0], self._jumps)
        leaks = self.envelope.summed(through_e) + np.stack([direct, 1j * direct], axis=1)
        sums = self.envelope.accumulated(changes)
        sums = sums.reshape(len(sums), -1, *sums.shape[3:])
        ends = sums[-1, ..., :1] * totals[-1, ..., 0] + sums[-1, ..., 1:] * totals[-1, ..., 1]
        heavy = sums.swapaxes(0, 1)[:, :, self._heavy]
        along = heavy[..., 0] * excited[..., 0] + heavy[..., 1] * excited[..., 1]
        along = np.hstack([along.reshape(len(ends), -1), leaks.reshape(len(ends), -1)])
        return PulseResponse(final, watched, self._by_copy(ends), along)

    def exact(self, drives: Array) -> tuple[Array, float]:
        final = self._roots * line_states(drives[:, 0], self._energies)[-1]
        return final[:, :2].ravel(), float(np.sum(abs(final[:, 2:]) ** 2))

    def _by_copy(self, states: Array) -> Array:
        """From any × followed lines × 2 to any × copies × weighted amplitudes."""
        count = len(self._roots)
        drifted = states[:, count:].reshape(len(states), -1, len(self._heavy), 2)
        found = np.repeat(states[:, None, :count], 1 + drifted.shape[1], axis=1)
        found[:, 1:, self._heavy] = drifted
        return np.asarray(found * self._roots).reshape(*found.shape[:2], -1)


def stark_coefficients(energies: Array) -> Array:
    """The shift of e by f for a drive of unit size, to second order; none if f is close."""
    upper = energies[..., 2] - energies[..., 1]
    return np.asarray(-2 * upper / (upper**2 + 0.01))


def line_states(drive: Array, energies: Array) -> Array:
    """The exact states from |g⟩, of shape (steps + 1, lines, levels), for radians per step."""
    levels = energies.shape[1]
    steps = diagonalise(drive[:, None], energies, (levels,))
    return states_along(*steps, np.eye(levels, 1))[..., 0]


def search_snap(
    problem: LineProblem,
    phases: Array,
    idle_energies: Array,
    slot_ns: float,
    duration_ns: float,
    tolerance: float,
) -> Shaped | None:
    """Give line l the phase phases[l] + idle_energies[l]·max(duration, slot_ns).

    In place of its phase, each line may have a row with the amplitudes of |g⟩ and |e⟩ to end with.
    """
    found = _search(problem, phases, idle_energies, slot_ns, duration_ns, tolerance)
    return Shaped(*found) if found else None


def search_flip(
    problem: LineProblem, flipped: Array, duration_ns: float, tolerance: float
) -> Shaped | None:
    found = _search(problem, flipped, None, 0, duration_ns, tolerance)
    return Shaped(*found) if found else None


@cached
def _search(
    problem: LineProblem,
    target: Array,
    idle_energies: Array | None,
    slot_ns: float,
    duration_ns: float,
    tolerance: float,
) -> Shaped | None:
    energies, weights = problem.energies, problem.weights
    offsets, upper = energies[:, 1], energies[:, 2] - energies[:, 1]
    band = float(abs(offsets[weights >= _ROBUST_WEIGHT * weights.max()]).max())
    peaks, bandwidths, bands = np.array([[problem.peak], [problem.bandwidth], [band]])
    limits = DriveLimits(peaks, bandwidths, bands, upper, weights)
    rng = np.random.default_rng(0)

    def attempt(length_ns: float) -> Shaped | None:
        periods = length_ns * (band + abs(offsets).max()) / math.tau
        terms = math.ceil(max(periods + 6, min(2 * len(offsets) + 2, 2 * periods + 6)))
        if terms > MOST_TERMS:
            return None
        envelope = Envelope.fitting(length_ns, terms, problem.grid_ns, float(upper.mean()))
        if idle_energies is None:
            unwanted = np.column_stack([target, ~target]).ravel()
            goal = PulseGoal(0j * unwanted, unwanted, np.zeros((0, len(unwanted))))
        else:
            ends = target if target.ndim == 2 else np.outer(np.exp(1j * target), [1, 0])
            turned = ends * np.exp(1j * idle_energies * max(envelope.duration_ns, slot_ns))[:, None]
            # The ancilla is excited least if the free overall phase starts amid the lines' own.
            turned *= np.exp(-1j * np.angle(weights @ turned[:, 0]))
            wanted = (np.sqrt(weights)[:, None] * turned).ravel()
            goal = PulseGoal(wanted, np.ones(len(wanted)), np.ones((1, len(wanted))))
        size = len(envelope.basis)
        spread = 0.5 / (1 + (np.pi * np.arange(size) / (band * length_ns + 4 * np.pi)) ** 4)
        starts = spread[:, None] * rng.normal(size=(2 if size < 40 else 1, size, 2))
        return PulseSearch(LineModel(problem, envelope), goal, limits).run(starts, tolerance)

    allowed = tolerance, _NEGLIGIBLE_SHARE
    with single_threaded_blas():
        return best_duration(attempt, duration_ns, problem.idle_rate, allowed, _DURATIONS_TRIED)
