"""Compiling an 11-node graph again in a new gauge, beside its first compilation with no cache."""

import os
import statistics
import tempfile

import networkx as nx
import numpy as np
from measure import Row, Timing, in_new_process, once

from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.problems.readers.load import load_problem
from fockstack.qaoa.gauges import choose_gauge


def first_and_later(gauges):
    """Seconds for the first compilation and later ones, and whether the last is a fresh one's."""
    with tempfile.TemporaryDirectory() as os.environ["FOCKSTACK_CACHE"]:
        # Loads the kernels, on gates that the real job does not have.
        warming, _ = once(lambda: Compiler(load_problem(nx.complete_graph(3), 2)).compile())
        problem = load_problem(nx.mycielski_graph(4), 3)
        building, compiler = once(lambda: Compiler(problem))
        first, _ = once(compiler.compile)
        later = []
        for target in np.random.default_rng(0).integers(3, size=(gauges, 11)).tolist():
            gauge = choose_gauge(problem, target, "ladder")
            seconds, compiled = once(compiler.compile, gauge)
            later.append(seconds)
        fresh = Compiler(problem).compile(gauge)
        return warming, building + first, later, compiled.schedule == fresh.schedule


def run(quick):
    runs = [in_new_process(first_and_later, 9) for _ in range(1 if quick else 3)]
    warming, first, later, same = zip(*runs, strict=True)
    peers = [Timing("first compilation", statistics.median(first))]
    cases = (
        ("first change of gauge", [seconds[0] for seconds in later], "most of its mixers are new"),
        ("median of nine changes", np.ravel(later), "the last schedule equals a fresh compiler's"),
    )
    return [
        Row(
            f"Recompiling, {name}",
            Timing("Fockstack", float(np.median(seconds)), warming[0]),
            peers,
            20,
            all(same),
            note,
        )
        for name, seconds, note in cases
    ]
