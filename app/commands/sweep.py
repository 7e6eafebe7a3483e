"""`fockstack sweep`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import Colours, Json, Scheduler
from fockstack.commands._run_options import LAB_OPTIONS, with_run_options
from fockstack.common.errors import InputError

if TYPE_CHECKING:
    from fockstack.ndar.sweeps.table import Sweep

_Several = list[str] | None
_MOST_ERRORS_SHOWN = 5


def register(app: typer.Typer) -> None:
    app.command("sweep")(with_run_options(sweep_command, [*LAB_OPTIONS, "sampler"]))


def sweep_command(
    problems: Annotated[
        list[Path], typer.Argument(metavar="PROBLEM...", help="Graph or problem files.")
    ],
    k: Colours = None,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="A folder for the table, plot and points.")
    ] = Path("sweep"),
    device: Annotated[
        _Several, typer.Option(help="Devices, joined by commas or repeated.  [default: grid]")
    ] = None,
    gauge: Annotated[
        _Several, typer.Option(help="Gauge rules, likewise.  [default: ladder]")
    ] = None,
    vary: Annotated[
        _Several,
        typer.Option(
            metavar="NAME=A,B,...",
            help="Values of k, of an option of solve, or of a device value such as modes.*.t1_us.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(help="Seeds of each combination, from --seed on.")] = 5,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.  [default: one a core]")
    ] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Run solve over a grid of problems, devices, device values, gauges and seeds."""
    from fockstack.ndar.sweeps.run import PLOT_NAME, TABLE_NAME, sweep

    result = sweep(
        problems,
        k,
        device=_joined(device),
        gauge=_joined(gauge),
        vary=_axes(vary or []),
        seeds=seeds,
        folder=output,
        workers=workers,
        scheduler=scheduler,
        **options,
    )
    files = {"table": str(output / TABLE_NAME), "plot": str(output / PLOT_NAME)}
    errors = [row["error"] for row in result.rows if row["error"]]
    counts = {"computed": result.computed, "reused": result.reused, "failed": len(errors)}
    if as_json:
        print_json({"rows": result.rows, "means": result.means(), **counts, **files})
    else:
        _show(result)
        print("\nSimulated points:", ", ".join(f"{n} {name}" for name, n in counts.items()))
        print("Wrote", " and ".join(map(printable, files.values())))
    for error in list(dict.fromkeys(errors))[:_MOST_ERRORS_SHOWN]:
        typer.echo(f"error in {errors.count(error)} of the points: {printable(error)}", err=True)
    if errors:
        raise typer.Exit(1)


def _joined(given: _Several) -> _Several:
    """A file's name may itself have a comma."""
    parts = [[text] if os.path.isfile(text) else text.split(",") for text in given or []]
    return [name.strip() for part in parts for name in part] or None


def _axes(given: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in given:
        name, _, values = map(str.strip, text.rpartition("="))
        if not name or not values:
            raise InputError(f"--vary is {text!r}, but must be like loss=0.5,0.8")
        name = name if "." in name else name.lstrip("-").replace("-", "_")
        axes.setdefault(name, []).extend(_value(part.strip()) for part in values.split(","))
    return axes


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text, text)


def _show(result: "Sweep") -> None:
    from fockstack.ndar.sweeps.table import varied

    means = result.means()
    names = [*(varied(means, result.axes) or ["problem"]), "seeds"]
    figures = {
        "best_value": "best (95%)",
        "uniform_best": "no circuit",
        "first_mean": "first mean",
        "last_mean": "last mean",
    }

    def cell(row: dict[str, Any], name: str) -> str:
        mean, half = row[name], row[f"{name}_interval"]
        return "-" if mean is None else f"{mean:.5g}" + ("" if half is None else f" ±{half:.2g}")

    rows = [
        [
            *("-" if row[name] is None else row[name] for name in names),
            *(cell(row, name) for name in figures),
        ]
        for row in means
    ]
    print_table([*map(printable, names), *figures.values()], rows)
