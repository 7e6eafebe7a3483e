"""The figures of docs/results/warm-start.md: python benchmarks/warm_start.py TABLE [RUNS].

TABLE is controls, noiseless, classical or grid. RUNS is the number of runs on each graph.
"""

import functools
import sys
import time
import warnings
from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np

import fockstack
from fockstack.common.machine import single_threaded_blas
from fockstack.ndar.analysis.controls import summarise
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.protocol import Shots
from fockstack.ndar.samplers.qudits import kept_shots, make_sampler
from fockstack.ndar.setup import Setup
from fockstack.problems.classical import anneal, search_for
from fockstack.problems.optimum import prove_optimum

ROUNDS, SHOTS = 5, 10
LOSSES = 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95
LIFETIMES = {1: 1.0, 0.1: 1 / 3, 10: 1 / 3}  # Each with its share of the runs.


def weighted(nodes, edges, seed):
    graph, rng = nx.gnm_random_graph(nodes, edges, seed=seed), np.random.default_rng(seed)
    for edge in graph.edges:
        graph.edges[edge]["weight"] = int(rng.integers(1, 4))
    return fockstack.load_problem(graph, 3)


@functools.cache
def setups(**options):
    """One for each graph. A run stops once it has found the optimum."""
    budget = {"iterations": ROUNDS, "patience": ROUNDS, "shots": SHOTS}
    problems = [weighted(12, 36, seed) for seed in range(3)]
    return [
        Setup.of(p, target_value=float(p.values(prove_optimum(p))), **budget, **options)
        for p in problems
    ]


def row(label, hits, *more):
    """`hits` has a list for each graph, of whether each run found the optimum."""
    arm = summarise([[float(hit)] for own in hits for hit in own], 1, 1)
    share = "{:.2f} ({:.2f}–{:.2f})".format(arm.reached, *arm.reached_interval)
    each = ", ".join(f"{np.mean(own):.2f}" for own in hits)
    print("|", " | ".join(map(str, (label, len(arm.bests), share, each, *more))), "|", flush=True)


def hits(chosen, runs, first=None, later=None):
    """`first(graph, run)` replaces the shots of round 1, and `later(graph, request)` the others."""
    found = []
    for graph, setup in enumerate(chosen):
        own = functools.partial(later, graph) if later else make_sampler(setup).sample
        loops = []
        for run in range(runs):
            loop = Loop(setup.changed(seed=1000 * graph + run))
            loop = loop.told(loop.ask(), first(graph, run)) if first else loop
            loops.append(loop.finished(SimpleNamespace(sample=own)))
        found.append([loop.stopped == "target_value" for loop in loops])
    return found


def controls(runs=100):
    """NDAR with no circuit, at each loss."""
    for loss in LOSSES:
        row(
            f"Uniform, loss {loss}",
            hits(setups(sampler="uniform", loss=loss, first_loss=0.0), runs),
        )


def noiseless(runs=100):
    """The paper's circuit, and each warm start beside its twin."""
    row("The paper's NDAR, noiseless", hits(setups(sampler="ideal"), runs))
    for kind in "coherent", "qudit":
        for sampler in "twin", "ideal":
            row(f"{kind}, {sampler}", hits(setups(sampler=sampler, warm_start=kind), runs))
        print([setup.warm for setup in setups(sampler="ideal", warm_start=kind)])


def classical(runs=100):
    """Annealing on as many evaluations as the shots take, and as shots and gauges take."""
    plain = setups(sampler="uniform")
    for steps in ROUNDS * SHOTS, ROUNDS * SHOTS + (ROUNDS - 1) * 24:
        bests = [[anneal(s.problem, steps, n)[1][-1] for n in range(runs)] for s in plain]
        goals = (setup.settings.target_value for setup in plain)
        row(f"Annealing, {steps}", [np.equal(*pair) for pair in zip(bests, goals, strict=True)])
    found, began = [], time.process_time()
    for setup in plain:
        problem, goal = setup.problem, setup.settings.target_value
        found.append(
            [problem.values(search_for(problem, 1, n, None, goal)) == goal for n in range(runs)]
        )
    row("Tabu search", found, f"{(time.process_time() - began) / runs / 3 * 1e3:.1f} ms CPU a run")


def with_lifetimes(schedule, factor):
    """The same pulses, on a device whose every T1 and T2 is longer by this factor."""
    data = schedule.device.to_data()
    for element in (*data["modes"].values(), *data["ancillas"].values()):
        element |= {
            key: factor * time for key, time in element.items() if key[:3] in ("t1_", "t2_")
        }
    return schedule.model_copy(update={"device": fockstack.Device.from_data(data, "scaled")})


def grid(runs=36):
    """The coherent warm start through the pulses, noise and readout of the simulated grid."""
    device = setups(warm_start="coherent", mixer_gates="snap", checks="none")

    def played(factor, graph, request):
        schedule = with_lifetimes(device[graph].schedule(request), factor)
        return fockstack.sample(schedule, request.shots, request.seed, threads=1)

    def later(factor, graph, request):
        return kept_shots(played(factor, graph, request))

    def first(pools, graph, run):
        values, kept = (
            x[run * SHOTS : (run + 1) * SHOTS] for x in (pools[graph].values, pools[graph].kept)
        )
        return Shots(values[kept], rejected=int((~kept).sum()))

    request = Loop(device[0].changed(target=(0,) * 12)).ask()
    for label, asked in ("warm", request), ("first", Loop(device[0]).ask()):
        print(label, "shot:", device[0].schedule(asked).duration_ns / 1e3, "µs")
    delayed = device[0].compiler(device[0].angles).compile(loss=0.8).schedule
    print("with a loss of 0.8:", delayed.duration_ns / 1e3, "µs", flush=True)
    for factor, share in LIFETIMES.items():
        count, began = round(runs * share), time.process_time()
        # Round 1 is the same schedule in every run, so its shots are drawn together.
        asked = [replace(Loop(setup).ask(), shots=count * SHOTS) for setup in device]
        pools = [played(factor, *pair) for pair in enumerate(asked)]
        opening = functools.partial(first, pools)
        found = hits(device, count, opening, functools.partial(later, factor))
        row(f"Lifetimes × {factor}", found, f"{time.process_time() - began:.0f} s CPU")
        for label, options in (
            ("the twin", {"sampler": "twin", "warm_start": "coherent"}),
            ("uniform shots", {"sampler": "uniform"}),
        ):
            row(f"Its round 1, then {label}", hits(setups(**options), count, opening))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fockstack.FockstackWarning)
    tables = {table.__name__: table for table in (controls, noiseless, classical, grid)}
    if len(sys.argv) < 2 or sys.argv[1] not in tables:
        sys.exit(__doc__)
    with single_threaded_blas():
        tables[sys.argv[1]](*map(int, sys.argv[2:]))
