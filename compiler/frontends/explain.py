"""The routes side by side, for one problem on one device."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fockstack.common.errors import CompileError, FockstackWarning, InputError
from fockstack.common.progress import track
from fockstack.compiler.decompositions.selection import (
    ENTANGLERS,
    MIXER_GATES,
    ONLY_ON_REQUEST,
    Selector,
)
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.devices.loading import load_device
from fockstack.problems.readers.load import load_problem

_WORTH_COMPILING = 6.0


@dataclass(frozen=True)
class RouteReport:
    """One value of `entangler` or `mixer_gates`, with the other option as it was given.

    A route that cannot work, or that was not compiled, has only a `note` that says why.
    """

    option: str
    route: str
    chosen: bool = False
    gate_counts: Mapping[str, int] | None = None
    gates_ns: float | None = None
    estimated_fidelity: float | None = None
    note: str = ""


def explain(problem: Any, k: int | None = None, **options: Any) -> list[RouteReport]:
    """Compile by each route that has a chance. `options` are those of `compile_problem`."""
    problem = load_problem(problem, k)
    options["device"] = device = load_device(options.get("device", "grid"), len(problem.names))
    levels = max(2, *map(len, problem.domains))
    rows = [("entangler", name, 2) for name in ENTANGLERS] + [
        ("mixer_gates", name, 1) for name in MIXER_GATES
    ]
    guesses: dict[tuple[str, str], float | CompileError] = {}
    for option, name, qudits in rows:
        try:
            survey = Survey(Selector(device, **{option: name}), levels)
            guesses[option, name] = survey.least_error(qudits)
        except CompileError as refusal:
            guesses[option, name] = refusal
    reports = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FockstackWarning)  # They would be about routes not taken.
        taken = _routes_taken(problem, options)
        for (option, name), guess in track(guesses.items(), "comparing routes"):
            best = min(
                (g for (o, _), g in guesses.items() if o == option and isinstance(g, float)),
                default=0,
            )
            if isinstance(guess, CompileError):
                reports.append(RouteReport(option, name, note=str(guess)))
            elif guess > _WORTH_COMPILING * best and (option, name) not in taken:
                note = (
                    f"not compiled: about {guess / best:.0f} times the best route's error in a gate"
                )
                reports.append(RouteReport(option, name, note=note))
            else:
                reports.append(_compiled(problem, options, option, name, (option, name) in taken))
    return reports


def _routes_taken(problem: Any, options: Mapping[str, Any]) -> set[tuple[str, str]]:
    try:
        return set(compile_problem(problem, **options).routes)
    except CompileError:
        return set()


def _compiled(
    problem: Any, options: Mapping[str, Any], option: str, name: str, chosen: bool
) -> RouteReport:
    try:
        found = compile_problem(problem, **{**options, option: name})
    except (CompileError, InputError) as refusal:
        return RouteReport(option, name, note=str(refusal))
    note = f"only on request: {ONLY_ON_REQUEST[name]}" if name in ONLY_ON_REQUEST else ""
    counts = {kind: count for kind, count in found.gate_counts.items() if count}
    gates_ns = max((gate.stop_ns for gate in found.schedule.gates), default=0)
    return RouteReport(option, name, chosen, counts, gates_ns, found.estimated_fidelity, note)
