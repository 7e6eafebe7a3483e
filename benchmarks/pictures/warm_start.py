"""The picture of docs/results/warm-start.md, drawn from that page's own tables."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().parents[2] / "docs" / "results" / "warm-start.md"
SHARE = r"(\d\.\d\d) \((\d\.\d\d)–(\d\.\d\d)\)"
BANDS = {
    "Annealing, 146": ("annealing, equal evaluations", "#009E73"),
    "`coherent`, noiseless": ("noiseless warm start", "#56B4E9"),
    "`coherent`, its twin": ("classical twin", "#777777"),
    "Uniform shots": ("uniform shots, best loss", "#E69F00"),
}


def draw(folder):
    text, figure = PAGE.read_text(encoding="utf-8"), Figure((7, 3.2), layout="constrained")
    axes = figure.subplots()
    for start, (label, colour) in BANDS.items():
        share, *ends = map(float, re.search(rf"\| {start}[^\n]*?{SHARE}", text).groups())
        axes.axhspan(*ends, color=colour, alpha=0.2, lw=0)
        axes.axhline(share, color=colour, label=label)
    rows = re.findall(rf"\| × ([\d.]+) \| \d+ \| {SHARE}", text)
    factors, shares, low, high = np.array(rows, dtype=float).T
    errors = shares - low, high - shares
    axes.errorbar(factors, shares, errors, fmt="o-", c="#0072B2", label="warm start on the grid")
    axes.set(xscale="log", xlabel="lifetimes, as a multiple of the grid's", ylim=(0, 0.7))
    axes.set_xticks(factors, [f"{factor:g}" for factor in factors])
    axes.set_ylabel("share of runs that find the optimum")
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.savefig(folder / "warm-start.png", dpi=100)
