"""A simulated state, as each element's Wigner function and Fock populations."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from fockstack.plots.drawing import BLUE, RED, WIDTH, Drawing, literal

if TYPE_CHECKING:
    from qutip import Qobj

_COLOURS = LinearSegmentedColormap.from_list("wigner", [BLUE, "white", RED])
_POINTS = 121
_VISIBLE = 1e-3
_MARGIN = 1.3  # In α, beyond the highest Fock level that is visibly occupied.


def state_drawing(state: "Qobj", names: Sequence[str]) -> Drawing:
    """One row for each tensor factor. W(α) is 2/π times the parity after a displacement by −α."""
    from qutip import wigner

    def draw(figure: FigureBase) -> None:
        rows = figure.subplots(len(names), 2, squeeze=False, width_ratios=(1, 1.2))
        for axis, (name, (left, right)) in enumerate(zip(names, rows, strict=True)):
            own = state.ptrace(axis)
            populations = own.diag().real
            highest = int(np.flatnonzero(populations > _VISIBLE).max(initial=0))
            reach = math.sqrt(highest) * 0.8 + _MARGIN
            alphas = np.linspace(-reach, reach, _POINTS)
            image = left.imshow(
                wigner(own, alphas, alphas, g=2),
                origin="lower",
                extent=(-reach, reach, -reach, reach),
                cmap=_COLOURS,
                vmin=-2 / math.pi,
                vmax=2 / math.pi,
            )
            left.set(xlabel="Re α", ylabel="Im α", title=f"Wigner function of {literal(name)}")
            figure.colorbar(image, ax=left, label="W(α)")
            shown = populations[: highest + 3]
            right.bar(range(len(shown)), shown, 0.8, color=BLUE)
            right.set(xlabel="Fock level", ylabel="probability", title="Populations")
            right.xaxis.set_major_locator(MaxNLocator(16, integer=True))
            right.grid(axis="y")

    return Drawing(WIDTH, 3.7 * len(names), draw)
