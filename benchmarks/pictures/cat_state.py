"""The cat of docs/examples/cat-state.md: its Wigner function, and that map by displaced parity."""

import io
from pathlib import Path

import numpy as np
import qutip
from matplotlib.figure import Figure

import fockstack
from fockstack.common.files.access import write_atomically


def measured(cat: fockstack.Sequence, beta: complex) -> float:
    point = cat.copy().displace("c2", -beta).measure_parity("c2")
    results = fockstack.simulate(point).results
    even, odd = results["0,0"], results["0,1"]
    return 2 / np.pi * (even - odd) / (even + odd)


def draw(folder: Path) -> None:
    cat = fockstack.Sequence("rutgers").displace("c2", 1.5).measure_parity("c2", keep=0)
    state = fockstack.simulate(cat, state_of=["c2"]).state
    fine, x, y = np.linspace(-2.2, 2.2, 89), np.linspace(-2, 2, 9), np.linspace(-1.25, 1.25, 11)
    maps = {
        "The simulated state": (fine, fine, qutip.wigner(state, fine, fine, g=2)),
        "By displaced parity": (x, y, [[measured(cat, a + 1j * b) for a in x] for b in y]),
    }
    figure, buffer = Figure((7.6, 2.7), layout="constrained"), io.BytesIO()
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (title, values) in zip(panels, maps.items(), strict=True):
        image = axes.pcolormesh(*values, cmap="RdBu_r", vmin=-2 / np.pi, vmax=2 / np.pi)
        axes.set(title=title, xlabel="Re β", ylim=(-1.37, 1.37), aspect="equal")
    panels[0].set_ylabel("Im β")
    figure.colorbar(image, ax=panels, label="W", shrink=0.8)
    figure.savefig(buffer, format="png", dpi=110)
    write_atomically(folder / "cat-state.png", buffer.getvalue())
