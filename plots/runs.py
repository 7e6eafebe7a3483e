"""A run in figures: its answer, its rounds beside the controls, and the values of its shots."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fockstack.common.arrays import Array
from fockstack.common.display import View
from fockstack.common.wording import counted, numeral
from fockstack.ndar.run import Run
from fockstack.plots.assignments import coloured_graph, edge_weights
from fockstack.plots.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    SKY,
    WIDTH,
    Drawing,
    key,
    legend_below,
    message,
    side_by_side,
)
from fockstack.problems.problem import from_labels

METHODS = {
    "ndar": ("NDAR, other seeds", SKY),
    "qaoa": ("plain QAOA", PINK),
    "twin": ("classical twin", GREY),
    "uniform": ("NDAR with no circuit", ORANGE),
    "annealing": ("simulated annealing", GREEN),
    "classical": ("classical solver, equal time", INK),
}
_MOST_MARKED_ROUNDS = 40
_MOST_HISTOGRAMS, _MOST_BINS = 20, 70


def run_view(run: Run) -> View:
    facts = {"Rounds": str(len(run.history)), "Shots": shots_from(run)}
    return View(headline(run), facts, side_by_side(answer(run, 4.4), rounds(run, WIDTH - 4.4)))


def headline(run: Run) -> str:
    """The answer in one line."""
    if (best := run.best_value) is None:
        if run.controls and run.controls.infeasible:
            return "The problem is infeasible"
        return "No valid shot" if run.history else "No counts yet"
    if (weights := edge_weights(run.problem)) is None:
        return f"{'Lowest' if run.problem.minimise else 'Highest'} value found: {numeral(best)}"
    colours = f"{max(run.problem.sizes)} colours cut"
    if set(weights.values()) == {1.0}:
        return f"{colours} {best:,.0f} of {counted(len(weights), 'edge')}"
    return f"{colours} a weight of {numeral(best)} out of {numeral(sum(weights.values()))}"


def shots_from(run: Run) -> str:
    """Where the shots came from. Only a lab's counts and a user's own sampler may be real."""
    settings = run.settings
    if settings.sampler == "device" and run.device:
        return f"simulated from the pulses, under the noise of the device {run.device.name}"
    return {
        "device": f"simulated in Qiskit Aer, on qubits in the {settings.encoding} encoding",
        "ideal": "simulated from ideal QAOA and a model of loss, with no device",
        "twin": "drawn from the exact marginals of ideal QAOA, with no circuit or device",
        "uniform": "drawn at random and put through a model of loss, with no circuit or device",
        "lab": "given as counts; Fockstack cannot tell measured counts from simulated ones",
        "qiskit": "taken from a Qiskit sampler, which may be a simulator or a machine",
    }[settings.sampler]


def positions(run: Run) -> dict[str, int]:
    """The best assignment, with each value as its number from 0, whatever its label."""
    found = run.assignment
    values = from_labels(run.problem, list(found.values()), "the answer") if found else ()
    return dict(zip(run.problem.names, values, strict=False))


def answer(run: Run, width: float) -> Drawing:
    found = positions(run)
    return coloured_graph(run.problem, (found and list(found.values())) or None, width)


def rounds(run: Run, width: float) -> Drawing:
    """The best so far, beside its mean over the seeds of each control."""
    if run.best_value is None:
        return message(headline(run))
    sign, controls = run.problem.sign, run.controls
    numbers = [found.round for found in run.history]
    bests, means, errors = np.array([(r.best, r.mean, r.stderr) for r in run.history], float).T
    dot = 5 if len(numbers) <= _MOST_MARKED_ROUNDS else 0

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        so_far = sign * np.fmax.accumulate(sign * bests)
        axes.plot(numbers, so_far, "o-", color=BLUE, lw=2.4, ms=dot, zorder=3, label="this run")
        for place, (name, arm) in enumerate(controls.arms.items() if controls else (), 1):
            label, colour = METHODS[name]
            curve = np.array(arm.curve, float)
            # Set a little aside, or equal curves would hide each other.
            at = np.arange(1, len(curve) + 1) + 0.04 * place
            axes.plot(at, curve, "o-", color=colour, ms=0.6 * dot, zorder=4, lw=1.3, label=label)
            if arm.mean_interval:
                axes.vlines(at[-1], *arm.mean_interval, colour, linewidth=3, alpha=0.5, zorder=4)
        label = "mean shot of this run"
        axes.plot(numbers, means, "o:", color=GREY, ms=0.6 * dot, lw=1.2, label=label)
        axes.fill_between(numbers, means - errors, means + errors, color=GREY, alpha=0.2, lw=0)
        if controls and controls.optimum is not None:
            axes.axhline(controls.optimum, color=INK, ls="--", lw=0.9, label="proved optimum")
        axes.set(xlabel="round", xlim=(0.6, len(numbers) + 0.5), title="Best value so far")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _value_axis(axes, run)
        legend_below(figure, axes.get_legend_handles_labels()[0], 4 if width > 8 else 2)

    return Drawing(width, 3.9, draw)


def distributions(run: Run, width: float) -> Drawing:
    """A histogram for each round, or for evenly spaced ones, all on one scale."""
    every = [found for found in run.history if found.distribution]
    if not every:
        return message(headline(run))
    picks = np.linspace(0, len(every) - 1, min(len(every), _MOST_HISTOGRAMS))
    shown = [every[round(pick)] for pick in picks]
    tables = [np.array(found.distribution, float).T for found in shown]
    edges = _bin_edges(np.concatenate([values for values, _ in tables]))
    shares = np.array([np.histogram(v, edges, weights=n / n.sum())[0] for v, n in tables])
    gap = 0.08 * (edges[1] - edges[0]) * (len(edges) < 30)

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        for column, (found, share) in enumerate(zip(shown, shares, strict=True)):
            halves = 0.46 * share / shares.max()
            bars = [
                [(column + x * half, y) for x, y in ((-1, low), (1, low), (1, high), (-1, high))]
                for half, low, high in zip(halves, edges + gap, edges[1:] - gap, strict=False)
                if half
            ]
            # An edge keeps a single shot in sight.
            colour = SKY if found.loss else GREY
            axes.add_collection(PolyCollection(bars, color=colour, linewidth=0.5))
        means = np.array([found.mean for found in shown], float)
        axes.plot(means, "o-", color=INK, ms=3, lw=1)
        axes.set_xticks(range(len(shown)), [str(found.round) for found in shown])
        axes.set(xlabel="round", xlim=(-0.6, len(shown) - 0.4), title="Values of the shots")
        _value_axis(axes, run)
        kinds = {"no added loss": (GREY, False), "with added loss": (SKY, True)}
        lossy = {bool(found.loss) for found in shown}
        handles = [key(name, colour) for name, (colour, loss) in kinds.items() if loss in lossy]
        mean = Line2D([], [], color=INK, marker="o", ms=3, lw=1, label="mean")
        legend_below(figure, [*handles, mean])

    return Drawing(width, 3.9, draw)


def _bin_edges(values: Array) -> Array:
    """Each bin holds a whole number of the smallest steps between values, or stripes would show."""
    distinct = np.unique(values)
    extent = np.ptp(distinct)
    steps = np.diff(distinct)
    steps = steps[steps > 1e-9 * abs(distinct).max()]  # Smaller ones are rounding.
    step = steps.min() if steps.size else 1.0
    size = step * np.ceil((extent / step + 1) / _MOST_BINS)
    return np.asarray(distinct[0] - step / 2 + size * np.arange((extent + step / 2) // size + 2))


def _value_axis(axes: Axes, run: Run) -> None:
    weights = edge_weights(run.problem)
    if weights is None:
        axes.set_ylabel(f"value ({'lower' if run.problem.minimise else 'higher'} is better)")
    else:
        axes.set_ylabel("edges cut" if set(weights.values()) == {1.0} else "weight cut")
        whole = all(weight.is_integer() for weight in weights.values())
        axes.yaxis.set_major_locator(MaxNLocator(9, integer=whole, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
