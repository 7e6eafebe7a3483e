"""A device as a map of its elements, beside their lifetimes."""

from collections import Counter

import networkx as nx
import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from fockstack.common.arrays import Array
from fockstack.common.display import View
from fockstack.common.wording import counted, span
from fockstack.devices.model import Device
from fockstack.devices.values import list_values
from fockstack.plots.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    Drawing,
    key,
    legend_below,
    name_rows,
    side_by_side,
)
from fockstack.plots.network import Map, layout

MODE, ANCILLA, COUPLER = BLUE, ORANGE, GREEN
_BESIDE_ITS_MODE = np.array([0.36, 0.36])


def device_view(device: Device) -> View:
    kinds = Counter(value.provenance.kind for value in list_values(device))
    sizes = len(device.modes), len(device.ancillas), len(device.couplers)
    facts = {
        "Description": device.description,
        "Elements": ", ".join(map(counted, sizes, ("mode", "ancilla", "coupler"))),
        "Sidebands": device.sidebands
        and f"{span([line.full_scale_mhz for line in device.sidebands.values()])} MHz",
        "Dispersive shift": device.dispersive
        and f"{span([link.chi_khz for link in device.dispersive])} kHz",
        "Values": ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common()),
    }
    shown = {name: fact for name, fact in facts.items() if fact}
    return View(f"Device {device.name}", shown, side_by_side(_map(device), _lifetimes(device)))


def element_places(device: Device) -> dict[str, Array]:
    """A lattice keeps its rows and columns; any other device is laid out by its couplings."""
    index = {mode: number for number, mode in enumerate(device.modes)}
    pairs = [sorted(index[mode] for mode in coupler.modes) for coupler in device.couplers.values()]
    longest = max((b - a for a, b in pairs), default=1)
    columns = longest if longest > 1 else len(index)
    on_lattice = all(b - a == columns or (b - a == 1 and b % columns) for a, b in pairs)
    own_cells = all(len(device.links(name)) == 1 for name in (*device.modes, *device.ancillas))
    if on_lattice and own_cells:
        places = {m: np.array([n % columns, -(n // columns)], float) for m, n in index.items()}
        return places | {d.ancilla: places[d.mode] + _BESIDE_ITS_MODE for d in device.dispersive}
    graph = nx.Graph()
    graph.add_nodes_from([*device.modes, *device.ancillas])
    graph.add_edges_from(coupler.modes for coupler in device.couplers.values())
    graph.add_edges_from((link.ancilla, link.mode) for link in device.dispersive)
    return layout(graph)


def _map(device: Device) -> Drawing:
    chart = Map(element_places(device), 6.0, 4.8)

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        chart.frame(axes)
        handles = [key("mode", MODE, "o")]
        if device.ancillas:
            handles.append(key("ancilla", ANCILLA, "s"))
        for label, pairs, colour, width in (
            ("cross-Kerr", [cross.modes for cross in device.cross_kerr], PALE, 1.0),
            ("dispersive", [(d.ancilla, d.mode) for d in device.dispersive], ANCILLA, 1.2),
            ("coupler", [coupler.modes for coupler in device.couplers.values()], COUPLER, 2.2),
        ):
            if pairs:
                chart.links(axes, pairs, color=colour, linewidth=width)
                handles.append(Line2D([], [], color=colour, linewidth=width, label=label))
        for table, colour, marker, scale in (
            (device.modes, MODE, "o", 1.0),
            (device.ancillas, ANCILLA, "s", 0.75),
        ):
            chart.nodes(axes, dict.fromkeys(table, colour), {n: n for n in table}, marker, scale)
        legend_below(figure, handles)

    return Drawing(chart.width, max(chart.height + 0.4, 2.6), draw)


def _lifetimes(device: Device) -> Drawing:
    rows: dict[str, set[tuple[float, bool]]] = {}
    for path, value, mark, _ in list_values(device):
        if path.endswith((".t1_us", ".t2_us")):
            name = f"{path.partition('s.')[0]} T{path[-4]}"
            rows.setdefault(name, set()).add((value, mark.kind == "assumed"))

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        for row, (name, points) in enumerate(rows.items()):
            colour = MODE if name.startswith("mode") else ANCILLA
            for value, assumed in sorted(points):
                axes.plot(value, row, "o", color=colour, mfc="white" if assumed else colour)
        name_rows(axes, list(rows))
        decades = np.log10([value for points in rows.values() for value, _ in points])
        limits = 10 ** np.floor(decades.min() - 0.1), 10 ** np.ceil(decades.max() + 0.1)
        axes.set(xscale="log", xlim=limits, xlabel="lifetime (µs)")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(axis="x")
        axes.set_box_aspect(0.7)
        if any(assumed for points in rows.values() for _, assumed in points):
            legend_below(figure, [key("assumed", GREY, "o", mfc="white")])

    return Drawing(3.6, 2.6, draw)
