"""An assignment, drawn on its problem's graph."""

import math
from collections import defaultdict
from collections.abc import Sequence

import matplotlib as mpl
import networkx as nx
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from fockstack.common.arrays import Array
from fockstack.common.wording import counted
from fockstack.plots.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    PINK,
    SKY,
    YELLOW,
    Drawing,
    key,
    legend_below,
)
from fockstack.plots.network import Map, layout
from fockstack.problems.problem import Problem

Pair = tuple[int, int]
_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, "#5b3a8c", "#8c6d46")
_MISSED = "#c81e1e"
_MOST_DENSE, _MOST_SPARSE = 40, 150
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def value_colours(problem: Problem) -> Sequence[str]:
    if (count := max(problem.sizes)) <= len(_COLOURS):
        return _COLOURS
    return [to_hex(colour) for colour in mpl.colormaps["turbo"](np.linspace(0.05, 0.95, count))]


def edge_weights(problem: Problem) -> dict[Pair, float] | None:
    """If the problem is to cut the most weight of a graph, and every edge is worth cutting."""
    if problem.minimise or any(table.any() for table in problem.unary.values()):
        return None
    weights = {pair: float(table.max()) for pair, table in problem.binary.items()}
    for pair, table in problem.binary.items():
        if not np.array_equal(table, weights[pair] * (1 - np.eye(*table.shape))):
            return None
    return weights or None


def missed_pairs(problem: Problem, assignment: Sequence[int]) -> list[Pair]:
    """The pairs whose term falls short of its best: for a colouring, the edges left uncut."""
    scores = ((pair, problem.sign * table) for pair, table in problem.binary.items())
    return [(i, j) for (i, j), s in scores if s[assignment[i], assignment[j]] < s.max()]


def coloured_graph(problem: Problem, assignment: Sequence[int] | None, width: float) -> Drawing:
    """A large graph would be a tangle, so its nodes are gathered by value instead."""
    count, palette = len(problem.names), value_colours(problem)
    bound = [tuple(c.variables) for c in problem.constraints if len(c.variables) == 2]
    graph = nx.empty_graph(count)
    graph.add_edges_from([*problem.binary, *bound])
    sparse = count <= _MOST_SPARSE and graph.number_of_edges() <= 2 * count
    gathered = count > _MOST_DENSE and not sparse
    places = _gathered(assignment or [0] * count) if gathered else layout(graph)
    chart = Map(places, width, width if count > 20 else 3.7, 0.15 if gathered else 0.45)
    missed = missed_pairs(problem, assignment) if assignment else []
    met = sorted(problem.binary.keys() - set(missed))
    spread = {pair: float(np.ptp(table)) for pair, table in problem.binary.items()}
    widest = max(spread.values(), default=0.0) or 1.0
    weighted = len(set(spread.values())) > 1
    nouns = (
        ("cut edge", "uncut edge") if edge_weights(problem) else ("optimal term", "suboptimal term")
    )

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        chart.frame(axes)
        handles = [key(str(value), palette[value], "o") for value in sorted(set(assignment or ()))]
        handles = handles if len(handles) <= len(_COLOURS) else []
        for pairs, colour, noun in ((met, GREY, nouns[0]), (missed, _MISSED, nouns[1])):
            crowding = min(1.0, (30 / max(len(pairs), 1)) ** 0.5)
            widths = [0.6 + 2.6 * spread[pair] / widest if weighted else 1.6 for pair in pairs]
            style = {"color": colour, "alpha": max(crowding, 0.04) ** 0.7}
            chart.links(axes, pairs, lw=np.multiply(widths, max(crowding, 0.3)), **style)
            if pairs and assignment:
                handles.append(Line2D([], [], color=colour, label=counted(len(pairs), noun)))
        if bound:
            chart.links(axes, bound, color=INK, linestyle=":", linewidth=1.2)
            handles.append(Line2D([], [], color=INK, linestyle=":", label="constraint"))
        fills = [palette[value] for value in assignment] if assignment else [PALE] * count
        chart.nodes(axes, dict(enumerate(fills)), dict(enumerate(problem.names)))
        legend_below(figure, handles, round(width) + 1)

    return Drawing(width, chart.height + 0.4, draw)


def _gathered(assignment: Sequence[int]) -> dict[int, Array]:
    """A sunflower head for each value, and the heads in a ring."""
    groups = defaultdict(list)
    for node, value in enumerate(assignment):
        groups[value].append(node)
    head = math.sqrt(max(map(len, groups.values())))
    ring = 1.3 * head / math.sin(math.pi / len(groups)) if len(groups) > 1 else 0.0
    places = {}
    for number, value in enumerate(sorted(groups)):
        centre = -ring * np.exp(1j * math.pi * (0.5 + (1 - 2 * (number + 1)) / len(groups)))
        for rank, node in enumerate(groups[value]):
            point = centre + math.sqrt(rank + 0.5) * np.exp(1j * _GOLDEN_ANGLE * rank)
            places[node] = np.array([point.real, point.imag])
    return places
