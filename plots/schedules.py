"""A schedule as a timeline, with a row for each channel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from fockstack.common.arrays import Array
from fockstack.common.display import View
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.common.wording import counted, duration
from fockstack.devices.model import Device
from fockstack.plots.devices import ANCILLA, COUPLER, MODE
from fockstack.plots.drawing import (
    GREY,
    INK,
    PALE,
    WIDTH,
    Drawing,
    key,
    legend_below,
    message,
    name_rows,
)
from fockstack.plots.spectra import spectra
from fockstack.pulses.schedule import Acquire, GateRecord, Play, Schedule

_COLOURS = {"cavity": MODE, "ancilla": ANCILLA, "coupler": COUPLER}
_ACQUISITION = "#cbd2d9"
_MOST_NAMED_ROWS = 48
_MOST_VECTOR_POINTS = 12_000
# Beyond these a held sample is narrower than a line, and then narrower than a pixel.
_MOST_STEPS_WITH_QUADRATURES, _MOST_STEPS_DRAWN = 250, 200_000


class _Panel(NamedTuple):
    title: str
    items: Sequence[Play | Acquire]
    start_ns: float
    stop_ns: float
    origin_ns: float = 0.0


def schedule_view(schedule: Schedule, *window: Any) -> View:
    """`window` has the arguments of `timeline`, or the word "spectra" and the channels."""
    drawing = spectra(schedule, *window[1:]) if len(window) == 2 else timeline(schedule, *window)
    return View(f"Schedule for {schedule.device.name}", timing(schedule), drawing)


def timing(schedule: Schedule) -> dict[str, str]:
    plays = [item for item in (*schedule.body, *schedule.readout) if isinstance(item, Play)]
    channels = counted(len({play.channel for play in plays}), "channel")
    waveforms = counted(len(schedule.waveforms), "waveform")
    active_ns = _active_ns(schedule)
    parts = {
        "of gates": active_ns,
        "of delay": schedule.body_ns - active_ns,
        "of readout": schedule.duration_ns - schedule.body_ns,
    }
    times = ", ".join(f"{duration(time)} {name}" for name, time in parts.items() if time)
    return {
        "Pulses": f"{len(plays):,} on {channels}, from {waveforms}",
        "One shot": times or "takes no time",
    }


def timeline(
    schedule: Schedule,
    channels: Sequence[str] | None = None,
    start_ns: float | None = None,
    stop_ns: float | None = None,
) -> Drawing:
    """Without times, the gates and the readout each get a panel, and the delay is cut out."""
    panels = _panels(schedule, start_ns, stop_ns)
    rows = _rows(schedule.device, panels, channels)
    panels = [p._replace(items=[i for i in p.items if _channel(i) in rows]) for p in panels]
    if not (panels := [panel for panel in panels if panel.items]):
        return message("No pulses")
    painter = _Painter(schedule, rows, panels)

    def draw(figure: FigureBase) -> None:
        ratios = (3.2, 1)[: len(panels)]
        every = figure.subplots(1, len(panels), sharey=True, squeeze=False, width_ratios=ratios)[0]
        painter.label_rows(every[0])
        for axes, panel in zip(every, panels, strict=True):
            painter.paint(axes, panel)
        legend_below(figure, painter.keys())

    row_inches = 0.55 if painter.quadratures else 0.34
    return Drawing(WIDTH, 1.3 + min(row_inches * len(rows), 5.6), draw)


def gate_timeline(schedule: Schedule, gate: GateRecord) -> Drawing:
    """The pulses of one gate, without those that play beside it."""
    own = {*gate.modes, *gate.ancillas}
    playing = (
        play.channel for play in schedule.plays if gate.start_ns <= play.start_ns < gate.stop_ns
    )
    channels = [name for name in playing if own.issuperset(schedule.device.channels[name].elements)]
    return timeline(schedule, channels, gate.start_ns, gate.stop_ns)


def _active_ns(schedule: Schedule) -> float:
    ends = [*map(schedule.stop_ns, schedule.body), *(gate.stop_ns for gate in schedule.gates)]
    return max(ends, default=0.0)


def _panels(schedule: Schedule, start_ns: float | None, stop_ns: float | None) -> list[_Panel]:
    active_ns, body_ns = _active_ns(schedule), schedule.body_ns
    if start_ns is None and stop_ns is None:
        delay = f", then a delay of {duration(body_ns - active_ns)}" * (body_ns > active_ns)
        return [
            _Panel(f"Gates{delay}", schedule.body, 0, active_ns),
            _Panel("Readout", schedule.readout, body_ns, schedule.duration_ns, body_ns),
        ]
    start = start_ns or 0.0
    last_ns = active_ns if start < active_ns else schedule.duration_ns
    stop = last_ns if stop_ns is None else stop_ns
    if not 0 <= start < stop < np.inf:
        raise InputError(f"start_ns is {start:g}, but must be from 0 to below stop_ns, {stop:g}")
    items = (*schedule.body, *schedule.readout)
    inside = [item for item in items if item.start_ns < stop and schedule.stop_ns(item) > start]
    return [_Panel("", inside, start, stop)]


def _channel(item: Play | Acquire) -> str:
    return item.channel if isinstance(item, Play) else item.acquire


def _kind(device: Device, channel: str) -> str:
    if channel in device.modes:
        return "cavity"
    return "ancilla" if channel in device.ancillas else "coupler"


def _rows(device: Device, panels: Sequence[_Panel], chosen: Sequence[str] | None) -> dict[str, int]:
    """Cell by cell while the rows can be named, and otherwise kind by kind."""
    order = [*device.modes, *device.ancillas, *device.couplers]
    if chosen is not None:
        names = [chosen] if isinstance(chosen, str) else chosen
        for name in sorted(set(names) - set(order)):
            raise InputError(f"{device.name} has no channel {name!r}{suggestion(name, order)}")
        return {name: row for row, name in enumerate(dict.fromkeys(names))}
    used = {_channel(item) for panel in panels for item in panel.items}
    names = [name for name in order if name in used]
    if len(names) <= _MOST_NAMED_ROWS:

        def cell(name: str) -> int:
            modes = [link.mode for link in device.links(name)] or device.channels[name].elements
            return min(map(order.index, modes))

        names.sort(key=cell)
    return {name: row for row, name in enumerate(names)}


class _Painter:
    """Each kind of channel has one scale, so that rows of a kind can be compared."""

    def __init__(self, schedule: Schedule, rows: dict[str, int], panels: Sequence[_Panel]) -> None:
        self._schedule, self._rows = schedule, rows
        self._kinds = {channel: _kind(schedule.device, channel) for channel in rows}
        items = [item for panel in panels for item in panel.items]
        plays = [item for item in items if isinstance(item, Play)]
        self._acquires = len(plays) < len(items)
        self._samples = {p: schedule.waveforms[p].samples for p in {p.waveform for p in plays}}
        self._peaks: dict[str, float] = {}
        for kind, name in {(self._kinds[play.channel], play.waveform) for play in plays}:
            self._peaks[kind] = max(self._peaks.get(kind, 0.0), abs(self._samples[name]).max())
        steps = sum(len(self._samples[play.waveform]) for play in plays)
        self._named = len(rows) <= _MOST_NAMED_ROWS
        self._shapes = self._named and steps <= _MOST_STEPS_DRAWN
        self._raster = (4 * steps if self._shapes else 4 * len(items)) > _MOST_VECTOR_POINTS
        shown_steps = (panels[0].stop_ns - panels[0].start_ns) / schedule.device.timing.step_ns
        self.quadratures = len(rows) <= 10 and shown_steps <= _MOST_STEPS_WITH_QUADRATURES

    def label_rows(self, axes: Axes) -> None:
        if self._named:
            name_rows(axes, list(self._rows), 9 if len(self._rows) <= 32 else 7.5)
            return
        name_rows(axes, [])
        groups = {
            kind: [row for name, row in self._rows.items() if self._kinds[name] == kind]
            for kind in dict.fromkeys(self._kinds.values())
        }
        names = [f"{len(rows)} {kind}\nchannels" for kind, rows in groups.items()]
        axes.set_yticks([np.mean(rows) for rows in groups.values()], names)
        axes.set_ylim(len(self._rows), -1)

    def paint(self, axes: Axes, panel: _Panel) -> None:
        unit_ns, unit = (1e3, "µs") if panel.stop_ns - panel.start_ns < 2e6 else (1e6, "ms")
        shapes, colours, quadratures = [], [], []
        for item in panel.items:
            row, kind = self._rows[_channel(item)], self._kinds[_channel(item)]
            edges, heights = self._steps(item)
            times = (np.repeat(edges, 2) - panel.origin_ns) / unit_ns
            held = np.pad(np.repeat(heights, 2), 1)
            outline = [np.append(times, times[::-1]), row + np.append(abs(held), -abs(held[::-1]))]
            shapes.append(np.transpose(outline))
            colours.append(_COLOURS[kind] if isinstance(item, Play) else _ACQUISITION)
            if isinstance(item, Play):
                quadratures += [np.transpose([times, row - p]) for p in (held.real, held.imag)]
        # An edge keeps a displacement in sight though it is far shorter than a pixel.
        alpha, edge = (0.4, 0) if self.quadratures else (1, 0.4 if self._named else 0.3)
        axes.add_collection(
            PolyCollection(shapes, color=colours, alpha=alpha, lw=edge, rasterized=self._raster)
        )
        if self.quadratures:
            axes.add_collection(LineCollection(quadratures, colors=(INK, GREY), lw=(1.0, 0.7)))
        start, stop = (np.array([panel.start_ns, panel.stop_ns]) - panel.origin_ns) / unit_ns
        if self._named:
            axes.hlines(range(len(self._rows)), start, stop, PALE, linewidth=0.8, zorder=0)
        name = "time into the readout" if panel.origin_ns else "time"
        margin = 0.005 * (stop - start)
        axes.set(xlim=(start - margin, stop + margin), xlabel=f"{name} ({unit})", title=panel.title)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)

    def _steps(self, item: Play | Acquire) -> tuple[Array, Array]:
        """The edges of the held samples, and their complex heights in rows."""
        ends = item.start_ns, self._schedule.stop_ns(item)
        if isinstance(item, Acquire) or not self._shapes:
            return np.array(ends), np.array([0.25 if self._named else 0.45])
        samples = self._samples[item.waveform] * np.exp(1j * item.phase_rad)
        peak = self._peaks[self._kinds[item.channel]] or 1.0
        return np.linspace(*ends, len(samples) + 1), 0.46 * samples / peak

    def keys(self) -> list[Line2D]:
        keys = [
            key(f"{kind}, up to {self._peaks[kind]:.3g} MHz", colour)
            for kind, colour in _COLOURS.items()
            if kind in self._peaks
        ]
        if self.quadratures:
            keys += [Line2D([], [], color=c, lw=1, label=n) for n, c in (("I", INK), ("Q", GREY))]
        return keys + [key("acquisition", _ACQUISITION)] * self._acquires
