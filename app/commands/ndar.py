"""`fockstack ndar start` and `step`: the loop of `solve`, on counts that a lab measures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fockstack.commands._options import Colours, Json, ProblemFile
from fockstack.commands._run_options import LAB_OPTIONS, with_run_options
from fockstack.commands._run_summary import show_run

RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Run NDAR round by round on measured counts.", no_args_is_help=True)
    group.command()(with_run_options(start, LAB_OPTIONS))
    group.command()(step)
    group.command()(status)
    app.add_typer(group, name="ndar")


def start(
    problem: ProblemFile,
    output: Annotated[Path, typer.Option("-o", "--output", help="The run folder.")],
    k: Colours = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Write a run folder with the first schedule."""
    from fockstack.ndar.run import Run

    show_run(Run.start(problem, k, folder=output, **options), as_json)


def step(
    folder: RunFolder,
    counts: Annotated[Path, typer.Argument(help="The last schedule's counts, as JSON or CSV.")],
    round_number: Annotated[
        int | None, typer.Option("--round", help="The round of counts that carry no tag.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Take in counts, update the gauge and write the next schedule."""
    from fockstack.ndar.run import Run

    run = Run.load(folder)
    run.tell(counts, round_number)
    show_run(run, as_json)


def status(folder: RunFolder, as_json: Json = False) -> None:
    """Show a run's rounds, and the schedule that it waits for."""
    from fockstack.ndar.run import Run

    show_run(Run.load(folder), as_json, report=False)
