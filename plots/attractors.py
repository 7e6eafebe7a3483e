"""How a delay pulls the levels to vacuum, and what NDAR gains from it."""

import numpy as np
from matplotlib.figure import FigureBase

from fockstack.common.display import View
from fockstack.ndar.analysis.attractor import Attractor
from fockstack.plots.drawing import BLUE, INK, WIDTH, Drawing


def attractor_view(found: Attractor) -> View:
    losses = [delay.loss for delay in found.delays]
    vacuum = np.transpose([delay.vacuum_by_temperature for delay in found.delays])
    scores = np.array([(delay.score, delay.score_stderr) for delay in found.delays], float).T

    def draw(figure: FigureBase) -> None:
        left, right = figure.subplots(1, 2, sharex=True)
        own = [delay.pull.populations[0] for delay in found.delays]
        left.plot(losses, own, "o-", color=INK, ms=4, zorder=3, label="device file")
        for temperature_mk, populations in zip(found.temperatures_mk, vacuum, strict=True):
            left.plot(losses, populations, lw=1.2, label=f"{temperature_mk:g} mK")
        left.set(title="Pull of the delay", xlabel="loss", ylabel="population of vacuum")
        left.legend()
        right.errorbar(losses, *scores, fmt="o-", color=BLUE, ms=4)
        right.axvline(found.recommended_loss, color=INK, ls="--", lw=0.9, label="recommended")
        right.set(title="Modelled NDAR", xlabel="loss", ylabel="mean best value so far")
        right.legend()

    facts = {"Recommended loss": f"{found.recommended_loss:g}"}
    return View(f"Attractor on {found.device}", facts, Drawing(WIDTH, 3.4, draw))
