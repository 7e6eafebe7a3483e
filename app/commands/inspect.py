"""`fockstack inspect`."""

import typer

from fockstack.commands._console import print_json, print_table
from fockstack.commands._options import Json, ProblemFile


def register(app: typer.Typer) -> None:
    @app.command()
    def inspect(problem: ProblemFile, as_json: Json = False) -> None:
        """Show what was understood of a graph or problem file."""
        from fockstack.compiler.readers.load import read_graph

        graph = read_graph(problem)
        summary = {"nodes": len(graph), "edges": graph.size(), "total_weight": graph.size("weight")}
        if as_json:
            print_json(summary)
        else:
            print_table(list(summary), [list(summary.values())])
