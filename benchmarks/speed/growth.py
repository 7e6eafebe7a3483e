"""How time and memory grow with the problem."""

import resource
import sys
import warnings

import networkx as nx
from measure import Figure, in_new_process, once

from fockstack.compiler.frontends.problem import compile_problem
from fockstack.simulation.sampler.sample import sample

warnings.filterwarnings("ignore", "this schedule is expected to give noise")
ANGLES = {"gamma": 0.3, "beta": 0.2}


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def compiling(nodes):
    """Routed gates, seconds and MB for mean degree 10, once a small graph has made the pulses."""
    compile_problem(nx.complete_graph(4), 3, **ANGLES)
    graph, before = nx.gnm_random_graph(nodes, 5 * nodes, seed=1), peak_mb()
    seconds, schedule = once(lambda: compile_problem(graph, 3, **ANGLES).schedule)
    return len(schedule.gates), seconds, peak_mb() - before


def sampling(qutrits):
    """A complete graph, so that every qutrit is alive at once."""
    schedule = compile_problem(nx.complete_graph(qutrits), 3, **ANGLES).schedule
    seconds, _ = once(sample, schedule, 2)
    return seconds, peak_mb()


def run(quick):
    figures = []
    for nodes in (30, 60) if quick else (100, 300, 1000):
        gates, seconds, memory = in_new_process(compiling, nodes)
        job = f"Compiling {nodes} nodes to {gates} gates in {seconds:.1f} s and {memory:.0f} MB"
        figures.append(Figure(job, 1e3 * seconds / gates, "ms a gate"))
        figures.append(Figure(job, 1e3 * memory / gates, "kB a gate"))
    qutrits = 8 if quick else 16
    seconds, memory = in_new_process(sampling, qutrits)
    job = f"Two shots of {qutrits} qutrits, all joined, in {seconds:.0f} s"
    return [*figures, Figure(job, memory, "MB", 4000)]
