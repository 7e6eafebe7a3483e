"""The figures of docs/results/ecd.md. Run `python benchmarks/ecd.py`, or name some of its tables.

Gates are checked in QuTiP. CPU times are of a search with the cache off.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from conditional import fidelity, gate_fidelity, gate_schedule, played
from pulse_level import mixer

from fockstack import load_device, synthesize, verify
from fockstack.common.machine import single_threaded_blas
from fockstack.compiler.synthesis.conditional import synthesize_ecd_phases, synthesize_ecds
from fockstack.pulses.excursion import frame_path

EDGES = {d: np.diag(np.exp(0.7j * np.eye(d).ravel())) for d in (2, 3)}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def fock():
    row("Fock state", "ECDs", "fidelity")
    for photons in range(1, 6):
        target = np.eye(photons + 1)[:, -1:]
        found = synthesize_ecds(target, tolerance=0.01)
        row(
            photons,
            len(found.betas),
            f"{fidelity(played(found, [photons + 1], 1, 60), target):.4f}",
        )


def searches():
    row("target", "ECDs", "fidelity", "CPU s")
    cases = {
        "uniform state, d = 3": lambda: synthesize_ecds(np.full(3, 3**-0.5), tolerance=1e-4),
        **{
            f"mixer, d = {d}": lambda d=d: synthesize_ecds(mixer(d, 0.3), free_frame=True)
            for d in (2, 3, 4, 5, 8)
        },
        **{f"edge, d = {d}": lambda d=d: synthesize_ecd_phases(0.7 * np.eye(d)) for d in (2, 3, 4)},
    }
    for name, search in cases.items():
        start = time.process_time()
        found = search()
        row(
            name,
            len(found.betas),
            f"{1 - found.infidelity:.5f}",
            f"{time.process_time() - start:.1f}",
        )


def pulses():
    row("gate", "β", "ns", "largest α", "infidelity")
    device = load_device("yale-ecd")
    for kind in ("ecd", "cnod"):
        for beta in (0.5, 1, 2):
            plays, made = gate_schedule(device, kind, beta)
            paths = [frame_path(h, np.full(len(h), device.timing.step_ns)) for h in made.halves]
            error = 1 - gate_fidelity(device, kind, beta)
            row(
                kind,
                beta,
                f"{plays.body_ns:.0f}",
                f"{abs(np.array(paths)).max():.0f}",
                f"{error:.1e}",
            )


def gates():
    row("target", "device", "gates", "µs", "without noise", "estimated", "with noise", "of")
    cases = [
        ("uniform state", "uniform", 3, "yale-ecd", "ecd"),
        ("uniform state", "uniform", 3, "rutgers", "ecd"),
        ("mixer", "mixer:0.3", 3, "yale-ecd", "ecd"),
        ("mixer", "mixer:0.3", 3, "yale-ecd", "cnod"),
        ("mixer", "mixer:0.3", 3, "sqms", "ecd"),
        ("mixer", "mixer:0.3", 3, "rutgers", "ecd"),
        ("mixer", "mixer:0.3", 3, "yale-snap", "ecd"),
        ("Bell state", "bell", 2, "sqms", "cnod"),
        *((f"edge, d = {d}", edge, d, "sqms", "ecd") for d, edge in EDGES.items()),
    ]
    for name, target, levels, device, kind in cases:
        made = synthesize(target, levels=levels, device=device, mixer_gates=kind, entangler="ecd")
        schedule = made.schedule.model_copy(update={"readout": (), "variables": ()})
        (check,) = verify(schedule, effort=25 if name == "uniform state" else 0).gates
        figures = 1 - check.coherent_infidelity, made.estimated_fidelity, check.fidelity
        count, length = f"{made.gate_counts[kind]} {kind}", f"{schedule.body_ns / 1e3:.1f}"
        row(name, device, count, length, *(f"{f:.4f}" for f in figures), check.fidelity_of)


if __name__ == "__main__":
    os.environ["FOCKSTACK_CACHE"] = "off"
    warnings.simplefilter("ignore")
    with single_threaded_blas():
        for table in (fock, searches, pulses, gates):
            if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
                table()
                print()
