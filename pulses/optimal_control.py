"""One smooth pulse on a mode and its ancilla that makes a whole gate.

The quick model alternates the ancilla's steps on every line with displacements of the mode. The
exact one diagonalises each held step, with four ancilla levels and more Fock levels.
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.progress import track
from fockstack.pulses.control_kernel import control_memory, follow_controls
from fockstack.pulses.envelope import Envelope
from fockstack.pulses.evolution import diagonalise, states_along
from fockstack.pulses.selective_kernel import step_matrices
from fockstack.pulses.selective_search import stark_coefficients
from fockstack.pulses.shaping import (
    DriveLimits,
    PulseGoal,
    PulseResponse,
    PulseSearch,
    Shaped,
    best_duration,
)

RECHECK_LEVELS = 3
"""The Fock levels that only the exact model has."""
_DURATIONS_TRIED = 4
_TOP_LEVEL_COST = 5
_SPARE_TERMS = 5
_NEGLIGIBLE_SHARE = 0.07
_IMAGE_WEIGHT = 30
_STEPS_AT_ONCE = 16  # The eigenvectors of a whole pulse may take a gigabyte.


class ControlProblem(NamedTuple):
    """A mode and its ancilla beside spectators, in rad/ns and in the frames of the carriers.

    Attributes:
        energies: With an axis for each spectator, then the Fock levels, then four ancilla levels.
        inputs: The states that the gate acts on, one a column.
        outputs: Where it takes them.
        exact: If false, each Fock level may end with any phase.
        line_drifts: How far each drift moves the ancilla's line, by spectator state and Fock level.
        gain_drifts: The share by which each drift changes the mode's drive and the ancilla's.
        rates: The error in 1/ns for each photon, and while the ancilla is in |e⟩.
        idle_rate: The error in 1/ns that time alone adds.
        peaks: The largest drives on the mode and on the ancilla.
        bandwidths: Of their lines.
        grid_ns: Samples are held for a multiple of this.
    """

    energies: Array
    inputs: Array
    outputs: Array
    exact: bool
    line_drifts: Array
    gain_drifts: Array
    rates: tuple[float, float]
    idle_rate: float
    peaks: Array
    bandwidths: Array
    grid_ns: float

    @property
    def ladder(self) -> Array:
        """The energies with one axis for all the spectators."""
        return self.energies.reshape(-1, *self.energies.shape[-2:])


class ControlModel:
    """States are copies × spectator states × (Fock level, g or e) × inputs."""

    def __init__(self, problem: ControlProblem, envelope: Envelope) -> None:
        self.envelope, self._problem, step_ns = envelope, problem, envelope.step_ns
        ladder = problem.ladder[:, :-RECHECK_LEVELS] * step_ns
        spectators, levels, _ = ladder.shape
        moved = np.pad(problem.line_drifts[..., :levels] * step_ns, [(1, 0), (0, 0), (0, 0)])
        self._offsets = ladder[..., 1] - ladder[..., 0] + moved
        self._stark = stark_coefficients(ladder) + 0 * moved
        self._gains = 1 + np.pad(problem.gain_drifts, [(1, 0), (0, 0)])
        self._turns = np.exp(-1j * ladder[..., 0])
        self._positions = np.linalg.eigh(np.diag(np.sqrt(np.arange(1.0, levels)), -1))
        self._kick_basis = _at_edges(envelope.basis.T).T
        self._start = _embedded(problem.inputs, levels, 2)
        most = 4 * envelope.basis.shape[1] * len(moved) * spectators * self._start.size
        self._memory = np.empty(most, complex)
        self._scale = 1 / math.sqrt(spectators * problem.inputs.shape[1])
        rates = np.add.outer(problem.rates[0] * np.arange(levels), [0, problem.rates[1]])
        costs = rates * envelope.duration_ns
        costs[-1] += _TOP_LEVEL_COST
        # Rows that cost little are left out, since every row takes time.
        self._rows = np.flatnonzero(costs.ravel() > 0.3 * costs[0, 1])
        self._watch = self._scale * np.sqrt(costs.reshape(-1, 1)[self._rows] / len(envelope.marks))

    def respond(self, drives: Array, drifted: bool, with_slopes: bool) -> PulseResponse:
        used = slice(None if drifted else 1)
        offsets, gains = self._offsets[used], self._gains[used]
        lines = offsets.ravel(), self._stark[used].ravel(), gains[:, 1].repeat(offsets[0].size)
        ancilla = step_matrices(drives[:, 1].copy(), *lines, with_slopes)
        kicks, marks = _at_edges(drives[:, :1]) * gains[:, 0], self.envelope.marks
        # A step is the ancilla's drive, and then the displacement at the edge after it.
        displacements = self._displacements(np.roll(kicks, -1, axis=0))
        blocks, (size, inputs) = offsets.shape[:2], self._start.shape
        start = np.hstack([self._start, np.eye(size)]) if with_slopes else self._start
        reached = np.empty((len(marks), *blocks, *start.shape), complex)
        shape = 2, len(drives), *blocks, size, 2, inputs
        changes = self._memory[: math.prod(shape)].reshape(shape)
        steps = ancilla, self._turns, displacements, kicks, gains[:, 0].copy()
        memory = control_memory(size, inputs, start.shape[1])
        follow_controls(*steps, start, marks, reached, changes, *memory)
        states, totals = reached[..., :inputs], reached[..., inputs:]
        final = self._scale * states[-1].reshape(len(gains), -1)
        watched = (self._watch * states[:, 0][..., self._rows, :]).ravel()
        if not with_slopes:
            return PulseResponse(final, watched)
        parts = (changes[0], self._kick_basis), (changes[1], None)
        ends = np.concatenate([self.envelope.summed(*part) for part in parts], axis=-2)
        sums = np.concatenate([self.envelope.accumulated(p[:, 0], b) for p, b in parts], axis=-2)
        final_slopes = _carried(self._scale * totals[-1], ends)
        along = self._watch * totals[:, 0][..., self._rows, :]
        watched_slopes = _carried(along, sums.swapaxes(0, 1))
        count = len(final_slopes)
        return PulseResponse(
            final,
            watched,
            final_slopes.reshape(count, *final.shape),
            watched_slopes.reshape(count, -1),
        )

    def exact(self, drives: Array) -> tuple[Array, float]:
        ladder = self._problem.ladder * self.envelope.step_ns
        final = self._scale * control_states(ladder, drives, self._problem.inputs)[-1]
        inside = final[:, :-RECHECK_LEVELS, :2].ravel()
        return inside, max(0.0, 1 - float(np.sum(abs(inside) ** 2)))

    def _displacements(self, kicks: Array) -> Array:
        """exp(−i·(kick·a† + h.c.)) for each kick."""
        values, vectors = self._positions
        turns = np.exp(1j * np.angle(kicks)[..., None] * np.arange(len(values)))
        products = (vectors[:, None] * vectors).reshape(-1, len(values)).T
        real = np.exp(-1j * abs(kicks)[..., None] * values) @ products
        real = real.reshape(*turns.shape, -1)
        return np.asarray(turns[..., None] * real * turns.conj()[..., None, :])


def control_states(ladder: Array, drives: Array, inputs: Array) -> Array:
    """The exact states, as edges × spectator states × Fock levels × ancilla levels × inputs.

    Energies and drives are in radians per step.
    """
    shape, energies = ladder.shape[1:], ladder.reshape(len(ladder), -1)
    parts = [np.tile(_embedded(inputs, *shape), (1, len(ladder), 1, 1))]
    for first in range(0, len(drives), _STEPS_AT_ONCE):
        steps = diagonalise(drives[first : first + _STEPS_AT_ONCE], energies, shape)
        parts.append(states_along(*steps, parts[-1][-1])[1:])
    return np.concatenate(parts).reshape(len(drives) + 1, *ladder.shape, -1)


def optimise_controls(
    problem: ControlProblem, duration_ns: float, tolerance: float, seed: int
) -> Shaped | None:
    """The drives of the mode and the ancilla. The duration grows until it is enough."""
    found = _search(problem, duration_ns, tolerance, seed)
    return Shaped(*found) if found else None


@cached
def _search(
    problem: ControlProblem, duration_ns: float, tolerance: float, seed: int
) -> Shaped | None:
    # Once glibc has freed a block this large, it reuses smaller ones and spares their page faults.
    np.empty(30_000_000, np.uint8)
    rng, ladder = np.random.default_rng(seed), problem.ladder
    used = ladder[:, : len(problem.outputs) + 1]
    offsets, upper = np.diff(used[..., :3]).reshape(-1, 2).T
    band = float(abs(offsets).max())
    shares = np.full(len(upper), _IMAGE_WEIGHT / len(upper))
    limits = DriveLimits(problem.peaks, problem.bandwidths, np.full(2, band), upper, shares)
    goal, tries = _goal(problem), iter(track(range(_DURATIONS_TRIED), "optimal control"))

    def attempt(length_ns: float) -> Shaped | None:
        next(tries)
        terms = math.ceil(length_ns * band / math.pi) + _SPARE_TERMS + len(problem.outputs)
        envelope = Envelope.fitting(length_ns, terms, problem.grid_ns, float(upper.mean()))
        size = len(envelope.basis)
        spread = 1 / (1 + (np.pi * np.arange(size) / (band * length_ns + 2 * np.pi)) ** 4)
        starts = (
            rng.normal(0, [0.3, 0.3, 0.6, 0.6], (1 + (len(ladder) == 1), size, 4)) * spread[:, None]
        )
        return PulseSearch(ControlModel(problem, envelope), goal, limits).run(starts, tolerance)

    negligible = min(_NEGLIGIBLE_SHARE * tolerance / 1e-4, _NEGLIGIBLE_SHARE)
    return best_duration(
        attempt, duration_ns, problem.idle_rate, (tolerance, negligible), _DURATIONS_TRIED
    )


def _goal(problem: ControlProblem) -> PulseGoal:
    *spectators, levels, _ = problem.energies.shape
    levels -= RECHECK_LEVELS
    wanted = _embedded(problem.outputs, levels, 2).reshape(levels, 2, -1)
    wanted = np.broadcast_to(wanted, (*spectators, *wanted.shape))
    *photons, own, _, _ = np.indices(wanted.shape).reshape(wanted.ndim, -1)
    # A spectator may only turn in phase space, which later gates follow with no new search.
    free = photons + [own == n for n in range(1, 1 if problem.exact else len(problem.outputs))]
    amplitudes = (wanted / np.linalg.norm(wanted)).ravel()
    return PulseGoal(amplitudes, np.ones(wanted.size), np.array([np.ones(wanted.size), *free]))


def _embedded(columns: Array, levels: int, ancilla_levels: int) -> Array:
    """States of the mode, with the ancilla in |g⟩."""
    return np.kron(np.eye(levels, len(columns)) @ columns + 0j, np.eye(ancilla_levels, 1))


def _at_edges(samples: Array) -> Array:
    """The mean of each sample and the one before it; the last sample is zero."""
    return np.asarray((samples + np.roll(samples, 1, axis=0)) / 2)


def _carried(matrices: Array, changes: Array) -> Array:
    """Apply a × b × rows × states to terms × a × b × states × 4 × inputs, and put 4 after terms."""
    terms, first, second, size, _, inputs = changes.shape
    moved = matrices @ np.moveaxis(changes, 0, 3).reshape(first, second, size, -1)
    moved = np.moveaxis(moved.reshape(first, second, -1, 4 * terms, inputs), 3, 0)
    return np.ascontiguousarray(moved)
