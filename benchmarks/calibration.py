"""The figures of docs/results/calibration.md.

python benchmarks/calibration.py fidelity
python benchmarks/calibration.py sidebands
python benchmarks/calibration.py coverage [SEEDS]
"""

import sys
import time
from collections import defaultdict

import networkx as nx
import numpy as np

from fockstack.calibration.lab import VirtualLab, drifted
from fockstack.calibration.run import calibrate
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import list_values, replace_values
from fockstack.problems.problem import max_k_colorable
from fockstack.verification.verify import verify


def fidelity() -> None:
    """One edge at k = 3, compiled from three device files and played on the hidden device."""
    rough = load_device("grid:2x1")
    truth, start = drifted(rough), time.process_time()
    result = calibrate(rough, VirtualLab(truth))
    print(f"calibration: {len(result.steps)} routines, {time.process_time() - start:.0f} CPU s")
    problem = max_k_colorable(nx.path_graph(["a", "b"]), 3)
    for name, device in (("rough", rough), ("calibrated", result.device), ("truth", truth)):
        schedule = Compiler(problem, device=device).compile().schedule
        check = verify(schedule, device=truth, effort=0 if name == "rough" else 300)
        whole = check.whole or verify(schedule, device=truth, effort=3).whole
        print(name, "passes" if check.passed else "fails", whole, flush=True)


def two_rutgers_modes() -> Device:
    data, modes = load_device("rutgers").to_data(), {"c2", "c3"}
    data["modes"] = {name: mode for name, mode in data["modes"].items() if name in modes}
    data["dispersive"] = [link for link in data["dispersive"] if link["mode"] in modes]
    data["sidebands"] = {n: line for n, line in data["sidebands"].items() if line["mode"] in modes}
    data["cross_kerr"] = [link for link in data["cross_kerr"] if set(link["modes"]) <= modes]
    return Device.from_data(data | {"provenance": {}}, "rutgers")


def sidebands() -> None:
    """One edge at k = 3 by sideband gates, compiled from three files and played on the truth."""
    rough = two_rutgers_modes()
    truth, start = drifted(rough), time.process_time()
    result = calibrate(rough, VirtualLab(truth))
    print(f"calibration: {len(result.steps)} routines, {time.process_time() - start:.0f} CPU s")
    for name, device in (("rough", rough), ("calibrated", result.device), ("truth", truth)):
        print(name, sideband_fidelities(device, truth), flush=True)


def sideband_fidelities(device: Device, truth: Device) -> str:
    problem = max_k_colorable(nx.path_graph(["a", "b"]), 3)
    compiler = Compiler(problem, device=device, entangler="sideband", mixer_gates="sideband")
    check = verify(compiler.compile().schedule, device=truth, effort=0)
    gates = [gate.fidelity for gate in check.gates]
    return f"gates {np.round(gates, 4)}, product {np.prod(gates):.4f}"


def coverage(seeds: int) -> None:
    """How often the truth is within two standard errors, over whole runs with other shot noise."""
    data = load_device("grid:2x1").to_data()
    data["cross_kerr"] = [{"modes": ["c0", "c1"], "rate_khz": -0.3}]
    rough = Device.from_data(data, "grid")
    hidden = {"ancillas.*.thermal_population": 0.008, "modes.*.t2_us": 2500}
    truth = replace_values(drifted(rough), hidden)
    true = {value.path: value.value for value in list_values(truth)}
    scores = defaultdict(list)
    for seed in range(seeds):
        result = calibrate(rough, VirtualLab(truth, seed))
        for step in result.steps:
            if step.problem:
                print(f"seed {seed}: {step.routine} {step.target}: {step.problem}")
            for path, (value, stderr) in step.values.items():
                scores[step.routine, path].append((value - true[path]) / stderr)
        for path, (value, stderr) in result.values.items():
            scores["in the file", path].append((value - true[path]) / stderr)
        if (seed + 1) % 10 == 0 or seed + 1 == seeds:
            print(f"after {seed + 1} seeds: share within 2σ, and mean and spread in σ")
            for (routine, path), z in scores.items():
                figures = f"{np.mean(np.abs(z) <= 2):.2f} {np.mean(z):+.2f} {np.std(z):.2f}"
                print(f"  {routine:25} {path:32} {figures}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["coverage"]:
        coverage(int(sys.argv[2]) if sys.argv[2:] else 50)
    elif sys.argv[1:2] == ["sidebands"]:
        sidebands()
    else:
        fidelity()
