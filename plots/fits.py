"""A fit's points beside its curve."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import FigureBase

from fockstack.calibration.fits.kinds import KINDS
from fockstack.calibration.measurement import Fit
from fockstack.common.display import View
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, write_atomically
from fockstack.plots.drawing import BLUE, GREY, ORANGE, WIDTH, Drawing, literal

FORMATS = ("png", "svg", "pdf")
_LABELS = {"time": "time (µs)", "frequency": "frequency (MHz)"}


def fit_view(fit: Fit) -> View:
    facts = {name: "{} ± {}".format(*found.rounded()) for name, found in fit.parameters.items()}
    return View(f"{fit.kind} fit", facts or {fit.status: fit.reason}, fit_drawing(fit))


def fit_drawing(fit: Fit) -> Drawing:
    data = fit.measurement
    other = literal(f"amplitude ({data.unit})" if data.unit else "amplitude")
    labels = [_LABELS.get(axis, other) for axis in KINDS[fit.kind].axes]

    def draw(figure: FigureBase) -> None:
        found = (f"{name} = {v:.6g} ± {e:.2g}" for name, (v, e) in list(fit.parameters.items())[:3])
        figure.suptitle(f"{fit.kind}: {',   '.join(found) or fit.status}", fontsize=10.5)
        if fit.kind == "readout":
            _draw_shots(figure, fit)
            return
        (_draw_curve if len(labels) == 1 else _draw_maps)(figure, fit, labels)

    return Drawing(WIDTH, 4.4, draw)


def plot_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"the plot is {path}, but its name must end in .{', .'.join(FORMATS)}")
    return suffix


def save_plot(fit: Fit, path: PathLike) -> None:
    import matplotlib.pyplot as plt

    figure, buffer = fit.plot(), io.BytesIO()
    try:
        figure.savefig(buffer, format=plot_format(path), dpi=130)
    finally:
        plt.close(figure)
    write_atomically(path, buffer.getvalue())


def _draw_curve(figure: FigureBase, fit: Fit, labels: list[str]) -> None:
    (x,), y = fit.measurement.axes, fit.measurement.signal
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    top.errorbar(x, y, fit.measurement.errors, fmt=".", color=BLUE, elinewidth=0.8)
    top.set_ylabel("population" if fit.measurement.normalised else "signal")
    bottom.set(xlabel=labels[0], ylabel="residual")
    bottom.axhline(0, color=GREY, lw=0.8)
    if fit.curve:
        fine = np.linspace(x.min(), x.max(), 1000)
        top.plot(fine, fit.curve(fine), color=ORANGE)
        bottom.plot(x, y - fit.curve(x), ".", color=BLUE)


def _draw_shots(figure: FigureBase, fit: Fit) -> None:
    axes = figure.subplots()
    for level, (name, colour) in enumerate((("g", BLUE), ("e", ORANGE))):
        shots = fit.measurement.signal[fit.measurement.axes[0] == level][:5000]
        axes.plot(shots.real, shots.imag, ".", color=colour, ms=2, label=f"prepared in {name}")
    if fit.parameters:
        along = np.exp(1j * fit.parameters["angle_rad"].value)
        across = (fit.measurement.signal / along).imag
        ends = along * (
            fit.parameters["threshold"].value + 1j * np.array([min(across), max(across)])
        )
        axes.plot(ends.real, ends.imag, color=GREY, label="threshold")
    axes.set(xlabel="I", ylabel="Q", aspect="equal")
    axes.legend(markerscale=4)


def _draw_maps(figure: FigureBase, fit: Fit, labels: list[str]) -> None:
    points, signal = fit.measurement.axes, fit.measurement.signal
    if not len(signal):
        return
    maps = {"measured": signal} | ({"fitted": fit.curve(*points)} if fit.curve else {})
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points)
    limits = {"vmin": signal.min(), "vmax": signal.max()}
    panels = figure.subplots(1, len(maps), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, values) in zip(panels, maps.items(), strict=True):
        if len(x) * len(y) > 4 * len(values):  # Not a grid.
            image = axes.scatter(*points, c=values, s=12, **limits)
        else:
            grid = np.full((len(y), len(x)), np.nan)
            grid[row, column] = values
            image = axes.pcolormesh(x, y, grid, rasterized=True, **limits)
        axes.set(title=title, xlabel=labels[0])
    panels[0].set_ylabel(labels[1])
    figure.colorbar(image, ax=panels, label="signal")
