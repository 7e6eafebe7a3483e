"""Simulate one distinct gate: without noise on every input, then with the master equation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.simulation.reference.evolution import diagonal
from fockstack.simulation.reference.readings import cost, follow
from fockstack.verification.budget import ErrorTally
from fockstack.verification.detuned import (
    after_drift,
    drifts_met,
    slow_noise_error,
    with_slow_noise,
)
from fockstack.verification.trial import Trial, lowest_levels

Measure = Literal["process", "superposition", "first-order process"]

_ROUNDING = 1e-9
_TOP_LEVEL_POPULATION = 1e-7
"""The cutoff rises until its top level never holds more than this without noise."""
_TOP_LEVEL_DISPLACED = 2e-5
"""The same for conditional displacements, whose states have long tails and errors of 1e-4 up."""
_OMITTED_POPULATION = 1e-6
"""The master equation leaves out the levels that never hold this much without noise."""
OMITTED_ABOVE_F = 1e-5
"""The same for an ancilla's fourth level."""


@dataclass(frozen=True)
class Response:
    """What a trial does to its qudit levels, ending with the ancillas in |g⟩.

    Attributes:
        support: The kets on which the gate is defined, as columns.
        operators: What becomes of them without noise, for each history of results.
        slowly_detuned: The same for each trial of `with_slow_noise`.
        drifted: The same after each drift of `drifts_met`, or None if that was too much work.
        inputs: The columns on which noise is measured: all of the support, or one superposition.
        channels: Noise takes |i⟩⟨j| of the inputs to `channels[0, :, :, i, j]`, and among the kept
            shots to `channels[1]`, unnormalised. None if the master equation was too much work.
        kept: The share of the shots that is kept, with noise, if it is known.
        peaks: The most that any ancilla's f and fourth level held without noise.
    """

    support: Array
    operators: Array
    slowly_detuned: Sequence[Array]
    drifted: Sequence[Array] | None
    measure: Measure
    inputs: Array
    channels: Array | None
    kept: float | None
    errors: Mapping[str, float]
    leakage: float
    ancilla_excited: float
    cutoffs: tuple[int, ...]
    population_at_cutoff: float
    peaks: tuple[float, float]
    states: tuple[Array, ...]

    def infidelity(
        self, target: Array, inputs: Array | None = None, operators: Array | None = None
    ) -> float:
        """The process infidelity without noise, on the whole support or on the given columns."""
        inputs = self.support if inputs is None else inputs
        operators = self.operators if operators is None else operators
        found = operators @ (self.support.conj().T @ inputs)
        return 1 - pure_fidelity(target @ inputs, found, inputs.shape[1])

    def slow_noise(self, target: Array) -> float:
        """What slow noise adds to the infidelity on the inputs."""
        detuned = [self.infidelity(target, self.inputs, found) for found in self.slowly_detuned]
        return slow_noise_error(self.infidelity(target, self.inputs), detuned)

    def fidelity(self, target: Array, postselected: bool = False) -> float:
        """With noise, of all shots or of those that are kept."""
        spared = 1 - self.slow_noise(target)
        if self.channels is None:
            return spared * (1 - self.infidelity(target)) * math.exp(-sum(self.errors.values()))
        channel = self.channels[1] / (self.kept or 1) if postselected else self.channels[0]
        wanted, count = target @ self.inputs, self.inputs.shape[1]
        overlap = np.einsum("ai,abij,bj->", wanted.conj(), channel, wanted).real / count**2
        inside = np.einsum("aaii->", channel).real / count
        return spared * with_leakage(overlap, np.vdot(wanted, wanted).real / count, inside)


def pure_fidelity(wanted: Array, found: Array, count: int = 1) -> float:
    """The fidelity between two sets of `count` kets, of which only the qudit levels are given.

    `found` may have a first axis more, for the histories of results that readings tell apart.
    """
    overlap = np.sum(abs(found.reshape(-1, wanted.size) @ wanted.conj().ravel() / count) ** 2)
    return with_leakage(overlap, *(np.vdot(kets, kets).real / count for kets in (wanted, found)))


def with_leakage(overlap: float, wanted_inside: float, found_inside: float) -> float:
    """An ideal gate may itself leak, as a bare displacement does. Leakage is then one outcome."""
    outside = (1 - wanted_inside) * (1 - found_inside) if wanted_inside < 1 - _ROUNDING else 0.0
    return min((math.sqrt(max(overlap, 0)) + math.sqrt(max(outside, 0))) ** 2, 1.0)


def respond(
    trial: Trial, levels_out: Sequence[int], support: Array, probe: Array, effort: float
) -> Response:
    """The best measure that takes about `effort` seconds. `states` are what becomes of `probe`."""
    kets, tally, cutoffs, unbounded = _converged(trial, levels_out, support)
    f_peak, h_peak = (
        max(
            (float(tally.peaks[name][level : level + 1].sum()) for name in trial.ancillas),
            default=0.0,
        )
        for level in (2, 3)
    )
    fewer = cutoffs | dict.fromkeys(trial.ancillas * (h_peak <= OMITTED_ABOVE_F), ANCILLA_LEVELS)
    for mode, levels in zip(trial.modes, levels_out, strict=True):
        if mode in unbounded:
            reached = np.flatnonzero(tally.peaks[mode] > _OMITTED_POPULATION)[-1] + 1
            fewer[mode] = max(int(reached), levels + 1, trial.levels_in[mode] + 1)

    def operators(found: Array) -> Array:
        inside: Array = found[lowest_levels(levels_out, len(trial.ancillas))]
        return inside.reshape(math.prod(levels_out), -1, support.shape[1]).swapaxes(0, 1)

    detuned = [operators(_noiseless(other, cutoffs, support)) for other in with_slow_noise(trial)]
    drifts, drifted = drifts_met(trial).values(), None
    work = cost(trial.evolution(fewer, noise=False), trial.readings, support.shape[1])
    if len(drifts) * work.seconds < effort:
        drifted = [operators(_noiseless(after_drift(trial, d), fewer, support)) for d in drifts]
    measure, inputs = _affordable(trial, fewer, support, probe, effort)
    errors = (
        tally.errors if measure != "superposition" else _tallied(trial, cutoffs, inputs)[1].errors
    )
    if measure == "first-order process":
        channels, kept = None, None if trial.discards else 1.0
        populations = np.sum(abs(kets) ** 2, axis=(-2, -1)) / support.shape[1]
        probed = kets @ (support.conj().T @ probe)
        states = [_reduced_ket(probed, axis) for axis in range(len(trial.modes))]
    else:
        cutoffs = fewer
        channels, kept, populations, states = _master_equation(
            trial, fewer, levels_out, inputs, probe
        )
    sizes = tuple(cutoffs[mode] for mode in trial.modes)
    at_cutoff = [tally.peaks[mode][cutoffs[mode] - 1] for mode in unbounded]
    at_cutoff += [populations.take(-1, trial.modes.index(mode)).sum() for mode in unbounded]
    in_ground = populations[lowest_levels(sizes, len(trial.ancillas))]
    return Response(
        support=support,
        operators=operators(kets),
        slowly_detuned=detuned,
        drifted=drifted,
        measure=measure,
        inputs=inputs,
        channels=channels,
        kept=kept,
        errors={**errors, "misreads": _misreads(trial)},
        leakage=max(1 - float(populations[lowest_levels(levels_out)].sum()), 0.0),
        ancilla_excited=max(1 - float(in_ground.sum()), 0.0),
        cutoffs=sizes,
        population_at_cutoff=float(max(at_cutoff, default=0.0)),
        peaks=(f_peak, h_peak),
        states=tuple(states),
    )


def _misreads(trial: Trial) -> float:
    """The probability that g is misread as a result on which some pulse is then played."""
    conditions = {pair for drive in trial.drives for pair in drive.when.items()}
    return sum(
        float(trial.device.ancillas[reading.acquire].readout.confusion(reading.states)[1, 0])
        for reading in trial.readings
        if (reading.name, 1) in conditions or (reading.name, 0) in conditions
    )


def _noiseless(
    trial: Trial, cutoffs: Mapping[str, int], inputs: Array, tally: ErrorTally | None = None
) -> Array:
    """The final kets. Their axes are the elements, the histories of results, and the inputs."""
    run, count = trial.evolution(cutoffs, noise=False), inputs.shape[1]
    work = cost(run, trial.readings, count)
    run.require_feasible("Check that its drives are as intended.", cost=work)
    branches = follow(run, trial.readings, trial.embedded(inputs, cutoffs), watch=tally)
    kets = np.concatenate([branch.states for branch in branches], axis=-1)
    return kets.reshape(*kets.shape[:-1], -1, count)


def _tallied(trial: Trial, cutoffs: Mapping[str, int], inputs: Array) -> tuple[Array, ErrorTally]:
    tally = ErrorTally(trial.device, trial.levels(cutoffs), inputs.shape[1])
    return _noiseless(trial, cutoffs, inputs, tally), tally


def _converged(
    trial: Trial, levels_out: Sequence[int], inputs: Array
) -> tuple[Array, ErrorTally, dict[str, int], set[str]]:
    cutoffs, unbounded = trial.first_cutoffs(levels_out)
    limits = dict.fromkeys(filter(trial.is_displaced, unbounded), _TOP_LEVEL_DISPLACED)
    while True:
        kets, tally = _tallied(trial, cutoffs, inputs)
        low = [m for m in unbounded if tally.peaks[m][-1] > limits.get(m, _TOP_LEVEL_POPULATION)]
        if not low:
            return kets, tally, cutoffs, unbounded
        cutoffs |= {mode: math.ceil(1.5 * cutoffs[mode]) for mode in low}


def _affordable(
    trial: Trial, cutoffs: Mapping[str, int], support: Array, probe: Array, effort: float
) -> tuple[Measure, Array]:
    """The most complete fidelity whose master equation fits the effort, and its inputs."""
    run, size = trial.evolution(cutoffs, noise=True), support.shape[1]
    keep = _ancilla_populations(trial, cutoffs)
    if cost(run, trial.readings, size * (size + 1) // 2, keep=keep).within(effort):
        return "process", support
    if cost(run, trial.readings, 1, keep=keep).within(effort):
        return "superposition", probe[:, None]
    return "first-order process", support


def _ancilla_populations(trial: Trial, cutoffs: Mapping[str, int]) -> dict[str, Array]:
    return {name: diagonal(trial.levels(cutoffs)[name]) for name in trial.ancillas}


def _master_equation(
    trial: Trial, cutoffs: Mapping[str, int], levels_out: Sequence[int], inputs: Array, probe: Array
) -> tuple[Array, float, Array, list[Array]]:
    """Both channels, the kept share, the mean populations, and each mode's state for the probe."""
    kets, count, modes = trial.embedded(inputs, cutoffs), inputs.shape[1], len(trial.modes)
    # |j⟩⟨i| follows from |i⟩⟨j|. Taking the one with more photons on the left halves the sectors.
    photons = np.indices(tuple(trial.levels_in.values())).sum(axis=0).ravel() @ abs(inputs) ** 2
    left, right = np.argsort(photons)[np.array(np.tril_indices(count))]
    rows = kets[..., left].reshape([*(n for size in kets.shape[:-1] for n in (size, 1)), -1])
    columns = kets[..., right].reshape([*(n for size in kets.shape[:-1] for n in (1, size)), -1])
    start = (rows * columns.conj()).reshape([*(size**2 for size in kets.shape[:-1]), -1])
    run, keep = trial.evolution(cutoffs, noise=True), _ancilla_populations(trial, cutoffs)
    branches = follow(run, trial.readings, start, keep=keep)

    def summed(only_kept: bool) -> Array:
        """Axes: the modes' rows, their columns, the ancillas, the pairs of inputs."""
        total = np.asarray(sum(b.states * (b.kept or not only_kept) for b in branches))
        pairs = (n for size in kets.shape[:modes] for n in (size, size))
        total = total.reshape([*pairs, *total.shape[modes:]])
        return np.moveaxis(total, range(1, 2 * modes, 2), range(modes, 2 * modes))

    def completed(half: Array) -> Array:
        whole = np.empty((*half.shape[:2], count, count), complex)
        whole[:, :, right, left] = half.conj().swapaxes(0, 1)
        whole[:, :, left, right] = half
        return whole

    final = summed(only_kept=False)
    same, rest = [*range(modes)], [*range(2 * modes, final.ndim - 1)]
    channels, populations = [], []
    for part in (final, summed(only_kept=True) if trial.discards else final):
        inside = part[lowest_levels([*levels_out, *levels_out], len(trial.ancillas))]
        channels.append(completed(inside.reshape(*[math.prod(levels_out)] * 2, -1)))
        mixed = part[..., left == right].mean(axis=-1)
        populations.append(np.einsum(mixed, [*same, *same, *rest], [*same, *rest]).real)
    kept = float(populations[1].sum()) if trial.discards else 1.0
    weights, pair, states = inputs.conj().T @ probe, final.ndim, []
    for axis in range(modes):
        other = [modes if index == axis else index for index in same]
        reduced = np.einsum(final, [*same, *other, *rest, pair], [axis, modes, pair])
        states.append(completed(reduced) @ weights.conj() @ weights)
    return np.array(channels), kept, populations[0], states


def _reduced_ket(ket: Array, axis: int) -> Array:
    rows = np.moveaxis(ket, axis, 0).reshape(ket.shape[axis], -1)
    return np.asarray(rows @ rows.conj().T)
