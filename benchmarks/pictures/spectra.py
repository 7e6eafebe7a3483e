"""The spectra of docs/pulses.md: a SNAP and the readout's π pulses on `yale-snap`."""

import io
from pathlib import Path

import fockstack
from fockstack.common.files.access import write_atomically


def draw(folder: Path) -> None:
    gate = fockstack.synthesize("clock", levels=4, device="yale-snap")
    figure, buffer = gate.schedule.plot_spectra(["q0"]), io.BytesIO()
    figure.set_size_inches(7, 2.6)
    figure.savefig(buffer, format="png", dpi=100)
    write_atomically(folder / "spectra.png", buffer.getvalue())
