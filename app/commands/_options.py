"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, TypeVar

import typer

from fockstack.common.errors import InputError

T = TypeVar("T", int, float)
ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="A graph or problem file.")]
ScheduleFile = Annotated[Path, typer.Argument(metavar="SCHEDULE", help="A schedule file.")]
ScheduleOutput = Annotated[
    Path | None, typer.Option("-o", "--output", help="The schedule file to write.")
]
Colours = Annotated[int | None, typer.Option("-k", help="Number of colours.")]
DeviceName = Annotated[str, typer.Option("--device", help="A built-in device, or a device file.")]
Layers = Annotated[int | None, typer.Option("--layers", help="QAOA layers.  [default: 1]")]
Gamma = Annotated[
    str | None, typer.Option("--gamma", help="Cost angles, one a layer.  [default: optimised]")
]
Beta = Annotated[
    str | None, typer.Option("--beta", help="Mixer angles, one a layer.  [default: optimised]")
]
Entangler = Annotated[
    str,
    typer.Option("--entangler", help="auto, beamsplitter, cross-kerr, joint-snap, csum or ecd."),
]
MixerGates = Annotated[
    str,
    typer.Option("--mixer-gates", help="auto, snap, ecd, cnod, displacement or optimal-control."),
]
Checks = Annotated[str, typer.Option(help="Ancilla checks: auto, none, flag or reset.")]
ReadoutScheme = Annotated[str, typer.Option(help="auto, parity, sideband or selective.")]
Board = Annotated[
    str | None,  # Not a Path, which could only be a file and never a stand-in.
    typer.Option("--board", help="QICK: your board's JSON, or the stand-in tproc-v1 or tproc-v2."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers do the work.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of every random choice.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def refuse_to_replace(output: Path, force: bool) -> None:
    if output.is_file() and not force:
        raise InputError(f"{output} exists, and may hold your edits; --force replaces it")


def numbers(text: str | None, option: str) -> tuple[float, ...] | None:
    return _split(text, option, float, "numbers")


def whole_numbers(text: str | None, option: str) -> tuple[int, ...] | None:
    return _split(text, option, int, "whole numbers")


def _split(text: str | None, option: str, kind: type[T], wanted: str) -> tuple[T, ...] | None:
    try:
        return None if text is None else tuple(kind(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"{option} is {text!r}, but must be {wanted} joined by commas") from None
