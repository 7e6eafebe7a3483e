"""Check in QuTiP that a schedule's samples do what its gate records say."""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.common.progress import showing, track
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.simulation.model.retarget import retarget
from fockstack.verification.budget import SOURCES, idle_error
from fockstack.verification.readout import ReadoutWalk
from fockstack.verification.report import GateCheck, Verification, WholeCheck
from fockstack.verification.response import Response, respond
from fockstack.verification.trial import Trial
from fockstack.verification.whole import check_whole
from fockstack.verification.windows import GateWindows, Window, describe, phase_factors

Responses = dict[Hashable, tuple[int, Response]]
"""The distinct gates simulated so far, each with its number."""

_MARGIN_ON_DECLARED = 1.1


@checks_options
def verify(
    schedule: ScheduleLike,
    *,
    device: PathLike | Device | None = None,
    tolerance: float = 1e-3,
    effort: float = 15.0,
) -> Verification:
    """Simulate each distinct gate, the readout's pulses and, where it fits, the whole schedule.

    Noise is reported, but only coherent errors decide whether the schedule passes.

    Args:
        schedule: A schedule, a compilation, or the path of a schedule file.
        device: Play the schedule on this device, built in or a file, in place of its own.
        tolerance: The largest process infidelity of a gate without noise, beyond the error that
            its record declares.
        effort: Roughly the most CPU seconds for one master equation. A gate that needs more gets
            a cheaper measure of its fidelity, which is named.

    Returns:
        Each gate's fidelity, leakage and error budget, and why the schedule fails, if it does.

    Raises:
        InputError: If an argument is out of range, or `device` is wired differently.
        TooLargeError: If a gate cannot be simulated on this machine even without noise.

    Example:
        >>> gate = fockstack.synthesize("fourier", levels=2, device="yale-snap")
        >>> fockstack.verify(gate, effort=0).passed
        True
    """
    schedule = as_schedule(schedule)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is {tolerance:g}, but must lie between 0 and 1")
    if not 0 <= effort < math.inf:
        raise InputError(f"effort is {effort:g}, but must be a number of seconds, 0 or more")
    if device is not None:
        schedule = retarget(schedule, load_device(device, len(schedule.device.modes)))
    gate_windows = GateWindows(schedule)
    gates = tuple(check_gates(schedule, gate_windows.windows, tolerance, effort, {}))
    readout = ReadoutWalk(schedule, tolerance)
    problems = gate_windows.problems + [_over_limit(describe(g), g) for g in gates if not g.passed]
    budget = {source: sum(check.budget[source] for check in gates) for source in SOURCES}
    spreads = list(gate_windows.neighbours.spreads())
    budget["cross_kerr"] = sum(math.log1p(spread**2) for spread in spreads)
    notes = list(_notes(gates, budget["cross_kerr"], tolerance))
    whole = None
    if gates and not gate_windows.problems:
        # Known coherent errors may add in amplitude.
        known = sum(math.sqrt(check.limit - tolerance) for check in gates) + sum(spreads)
        known += sum(map(_leaked_amplitude, gate_windows.windows))
        limit = min(len(gates) * tolerance + known**2, 1.0)
        whole = check_whole(schedule, gate_windows, _largest_cutoffs(gates), limit, effort)
        if whole is None:
            notes.append("the whole schedule is too large to simulate at this effort")
        elif not whole.passed:
            problems.append(_over_limit("the whole schedule", whole))
    problems += readout.problems
    return Verification(gates, tuple(readout.checks), whole, budget, tuple(problems), tuple(notes))


def check_gates(
    schedule: Schedule,
    windows: Sequence[Window],
    tolerance: float,
    effort: float,
    responses: Responses,
) -> Iterator[GateCheck]:
    for window in track(windows, "verifying gates"):
        gate = window.gate
        levels_in = dict(zip(gate.modes, gate.levels_in, strict=True))
        times = gate.start_ns, gate.stop_ns
        trial = Trial.of(schedule, window.plays, levels_in, gate.ancillas, *times)
        before, after = (
            phase_factors(trial.turns[m] * np.arange(n) for m, n in zip(gate.modes, s, strict=True))
            for s in (gate.levels_in, gate.levels_out)
        )
        if (key := (trial.key, gate.levels_out)) not in responses:
            probe = phase_factors(window.frames_in) / before / math.sqrt(len(before))
            with showing(None):
                responses[key] = len(responses), respond(trial, gate.levels_out, probe, effort)
        number, response = responses[key]
        target = window.target() * before / after[:, None]
        infidelity = response.infidelity(target)
        limit = tolerance + _MARGIN_ON_DECLARED * (gate.coherent_error or 0.0)
        idling = sum(
            idle_error(schedule.device, mode, levels, window.waits_ns[mode])
            for mode, levels in zip(gate.modes, gate.levels_out, strict=True)
        )
        coherent = response.infidelity(target, response.inputs)
        budget = {"coherent": coherent, **response.errors, "idling": idling}
        yield GateCheck(
            label=gate.label,
            modes=gate.modes,
            start_ns=gate.start_ns,
            stop_ns=gate.stop_ns,
            passed=infidelity <= limit,
            coherent_infidelity=infidelity,
            limit=limit,
            fidelity=response.fidelity(target),
            fidelity_of=response.measure,
            leakage=response.leakage,
            ancilla_excited=response.ancilla_excited,
            budget={source: budget[source] for source in SOURCES},
            cutoffs=response.cutoffs,
            population_at_cutoff=response.population_at_cutoff,
            simulation=number,
            states=tuple(
                state * np.exp(1j * trial.turns[mode] * np.subtract(*np.indices(state.shape)))
                for mode, state in zip(gate.modes, response.states, strict=True)
            ),
        )


def _leaked_amplitude(window: Window) -> float:
    """What an ideal gate leaks may come back in a later one, which the ideal product leaves out."""
    ideal = window.gate.ideal()
    leaked = 1 - float(np.vdot(ideal, ideal).real) / ideal.shape[1]
    return math.sqrt(max(leaked, 0)) if window.followed else 0.0


def _notes(gates: Sequence[GateCheck], cross_kerr: float, tolerance: float) -> Iterator[str]:
    if allowed := [g for g in gates if g.passed and g.coherent_infidelity > tolerance]:
        worst = max(gate.coherent_infidelity for gate in allowed)
        yield (
            f"{len(allowed)} gates pass only because their records declare a coherent error; "
            f"the largest is {worst:.2g}"
        )
    if rough := sum(gate.fidelity_of == "first-order process" for gate in gates):
        yield (
            f"{rough} gates are too large for the master equation at this effort, so their "
            "fidelity is from the budget and their leakage is without noise"
        )
    if cross_kerr > tolerance:
        yield (
            f"cross-Kerr between gates adds an infidelity of about {-math.expm1(-cross_kerr):.2g}, "
            "which no gate's figure includes"
        )


def _largest_cutoffs(gates: Sequence[GateCheck]) -> dict[str, int]:
    cutoffs: dict[str, int] = {}
    for gate in gates:
        for mode, cutoff in zip(gate.modes, gate.cutoffs, strict=True):
            cutoffs[mode] = max(cutoffs.get(mode, 0), cutoff)
    return cutoffs


def _over_limit(what: str, check: GateCheck | WholeCheck) -> str:
    found = f"{what} has infidelity {check.coherent_infidelity:.2g} without noise"
    return f"{found}, but the limit is {check.limit:.2g}"
