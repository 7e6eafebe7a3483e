"""A schedule's gate records as a circuit diagram, or as blocks in time."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from fockstack.plots.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    WIDTH,
    YELLOW,
    Drawing,
    key,
    legend_below,
    literal,
    message,
    name_rows,
)
from fockstack.pulses.schedule import GateRecord, Schedule

_NAMES = {
    "snap": "SNAP",
    "ecd": "ECD",
    "cnod": "CNOD",
    "cross_kerr": "cross-Kerr wait",
    "rotation": "ancilla rotation",
}
_LETTERS = {"cross_kerr": "K"}
_ROLES = {"prepare": SKY, "edge": ORANGE, "swap": GREEN, "mixer": PINK}
_COLUMNS_IN_A_STRIP = 50
_MOST_ROWS_IN_ALL = 36
_MOST_STRIPS = 6


class _Placed(NamedTuple):
    """A logical gate from column `first` up to `stop`, and each native gate's column and rows."""

    role: str
    rows: list[int]
    first: int
    stop: int
    native: list[tuple[str, int, list[int]]]


def role(gate: GateRecord) -> str:
    """What the gate is for, such as `edge`: its label without the modes."""
    return gate.label.removesuffix(" " + " ".join(wires(gate)))


def wires(gate: GateRecord) -> tuple[str, ...]:
    """The modes that the gate acts on: its label names them, and not its spectators."""
    starts = (gate.modes[:count] for count in range(len(gate.modes), 0, -1))
    return next((s for s in starts if gate.label.endswith(" " + " ".join(s))), gate.modes)


def native_name(kind: str) -> str:
    return _NAMES.get(kind, kind.replace("_", " "))


def fits_whole(schedule: Schedule) -> bool:
    modes, placed = _place(schedule, schedule.gates)
    strips = _strips(placed)
    return strips <= _MOST_STRIPS and strips * len(modes) <= _MOST_ROWS_IN_ALL


def native_circuit(schedule: Schedule) -> Drawing:
    """Every gate if they fit a page, and otherwise the first of each kind."""
    gates, whole = schedule.gates, fits_whole(schedule)
    if not gates:
        return message("No gates")
    if not whole:
        gates = tuple(gate for gate in {role(g): g for g in reversed(gates)}.values())
        gates = tuple(sorted(gates, key=lambda gate: gate.start_ns))
    modes, placed = _place(schedule, gates, in_turn=not whole)
    total, colours = max(gate.stop for gate in placed), _colours(schedule)
    strips = min(_strips(placed), _MOST_STRIPS)
    columns = max(min(-(-total // strips), _COLUMNS_IN_A_STRIP), 24)
    inches = min((WIDTH - 0.6) / columns, 0.3)
    title = "" if whole else "The first gate of each kind"
    if total > strips * columns:
        title += f", cut after {strips * columns} of {total} steps"

    def draw(figure: FigureBase) -> None:
        every = figure.subplots(strips, squeeze=False)[:, 0]
        for number, axes in enumerate(every):
            start = number * columns
            name_rows(axes, modes)
            axes.set(xlim=(start - 0.6, start + columns - 0.4), xticks=[])
            axes.spines["bottom"].set_visible(False)
            axes.hlines(range(len(modes)), start - 0.6, total - 0.4, GREY, linewidth=0.7)
            _draw_strip(axes, placed, range(start, start + columns), colours, 72 * inches)
        every[0].set_title(title)
        handles = [key(literal(name), colour, alpha=0.45) for name, colour in colours.items()]
        for kind in dict.fromkeys(kind for gate in placed for kind, _, _ in gate.native):
            name = literal(native_name(kind))
            if kind == "beamsplitter":
                handles.append(Line2D([], [], color=INK, marker="o", ms=4, label=name))
            else:
                handles.append(Line2D([], [], ls="", label=f"{_letter(kind)}: {name}"))
        legend_below(figure, handles, 8)

    height = strips * (0.2 + len(modes) * (inches + 0.09)) + 0.4 + 0.3 * bool(title)
    return Drawing(WIDTH, height, draw)


def gate_chart(schedule: Schedule) -> Drawing:
    """When each mode takes part in which kind of gate."""
    modes, colours = _modes(schedule, schedule.gates), _colours(schedule)
    rows = {mode: row for row, mode in enumerate(modes)}
    blocks = [(gate, rows[mode]) for gate in schedule.gates for mode in wires(gate)]

    def draw(figure: FigureBase) -> None:
        axes = figure.subplots()
        boxes = [_box(g.start_ns / 1e3, g.stop_ns / 1e3, row, 0.42) for g, row in blocks]
        fills = [colours[role(gate)] for gate, _ in blocks]
        many = len(boxes) > 1500
        axes.add_collection(PolyCollection(boxes, facecolors=fills, lw=0, rasterized=many))
        name_rows(axes, modes, step=-(-len(modes) // 24))
        stop_us = max(gate.stop_ns for gate in schedule.gates) / 1e3
        axes.set(xlim=(0, stop_us or 1), xlabel="time (µs)", title="Every gate, in time")
        legend_below(figure, [key(literal(name), colour) for name, colour in colours.items()])

    return Drawing(WIDTH, 1.3 + min(0.22 * len(modes), 4.2), draw)


def _modes(schedule: Schedule, gates: Sequence[GateRecord]) -> list[str]:
    used = {mode for gate in gates for mode in wires(gate)}
    return [mode for mode in schedule.device.modes if mode in used]


def _place(
    schedule: Schedule, gates: Sequence[GateRecord], in_turn: bool = False
) -> tuple[list[str], list[_Placed]]:
    """As far left as each can go. A gate keeps clear the rows that its lines cross."""
    modes = _modes(schedule, gates)
    row_of, free, placed = {mode: row for row, mode in enumerate(modes)}, [0] * len(modes), []
    for gate in sorted(gates, key=lambda gate: gate.start_ns):
        rows = sorted(row_of[mode] for mode in wires(gate))
        crossed = range(len(modes)) if in_turn else range(rows[0], rows[-1] + 1)
        first = max(free[row] for row in crossed)
        own, native = dict.fromkeys(rows, first), []
        for kind, *on in gate.native:
            at = [row_of[mode] for mode in on if row_of.get(mode) in own] or rows
            column = max(own[row] for row in at)
            own |= dict.fromkeys(at, column + 1)
            native.append((kind, column, at))
        stop = max(*own.values(), first + 1)
        free[crossed.start : crossed.stop] = [stop] * len(crossed)
        placed.append(_Placed(role(gate), rows, first, stop, native))
    return modes, placed


def _strips(placed: Sequence[_Placed]) -> int:
    return -(-max((gate.stop for gate in placed), default=1) // _COLUMNS_IN_A_STRIP)


def _colours(schedule: Schedule) -> dict[str, str]:
    others = cycle((BLUE, RED, YELLOW, GREY))
    return {
        name: _ROLES.get(name) or next(others) for name in dict.fromkeys(map(role, schedule.gates))
    }


def _letter(kind: str) -> str:
    return _LETTERS.get(kind) or literal(kind[0].upper())


def _box(left: float, right: float, row: float, half: float) -> list[tuple[float, float]]:
    return [(left, row - half), (right, row - half), (right, row + half), (left, row + half)]


def _draw_strip(
    axes: Axes, placed: Sequence[_Placed], columns: range, colours: dict[str, str], points: float
) -> None:
    bands, fills, boxes, dots = [], [], [], []
    for gate in placed:
        first, stop = max(gate.first, columns.start), min(gate.stop, columns.stop)
        if first < stop:
            bands += [_box(first - 0.47, stop - 0.53, row, 0.46) for row in gate.rows]
            fills += [colours[gate.role]] * len(gate.rows)
        for kind, column, rows in gate.native:
            if column not in columns:
                continue
            if len(rows) > 1:
                axes.plot([column] * len(rows), rows, color=INK, linewidth=1.2, zorder=2)
            if kind == "beamsplitter":
                dots += [(column, row) for row in rows]
                continue
            boxes += [_box(column - 0.37, column + 0.37, row, 0.3) for row in rows]
            for row in rows:
                size = min(0.6 * points, 10)
                style: Any = {"ha": "center", "va": "center_baseline", "size": size, "zorder": 4}
                axes.annotate(_letter(kind), (column, row), in_layout=False, **style)
    axes.add_collection(PolyCollection(bands, facecolors=fills, alpha=0.45, lw=0, zorder=0))
    axes.add_collection(PolyCollection(boxes, fc="white", ec=INK, lw=0.6, zorder=3))
    axes.scatter([x for x, _ in dots], [y for _, y in dots], (0.36 * points) ** 2, INK, zorder=3)
