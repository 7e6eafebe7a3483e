"""The whole schedule in QuTiP, against the product of its ideal gates."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.progress import showing, track
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.reference.evolution import diagonal
from fockstack.simulation.reference.model import tensor_positions
from fockstack.simulation.reference.readings import cost, follow
from fockstack.simulation.reference.timeline import drives_of
from fockstack.verification.detuned import (
    after_drift,
    drifts_met,
    slow_noise_error,
    with_slow_noise,
)
from fockstack.verification.report import DriftCheck, GateCheck, WholeCheck
from fockstack.verification.response import OMITTED_ABOVE_F, pure_fidelity, with_leakage
from fockstack.verification.trial import Trial, lowest_levels
from fockstack.verification.windows import GateWindows, phase_factors

_MOST_STATES = 10**9


class _FinalState(NamedTuple):
    """Without noise. `kept` has the populations of the modes among the shots that are kept."""

    infidelity: float
    populations: Array
    kept: Array


def check_whole(
    schedule: Schedule,
    windows: GateWindows,
    gates: Sequence[GateCheck],
    limit: float,
    effort: float,
) -> tuple[WholeCheck | None, tuple[DriftCheck, ...]]:
    """Check the final state, and then again after each drift, as far as the `effort` allows."""
    cutoffs: dict[str, int] = {}
    for gate in gates:
        for mode, cutoff in zip(gate.modes, gate.cutoffs, strict=True):
            cutoffs[mode] = max(cutoffs.get(mode, 0), cutoff)
    trial = _whole_trial(schedule, list(cutoffs), windows.stop_ns)
    if math.prod(trial.levels(cutoffs).values()) > _MOST_STATES:
        return None, ()
    work = cost(trial.evolution(cutoffs, noise=False), trial.readings)
    if not work.within(effort):
        return None, ()
    ideal = ideal_state(windows, list(cutoffs))
    nominal = _noiseless(trial, cutoffs, ideal)
    infidelity, populations = nominal.infidelity, nominal.populations
    # A mode with no level to spare was never displaced, so its cutoff loses nothing.
    spare = [axis for axis, size in enumerate(ideal.shape) if size < populations.shape[axis]]
    at_cutoff = max((float(populations.take(-1, axis).sum()) for axis in spare), default=0.0)
    fidelity = kept = postselected = None
    inside = float(populations[lowest_levels(ideal.shape)].sum())
    fewer = dict(cutoffs)
    if max(gate.h_population for gate in gates) <= OMITTED_ABOVE_F:
        fewer |= dict.fromkeys(trial.ancillas, ANCILLA_LEVELS)
    if noisy := _noisy(trial, fewer, ideal, effort):
        detuned = [_noiseless(other, cutoffs, ideal).infidelity for other in with_slow_noise(trial)]
        spared = 1 - slow_noise_error(infidelity, detuned)
        fidelity, postselected, kept, inside = noisy[0] * spared, noisy[1] * spared, *noisy[2:]
    whole = WholeCheck(
        passed=infidelity <= limit,
        coherent_infidelity=infidelity,
        limit=limit,
        fidelity=fidelity,
        leakage=max(1 - inside, 0.0),
        population_at_cutoff=at_cutoff,
        postselected_fidelity=postselected,
        kept=kept,
    )
    drifts, checks = drifts_met(trial).values(), []
    for drift in track(list(drifts), "drifts") if len(drifts) * work.seconds <= effort else ():
        moved = _noiseless(after_drift(trial, drift), cutoffs, ideal)
        change = (moved.kept - nominal.kept)[lowest_levels(ideal.shape)]
        variation = float(abs(change).sum() + abs(change.sum())) / 2
        checks.append(DriftCheck(drift.path, drift.change, moved.infidelity, variation))
    return whole, tuple(sorted(checks, key=lambda check: -check.infidelity))


def ideal_state(windows: GateWindows, modes: Sequence[str]) -> Array:
    """What the ideal gates make of vacuum, in the frames of the end, with an axis for each mode."""
    state = np.ones([1] * len(modes), complex)
    for window in windows.windows:
        gate = window.gate
        axes, front = [modes.index(mode) for mode in gate.modes], range(len(gate.modes))
        state = np.moveaxis(state, axes, front)
        used = lowest_levels([*gate.levels_out, *state.shape[: len(axes)]])
        operator = gate.ideal().reshape(*gate.levels_out, *gate.levels_in)[used]
        state = np.moveaxis(np.tensordot(operator, state, len(axes)), front, axes)
    frames = phase_factors(windows.frame(mode) for mode in modes)
    return np.asarray(state * frames.reshape(state.shape))


def _whole_trial(schedule: Schedule, modes: Sequence[str], stop_ns: float) -> Trial:
    """Everything until the last gate and its checks end, which leaves out a damping delay."""
    drives = [drive for drive in drives_of(schedule, schedule.plays) if drive.start_ns < stop_ns]
    readings = tuple(reading for reading in schedule.readings if reading.middle_ns <= stop_ns)
    used = {name for drive in drives for name in drive.elements} | {r.acquire for r in readings}
    drives = [d for d in drives if set(d.elements) <= {*modes, *schedule.device.ancillas}]
    ancillas = tuple(sorted(used & schedule.device.ancillas.keys()))
    levels_in = dict.fromkeys(modes, 1)
    return Trial(schedule.device, levels_in, ancillas, tuple(drives), stop_ns, {}, readings)


def _noiseless(trial: Trial, cutoffs: Mapping[str, int], ideal: Array) -> _FinalState:
    with showing(None):
        branches = follow(trial.evolution(cutoffs, noise=False), trial.readings)
    rest = tuple(range(ideal.ndim, branches[0].states.ndim))
    populations = [np.sum(abs(branch.states) ** 2, axis=rest) for branch in branches]
    kept = np.asarray(sum(p * b.kept for p, b in zip(populations, branches, strict=True)))
    index = lowest_levels(ideal.shape, len(trial.ancillas))
    found = np.concatenate([np.moveaxis(branch.states[index], -1, 0) for branch in branches])
    infidelity = 1 - pure_fidelity(ideal, found)
    return _FinalState(infidelity, np.asarray(sum(populations)), kept / (kept.sum() or 1))


def _noisy(
    trial: Trial, cutoffs: Mapping[str, int], ideal: Array, effort: float
) -> tuple[float, float, float, float] | None:
    """The fidelities of all shots and of the kept, the kept share, and the share not leaked."""
    run = trial.evolution(cutoffs, noise=True)
    keep = {name: diagonal(run.levels[name]) for name in trial.ancillas}
    for mode, size in zip(trial.modes, ideal.shape, strict=True):
        block = (cutoffs[mode] * np.arange(size)[:, None] + np.arange(size)).ravel()
        # Only the kept share needs the populations of leaked levels.
        keep[mode] = np.append(block, diagonal(cutoffs[mode])[size:]) if trial.discards else block
    if not cost(run, trial.readings, keep=keep).within(effort):
        return None
    where = tensor_positions(ideal.shape, np.arange(ideal.size)).reshape(ideal.size, -1).T
    on_diagonal = np.ix_(*(keep[mode] % (cutoffs[mode] + 1) == 0 for mode in trial.modes))
    states = np.zeros((2, ideal.size, ideal.size), complex)
    inside, kept = 0.0, 0.0 if trial.discards else 1.0
    for branch in follow(run, trial.readings, keep=keep):
        entries = branch.states[lowest_levels(n**2 for n in ideal.shape)].reshape(ideal.size**2, -1)
        states[: 1 + branch.kept] += entries[where, 0]
        inside += float(entries[where.diagonal()].sum().real)
        kept += float(branch.states[on_diagonal].sum().real) * (branch.kept and trial.discards)
    wanted = float(np.sum(abs(ideal) ** 2))
    every, selected = (
        with_leakage(np.vdot(ideal, state @ ideal.ravel()).real, wanted, state.trace().real)
        for state in (states[0], states[1] / (kept or 1))
    )
    return every, selected, kept, inside
