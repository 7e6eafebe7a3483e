"""The pictures of docs/examples/logical-gate.md and cirq-to-export.md."""

import io
from pathlib import Path

import cirq
import numpy as np
import qutip
from matplotlib.figure import Figure

import fockstack
from fockstack.common.files.access import write_atomically
from fockstack.plots.drawing import GREY, INK, ORANGE


def save(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    write_atomically(path, buffer.getvalue())


def logical_gate() -> Figure:
    hadamard = fockstack.synthesize("hadamard", code="binomial", device="yale-snap")
    hamiltonian, _, times, jumps = fockstack.qutip_system(hadamard, {"c0": 14, "q0": 3})
    words = (qutip.basis(14, 0) + qutip.basis(14, 4)).unit(), qutip.basis(14, 2)
    figure, x = Figure((8.6, 2.4), layout="constrained"), np.linspace(-2.5, 2.5, 81)
    panels = figure.subplots(1, 4, sharey=True)
    for number, word in enumerate(words):
        start = qutip.tensor(word, qutip.basis(3, 0))
        end = qutip.mesolve(hamiltonian, start, times, jumps, options={"nsteps": 10**6}).final_state
        fidelity = qutip.expect(end.ptrace(0), (words[0] + (-1) ** number * words[1]).unit())
        shown = {
            f"word {number}": word,
            f"after: {fidelity:.3f} of word {'+−'[number]}": end.ptrace(0),
        }
        for axes, (title, state) in zip(panels[2 * number :], shown.items(), strict=False):
            values = qutip.wigner(state, x, x, g=2)
            image = axes.pcolormesh(x, x, values, cmap="RdBu_r", vmin=-2 / np.pi, vmax=2 / np.pi)
            axes.set(xlabel="Re β", aspect="equal")
            axes.set_title(title, fontsize=10)
    panels[0].set_ylabel("Im β")
    figure.colorbar(image, ax=panels, label="W", shrink=0.7)
    return figure


def cirq_circuit() -> Figure:
    qubit, qutrit = cirq.LineQid.for_qid_shape([2, 3])
    shift = cirq.XPowGate(dimension=3)
    gates = cirq.H(qubit), (shift**0.5)(qutrit), cirq.ControlledOperation([qubit], shift(qutrit))
    circuit = cirq.Circuit(*gates, cirq.ry(0.8)(qubit))
    schedule = fockstack.compile_circuit(circuit + cirq.measure(qubit, qutrit)).schedule
    keys = [f"{a},{b}" for a in range(2) for b in range(3)]
    rows = {"Cirq": abs(cirq.final_state_vector(circuit)) ** 2}
    for name, noise in (("pulses", False), ("pulses with noise", True)):
        found = fockstack.simulate(schedule, noise=noise).probabilities
        rows[name] = np.array([found[key] for key in keys])
    figure = Figure((8.6, 3), layout="constrained")
    bars, pulses = figure.subplots(1, 2, width_ratios=(2, 3))
    for offset, colour, (name, row) in zip(
        (-1, 0, 1), (GREY, INK, ORANGE), rows.items(), strict=True
    ):
        bars.bar(np.arange(6) + 0.27 * offset, row, 0.27, color=colour, label=name)
    bars.set(xticks=range(6), xticklabels=keys, xlabel="qubit, qutrit", ylabel="probability")
    bars.set_ylim(0, 1.45 * rows["Cirq"].max())
    bars.legend(frameon=False, fontsize=8)
    channels = sorted({play.channel for play in schedule.plays})
    for row, channel in enumerate(channels):
        plays = [
            (p, schedule.waveforms[p.waveform]) for p in schedule.plays if p.channel == channel
        ]
        peak = max(abs(waveform.samples).max() for _, waveform in plays)
        for play, waveform in plays:
            edges = (play.start_ns + waveform.step_ns * np.arange(len(waveform.i) + 1)) / 1e3
            heights = row + 0.85 * abs(waveform.samples) / peak
            pulses.stairs(heights, edges, baseline=row, fill=True, color=INK)
    pulses.set(yticks=range(len(channels)), yticklabels=channels, xlabel="time (µs)")
    pulses.set_title("|ε| on each channel, scaled to its peak", fontsize=10)
    return figure


def draw(folder: Path) -> None:
    save(logical_gate(), folder / "logical-gate.png")
    save(cirq_circuit(), folder / "cirq-to-export.png")
