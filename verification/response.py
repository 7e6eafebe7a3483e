"""Simulate one distinct gate: without noise on every input, then with the master equation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.simulation.reference.evolution import diagonal
from fockstack.verification.budget import ErrorTally
from fockstack.verification.trial import Trial, lowest_levels

Measure = Literal["process", "superposition", "first-order process"]

_ROUNDING = 1e-9
_TOP_LEVEL_POPULATION = 1e-7
"""The cutoff rises until its top level never holds more than this without noise."""
_TOP_LEVEL_DISPLACED = 2e-5
"""The same for conditional displacements, whose states have long tails and errors of 1e-4 up."""
_OMITTED_POPULATION = 1e-6
"""The master equation leaves out the levels that never hold this much without noise."""


@dataclass(frozen=True)
class Response:
    """What a trial does to its qudit levels, ending with the ancillas in |g⟩.

    `operator` is the noiseless map. Noise takes |i⟩⟨j| of the columns of `inputs` to
    `channel[:, :, i, j]`, which is None where the master equation was too much work.
    """

    operator: Array
    measure: Measure
    inputs: Array
    channel: Array | None
    errors: Mapping[str, float]
    leakage: float
    ancilla_excited: float
    cutoffs: tuple[int, ...]
    population_at_cutoff: float
    states: tuple[Array, ...]

    def infidelity(self, target: Array, inputs: Array | None = None) -> float:
        """The process infidelity without noise, on all inputs or on the given columns."""
        inputs = np.eye(target.shape[1]) if inputs is None else inputs
        return 1 - pure_fidelity(target @ inputs, self.operator @ inputs, inputs.shape[1])

    def fidelity(self, target: Array) -> float:
        if self.channel is None:
            return (1 - self.infidelity(target)) * math.exp(-sum(self.errors.values()))
        wanted, count = target @ self.inputs, self.inputs.shape[1]
        overlap = np.einsum("ai,abij,bj->", wanted.conj(), self.channel, wanted).real / count**2
        inside = np.einsum("aaii->", self.channel).real / count
        return with_leakage(overlap, np.vdot(wanted, wanted).real / count, inside)


def pure_fidelity(wanted: Array, found: Array, count: int = 1) -> float:
    """The fidelity between two sets of `count` kets, of which only the qudit levels are given."""
    overlap = abs(np.vdot(wanted, found) / count) ** 2
    return with_leakage(overlap, *(np.vdot(kets, kets).real / count for kets in (wanted, found)))


def with_leakage(overlap: float, wanted_inside: float, found_inside: float) -> float:
    """An ideal gate may itself leak, as a bare displacement does. Leakage is then one outcome."""
    outside = (1 - wanted_inside) * (1 - found_inside) if wanted_inside < 1 - _ROUNDING else 0.0
    return min((math.sqrt(max(overlap, 0)) + math.sqrt(max(outside, 0))) ** 2, 1.0)


def respond(trial: Trial, levels_out: Sequence[int], probe: Array, effort: float) -> Response:
    """The best measure that takes about `effort` seconds. `states` are what becomes of `probe`."""
    kets, tally, cutoffs, unbounded = _converged(trial, levels_out, np.eye(len(probe)))
    operator = kets[lowest_levels(levels_out, len(trial.ancillas))].reshape(-1, len(probe))
    fewer = dict(cutoffs)
    for mode, levels in zip(trial.modes, levels_out, strict=True):
        if mode in unbounded:
            reached = np.flatnonzero(tally.peaks[mode] > _OMITTED_POPULATION)[-1] + 1
            fewer[mode] = max(int(reached), levels + 1, trial.levels_in[mode] + 1)
    measure, inputs = _affordable(trial, fewer, probe, effort)
    if measure == "superposition":
        tally = _noiseless(trial, cutoffs, inputs)[1]
    if measure == "first-order process":
        channel, populations = None, np.mean(abs(kets) ** 2, axis=-1)
        states = [_reduced_ket(kets @ probe, axis) for axis in range(len(trial.modes))]
    else:
        cutoffs = fewer
        channel, populations, states = _master_equation(trial, cutoffs, levels_out, inputs, probe)
    at_cutoff = [tally.peaks[mode][cutoffs[mode] - 1] for mode in unbounded]
    at_cutoff += [populations.take(-1, trial.modes.index(mode)).sum() for mode in unbounded]
    in_ground = populations[lowest_levels(cutoffs.values(), len(trial.ancillas))]
    return Response(
        operator=operator,
        measure=measure,
        inputs=inputs,
        channel=channel,
        errors=tally.errors,
        leakage=max(1 - float(populations[lowest_levels(levels_out)].sum()), 0.0),
        ancilla_excited=max(1 - float(in_ground.sum()), 0.0),
        cutoffs=tuple(cutoffs[mode] for mode in trial.modes),
        population_at_cutoff=float(max(at_cutoff, default=0.0)),
        states=tuple(states),
    )


def _noiseless(trial: Trial, cutoffs: Mapping[str, int], inputs: Array) -> tuple[Array, ErrorTally]:
    run = trial.evolution(cutoffs, noise=False)
    run.require_feasible("Check that its drives are as intended.", inputs.shape[1])
    tally = ErrorTally(trial.device, run.levels)
    return run.apply(trial.embedded(inputs, cutoffs), watch=tally), tally


def _converged(
    trial: Trial, levels_out: Sequence[int], inputs: Array
) -> tuple[Array, ErrorTally, dict[str, int], set[str]]:
    cutoffs, unbounded = trial.first_cutoffs(levels_out)
    limits = dict.fromkeys(filter(trial.is_displaced, unbounded), _TOP_LEVEL_DISPLACED)
    while True:
        kets, tally = _noiseless(trial, cutoffs, inputs)
        low = [m for m in unbounded if tally.peaks[m][-1] > limits.get(m, _TOP_LEVEL_POPULATION)]
        if not low:
            return kets, tally, cutoffs, unbounded
        cutoffs |= {mode: math.ceil(1.5 * cutoffs[mode]) for mode in low}


def _affordable(
    trial: Trial, cutoffs: Mapping[str, int], probe: Array, effort: float
) -> tuple[Measure, Array]:
    """The most complete fidelity whose master equation fits the effort, and its inputs."""
    run, size = trial.evolution(cutoffs, noise=True), len(probe)
    if run.cost(size * (size + 1) // 2, _ancilla_populations(trial)).within(effort):
        return "process", np.eye(size)
    if run.cost(1, _ancilla_populations(trial)).within(effort):
        return "superposition", probe[:, None]
    return "first-order process", np.eye(size)


def _ancilla_populations(trial: Trial) -> dict[str, Array]:
    return dict.fromkeys(trial.ancillas, diagonal(ANCILLA_LEVELS))


def _master_equation(
    trial: Trial, cutoffs: Mapping[str, int], levels_out: Sequence[int], inputs: Array, probe: Array
) -> tuple[Array, Array, list[Array]]:
    """The channel, the mean populations of all elements, and each mode's state for the probe."""
    kets, count, modes = trial.embedded(inputs, cutoffs), inputs.shape[1], len(trial.modes)
    # |j⟩⟨i| follows from |i⟩⟨j|. Taking the one with more photons on the left halves the sectors.
    photons = np.indices(tuple(trial.levels_in.values())).sum(axis=0).ravel() @ abs(inputs) ** 2
    left, right = np.argsort(photons)[np.array(np.tril_indices(count))]
    rows = kets[..., left].reshape([*(n for size in kets.shape[:-1] for n in (size, 1)), -1])
    columns = kets[..., right].reshape([*(n for size in kets.shape[:-1] for n in (1, size)), -1])
    start = (rows * columns.conj()).reshape([*(size**2 for size in kets.shape[:-1]), -1])
    final = trial.evolution(cutoffs, noise=True).apply(start, keep=_ancilla_populations(trial))
    sizes = kets.shape[:modes]
    final = final.reshape([*(n for size in sizes for n in (size, size)), *final.shape[modes:]])
    # Axes: the modes' rows, their columns, the ancillas, the pairs of inputs.
    final = np.moveaxis(final, range(1, 2 * modes, 2), range(modes, 2 * modes))

    def completed(half: Array) -> Array:
        whole = np.empty((*half.shape[:2], count, count), complex)
        whole[:, :, right, left] = half.conj().swapaxes(0, 1)
        whole[:, :, left, right] = half
        return whole

    inside = final[lowest_levels([*levels_out, *levels_out], len(trial.ancillas))]
    channel = completed(inside.reshape(math.prod(levels_out), math.prod(levels_out), -1))
    same, rest = [*range(modes)], [*range(2 * modes, final.ndim - 1)]
    mixed = final[..., left == right].mean(axis=-1)
    populations = np.einsum(mixed, [*same, *same, *rest], [*same, *rest]).real
    weights, pair, states = inputs.conj().T @ probe, final.ndim, []
    for axis in range(modes):
        other = [modes if index == axis else index for index in same]
        reduced = np.einsum(final, [*same, *other, *rest, pair], [axis, modes, pair])
        states.append(completed(reduced) @ weights.conj() @ weights)
    return channel, populations, states


def _reduced_ket(ket: Array, axis: int) -> Array:
    rows = np.moveaxis(ket, axis, 0).reshape(ket.shape[axis], -1)
    return np.asarray(rows @ rows.conj().T)
