"""Simulated outcomes in figures."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from fockstack.common.display import View
from fockstack.plots.drawing import BLUE, GREY, ORANGE, WIDTH, Drawing, key, legend_below, literal
from fockstack.pulses.decoding import LEAKED
from fockstack.simulation.sampler.sample import Samples
from fockstack.simulation.simulate import Simulation

_MOST_OUTCOMES = 27


def simulation_view(result: Simulation) -> View:
    facts = {
        "Engine": f"{result.engine} ({result.method})",
        "Fock cutoff": f"{result.cutoff} levels; {result.population_at_cutoff:.0e} in the top one",
    }
    series: dict[str, Mapping[str, float]] = {}
    if result.probabilities is not None:
        facts["Leakage"] = f"{result.leakage:.3g}"
        series["before readout"] = {**result.probabilities, "leaked": result.leakage or 0.0}
    if result.counts is not None and result.shots:
        shares: dict[str, float] = {}
        for outcome, count in result.counts.items():
            name = "leaked" if "x" in outcome else outcome
            shares[name] = shares.get(name, 0.0) + count / result.shots
        series[f"{result.shots:,} shots, as read out"] = shares
    return View("Simulated outcomes", facts, _outcomes(series))


def _outcomes(series: Mapping[str, Mapping[str, float]]) -> Drawing:
    """The likeliest outcomes of the first series, in the order of their values."""
    first, *_ = series.values()
    names = [name for name in first if name != "leaked"]
    kept = set(sorted(names, key=lambda name: -first[name])[:_MOST_OUTCOMES])
    shown = [name for name in names if name in kept] + ["leaked"]
    title = f"The {len(kept)} likeliest of {len(names):,} outcomes" * (len(kept) < len(names))
    labels = [literal(name, 32) for name in shown]
    longest = max(map(len, labels))
    upright = longest * len(labels) > 100

    def draw(figure: FigureBase) -> None:
        axes, width = figure.subplots(), 0.8 / len(series)
        colours = dict(zip(series, (BLUE, ORANGE), strict=False))
        for number, (label, chances) in enumerate(series.items()):
            at = np.arange(len(shown)) - 0.4 + (number + 0.5) * width
            axes.bar(at, [chances.get(name, 0.0) for name in shown], width, color=colours[label])
        axes.set_xticks(range(len(shown)), labels, rotation=90 * upright, size=9)
        axes.set(xlabel="values of the variables", ylabel="probability", title=title)
        axes.grid(axis="y")
        legend_below(figure, [key(label, colour) for label, colour in colours.items()])

    return Drawing(WIDTH, 3.2 + 0.07 * longest * upright, draw)


def samples_view(samples: Samples) -> View:
    shots, variables = samples.levels.shape
    leaked = samples.levels == LEAKED
    facts = {
        "Shots with a leaked qudit": f"{leaked.any(axis=1).mean():.1%}",
        "Quantum jumps in a shot": f"{samples.jumps:.3g}",
    }

    def draw(figure: FigureBase) -> None:
        axes, bottom = figure.subplots(), np.zeros(variables)
        levels = range(samples.levels.max() + 1)
        for level in (*levels, LEAKED):
            share = (samples.levels == level).mean(axis=0)
            shade = 1 - 0.8 * level / max(len(levels) - 1, 1)
            colour, label = (GREY, "leaked") if level == LEAKED else ((ORANGE, shade), str(level))
            axes.bar(range(variables), share, 0.8, bottom, color=colour, label=label)
            bottom = bottom + share
        axes.set(xlabel="variable index", ylabel="share of shots", title="Fock level read out")
        axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
        legend_below(figure, axes.get_legend_handles_labels()[0], 10)

    return View(f"{shots:,} simulated shots", facts, Drawing(WIDTH, 3.2, draw))
