"""The layers in the order that import-linter holds, beside the stages of a compilation."""

import tomllib
from pathlib import Path

from matplotlib.figure import FigureBase

from fockstack.common.files.access import write_atomically
from fockstack.plots.drawing import BLUE, GREY, ORANGE, Drawing

ROOT = Path(__file__).resolve().parents[2]
JOBS = {
    "app": "Public names, commands, the report",
    "plots": "Every picture",
    "ndar": "The remapping loop and its controls",
    "calibration": "From measurements to a device file",
    "verification": "Do the pulses do what the gates say?",
    "simulation": "From a schedule to states and shots",
    "compiler": "From any circuit to a schedule",
    "qaoa": "Angles, mixers, gauges, encodings",
    "problems": "Value tables, readers, classical solvers",
    "export": "From a schedule to a rack's program",
    "pulses": "The schedule, and each native gate's pulse",
    "devices": "The device, its channels, its Hamiltonian",
    "common": "Errors, files, the cache, limits",
}
STAGES = (
    "QAOA, a circuit, a state or a gate",
    "logical circuit",
    "gauge, and your passes",
    "placement and routing",
    "native gates, and your native passes",
    "pulses, frames, checks and readout",
    "schedule  ←  Sequence",
    "simulate, verify, export",
)


def draw(folder: Path) -> None:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    held = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    layers = list(dict.fromkeys(name if (ROOT / name).is_dir() else "app" for name in held))

    def both(figure: FigureBase) -> None:
        left, right = figure.subplots(1, 2, width_ratios=(1.35, 1))
        for row, name in enumerate(layers):
            left.barh(-row, 1, 0.86, color=BLUE, alpha=0.14)
            left.text(0.02, -row, f"{name}/", va="center", family="monospace", weight="bold")
            left.text(0.33, -row, JOBS[name], va="center")
        left.set(title="A layer imports only from those below it", xlim=(0, 1))
        box = {"boxstyle": "round,pad=0.45", "facecolor": (ORANGE, 0.16), "linewidth": 0}
        for row, stage in enumerate(STAGES):
            right.text(0.5, -row, stage, ha="center", va="center", bbox=box)
            if row:
                arrow = {"arrowstyle": "->", "color": GREY}
                right.annotate("", (0.5, 0.27 - row), (0.5, 0.73 - row), arrowprops=arrow)
        right.set(title="Data flows one way", ylim=(0.4 - len(STAGES), 0.6))
        for axes in (left, right):
            axes.set_axis_off()

    write_atomically(folder / "layers.svg", Drawing(8.6, 4.6, both).svg())
