"""`fockstack report`."""

from pathlib import Path
from typing import Annotated

import typer

from fockstack.commands._console import print_json, printable
from fockstack.commands._options import Json


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    source: Annotated[Path, typer.Argument(help="A run folder, or a schedule file.")],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The page to write.  [default: beside the source]"),
    ] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Check the pulses in QuTiP, and show the result.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a run or a schedule as one HTML page that works offline."""
    from fockstack.report.write import write_report

    path = write_report(source, output, verify=verify)
    if as_json:
        print_json({"files": [str(path)]})
    else:
        print(f"wrote {printable(path)}")
