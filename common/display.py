"""`.plot()` and the notebook display. Matplotlib is imported only once either is used."""

import importlib
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawable(Protocol):
    """A figure that is yet to be drawn."""

    def plot(self) -> "Figure": ...

    def svg(self) -> bytes: ...

    def uri(self) -> str: ...


class View(NamedTuple):
    """What a notebook shows of an object: a title, a few facts and a figure."""

    title: str
    facts: Mapping[str, str]
    drawing: Drawable


class Displayed:
    """A result with a picture, which `plots/views.py` lists under the name of its class."""

    def __init_subclass__(cls) -> None:
        """IPython would prefer the `__repr__` of a dataclass or a model to an inherited method."""
        super().__init_subclass__()
        cls._repr_pretty_ = Displayed._repr_pretty_  # type: ignore[method-assign]

    def _view(self, *choices: Any) -> View:
        """The one way from a result up to the layer that draws it."""
        view: View = importlib.import_module("fockstack.plots.views").view_of(self, *choices)
        return view

    def plot(self) -> "Figure":
        """Draw this object.

        Returns:
            A new Matplotlib figure.
        """
        return self._view().drawing.plot()

    def _repr_html_(self) -> str:
        title, facts, drawing = self._view()
        cell = '<td style="text-align:left">{}</td>'
        rows = ("".join(cell.format(escape(text)) for text in row) for row in facts.items())
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        # The classes keep MathJax away from dollar signs in names.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>'
            f'<table>{table}</table><img alt="{escape(title)}" src="{drawing.uri()}"></div>'
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython stores a text form too, and the default one would list every sample."""
        title, facts, _ = self._view()
        printer.text("\n  ".join([title, *(f"{name}: {fact}" for name, fact in facts.items())]))
