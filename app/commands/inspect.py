"""`fockstack inspect`."""

import typer

from fockstack.commands._console import print_json, printable
from fockstack.commands._options import Json, ProblemFile
from fockstack.commands._problem_options import AddRepeats

_NAMES_SHOWN = 12


def register(app: typer.Typer) -> None:
    @app.command()
    def inspect(
        problem: ProblemFile, as_json: Json = False, add_repeats: AddRepeats = False
    ) -> None:
        """Show what was understood of a graph or problem file."""
        from fockstack.problems.readers.summary import summarise

        summary = summarise(problem, add_repeats)
        if as_json:
            print_json(summary)
            return
        for key, value in summary.items():
            if value is not None:
                print(f"{key.replace('_', ' '):<18}{printable(_shown(value))}")


def _shown(value: object) -> str:
    if isinstance(value, list):
        more = len(value) - _NAMES_SHOWN
        return ", ".join(map(str, value[:_NAMES_SHOWN])) + (f" and {more} more" if more > 0 else "")
    return f"{value:.15g}" if isinstance(value, float) else str(value)
