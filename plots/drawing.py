"""Figures in one style, for a window, a notebook or a page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

from fockstack.common.wording import printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, RED, YELLOW = "#56b4e9", "#d55e00", "#f0e442"
INK, GREY, PALE = "#1f2933", "#7b8794", "#e4e7eb"
WIDTH = 9.6
"""Of a figure that fills the page, in inches."""

_STYLE: Any = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.usetex": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": PALE,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handletextpad": 0.5,
    "legend.handlelength": 1.5,
    "svg.fonttype": "none",  # The browser sets the text, so it has every script's letters.
    "svg.hashsalt": "fockstack",
}
_RASTER_DPI = 170


class _Plot(Figure):
    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        """A notebook that shows this as a cell's result need not show it again as an open one."""
        import matplotlib.pyplot as plt

        if "inline" in mpl.get_backend():
            plt.close(self)
        return {}


@dataclass(frozen=True)
class Drawing:
    """A figure yet to be drawn, with its size in inches."""

    width: float
    height: float
    draw: Callable[[FigureBase], None]

    def plot(self) -> Figure:
        """A figure that pyplot knows of, so that `plt.show()` shows it."""
        import matplotlib.pyplot as plt

        # Outside the style: a first figure starts the backend, whose settings must outlast it.
        size = self.width, self.height
        figure = plt.figure(figsize=size, layout="constrained", FigureClass=_Plot)
        with mpl.rc_context(_STYLE):
            self.draw(figure)
        return figure

    def svg(self) -> bytes:
        figure, buffer = Figure((self.width, self.height), layout="constrained"), io.BytesIO()
        with _page_style():
            self.draw(figure)
            blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            figure.savefig(buffer, format="svg", dpi=_RASTER_DPI, metadata=blank)
        return buffer.getvalue()

    def uri(self) -> str:
        """As the address of an image, in which nothing can run or reach the network."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg()).decode()}"


@contextmanager
def _page_style() -> Iterator[None]:
    """A page looks the same whatever the user's matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def side_by_side(*parts: Drawing) -> Drawing:
    widths = [part.width for part in parts]

    def draw(figure: FigureBase) -> None:
        places = figure.subfigures(1, len(parts), squeeze=False, width_ratios=widths)
        for part, place in zip(parts, places.flat, strict=True):
            part.draw(place)

    return Drawing(sum(widths), max(part.height for part in parts), draw)


def message(text: str) -> Drawing:
    """In place of a figure with nothing to show."""

    def draw(figure: FigureBase) -> None:
        figure.text(0.5, 0.5, text, ha="center", va="center", color=GREY)

    return Drawing(WIDTH / 2, 0.6, draw)


def bars(rows: Mapping[str, Sequence[float]], parts: Mapping[str, str], quantity: str) -> Drawing:
    """Stacked bars, the longest first. `parts` has the name and colour of each entry of a row."""
    names = sorted(rows, key=lambda name: -sum(rows[name]))
    sizes = np.array([rows[name] for name in names])
    totals = sizes.sum(axis=1)

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        lefts = sizes.cumsum(axis=1) - sizes
        for size, left, colour in zip(sizes.T, lefts.T, parts.values(), strict=True):
            last = axes.barh(range(len(names)), size, 0.62, left, color=colour)
        shares = [f"{s:.0%}" if s >= 0.01 else "under 1%" for s in totals / (totals.sum() or 1)]
        labels = [f"{total:.3g} ({share})" for total, share in zip(totals, shares, strict=True)]
        axes.bar_label(last, labels, padding=4, size=9)
        name_rows(axes, names, 10)
        axes.set(xlabel=quantity, xlim=(0, 1.18 * totals.max() or 1))
        if len(parts) > 1:
            legend_below(figure, [key(name, colour) for name, colour in parts.items()])

    return Drawing(WIDTH, 1.0 + 0.3 * len(names), draw)


def key(label: str, colour: str, marker: str = "s", **style: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], color=colour, marker=marker, ls="", ms=8, label=label, **style)


def legend_below(figure: FigureBase, handles: Sequence[Any], columns: int = 6) -> None:
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.4)


def name_rows(axes: Axes, names: Sequence[str], size: float = 9, step: int = 1) -> None:
    """Row i is at height i, counted from the top. Every `step`-th row is named."""
    labels = [literal(name) for name in names[::step]]
    axes.set_yticks(range(0, len(names), step), labels, fontsize=size)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def literal(text: str, longest: int = 28) -> str:
    """Users' text for a figure: never read as mathematics, and cut to a length that fits."""
    shown = printable(text)
    shown = shown if len(shown) <= longest else f"{shown[: longest - 1]}…"
    return shown.replace("$", r"\$")
