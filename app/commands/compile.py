"""`fockstack compile`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from fockstack.commands import _options as options
from fockstack.commands._compilation import show_compilation, show_routes
from fockstack.commands._problem_options import AddRepeats, assignment, with_repeats
from fockstack.common.errors import InputError

_FLAGS = {"k": "-k", "simplify": "--no-simplify", "keep_phases": "--keep-phases or --drop-phases"}


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_command)


def compile_command(
    problem: Annotated[
        Path,
        typer.Argument(
            metavar="PROBLEM",
            help="A graph or problem file; or a circuit as Cirq JSON, DITQASM or OpenQASM.",
        ),
    ],
    k: options.Colours = None,
    output: options.ScheduleOutput = None,
    device: options.DeviceName = "grid",
    layers: options.Layers = None,
    gamma: options.Gamma = None,
    beta: options.Beta = None,
    target: Annotated[
        str | None, typer.Option(help="The assignment that vacuum stands for, such as 2,0,1.")
    ] = None,
    gauge: Annotated[str, typer.Option(help="none, shift, swap, ladder or cheapest.")] = "ladder",
    warm_start: Annotated[
        str, typer.Option(help="Start near the target: none, qudit or coherent.")
    ] = "none",
    warm_strength: Annotated[
        float | None,
        typer.Option(help="Probability to start off the target.  [default: optimised]"),
    ] = None,
    add_repeats: AddRepeats = False,
    gauge_placement: Annotated[str, typer.Option(help="auto, tables or mixer.")] = "auto",
    loss: Annotated[
        float, typer.Option(help="Chance that the damping delay takes each photon.")
    ] = 0.0,
    entangler: options.Entangler = "auto",
    mixer_gates: options.MixerGates = "auto",
    readout: options.ReadoutScheme = "auto",
    checks: options.Checks = "auto",
    modes: Annotated[
        str | None, typer.Option(help="Circuits: each wire's mode.  [default: placed and routed]")
    ] = None,
    keep_phases: Annotated[
        bool | None,
        typer.Option(
            "--keep-phases/--drop-phases",
            help="Circuits: make the final state's phases too.  [default: unless it is measured]",
        ),
    ] = None,
    as_written: Annotated[
        bool, typer.Option("--no-simplify", help="Circuits: make every gate by itself.")
    ] = False,
    print_after: Annotated[
        str | None,
        typer.Option(
            metavar="PASS",
            help="Print the circuit after qaoa, gauge (or circuit), decompose, merge, route, "
            "lower, schedule, frames, delay or readout.",
        ),
    ] = None,
    compare: Annotated[bool, typer.Option("--explain", help="Compare every route.")] = False,
    for_target: Annotated[
        str | None,
        typer.Option("--for", metavar="TARGET", help="Optimise on this export target's clock."),
    ] = None,
    board: options.Board = None,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Compile QAOA for a problem, or your own circuit, to a pulse schedule."""
    from fockstack.compiler.frontends.circuit import compile_circuit
    from fockstack.compiler.frontends.circuits.load import is_circuit_file
    from fockstack.compiler.frontends.explain import explain
    from fockstack.compiler.frontends.problem import compile_problem

    chosen: dict[str, Any] = {
        "target": assignment(target),
        "gauge": gauge,
        "device": device,
        "layers": layers,
        "gamma": options.numbers(gamma, "--gamma"),
        "beta": options.numbers(beta, "--beta"),
        "warm_start": warm_start,
        "warm_strength": warm_strength,
        "loss": loss,
        "entangler": entangler,
        "mixer_gates": mixer_gates,
        "readout": readout,
        "checks": checks,
        "gauge_placement": gauge_placement,
        "for_target": for_target,
        "board": board,
        "seed": seed,
    }
    chosen |= {"k": k, "keep_phases": keep_phases, "simplify": not as_written}
    chosen["modes"], routes = modes.split(",") if modes else None, []
    if is_circuit_file(problem):
        if compare:
            raise InputError(f"--explain is for problems, but {problem} is a circuit")
        own = _only_for(compile_circuit, compile_problem, chosen, f"{problem} is a circuit")
        compilation = compile_circuit(problem, **own)
    else:
        own = _only_for(compile_problem, compile_circuit, chosen, f"{problem} is not a circuit")
        source = with_repeats(problem) if add_repeats else problem
        routes = explain(source, **own) if compare else []
        if routes and not json:  # First, since it says why if nothing can be compiled.
            show_routes(routes)
        compilation = compile_problem(source, **own)
    circuit = compilation.listing(print_after) if print_after else []
    show_compilation(compilation, output, json, circuit, routes)


def _only_for(
    function: Callable[..., Any], other: Callable[..., Any], chosen: dict[str, Any], why: str
) -> dict[str, Any]:
    """The options that `function` takes. Those of the `other` must have been left alone."""
    own, foreign = (inspect.signature(each).parameters for each in (function, other))
    for name, value in chosen.items():
        if name not in own and value != foreign[name].default:
            flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
            raise InputError(f"{flag} does not apply, since {why}")
    return {name: value for name, value in chosen.items() if name in own}
