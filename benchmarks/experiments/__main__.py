"""Predict four labs' measurements with nothing fitted: `python benchmarks/experiments FOLDER`."""

import argparse
import json
import sys
from pathlib import Path

import chicago
import numpy as np
import nus
import rutgers
import stanford

from fockstack.common.files.access import write_atomically
from fockstack.plots.drawing import BLUE, GREEN, GREY, ORANGE, WIDTH, Drawing

EXPERIMENTS = {module.FOLDER: module for module in (nus, chicago, stanford, rutgers)}


def picture(comparison, labels, with_data):
    """Each prediction above its residuals."""

    def draw(figure):
        shape = {"sharex": "col", "sharey": "row", "height_ratios": (2, 1.2)}
        grid = figure.subplots(2, len(comparison.panels), **shape)
        for (top, bottom), (title, x, curves) in zip(grid.T, comparison.panels, strict=True):
            top.set_title(title)
            bottom.axhline(0, color=GREY, linewidth=0.8)
            for colour, (label, pair) in zip((BLUE, ORANGE, GREEN), curves.items(), strict=False):
                top.plot(x, pair[0], color=colour, label=label, linewidth=1.3)
                bottom.plot(
                    x, pair[1] - pair[0], color=colour, linewidth=0.8, marker="." * (len(x) < 30)
                )
                if with_data:
                    top.plot(x, pair[1], ".", color=colour, markersize=3)
        grid[0, 0].set_ylim(bottom=0)
        grid[0, 0].set_ylabel(f"predicted\n{labels[1]}")
        grid[1, 0].set_ylabel("measured −\npredicted")
        figure.supxlabel(labels[0], fontsize=10)
        if len(curves) > 1:
            figure.legend(*top.get_legend_handles_labels(), loc="outside upper right", ncols=3)

    return Drawing(WIDTH, 3.8, draw)


def markdown(comparison):
    def line(cells):
        return f"| {' | '.join(f'{c:.3g}' if isinstance(c, float) else str(c) for c in cells)} |"

    header = [key.replace("_", " ") for key in comparison.rows[0]]
    rows = [line(header), "|---" * len(header) + "|", *(line(r.values()) for r in comparison.rows)]
    figures = [f"{key.replace('_', ' ')}: {value:.3g}" for key, value in comparison.summary.items()]
    return "\n".join([*rows, "", *figures, ""])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds the folders {', '.join(EXPERIMENTS)}")
    parser.add_argument("--only", choices=EXPERIMENTS, action="append")
    parser.add_argument("-o", "--output", type=Path, help="write a picture of each to this folder")
    parser.add_argument("--with-data", action="store_true", help="draw the measured points too")
    parser.add_argument("--json", action="store_true")
    given, found = parser.parse_args(), {}
    for name in given.only or EXPERIMENTS:
        if not (given.folder / name / "measured.csv").is_file():
            parser.error(f"{given.folder / name} has no measured.csv")
    for name in given.only or EXPERIMENTS:
        print(f"playing {name}", file=sys.stderr)
        comparison = EXPERIMENTS[name].compare(given.folder / name)
        found[name] = {"rows": comparison.rows, **comparison.summary}
        if not given.json:
            print(f"## {name}\n\n{markdown(comparison)}", flush=True)
        if given.output:
            drawing = picture(comparison, EXPERIMENTS[name].AXES, given.with_data)
            write_atomically(given.output / f"experiment-{name}.svg", drawing.svg())
    if given.json:
        print(json.dumps(found, default=np.ndarray.item))


if __name__ == "__main__":
    main()
