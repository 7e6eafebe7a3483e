"""Simulated outcomes in figures."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from fockstack.common.display import View
from fockstack.common.errors import InputError
from fockstack.plots.drawing import BLUE, GREY, ORANGE, WIDTH, Drawing, key, legend_below, literal
from fockstack.plots.states import state_drawing
from fockstack.pulses.decoding import LEAKED
from fockstack.simulation.sampler.sample import Samples
from fockstack.simulation.simulate import Simulation

_MOST_OUTCOMES = 27
_PNG_DPI = 150


def simulation_view(result: Simulation, part: str = "outcomes") -> View:
    """`part` may also be `state` or `unselected_state`."""
    facts = {
        "Engine": f"{result.engine} ({result.method})",
        "Fock cutoff": f"{result.cutoff} levels; {result.population_at_cutoff:.0e} in the top one",
    }
    if result.kept < 1:
        facts["Shots kept"] = f"{result.kept:.1%}"
    if part != "outcomes":
        state = result.state if part == "state" or result.kept == 1 else result.unselected_state
        if state is None or not result.state_of:
            cause = "no shot is kept" if result.state_of else "simulate was given no state_of"
            raise InputError(f"there is no state to draw, because {cause}")
        return View("Simulated state", facts, state_drawing(state, result.state_of))
    series: dict[str, Mapping[str, float]] = {}
    if result.probabilities and "" not in result.probabilities and not result.counted:
        facts["Leakage"] = f"{result.leakage:.3g}"
        series["before readout"] = {**result.probabilities, "leaked": result.leakage or 0.0}
        if raw := result.unselected_probabilities:
            series["without post-selection"] = {**raw, "leaked": result.unselected_leakage or 0.0}
    label = "results" if result.counted else "values of the variables"
    if result.counts:
        shares: dict[str, float] = {}
        total = sum(result.counts.values())
        for outcome, count in result.counts.items():
            name = "leaked" if "x" in outcome else outcome
            shares[name] = shares.get(name, 0.0) + count / total
        series[f"{total:,} {'kept ' * bool(result.discarded)}shots, as read out"] = shares
    if not series and result.results:
        series, label = {"the body's readings": result.results}, "results"
    if not series:
        ancillas = (result.ancilla_populations or {}).items()
        levels = {f"{name}: {n}": share for name, own in ancillas for n, share in enumerate(own)}
        series, label = {"at the end of the body": levels}, "level of the ancilla"
    return View("Simulated outcomes", facts, _outcomes(series, label))


def picture_file(result: Simulation, kind: str) -> bytes:
    """The state if there is one, and otherwise the outcomes, as `svg` or `png`."""
    part = (
        "outcomes"
        if not result.state_of
        else "unselected_state"
        if result.state is None
        else "state"
    )
    drawing = simulation_view(result, part).drawing
    if kind == "svg":
        return drawing.svg()
    buffer = io.BytesIO()
    drawing.plot().savefig(buffer, format=kind, dpi=_PNG_DPI)
    return buffer.getvalue()


def _outcomes(series: Mapping[str, Mapping[str, float]], quantity: str) -> Drawing:
    """The likeliest outcomes of the first series, in the order of their values."""
    first, *_ = series.values()
    names = [name for name in first if name != "leaked"]
    kept = set(sorted(names, key=lambda name: -first[name])[:_MOST_OUTCOMES])
    shown = [name for name in names if name in kept] + ["leaked"] * ("variables" in quantity)
    title = f"The {len(kept)} likeliest of {len(names):,} outcomes" * (len(kept) < len(names))
    labels = [literal(name, 32) for name in shown]
    longest = max(map(len, labels), default=0)
    upright = longest * len(labels) > 100

    def draw(figure: FigureBase) -> None:
        axes, width = figure.subplots(), 0.8 / len(series)
        colours = dict(
            zip(series, (BLUE, GREY, ORANGE) if len(series) > 2 else (BLUE, ORANGE), strict=False)
        )
        for number, (label, shares) in enumerate(series.items()):
            at = np.arange(len(shown)) - 0.4 + (number + 0.5) * width
            axes.bar(at, [shares.get(name, 0.0) for name in shown], width, color=colours[label])
        axes.set_xticks(range(len(shown)), labels, rotation=90 * upright, size=9)
        axes.set(xlabel=quantity, ylabel="probability", title=title)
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
    if not samples.kept.all():
        facts["Shots kept"] = f"{samples.kept.mean():.1%}; the figure has all of them"

    def draw(figure: FigureBase) -> None:
        axes, bottom = figure.subplots(), np.zeros(variables)
        levels = range(samples.levels.max(initial=-1) + 1)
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
