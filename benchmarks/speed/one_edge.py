"""The whole noisy body of one qutrit edge on `grid`, beside our own QuTiP engine.

That is the best peer that we know how to build: it keeps the cells apart until a coupler joins
them, leaves out photon numbers that are not reached, and takes the last pulses backwards.
"""

import warnings

import networkx as nx
import numpy as np
from measure import SNAPS, Row, in_turns, timed

from fockstack import compile_problem, simulate
from fockstack.simulation.fast import memo

ACCURACY = 0.005
EXACT_CUTOFF = 20


def run(quick):
    k = 2 if quick else 3
    schedule = compile_problem(nx.path_graph(2), k, **SNAPS).schedule

    def solve(engine, cutoff):
        memo.forget()  # The propagators count, too.
        with warnings.catch_warnings(action="ignore"):  # Of the low cutoff.
            found = simulate(schedule, engine=engine, cutoff=cutoff).probabilities
        return np.array([*found.values()])

    first = timed("", lambda: solve("fast", EXACT_CUTOFF), 1)
    exact = solve("fast", EXACT_CUTOFF)

    def error(probabilities):
        apart = probabilities - exact
        return float(abs(apart).sum() + abs(apart.sum())) / 2

    cutoff = next(n for n in range(k + 1, EXACT_CUTOFF) if error(solve("fast", n)) <= ACCURACY)
    sides = [
        ("Fockstack", lambda: solve("fast", cutoff), 25),
        ("QuTiP, cells apart", lambda: solve("qutip", cutoff), 1),
    ]
    own, peer = in_turns(sides, 1 if quick else 7, error)
    own.compile_seconds = first.compile_seconds
    default = timed("", lambda: solve("fast", None), 3)
    note = (
        f"{schedule.body_ns / 1000:.1f} µs on {cutoff} Fock levels, the fewest that reach "
        f"{ACCURACY}; errors are total variations from ours on {EXACT_CUTOFF} levels; the default "
        f"cutoff takes {default.seconds:.2f} s"
    )
    agrees = max(own.error, peer.error) <= ACCURACY
    return [Row("A noisy one-edge schedule", own, [peer], 100, agrees, note)]
