"""Check in QuTiP that a schedule's samples do what its gate records say."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.pulses.bandwidth import as_received
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.simulation.model.retarget import retarget
from fockstack.verification.budget import SOURCES
from fockstack.verification.gates import check_gates
from fockstack.verification.readout import ReadoutWalk
from fockstack.verification.report import DriftCheck, GateCheck, Verification, WholeCheck
from fockstack.verification.ringdown import check_ringdown
from fockstack.verification.steps import check_steps
from fockstack.verification.whole import check_whole, ideal_state
from fockstack.verification.windows import GateWindows, Window, describe, support_of

_MOST_ABOVE_F = 0.01
"""A fourth level that holds more than this may need a fifth."""


@checks_options
def verify(
    schedule: ScheduleLike,
    *,
    device: PathLike | Device | None = None,
    tolerance: float = 1e-3,
    effort: float = 15.0,
) -> Verification:
    """Simulate each distinct gate, the readout's pulses and, where it fits, the whole schedule.

    Noise and drift are reported, but only coherent errors on the device as it is given decide
    whether the schedule passes. An ancilla has four levels wherever its f level is populated. The
    steps of a `Sequence` are judged on the states that they meet.

    Args:
        schedule: A schedule, a compilation, or the path of a schedule file.
        device: Play the schedule on this device, built in or a file, in place of its own.
        tolerance: The largest process infidelity of a gate without noise, beyond the error that
            its record declares.
        effort: Roughly the most CPU seconds for one master equation, or for one gate's drifts. A
            gate that needs more gets a cheaper measure of its fidelity, which is named.

    Returns:
        Each gate's fidelity with and without post-selection, its leakage, its error budget and its
        error under drift, and why the schedule fails, if it does.

    Raises:
        InputError: If an argument is out of range, or `device` is wired differently.
        TooLargeError: If a gate cannot be simulated on this machine even without noise.

    Examples:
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
    schedule = as_received(schedule)
    if schedule.steps:
        return _sequence(schedule, tolerance)
    gate_windows = GateWindows(schedule)
    gates = tuple(check_gates(schedule, gate_windows.windows, tolerance, effort, {}))
    readout = ReadoutWalk(schedule, tolerance)
    problems = gate_windows.problems + [_over_limit(describe(g), g) for g in gates if not g.passed]
    budget = {source: sum(check.budget[source] for check in gates) for source in SOURCES}
    spreads = list(gate_windows.neighbours.spreads())
    budget["cross_kerr"] = sum(math.log1p(spread**2) for spread in spreads)
    notes = list(_notes(gates, budget["cross_kerr"], tolerance))
    whole: WholeCheck | None = None
    drift: tuple[DriftCheck, ...] = ()
    if gates and not gate_windows.problems:
        whole, drift = _whole(schedule, gate_windows, gates, spreads, tolerance, effort, notes)
        if whole and not whole.passed:
            problems.append(_over_limit("the whole schedule", whole))
    early, remarks = check_ringdown(schedule)
    found = (*problems, *readout.problems, *early), (*notes, *remarks)
    return Verification(gates, tuple(readout.checks), whole, budget, *found, drift)


def _sequence(schedule: Schedule, tolerance: float) -> Verification:
    steps, readout = check_steps(schedule, tolerance), ReadoutWalk(schedule, tolerance)
    problems = [_over_limit(f"{s.label} at {s.start_ns:.12g} ns", s) for s in steps if not s.passed]
    notes = ["each step is judged on the one state that it meets, and not under drift"]
    if unjudged := [s.label for s in schedule.steps if not s.operations and s.label != "wait"]:
        notes.append(f"followed, but not judged: {', '.join(dict.fromkeys(unjudged))}")
    notes += _declared(steps, tolerance)
    budget = {source: sum(step.budget[source] for step in steps) for source in SOURCES}
    early, remarks = check_ringdown(schedule)
    found = (*problems, *readout.problems, *early), (*notes, *remarks)
    return Verification(steps, tuple(readout.checks), None, budget | {"cross_kerr": 0.0}, *found)


def _whole(
    schedule: Schedule,
    gate_windows: GateWindows,
    gates: Sequence[GateCheck],
    spreads: Sequence[float],
    tolerance: float,
    effort: float,
    notes: list[str],
) -> tuple[WholeCheck | None, tuple[DriftCheck, ...]]:
    """Check the whole schedule, and add to `notes` what was left out."""
    if any(len(support := support_of(g.ideal())) > support.shape[1] for g in schedule.gates):
        modes = list(dict.fromkeys(mode for gate in gates for mode in gate.modes))
        if np.linalg.norm(ideal_state(gate_windows, modes)) < 1 - 1e-6:
            notes.append("vacuum does not lead into a gate's subspace, so only gates are checked")
            return None, ()
    # Known coherent errors may add in amplitude.
    known = sum(math.sqrt(check.limit - tolerance) for check in gates) + sum(spreads)
    known += sum(map(_leaked_amplitude, gate_windows.windows))
    limit = min(len(gates) * tolerance + known**2, 1.0)
    whole, drift = check_whole(schedule, gate_windows, gates, limit, effort)
    if whole is None:
        notes.append("the whole schedule is too large to simulate at this effort")
    elif not drift and schedule.plays:
        notes.append("the whole schedule is too large to simulate under drift at this effort")
    return whole, drift


def _leaked_amplitude(window: Window) -> float:
    """What an ideal gate leaks may come back in a later one, which the ideal product leaves out."""
    ideal = window.gate.ideal()
    leaked = 1 - float(np.vdot(ideal, ideal).real) / support_of(ideal).shape[1]
    return math.sqrt(max(leaked, 0)) if window.followed else 0.0


def _declared(gates: Sequence[GateCheck], tolerance: float) -> Iterator[str]:
    if allowed := [g for g in gates if g.passed and g.coherent_infidelity > tolerance]:
        worst = max(gate.coherent_infidelity for gate in allowed)
        yield (
            f"{len(allowed)} gates pass only because their records declare a coherent error; "
            f"the largest is {worst:.2g}"
        )


def _notes(gates: Sequence[GateCheck], cross_kerr: float, tolerance: float) -> Iterator[str]:
    yield from _declared(gates, tolerance)
    if rough := sum(gate.fidelity_of == "first-order process" for gate in gates):
        yield (
            f"{rough} gates are too large for the master equation at this effort, so their "
            "fidelity is from the budget and their leakage is without noise"
        )
    if unknown := sum(gate.kept is None for gate in gates):
        yield f"{unknown} gates have checks, whose kept share needs the master equation"
    if undrifted := sum(gate.drift_infidelity is None for gate in gates):
        yield f"{undrifted} gates are too large to simulate under drift at this effort"
    if (highest := max((gate.h_population for gate in gates), default=0)) > _MOST_ABOVE_F:
        yield f"the level above f holds up to {highest:.2g}, and no higher one is simulated"
    if cross_kerr > tolerance:
        yield (
            f"cross-Kerr between gates adds an infidelity of about {-math.expm1(-cross_kerr):.2g}, "
            "which no gate's figure includes"
        )


def _over_limit(what: str, check: GateCheck | WholeCheck) -> str:
    found = f"{what} has infidelity {check.coherent_infidelity:.2g} without noise"
    return f"{found}, but the limit is {check.limit:.2g}"
