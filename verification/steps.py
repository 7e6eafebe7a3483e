"""Follow a hand-written sequence in QuTiP, and judge each step on the state that it meets.

A sequence's steps act on an ancilla that may be excited, and on whatever levels earlier steps have
filled, so they are judged on the one state that they are played on, and not as processes.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import TooLargeError
from fockstack.common.progress import showing, track
from fockstack.pulses.schedule import Schedule
from fockstack.pulses.steps import StepRecord
from fockstack.simulation.model.cutoff import LARGEST_CUTOFF, more_levels
from fockstack.simulation.reference.evolution import Evolution
from fockstack.simulation.reference.readings import Branch, follow
from fockstack.simulation.reference.timeline import drives_of
from fockstack.verification.budget import SOURCES, ErrorTally
from fockstack.verification.ideal_steps import ideal_state
from fockstack.verification.report import GateCheck

_FIRST_CUTOFF = 6
_POPULATION_AT_CUTOFF = 1e-6
_ANCILLA_LEVELS_WITH_GUARD = 4
_MOST_BRANCHES = 256
_MARGIN_ON_DECLARED = 2
"""A step declares its error on an estimate of the state, which is not quite the one it meets."""


def check_steps(schedule: Schedule, tolerance: float) -> tuple[GateCheck, ...]:
    """A check of each step that has operations."""
    device, operations = schedule.device, [op for step in schedule.steps for op in step.operations]
    used = {name for play in schedule.plays for name in device.channels[play.channel].elements}
    used |= {reading.acquire for reading in schedule.readings}
    used |= {name for operation in operations for name in operation.elements}
    levels = {name: _FIRST_CUTOFF for name in device.modes if name in used}
    for operation in operations:
        modes = [name for name in operation.elements if name in device.modes]
        for mode, size in zip(modes, operation.levels, strict=False):
            levels[mode] = max(levels[mode], size + 3)
    levels |= {name: _ANCILLA_LEVELS_WITH_GUARD for name in device.ancillas if name in used}
    while True:
        checks: list[GateCheck] = []
        crowded: list[str] = []
        for check, crowded in _walk(schedule, levels, tolerance):
            if crowded:
                break
            checks += [check] if check else []
        if not crowded:
            return tuple(checks)
        if max(levels[mode] for mode in crowded) >= LARGEST_CUTOFF:
            raise TooLargeError(f"the sequence takes {crowded[0]} beyond {LARGEST_CUTOFF} levels")
        levels |= {mode: more_levels(more_levels(levels[mode])) for mode in crowded}


def _walk(
    schedule: Schedule, levels: Mapping[str, int], tolerance: float
) -> Iterator[tuple[GateCheck | None, list[str]]]:
    """Each step's check, with the modes that reached their cutoff during it."""
    device, modes = schedule.device, [name for name in levels if name in schedule.device.modes]
    ancillas = [name for name in levels if name not in modes]
    run = Evolution(device, levels, drives_of(schedule, schedule.plays), schedule.body_ns, False)
    run.require_feasible("Verify a sequence on fewer modes.", 1)
    vacuum = np.zeros(tuple(levels.values()), complex)
    vacuum.flat[0] = 1
    branches, time_ns = [Branch({}, True, vacuum)], 0.0
    for number, step in enumerate(track(schedule.steps, "verifying steps")):
        branches = [
            after for b in branches for after in _advance(schedule, run, b, time_ns, step.start_ns)
        ]
        errors, peaks = (
            dict.fromkeys(SOURCES, 0.0),
            {name: np.zeros(n) for name, n in levels.items()},
        )
        played = overlap = 0.0
        following: list[Branch] = []
        for branch in branches:
            tally, weight = ErrorTally(device, levels, _norm(branch.states)), _norm(branch.states)
            parts = _advance(schedule, run, branch, step.start_ns, step.stop_ns, tally)
            following += parts
            peaks = {name: np.maximum(peaks[name], weight * tally.peaks[name]) for name in levels}
            if step.operations and (step.when or {}).items() <= branch.results.items():
                ideal = ideal_state(device, levels, step, branch.states) / math.sqrt(weight)
                overlap += sum(_overlap(step, ideal, part.states) for part in parts)
                played += weight
                for source, error in tally.errors.items():
                    errors[source] += weight * error
        branches, time_ns = following, step.stop_ns
        if len(branches) > _MOST_BRANCHES:
            raise TooLargeError(
                f"the readings have {len(branches)} likely rows of results by {time_ns:g} ns, but "
                f"verify follows at most {_MOST_BRANCHES}; verify a shorter sequence"
            )
        crowded = [mode for mode in modes if peaks[mode][-1] > _POPULATION_AT_CUTOFF]
        if not played or not branches:
            yield None, crowded
            continue
        budget = {source: error / played for source, error in errors.items()}
        budget["coherent"] = infidelity = max(1 - overlap / played, 0.0)
        limit = tolerance + _MARGIN_ON_DECLARED * step.coherent_error
        own = tuple(m for m in modes if any(m in op.elements for op in step.operations))
        states = {name: _reduced(branches, axis) for axis, name in enumerate(levels)}
        fidelity = (1 - infidelity) * math.exp(infidelity - sum(budget.values()))
        reads = any(step.start_ns < item.middle_ns < step.stop_ns for item in schedule.readings)
        check = GateCheck(
            label=step.label,
            modes=own,
            start_ns=step.start_ns,
            stop_ns=step.stop_ns,
            passed=infidelity <= limit,
            coherent_infidelity=infidelity,
            limit=limit,
            fidelity=fidelity,
            postselected_fidelity=None if reads else fidelity,
            kept=None if reads else 1.0,
            drift_infidelity=None,
            worst_drift=None,
            ancilla_levels=_ANCILLA_LEVELS_WITH_GUARD,
            f_population=max((peaks[q][2] for q in ancillas), default=0.0),
            h_population=max((peaks[q][3] for q in ancillas), default=0.0),
            fidelity_of=f"first-order {'populations' if step.populations_only else 'state'}",
            leakage=sum(float(states[q][-1, -1].real) for q in ancillas),
            ancilla_excited=max((1 - float(states[q][0, 0].real) for q in ancillas), default=0.0),
            budget=budget,
            cutoffs=tuple(levels[mode] for mode in own),
            population_at_cutoff=max((peaks[mode][-1] for mode in modes), default=0.0),
            simulation=number,
            states=tuple(states[mode] for mode in own),
        )
        yield check, crowded


def _advance(
    schedule: Schedule,
    run: Evolution,
    branch: Branch,
    start_ns: float,
    stop_ns: float,
    tally: ErrorTally | None = None,
) -> list[Branch]:
    """The kept branches that one becomes between two times, each as one unnormalised ket."""
    known = branch.results
    drives = [
        replace(drive, when={name: r for name, r in drive.when.items() if name not in known})
        for drive in run.drives
        if drive.start_ns < stop_ns and drive.stop_ns > start_ns
        if all(known.get(name, result) == result for name, result in drive.when.items())
    ]
    readings = [item for item in schedule.readings if start_ns < item.middle_ns <= stop_ns]
    if stop_ns <= start_ns:
        return [branch]
    with showing(None):
        part = run.between(start_ns, stop_ns, drives)
        found = follow(part, readings, branch.states[..., None], watch=tally, remember=True)
    return [
        Branch({**known, **results}, True, ket)
        for results, kept, kets in found
        for ket in np.moveaxis(kets, -1, 0)
        if kept and _norm(ket) > _POPULATION_AT_CUTOFF
    ]


def _norm(ket: Array) -> float:
    return float(np.vdot(ket, ket).real)


def _overlap(step: StepRecord, ideal: Array, found: Array) -> float:
    amplitude = np.sum(abs(ideal * found)) if step.populations_only else np.vdot(ideal, found)
    return float(abs(amplitude) ** 2)


def _reduced(branches: list[Branch], axis: int) -> Array:
    """One element's density matrix among the kept shots."""
    rows = [np.moveaxis(b.states, axis, 0).reshape(b.states.shape[axis], -1) for b in branches]
    total = np.sum([row @ row.conj().T for row in rows], axis=0)
    return np.asarray(total / total.trace().real)
