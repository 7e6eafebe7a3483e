"""NDAR, the warm start and their controls at 20 to 50 nodes, for docs/results/ndar.md.

python benchmarks/signed_graphs.py SAMPLER RUNS [NODES ...], where SAMPLER is ideal or device.
With `ideal` come the controls, which need no circuit.
"""

import sys
import time
import warnings

import networkx as nx
import numpy as np

import fockstack
from fockstack.common.machine import single_threaded_blas
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup
from fockstack.problems.classical import anneal
from fockstack.problems.optimum import prove_optimum

ROUNDS, SHOTS = 5, 20
CIRCUITS = {
    "plain QAOA": {"gauge": "none", "loss": 0.0, "first_loss": 0.0},
    "NDAR": {},
    "warm start": {"warm_start": "coherent"},
}
CONTROLS = {
    "NDAR, uniform": {"sampler": "uniform"},
    "warm start, twin": {"sampler": "twin", "warm_start": "coherent"},
}


def signed(nodes):
    graph, rng = nx.random_regular_graph(3, nodes, seed=1), np.random.default_rng(1)
    for edge in graph.edges:
        graph.edges[edge]["weight"] = int(rng.choice([-1, 1]))
    return fockstack.load_problem(graph, 3)


def show(label, bests, began):
    error = f" ± {np.std(bests, ddof=1) / len(bests) ** 0.5:.1f}" if len(bests) > 1 else ""
    seconds = time.process_time() - began
    print(f"  {label}: {np.mean(bests):.1f}{error} ({seconds:.0f} s CPU)", flush=True)


def main(sampler, runs, sizes):
    arms = {label: {"sampler": sampler, **options} for label, options in CIRCUITS.items()}
    for nodes in sizes:
        problem, evaluations = signed(nodes), 0
        print(f"{nodes} nodes, optimum {problem.values(prove_optimum(problem))}", flush=True)
        for label, options in (arms | (CONTROLS if sampler == "ideal" else {})).items():
            began = time.process_time()
            setup = Setup.of(problem, iterations=ROUNDS, patience=ROUNDS, shots=SHOTS, **options)
            shots = make_sampler(setup)
            loops = [Loop(setup.changed(seed=seed)).finished(shots) for seed in range(runs)]
            evaluations = max(evaluations, *(loop.evaluations for loop in loops))
            show(label, [loop.best.best for loop in loops], began)
        if sampler == "ideal":
            began = time.process_time()
            bests = [anneal(problem, evaluations, seed)[1][-1] for seed in range(runs)]
            show(f"annealing, {evaluations} moves", bests, began)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fockstack.FockstackWarning)
    if len(sys.argv) < 3 or sys.argv[1] not in ("ideal", "device"):
        sys.exit(__doc__)
    with single_threaded_blas():
        main(sys.argv[1], int(sys.argv[2]), [*map(int, sys.argv[3:])] or [20, 36, 50])
