"""The tables of docs/results/devices.md: python benchmarks/machines.py [TABLE ...] [DEVICE ...]

The tables are edge, layers, path, labs and auto. With no names it prints all, on every device.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product

import networkx as nx
import numpy as np

import fockstack as fs
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.selection import ENTANGLERS, MIXER_GATES
from fockstack.devices.drift import Drift, drifted, drifts
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.retarget import retarget

DEVICES = ("grid", "chicago", "rutgers", "sqms", "stanford")
EDGE, PATH, TRIANGLE = nx.path_graph(2), nx.path_graph(3), nx.cycle_graph(3)
SHOTS, PATH_SHOTS = 10_000, 2000


def cut(weights: Mapping[str, float], graph: nx.Graph) -> float:
    """The mean share of the edges that the valid outcomes cut."""
    valid = {tuple(key.split(",")): w for key, w in weights.items() if "x" not in key}
    shares = [np.mean([key[a] != key[b] for a, b in graph.edges]) for key in valid]
    return float(np.average(shares, weights=list(valid.values())))


def distance(first: Mapping[str, float], second: Mapping[str, float]) -> float:
    """The total variation, with what has leaked as one more outcome."""
    gaps = [first[key] - second[key] for key in first]
    return (sum(map(abs, gaps)) + abs(sum(gaps))) / 2


def worst_drift(schedule: Schedule) -> tuple[float, str]:
    """Over the kinds of value, with all the values of one kind moving together."""
    device = schedule.device
    used = {e for play in schedule.plays for e in device.channels[play.channel].elements}
    together: dict[str, list[Drift]] = defaultdict(list)
    for drift in drifts(device, used | {play.channel for play in schedule.plays}):
        table, _, key = drift.location
        together[f"{table}.*.{key} {'+' if drift.change > 0 else '-'}"].append(drift)
    nominal, changes = fs.simulate(schedule, noise=False).probabilities, {}
    for name, group in together.items():
        moved = retarget(schedule, reduce(drifted, group, device))
        changes[name] = distance(fs.simulate(moved, noise=False).probabilities, nominal)
    worst = max(changes, key=changes.__getitem__)
    return changes[worst], worst


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def head(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def gates(compiled: fs.Compilation) -> str:
    return ", ".join(dict.fromkeys(name for _, name in compiled.routes))


def edge(devices: Sequence[str]) -> None:
    head("Device", "Gates", "µs", "Cut", "Kept and valid", "Cut, all shots", "Drift", "Worst drift")
    for device in devices:
        compiled = fs.compile_problem(EDGE, 3, device=device, gamma=1.13, beta=0.21, target=(1, 1))
        found = fs.simulate(compiled, engine="sampler", shots=SHOTS, seed=1)
        assert found.counts is not None
        valid = sum(count for key, count in found.counts.items() if "x" not in key)
        read, everything = (
            cut(found.counts, EDGE),
            cut(found.unselected_counts or found.counts, EDGE),
        )
        change, cause = worst_drift(compiled.schedule)
        length = f"{compiled.schedule.body_ns / 1e3:.1f}"
        row(
            f"`{device}`",
            gates(compiled),
            length,
            read,
            valid / SHOTS,
            everything,
            change,
            f"`{cause}`",
        )


def layers(devices: Sequence[str]) -> None:
    head("Device", "Distance without noise", "`verify`", "Worst gate without noise")
    angles = {"gamma": [0.7, 1.13], "beta": [0.35, 0.21]}
    problem = fs.load_problem(EDGE, 3)
    mixers = [fs.gate_matrix("mixer", 3, beta=beta) for beta in angles["beta"]]
    state = np.full((3, 3), 1 / 3 + 0j)
    for gamma, mixer in zip(angles["gamma"], mixers, strict=True):
        state = mixer @ (np.exp(-1j * gamma * (1 - np.eye(3))) * state) @ mixer.T
    ideal = {f"{a},{b}": float(abs(state[a, b]) ** 2) for a, b in np.ndindex(3, 3)}
    for device in devices:
        compiled = fs.Compiler(
            problem, device=device, gamma=angles["gamma"], beta=angles["beta"]
        ).compile()
        checked = fs.verify(compiled, effort=0)
        gap = distance(ideal, fs.simulate(compiled, noise=False).probabilities)
        worst = max(gate.coherent_infidelity for gate in checked.gates)
        row(f"`{device}`", gap, "passes" if checked.passed else "fails", f"{worst:.1e}")


def path(devices: Sequence[str]) -> None:
    head(
        "Device",
        "Gates",
        "Ideal cut",
        "Cut",
        "Share of the gain",
        "Kept and valid",
        "CPU s to compile",
        "to simulate",
    )
    for device in (name for name in devices if name in ("chicago", "rutgers", "stanford")):
        start = time.process_time()
        compiled = fs.compile_problem(PATH, 3, device=device)
        middle = time.process_time()
        counts = fs.simulate(compiled, engine="sampler", shots=PATH_SHOTS, seed=1).counts
        assert counts is not None
        ideal, read = (compiled.ideal_mean or 0) / 2, cut(counts, PATH)
        valid = sum(count for key, count in counts.items() if "x" not in key) / PATH_SHOTS
        seconds = round(middle - start), round(time.process_time() - middle)
        row(
            f"`{device}`",
            gates(compiled),
            ideal,
            read,
            (read - 2 / 3) / (ideal - 2 / 3),
            valid,
            *seconds,
        )


def labs(_: Sequence[str]) -> None:
    head("Target", "Device", "Option", "µs", "Fidelity", "Post-selected", "Kept")
    cases = [
        (name, "rutgers", {"mixer_gates": "sideband"})
        for name in ("fourier", "shift", "mixer:0.21")
    ]
    cases += [("csum", "sqms", {"entangler": name}) for name in ("beamsplitter", "sideband")]
    for target, device, options in cases:
        compiled = fs.synthesize(target, device=device, checks="flag", **options)  # type: ignore[arg-type]
        figures = compiled.estimated_fidelity, compiled.postselected_fidelity, compiled.kept
        length = (
            f"{sum(gate.stop_ns - gate.start_ns for gate in compiled.schedule.gates) / 1e3:.1f}"
        )
        row(f"`{target}`", f"`{device}`", *options.values(), length, *figures)
    for photons, checks in ((5, "auto"), (10, "auto"), (20, "auto"), (20, "none")):
        compiled = fs.synthesize(f"fock:{photons}", device="sqms", checks=checks)
        found, key = fs.simulate(compiled, cutoff=photons + 3), str(photons)
        everything = (found.unselected_probabilities or found.probabilities)[key]
        length = f"{compiled.schedule.body_ns / 1e3:.1f}"
        row(
            f"`fock:{photons}`",
            "`sqms`",
            f"checks {checks}",
            length,
            everything,
            found.probabilities[key],
            found.kept,
        )


def auto(devices: Sequence[str]) -> None:
    head("Device", "Graph", "k", "`auto`", "Best forced", "Which")
    forced = [("mixer_gates", name) for name in MIXER_GATES if name != "displacement"]
    forced += [("entangler", name) for name in ENTANGLERS]
    for device, (name, graph), k in product(
        devices, {"edge": EDGE, "triangle": TRIANGLE}.items(), (2, 3)
    ):
        try:
            reports = fs.explain(graph, k, device=device)
            chosen = fs.compile_problem(graph, k, device=device).estimated_fidelity
        except CompileError:
            continue
        made = [r for r in reports if r.estimated_fidelity and (r.option, r.route) in forced]
        best = max(made, key=lambda report: report.estimated_fidelity or 0)
        row(f"`{device}`", name, k, chosen, best.estimated_fidelity, f"{best.option} {best.route}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {table.__name__: table for table in (edge, layers, path, labs, auto)}
    for name in [name for name in sys.argv[1:] if name in tables] or tables:
        tables[name]([name for name in sys.argv[1:] if name in DEVICES] or DEVICES)
