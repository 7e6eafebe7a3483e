"""`fockstack solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fockstack.commands._options import Colours, Json, ProblemFile, Scheduler
from fockstack.commands._run_options import with_run_options
from fockstack.commands._run_summary import show_run


def register(app: typer.Typer) -> None:
    app.command("solve")(with_run_options(solve_command))


def solve_command(
    problem: ProblemFile,
    k: Colours = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A folder to keep the run in, and to resume it from."),
    ] = None,
    sampler: Annotated[str, typer.Option(help="device, ideal or uniform.")] = "device",
    fidelity: Annotated[
        float, typer.Option(help="Share of the ideal sampler's shots that are not uniform.")
    ] = 1.0,
    dephasing: Annotated[
        float, typer.Option(help="Chance that it dephases each qudit before each mixer.")
    ] = 0.0,
    encoding: Annotated[
        str, typer.Option(help="qudit, binary, gray, one-hot, 01-hot or domain-wall.")
    ] = "qudit",
    xy_mixer: Annotated[
        str, typer.Option(help="ring or complete, for one-hot and 01-hot.")
    ] = "ring",
    gate_damping: Annotated[
        float, typer.Option(help="Amplitude damping after each CX in Aer.")
    ] = 0.0,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add plain QAOA, annealing and the optimum.")
    ] = False,
    seeds: Annotated[int, typer.Option(help="Seeds of each method in that comparison.")] = 10,
    scheduler: Scheduler = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Solve a problem by QAOA with noise-directed adaptive remapping."""
    from fockstack.ndar.solve import solve
    from fockstack.simulation.sampler.spread import spread_shots

    options |= {"sampler": sampler, "fidelity": fidelity, "dephasing": dephasing}
    options |= {"encoding": encoding, "xy_mixer": xy_mixer, "gate_damping": gate_damping}
    with spread_shots(scheduler):
        show_run(solve(problem, k, folder=output, compare=compare, seeds=seeds, **options), as_json)
