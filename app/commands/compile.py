"""`fockstack compile`."""

from typing import Annotated, Any

import typer

from fockstack.commands import _options as options
from fockstack.commands._compilation import show_compilation, show_routes


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_command)


def compile_command(
    problem: options.ProblemFile,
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
    gauge_placement: Annotated[str, typer.Option(help="auto, tables or mixer.")] = "auto",
    loss: Annotated[
        float, typer.Option(help="Chance that the damping delay takes each photon.")
    ] = 0.0,
    entangler: options.Entangler = "auto",
    mixer_gates: options.MixerGates = "auto",
    readout: options.ReadoutScheme = "auto",
    print_after: Annotated[
        str | None,
        typer.Option(
            metavar="PASS",
            help="Print the circuit after qaoa, gauge, merge, route, lower, schedule, frames, "
            "delay or readout.",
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
    """Compile QAOA for a problem to a pulse schedule."""
    from fockstack.compiler.frontends.explain import explain
    from fockstack.compiler.frontends.problem import compile_problem

    chosen: dict[str, Any] = {
        "target": options.whole_numbers(target, "--target"),
        "gauge": gauge,
        "device": device,
        "layers": layers,
        "gamma": options.numbers(gamma, "--gamma"),
        "beta": options.numbers(beta, "--beta"),
        "loss": loss,
        "entangler": entangler,
        "mixer_gates": mixer_gates,
        "readout": readout,
        "gauge_placement": gauge_placement,
        "for_target": for_target,
        "board": board,
        "seed": seed,
    }
    routes = explain(problem, k, **chosen) if compare else []
    if routes and not json:  # First, since it says why if nothing can be compiled.
        show_routes(routes)
    compilation = compile_problem(problem, k, **chosen)
    circuit = compilation.listing(print_after) if print_after else []
    show_compilation(compilation, output, json, circuit, routes)
