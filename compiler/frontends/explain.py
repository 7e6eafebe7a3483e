"""The decompositions side by side, for one problem on one device."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx

from fockstack.common.errors import CompileError, FockstackWarning, InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.common.progress import track
from fockstack.compiler.decompositions.selection import (
    ENTANGLERS,
    MIXER_GATES,
    ONLY_ON_REQUEST,
    Selector,
)
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.compiler.ir.circuit import Pass
from fockstack.compiler.passes.native import NativePass
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.problems.problem import Problem
from fockstack.problems.readers.load import load_problem
from fockstack.qaoa.gauges import GaugeRule

_WORTH_COMPILING = 6.0


@dataclass(frozen=True)
class RouteReport:
    """One value of `entangler` or `mixer_gates`, with the other option as it was given.

    A decomposition that cannot work, or that was not compiled, has only a `note` that says why.
    """

    option: str
    route: str
    chosen: bool = False
    gate_counts: Mapping[str, int] | None = None
    gates_ns: float | None = None
    estimated_fidelity: float | None = None
    note: str = ""


@checks_options
def explain(
    problem: PathLike | nx.Graph | Problem,
    k: int | None = None,
    *,
    target: Sequence[int | str] | None = None,
    gauge: str | GaugeRule = "ladder",
    device: PathLike | Device = "grid",
    layers: int | None = None,
    gamma: Sequence[float] | float | None = None,
    beta: Sequence[float] | float | None = None,
    warm_start: str = "none",
    warm_strength: float | None = None,
    loss: float = 0.0,
    entangler: str = "auto",
    mixer_gates: str = "auto",
    gauge_placement: str = "auto",
    readout: str = "auto",
    checks: str = "auto",
    passes: Sequence[Pass] = (),
    native_passes: Sequence[NativePass] = (),
    for_target: str | None = None,
    board: PathLike | None = None,
    seed: int = 0,
) -> list[RouteReport]:
    """Compile a problem by each decomposition that could serve, to compare them.

    Args:
        problem: A graph or problem file, a networkx graph or a Problem.
        k: The number of colours, for a graph.
        target: The assignment that vacuum stands for.
        gauge: The rule that orders the other levels: `none`, `shift`, `swap`, `ladder`, `cheapest`,
            or your own function of the problem and the target.
        device: A built-in device's name, a device file or a Device.
        layers: The number of QAOA layers; by default as many as there are angles, or one.
        gamma: The cost angle of each layer; optimised if left out.
        beta: The mixer angle of each layer; optimised if left out.
        warm_start: Start near vacuum and mix about that start: `qudit`, `coherent` or `none`.
        warm_strength: The probability that a warm qudit starts outside vacuum; optimised if left
            out.
        loss: The probability that the damping delay takes each photon.
        entangler: How two-qudit gates are made, or `auto` for the way of least error.
        mixer_gates: How one-qudit gates are made, or `auto` for the way of least error.
        gauge_placement: Whether the gauge goes in the cost `tables` or the last `mixer`, or `auto`.
        readout: `parity`, `sideband` or `selective`, or `auto` for the scheme of least error.
        checks: `flag` discards shots whose ancilla is found excited, and `reset` resets it
            between gates. `auto` does either where it pays, and `none` neither.
        passes: Your own functions from Circuit to Circuit. They run after the gauge.
        native_passes: Your own functions from a block to its native gates. A block whose gates
            change is played again from them.
        for_target: An export target on whose clock the pulses are optimised.
        board: For QICK, the board's description.
        seed: The seed of every random choice.

    Returns:
        One report for each value of `entangler` and of `mixer_gates`, with its `option`, `route`
        (the value), whether it is `chosen`, its `gate_counts`, `gates_ns` and `estimated_fidelity`,
        or a `note` that says why it was not compiled.

    Examples:
        >>> reports = fockstack.explain("examples/edge.col", 2)
        >>> sorted(report.option for report in reports if report.chosen)
        ['entangler', 'mixer_gates']
    """
    options = dict(locals())
    options["problem"] = problem = load_problem(problem, k)
    options["device"] = device = load_device(device, len(problem.names))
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
        warnings.simplefilter("ignore", FockstackWarning)  # They would be about ways not taken.
        taken = _taken(options)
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
                reports.append(_compiled(options, option, name, (option, name) in taken))
    return reports


def _taken(options: Mapping[str, Any]) -> set[tuple[str, str]]:
    try:
        return set(compile_problem(**options).routes)
    except CompileError:
        return set()


def _compiled(options: Mapping[str, Any], option: str, name: str, chosen: bool) -> RouteReport:
    try:
        found = compile_problem(**{**options, option: name})
    except (CompileError, InputError) as refusal:
        return RouteReport(option, name, note=str(refusal))
    note = f"only on request: {ONLY_ON_REQUEST[name]}" if name in ONLY_ON_REQUEST else ""
    counts = {kind: count for kind, count in found.gate_counts.items() if count}
    gates_ns = max((gate.stop_ns for gate in found.schedule.gates), default=0)
    return RouteReport(option, name, chosen, counts, gates_ns, found.estimated_fidelity, note)
