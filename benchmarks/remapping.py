"""The figures of docs/results/ndar.md: python benchmarks/remapping.py TABLE [SEEDS].

TABLE is model, grid, defaults, main or cheapest.
"""

import functools
import sys
import time
import warnings

import networkx as nx
import numpy as np

import fockstack
from fockstack.common.machine import single_threaded_blas
from fockstack.compiler.frontends.cheapest import cheapest_gauge
from fockstack.ndar.analysis.controls import summarise
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup, default_loss
from fockstack.problems.classical import anneal
from fockstack.problems.optimum import prove_optimum
from fockstack.qaoa.angles import ideal_mean
from fockstack.qaoa.gauges import RULES, choose_gauge

PROBLEM = fockstack.load_problem(nx.gnp_random_graph(12, 0.6, seed=1), 3)
OPTIMUM = float(PROBLEM.values(prove_optimum(PROBLEM)))
BUDGET = {"iterations": 10, "patience": 10, "shots": 30, "target_value": OPTIMUM}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def bests(setup, seeds):
    sampler = make_sampler(setup)
    return [Loop(setup.changed(seed=n)).finished(sampler).best.best for n in range(seeds)]


def success(values):
    arm = summarise([[value] for value in values], OPTIMUM, 1)
    return "{:.2f} ({:.2f}–{:.2f})".format(arm.reached, *arm.reached_interval)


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


def grid(seeds=20):
    """The same through the pulses of the simulated grid, beside its controls."""
    device, uniform = (Setup.of(PROBLEM, sampler=s, **BUDGET) for s in ("device", "uniform"))
    print(f"estimated fidelity {device.compiler(device.angles).compile().estimated_fidelity:.2f}")
    sampler = make_sampler(device)
    sampler.sample = functools.cache(sampler.sample)  # Every gauge has the same first round.
    row("Gauge", "Simulated grid", "Uniform shots", "Mean of round 1 on grid")
    for gauge in "ladder", "shift", "none", "swap":
        setup = device.changed(gauge=gauge)
        runs = [Loop(setup.changed(seed=n)).finished(sampler) for n in range(seeds)]
        first = np.mean([run.history[0].mean for run in runs])
        control = bests(uniform.changed(gauge=gauge), 600)
        row(gauge, success([run.best.best for run in runs]), success(control), f"{first:.2f}")
    print("annealing", success([anneal(PROBLEM, 300, n)[1][-1] for n in range(600)]))
    print(f"uniform mean {PROBLEM.tables.dense().mean():.2f}, optimum {OPTIMUM:g}")
    print(f"ideal mean {ideal_mean(PROBLEM, device.angles):.2f}")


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


def cheapest(seeds=10):
    """Summed gate errors of a ring of four at k = 4, averaged over random targets."""
    problem, rng = fockstack.load_problem(nx.cycle_graph(4), 4), np.random.default_rng(0)
    targets = rng.integers(4, size=(seeds, 4)).tolist()
    row("Placement", "shift", "ladder", "cheapest", "Saving on shift", "Least saving")
    for placement in "mixer", "tables":
        compiler, errors = fockstack.Compiler(problem, gauge_placement=placement), []
        for target in targets:
            gauges = [choose_gauge(problem, target, rule) for rule in ("shift", "ladder")]
            gauges.append(cheapest_gauge(compiler, target))
            errors.append([sum(compiler.compile(g).error_budget.values()) for g in gauges])
        shift, _, least = np.transpose(errors)
        savings = f"{1 - least.sum() / shift.sum():.0%}", f"{(1 - least / shift).min():.0%}"
        row(placement, *map("{:.3f}".format, np.mean(errors, axis=0)), *savings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fockstack.FockstackWarning)
    tables = {table.__name__: table for table in (model, grid, defaults, main, cheapest)}
    if len(sys.argv) < 2 or sys.argv[1] not in tables:
        sys.exit(__doc__)
    with single_threaded_blas():
        tables[sys.argv[1]](*map(int, sys.argv[2:]))
