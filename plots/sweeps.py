"""A sweep's figure: for each problem, its best and mean values along one axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from fockstack.common.display import View
from fockstack.common.wording import counted
from fockstack.ndar.sweeps.table import Rows, Sweep, grouped, varied
from fockstack.plots import drawing
from fockstack.plots.drawing import Drawing, key, legend_below, literal

_COLOURS = (drawing.BLUE, drawing.ORANGE, drawing.GREEN, drawing.PINK, drawing.SKY, drawing.RED)
_MARKERS = "osD^"
_MOST_PANELS, _MOST_SERIES = 12, len(_COLOURS) * len(_MARKERS)
_QUANTITIES = {
    "best_value": "best value",
    "first_mean": "mean of round 1",
    "last_mean": "mean of the last round",
}


def sweep_view(sweep: Sweep) -> View:
    failed = sum(row["error"] is not None for row in sweep.rows)
    facts = {"Axes": ", ".join(sweep.axes), "Failed": str(failed)}
    return View(f"A sweep of {counted(len(sweep.rows), 'point')}", facts, _figure(sweep))


def _figure(sweep: Sweep) -> Drawing:
    """Along the numeric axis with the most values, if there is one, with a line for the others."""
    rows = [row for row in sweep.means() if row["seeds"]]
    if not rows:
        return drawing.message("No point has a result")
    names = [name for name in varied(rows, sweep.axes) if name not in ("problem", "k")]
    places = {name: list(dict.fromkeys(row[name] for row in rows)) for name in names or ["gauge"]}
    along = max(places, key=lambda name: (_numeric(places[name]), len(places[name])))
    others = [name for name in names if name != along]
    panels, series = grouped(rows, ["problem", "k"]), list(grouped(rows, others))
    shown = list(panels.items())[:_MOST_PANELS]
    styles = {
        place: (_COLOURS[n % len(_COLOURS)], _MARKERS[n // len(_COLOURS)])
        for n, place in enumerate(series[:_MOST_SERIES])
    }
    handles = [key(_label(others, place), *style) for place, style in styles.items() if place]
    handles.append(key("best value with no circuit", drawing.GREY, "x"))

    def draw(figure: FigureBase) -> None:
        grid = figure.subplots(len(shown), len(_QUANTITIES), squeeze=False)
        for pair, ((problem, k), panel) in zip(grid, shown, strict=True):
            pair[0].set_title(f"{literal(problem, 44)}, k = {k}")
            lines = grouped(panel, others)
            for axes, (quantity, label) in zip(pair, _QUANTITIES.items(), strict=True):
                axes.set(xlabel=literal(along, 44), ylabel=label)
                axes.grid(axis="y")
                _draw_lines(axes, lines, styles, along, places[along], quantity)
        legend_below(figure, handles, 2 if len(others) > 1 else 4)
        cut = len(panels) > len(shown) or len(series) > len(styles)
        part = f"; only the first {_MOST_PANELS} problems and {_MOST_SERIES} lines" * cut
        figure.suptitle(f"Simulated: means over seeds, with 95 % intervals{part}", size=10)

    return Drawing(drawing.WIDTH, 0.8 + 2.7 * len(shown) + 0.1 * len(handles), draw)


def _draw_lines(
    axes: Axes,
    lines: Mapping[tuple[Any, ...], Rows],
    styles: Mapping[tuple[Any, ...], tuple[str, str]],
    along: str,
    places: list[Any],
    quantity: str,
) -> None:
    numeric = _numeric(places)
    for n, (place, (colour, marker)) in enumerate(styles.items()):
        beside = 0.5 * ((n + 0.5) / len(styles) - 0.5)
        rows = sorted(lines.get(place, []), key=lambda row: row[along] if numeric else 0)
        x = [row[along] if numeric else places.index(row[along]) + beside for row in rows]
        y, half, control = (
            np.array([row[name] for row in rows], dtype=float)
            for name in (quantity, f"{quantity}_interval", "uniform_best")
        )
        style: Any = {"color": colour, "lw": 1.2}
        axes.errorbar(
            x, y, np.nan_to_num(half), marker=marker, ls="-" * numeric, capsize=3, **style
        )
        if quantity == "best_value":
            axes.plot(x, control, marker="x", ms=9, ls=":" * numeric, **style)
    if not numeric:
        ticks = [literal(str(place), 22) for place in places]
        slant: Any = {"rotation": 30, "ha": "right"} if len("".join(ticks)) > 36 else {}
        axes.set_xticks(range(len(places)), ticks, **slant)
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif 0 < 30 * min(places) <= max(places):
        axes.set_xscale("log")
    elif all(isinstance(place, int) for place in places):
        axes.locator_params(axis="x", integer=True)


def _numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _label(names: Sequence[str], place: Sequence[Any]) -> str:
    parts = (f"{name} {value}" for name, value in zip(names, place, strict=True))
    return literal(", ".join(parts), 70)
