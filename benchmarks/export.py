"""The figures of docs/results/export.md: `python benchmarks/export.py`, with the vendors' packages.

Programs are played by the same code as in the tests.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import networkx as nx
import numpy as np

from fockstack.common.errors import CompileError
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.loading import load_device
from fockstack.export.exporting import device_for
from fockstack.simulation.reset import simulate_reset

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
import branching
import exports

ANGLES = ((0.8, 0.4), (2.0, -0.5), (2.7, 0.3), (1.3, 0.9))


def accuracy():
    print("| System | Samples, of full scale | One edge, total variation |\n|---|---|---|")
    plain, fitted = load_device("grid"), device_for(load_device("grid"), "qick")
    systems = [(name, name, plain) for name in (*exports.TARGETS, "qick-v2-slow")]
    for label, system, device in (
        *systems,
        ("qick-v2-slow, compiled --for qick", "qick-v2-slow", fitted),
    ):
        misses, distances = [], []
        for gamma, beta in ANGLES[: None if system.endswith("slow") else 1]:
            options = {"device": device, "gamma": (gamma,), "beta": (beta,)}
            schedule = compile_problem(
                nx.path_graph(2), 3, mixer_gates="snap", checks="none", **options
            ).schedule
            with tempfile.TemporaryDirectory() as folder:
                played = exports.play(schedule, system, Path(folder))
            misses.append(played.error())
            distances.append(exports.edge_distance(played.as_schedule(), schedule))
        print(f"| {label} | {max(misses):.0e} | {max(distances):.1e} |", flush=True)


def branches():
    print("| System | Result 0 | Result 1 |\n|---|---|---|")
    schedule = branching.reset_after_a_sideband()
    for system in exports.TARGETS:
        with tempfile.TemporaryDirectory() as folder:
            options = {"wiring": branching.wired(system, Path(folder), schedule), "check": True}
            runs = [
                exports.play(schedule, system, Path(folder), {"m0": n}, **options) for n in (0, 1)
            ]
        print(f"| {system} | {runs[0].error():.0e} | {runs[1].error():.0e} |", flush=True)


def reset():
    """A short shot on each device's first mode, and the default edge on `stanford`."""
    print("| Shot | Waiting | Left in a mode | Active | In a mode | In the ancilla |")
    shots = {}
    for name in ("stanford", "rutgers", "sqms", "chicago", "yale-snap"):
        mode = next(iter(load_device(name).modes))
        shots[f"`{name}`, one mode"] = Sequence(name).displace(mode, 1).measure("q0").schedule
    edge = Path(__file__).parents[1] / "examples/edge.col"
    shots["`stanford`, one edge"] = compile_problem(edge, 3, device="stanford").schedule
    for name, schedule in shots.items():
        found, device = simulate_reset(schedule, reset_photons=2), schedule.device
        waited, modes, ancillas = (
            max(share for element, share in left.items() if element in table)
            for left, table in (
                (found.passive, device.modes),
                (found.active, device.modes),
                (found.active, device.ancillas),
            )
        )
        cells = f"{found.passive_us:.0f} µs | {waited:.2%} | {found.active_us:.0f} µs | {modes:.2%}"
        print(f"| {name} | {cells} | {ancillas:.2%} |", flush=True)


def capacity():
    """One layer at k = 3 on `grid` with the default wiring: rings, and then more layers."""
    print("| System | Ring | Refused by | Layers on one edge | Refused by |\n|---|---|---|---|---|")
    rings = {n: _schedule(nx.cycle_graph(n), 1) for n in (3, 4, 6, 9, 12, 16, 20, 30, 42, 64)}
    deep = {p: _schedule(nx.path_graph(2), p) for p in (1, 2, 3, 4, 6, 8, 12)}
    for system in (*exports.TARGETS, "qick-v2-slow"):
        print("|", " | ".join([system, *_largest(rings, system), *_largest(deep, system)]), "|")


def _schedule(graph, layers):
    gamma, beta = tuple(np.linspace(0.8, 1.6, layers)), tuple(np.linspace(0.4, 0.1, layers))
    return compile_problem(graph, 3, gamma=gamma, beta=beta).schedule


def _largest(schedules, system):
    best = 0
    for size, schedule in schedules.items():
        try:
            with tempfile.TemporaryDirectory() as folder:
                exports.export(schedule, system, Path(folder), shots=1000, reset_us=None)
        except CompileError as error:
            return str(best), f"{size}: {str(error).partition(';')[0]}"
        best = size
    return f"{best} or more", ""


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (accuracy, branches, reset, capacity):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
