"""The figures of docs/results/ndar.md: python benchmarks/remapping.py TABLE [SEEDS].

TABLE is model, defaults or main.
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
from fockstack.ndar.setup import Setup, default_loss
from fockstack.problems.optimum import prove_optimum
from fockstack.qaoa.gauges import RULES

PROBLEM = fockstack.load_problem(nx.gnp_random_graph(12, 0.6, seed=1), 3)
OPTIMUM = float(PROBLEM.values(prove_optimum(PROBLEM)))
BUDGET = {"iterations": 10, "patience": 10, "shots": 30, "target_value": OPTIMUM}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def bests(setup, seeds):
    sampler = make_sampler(setup)
    return [Loop(setup.changed(seed=n)).finished(sampler).best.best for n in range(seeds)]


def model(seeds=600):
    """The chance of finding the optimum with each gauge, on the paper's noise model."""
    setup = Setup.of(PROBLEM, sampler="ideal", **BUDGET)
    row("Circuit fidelity", "Loss", "Ties", *RULES)
    cases = [(1, 0, "any"), (0.3, 0, "any")]
    cases += [(fidelity, 0.8, ties) for ties in ("any", "move") for fidelity in (0.3, 0)]
    for fidelity, loss, ties in cases:
        noisy = setup.changed(fidelity=fidelity, loss=loss, ties=ties)
        shares = [np.mean(np.equal(bests(noisy.changed(gauge=g), seeds), OPTIMUM)) for g in RULES]
        row(fidelity, loss, ties, *map("{:.2f}".format, shares))


def defaults(seeds=5):
    """The mean best value against the loss and the gauge, on uniform shots."""
    losses = 0.6, 0.8, 0.9, 0.95, 0.975, 0.99
    row("Graph", "k", *losses, "Default loss", "Ladder there", "Shift there")
    for nodes, edges, k in (20, 70, 3), (60, 400, 2), (60, 400, 4), (125, 700, 3), (800, 2400, 3):
        setup = Setup.of(nx.gnm_random_graph(nodes, edges, seed=1), k, sampler="uniform")
        runs = [setup.changed(loss=loss, first_loss=0.0) for loss in losses]
        means = [
            f"{np.mean(bests(run, seeds)):.1f}"
            for run in (*runs, setup, setup.changed(gauge="shift"))
        ]
        row(
            f"{nodes} nodes, {edges} edges",
            k,
            *means[:-2],
            default_loss(setup.problem),
            *means[-2:],
        )


def main(seeds=10):
    """The defaults on the Grötzsch graph (myciel3), whose best 3-cut is 19."""
    row("Seed", "Best", "Found in round", "Rounds", "CPU s")
    for seed in range(seeds):
        start, run = time.process_time(), fockstack.solve(nx.mycielski_graph(4), 3, seed=seed)
        found = next(r.round for r in run.history if r.best == run.best_value)
        row(seed, run.best_value, found, len(run.history), f"{time.process_time() - start:.1f}")
    row("Sampler", "Mean", "Share of optimal shots")
    for sampler, shots in ("uniform", 10**6), ("device", 3000), ("ideal", 10**6):
        plain = {"sampler": sampler, "gauge": "none", "shots": shots, "iterations": 1}
        setup = Setup.of(nx.mycielski_graph(4), 3, **plain)
        (found,) = Loop(setup).finished(make_sampler(setup)).history
        row(sampler, f"{found.mean:.2f}", f"{dict(found.distribution)[19] / shots:.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fockstack.FockstackWarning)
    tables = {table.__name__: table for table in (model, defaults, main)}
    if len(sys.argv) < 2 or sys.argv[1] not in tables:
        sys.exit(__doc__)
    with single_threaded_blas():
        tables[sys.argv[1]](*map(int, sys.argv[2:]))
