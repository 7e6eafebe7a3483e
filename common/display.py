"""`.plot()` and the notebook display. Matplotlib is imported only once either is used."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fockstack.plots.drawing import Drawing


class View(NamedTuple):
    """What a notebook shows of an object: a title, a few facts and a figure."""

    title: str
    facts: Mapping[str, str]
    drawing: "Drawing"


class Displayed(ABC):
    def __init_subclass__(cls) -> None:
        """IPython would prefer the `__repr__` of a dataclass or a model to an inherited method."""
        super().__init_subclass__()
        cls._repr_pretty_ = Displayed._repr_pretty_  # type: ignore[method-assign]

    @abstractmethod
    def _view(self) -> View: ...

    def plot(self) -> "Figure":
        """A new Matplotlib figure of this object."""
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
