"""The whole noisy body of one qutrit edge on `grid`, beside QuTiP's mesolve of the same samples."""

import warnings
from itertools import pairwise

import networkx as nx
import qutip as qt
from measure import Row, Timing, once, timed
from model import Model

from fockstack.compiler.frontends.problem import compile_problem
from fockstack.simulation.fast import engine as fast
from fockstack.simulation.fast import memo
from fockstack.simulation.model.cutoff import levels_kept

ACCURACY = 0.005
CUTOFF = 5  # The fewest Fock levels that reach the accuracy.
PEER_TOLERANCE = 1e-5


def by_qutip(schedule, cutoff, tolerance):
    model = Model(schedule, levels_kept(schedule, cutoff))
    cuts = sorted({t for play in schedule.body for t in (play.start_ns, schedule.stop_ns(play))})
    state = qt.basis(model.dims, [0] * len(model.dims)).proj()
    for start, stop in pairwise(cuts):
        plays = [play for play in schedule.body if play.start_ns <= start < schedule.stop_ns(play)]
        state = model.solver(plays, start, stop, tolerance)(state)
    return state.diag().real.reshape(model.dims).sum(axis=(2, 3))


def run(quick):
    k = 2 if quick else 3
    schedule, cutoff = compile_problem(nx.path_graph(2), k).schedule, CUTOFF - quick
    kept = dict.fromkeys(schedule.device.modes, k)

    def ours(cutoff):
        memo.forget()  # The propagators count, too.
        with warnings.catch_warnings(action="ignore"):  # Of the low cutoff.
            return fast.populations(schedule, kept, cutoff=cutoff).probabilities

    def error(chances):
        apart = chances[:k, :k] - ours(20)
        return float(abs(apart).sum() + abs(apart.sum())) / 2

    own = timed("Fockstack", lambda: ours(cutoff), 9, error)
    default = timed("", lambda: ours(None), 3)
    seconds, found = once(by_qutip, schedule, cutoff, PEER_TOLERANCE)
    peer = Timing("QuTiP mesolve", seconds, None, error(found))
    note = (
        f"{schedule.body_ns / 1000:.1f} µs on {cutoff} Fock levels; QuTiP ran once; errors are "
        f"total variations from ours on 20 levels; the default cutoff takes {default.seconds:.2f} s"
    )
    agrees = max(own.error, peer.error) <= ACCURACY
    return [Row("A noisy one-edge schedule", own, [peer], 100, agrees, note)]
