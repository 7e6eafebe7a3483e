"""Drawing nodes and links: shared by the maps of devices and the graphs of problems."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from fockstack.common.arrays import Array
from fockstack.plots.drawing import GREY, INK, literal

Places = Mapping[Any, Array]
_MOST_UNTANGLED, _MOST_BY_STRESS = 24, 200
_STARTS, _CLEARANCE = 4, 0.25
_MOST_VECTOR_ITEMS = 3000
_LONGEST_INSIDE = 4
_LARGEST_DISC = 30


def layout(graph: nx.Graph) -> dict[Any, Array]:
    """Links about one unit long, with the separate parts side by side in rows."""
    parts = [_connected(graph.subgraph(nodes)) for nodes in nx.connected_components(graph)]
    sizes = [np.ptp(list(part.values()), axis=0) + 1 for part in parts]
    row_width = math.sqrt(2 * sum(size.prod() for size in sizes))
    places: dict[Any, Array] = {}
    x = y = row_height = 0.0
    for part, (width, height) in zip(parts, sizes, strict=True):
        if x and x + width > row_width:
            x, y, row_height = 0.0, y - row_height, 0.0
        places |= {node: place + np.array([x, y + 1 - height]) for node, place in part.items()}
        x, row_height = x + width, max(row_height, height)
    return places


def _connected(graph: nx.Graph) -> dict[Any, Array]:
    """Its longer side lies level, and its lower left corner at the origin."""
    nodes = list(graph)
    if len(nodes) == 1:
        return {nodes[0]: np.zeros(2)}
    numbered = nx.convert_node_labels_to_integers(graph)
    if len(nodes) <= _MOST_UNTANGLED:
        points = _untangled(numbered)
    elif len(nodes) <= _MOST_BY_STRESS:
        points = _by_stress(numbered, seed=0)
    else:
        points = _in_units(numbered, nx.circular_layout(numbered))
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return dict(zip(nodes, points - points.min(axis=0), strict=True))


def _in_units(graph: nx.Graph, found: Places) -> Array:
    unit = np.median([np.linalg.norm(found[a] - found[b]) for a, b in graph.edges])
    return np.array([found[node] / unit for node in graph])


def _by_stress(graph: nx.Graph, seed: int) -> Array:
    start = nx.spring_layout(graph, weight=None, seed=seed)
    return _in_units(graph, nx.kamada_kawai_layout(graph, pos=start, weight=None))


def _untangled(graph: nx.Graph) -> Array:
    """Stress alone lets a link run through a third node, where it would read as two links."""
    hops = nx.floyd_warshall_numpy(graph, weight=None)[np.triu_indices(len(graph), 1)]
    first, second = np.transpose(graph.edges)
    nodes = np.arange(len(graph))[:, None]
    foreign = (nodes != first) & (nodes != second)

    def energy(flat: Array) -> float:
        z = np.ascontiguousarray(flat).view(complex)
        link = z[second] - z[first] + 1e-9
        along = (z[:, None] - z[first]) / link
        clearance = abs((along - along.real.clip(0, 1)) * link)[foreign]
        stress = ((pdist(flat.reshape(-1, 2)) / hops - 1) ** 2).sum()
        return float(stress + 40 * ((_CLEARANCE - clearance).clip(0) ** 2).sum())

    start = min((_by_stress(graph, seed).ravel() for seed in range(_STARTS)), key=energy)
    found = minimize(energy, start, method="L-BFGS-B", options={"maxiter": 25})
    return np.asarray(found.x.reshape(-1, 2))


class Map:
    """Places fitted into a box of inches, with discs as large as their spacing allows."""

    def __init__(self, places: Places, width: float, tallest: float, margin: float = 0.45) -> None:
        self.places, self.width = places, width
        points = np.array(list(places.values()))
        self._middle, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
        gaps = KDTree(points).query(points, k=2)[0][:, 1]
        gap = float(np.quantile(gaps, 0.1)) if len(points) > 1 else 1.0
        room = np.array([width - 3 * margin, tallest - 2 * margin])
        self._inches = min(*(room / np.maximum(extent, 1e-9)), 1.3 / max(gap, 1e-9))
        self.height = float(extent[1] * self._inches + 2 * margin)
        self.disc = float(np.clip(0.8 * 72 * gap * self._inches, 2, _LARGEST_DISC))
        """The diameter of a node, in points."""

    def frame(self, axes: Axes) -> None:
        half = np.array([self.width, self.height]) / self._inches / 2
        low, high = self._middle - half, self._middle + half
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set_axis_off()

    def links(self, axes: Axes, pairs: Iterable[Sequence[Any]], **style: Any) -> None:
        lines = [[self.places[node] for node in pair] for pair in pairs]
        many = len(lines) > _MOST_VECTOR_ITEMS
        axes.add_collection(LineCollection(lines, rasterized=many, **style))

    def tags(self, axes: Axes, nodes: Iterable[str]) -> None:
        """Small names beside the discs, if they are at their largest."""
        style: Any = {"textcoords": "offset points", "size": 7.5, "color": GREY, "in_layout": False}
        for node in nodes if self.disc == _LARGEST_DISC else ():
            axes.annotate(literal(node, 8), tuple(self.places[node]), (15, 7), **style)

    def nodes(
        self,
        axes: Axes,
        colours: Mapping[Any, str],
        names: Mapping[Any, str],
        marker: str = "o",
        scale: float = 1.0,
    ) -> None:
        """Short names go inside their discs, long ones below, and none where there is no room."""
        disc, many = scale * self.disc, len(colours) > _MOST_VECTOR_ITEMS
        x, y = np.reshape([self.places[node] for node in colours], (-1, 2)).T
        style: Any = {"marker": marker, "edgecolors": "white", "linewidths": disc / 25}
        axes.scatter(x, y, disc**2, list(colours.values()), zorder=3, rasterized=many, **style)
        longest = max(map(len, names.values()), default=1)
        size = min(10.0, 1.25 * disc / max(longest, 2.4))
        for node, name in names.items():
            at = tuple(self.places[node])
            if longest <= _LONGEST_INSIDE and size >= 5:
                ink = "white" if np.dot(to_rgb(colours[node]), (0.3, 0.6, 0.1)) < 0.55 else INK
                style = {"ha": "center", "va": "center_baseline", "color": ink, "size": size}
                axes.annotate(literal(name), at, zorder=4, **style)
            elif self.disc >= 20:
                side = 1 if at[1] > self._middle[1] + 0.1 else -1
                axes.annotate(
                    literal(name, 18),
                    at,
                    (0, side * (disc / 2 + 8)),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    size=9,
                    zorder=4,
                    in_layout=False,
                    bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1},
                )
