"""Options that say how to read a problem's file, or that speak in its values."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

AddRepeats = Annotated[
    bool,
    typer.Option("--add-repeats", help="Sum the weights of an edge that is listed again."),
]


def assignment(text: str | None) -> tuple[int | str, ...] | None:
    """Values joined by commas, as the problem's file calls them."""
    parts = [] if text is None else [part.strip() for part in text.split(",")]
    return tuple(int(p) if re.fullmatch(r"[+-]?[0-9]{1,18}", p) else p for p in parts) or None


def with_repeats(path: Path) -> Any:
    """The graph or problem in a file, with the weights of its repeated edges summed."""
    from fockstack.problems.readers.load import read_file

    return read_file(path, add_repeats=True)[1]
