"""`fockstack solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fockstack.commands._options import Colours, Json, ProblemFile, Scheduler
from fockstack.commands._run_options import EVERY_OPTION, with_run_options
from fockstack.commands._run_summary import show_run


def register(app: typer.Typer) -> None:
    app.command("solve")(with_run_options(solve_command, EVERY_OPTION))


def solve_command(
    problem: ProblemFile,
    k: Colours = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A folder to keep the run in, and to resume it from."),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add plain QAOA, classical solvers and the optimum.")
    ] = False,
    seeds: Annotated[int, typer.Option(help="Seeds of each method in that comparison.")] = 10,
    scheduler: Scheduler = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Solve a problem by QAOA with noise-directed adaptive remapping."""
    from fockstack.ndar.solve import solve
    from fockstack.simulation.sampler.spread import spread_shots

    with spread_shots(scheduler):
        show_run(solve(problem, k, folder=output, compare=compare, seeds=seeds, **options), as_json)
