"""1000 noisy shots of 12 qutrits, beside Cirq's trajectories with channels from the same pulses.

Cirq cannot hold the ancillas and the leaked levels. So in the model that both sides share, each
gate ends by resetting its ancillas and taking leaked photons away in threes. Our sampler runs that
model for the checks. It is timed on its own model, which follows those states and is more work.
Cirq has a process for each of our threads, and fewer shots; its time is scaled to 1000. It takes
the gates in the schedule's order, and again in our sampler's, which keeps fewer qutrits alive.
"""

import math
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import cirq
import networkx as nx
import numpy as np
from measure import SNAPS, Row, Timing, once, timed
from scipy.stats import chisquare

from fockstack import compile_problem, sample
from fockstack.common.machine import cores, single_threaded_blas
from fockstack.pulses.bandwidth import as_received
from fockstack.simulation.fast import channels, memo
from fockstack.simulation.fast.propagators import canonical
from fockstack.simulation.model.cutoff import FIRST_CUTOFF, levels_kept
from fockstack.simulation.model.decay import transitions
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import driven_spans, waits, with_idles
from fockstack.simulation.sampler import cores as sampler
from fockstack.simulation.sampler.blocks import gate_blocks, in_order

SHOTS = 1000
PEER_SHOTS = 64
CHECK_SHOTS = 50_000


class Channel(cirq.Gate):
    def __init__(self, operators, qutrits):
        self.operators, self.qutrits = operators, qutrits

    def _qid_shape_(self):
        return (3,) * self.qutrits

    def _kraus_(self):
        return self.operators


def kraus_operators(schedule, system, block, spans):
    """A gate's channel on qutrits, from the master equation on half of an entangled state."""
    cells = block.cells
    count, size = 3 ** len(cells), system.sizes[0]
    # Axis 0 is the reference; each further one is a cell, whose state is 3·photons + ancilla.
    states = np.vstack(
        [np.arange(count), 3 * np.indices((3,) * len(cells)).reshape(len(cells), -1)]
    )
    choi, shape = np.full((count, count), 1 / count, complex), (count,) + (size,) * len(cells)
    for span in spans:
        last = [1 + cells.index(cell) for cell in span.cells]
        order = [axis for axis in range(len(shape)) if axis not in last] + last
        flat = np.ravel_multi_index(states[order], shape)
        flat, choi, _ = channels.forward(*canonical(schedule, system, span), flat, choi, 1e-6)
        states = np.array(np.unravel_index(flat, shape))[np.argsort(order)]
    levels = states[1:] // 3 % [[block.levels[system.cells[cell][0]]] for cell in cells]
    discarded = np.ravel_multi_index(states[1:] - 3 * levels, shape[1:])
    place = np.ravel_multi_index(levels, (3,) * len(cells)) * count + states[0]
    fold = np.eye(count**2)[:, place]
    weights, vectors = np.linalg.eigh(fold @ (choi * (discarded[:, None] == discarded)) @ fold.T)
    likely = np.flatnonzero(weights > 1e-5)[::-1]  # Cirq tries them in order.
    operators = (vectors[:, likely] * np.sqrt(weights[likely])).T.reshape(-1, count, count)
    weights, vectors = np.linalg.eigh(np.einsum("kia,kib->ab", operators.conj(), operators))
    return (operators @ (vectors / np.sqrt(weights) @ vectors.conj().T)).astype(np.complex64)


class SharedModel:
    """Each gate's cells and Kraus operators; each variable's cell, and its decay after the last."""

    def __init__(self, schedule, narrow=False):
        schedule = as_received(schedule)
        system = System(schedule.device, levels_kept(schedule, FIRST_CUTOFF), noise=True)
        clocks, self.gates = dict.fromkeys(range(len(system.cells)), 0.0), []
        blocks = gate_blocks(schedule, system)
        with single_threaded_blas():
            for block in [b for b in in_order(system, blocks) if b.span] if narrow else blocks:
                spans = with_idles(driven_spans(schedule, system, block.span.plays), clocks)
                self.gates.append((block.cells, kraus_operators(schedule, system, block, spans)))
        modes, last = [v.mode for v in schedule.variables], waits(schedule, system, clocks)
        self.held = [system.cell_of[mode] for mode in modes]
        self.decay = [
            np.add.reduceat(transitions(system, mode, last[mode])[:, :3], [0, 1, 2])
            for mode in modes
        ]

    def circuit(self, measured):
        """Cirq keeps unentangled qutrits apart, so each is measured right after its last gate."""
        last = {cell: index for index, (cells, _) in enumerate(self.gates) for cell in cells}
        operations = []
        for index, (cells, operators) in enumerate(self.gates):
            qutrits = [cirq.LineQid(cell, 3) for cell in cells]
            operations.append(Channel(tuple(operators), len(cells)).on(*qutrits))
            done = (q for q in qutrits if measured and last[q.x] == index)
            operations += [cirq.measure(qutrit, key=str(qutrit.x)) for qutrit in done]
        return cirq.Circuit(map(cirq.Moment, operations))  # Or Cirq would choose an order.

    def shots(self, count, seed):
        """Seconds, and the levels of each shot."""
        circuit, simulator = self.circuit(measured=True), cirq.Simulator(seed=seed)
        with single_threaded_blas():
            start = time.perf_counter()
            found = simulator.run(circuit, repetitions=count).measurements
        seconds, rng = time.perf_counter() - start, np.random.default_rng(seed)
        levels = [
            [rng.choice(3, p=decay[:, level]) for level in found[str(cell)].ravel()]
            for cell, decay in zip(self.held, self.decay, strict=True)
        ]
        return seconds, np.transpose(levels)

    def distribution(self):
        """Exact, from Cirq's density matrix."""
        order = [cirq.LineQid(cell, 3) for cell in self.held]
        result = cirq.DensityMatrixSimulator().simulate(self.circuit(False), qubit_order=order)
        found = result.final_density_matrix.diagonal().real.reshape((3,) * len(order))
        for axis, decay in enumerate(self.decay):
            found = np.moveaxis(np.tensordot(decay, found, (1, axis)), 0, axis)
        return found.ravel() / found.sum()


def sample_shared_model(schedule, shots):
    """Our sampler, made to forget after each gate which sector a cell has ended in."""
    walk = sampler.walk_to_sector

    def walk_and_reset(program, sectors, walks, *others):
        walk(program, sectors, walks, *others)
        walks.corners[:] = 0

    with mock.patch.object(sampler, "walk_to_sector", walk_and_reset):
        return sample(schedule, shots)


def p_value(samples, exact):
    """Of Pearson's test that the shots come from this distribution."""
    levels = np.minimum(samples.fock, 2).T
    counts = np.bincount(np.ravel_multi_index(levels, (3,) * len(levels)), minlength=len(exact))
    return float(chisquare(counts, exact * counts.sum()).pvalue)


def cuts(graph, levels):
    levels, place = np.minimum(levels, 2), {node: index for index, node in enumerate(graph)}
    return sum(levels[:, place[a]] != levels[:, place[b]] for a, b in graph.edges)


def run(quick):
    small = compile_problem(nx.complete_graph(4), 3, **SNAPS).schedule
    compile_seconds = timed("", lambda: sample(small, 100), 1).compile_seconds
    exact, count = SharedModel(small).distribution(), CHECK_SHOTS // (5 if quick else 1)
    shared, full = (p_value(draw(small, count), exact) for draw in (sample_shared_model, sample))

    graph = nx.cycle_graph(4) if quick else nx.gnp_random_graph(12, 0.6, seed=1)
    schedule = compile_problem(graph, 3, **SNAPS).schedule
    found = sample(schedule, SHOTS)  # Large states have kernels of their own.

    def afresh():
        memo.forget()  # Propagators count for us, though channels do not for Cirq.
        return sample(schedule, SHOTS)

    own = Timing("Fockstack", timed("", afresh, 1 if quick else 5).seconds, compile_seconds)
    memo.forget()
    shared_seconds, mine = once(sample_shared_model, schedule, SHOTS)

    peers, drawn, workers = [], [], cores()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for narrow, name in enumerate(("Cirq, in the schedule's order", "Cirq, in our order")):
            model, each = SharedModel(schedule, narrow), 2 if quick else PEER_SHOTS // workers
            jobs = [pool.submit(model.shots, each, 2 * n + narrow) for n in range(workers)]
            times, levels = zip(*(job.result() for job in jobs), strict=True)
            peers.append(Timing(name, float(np.mean(times)) * SHOTS / (each * workers)))
            drawn += levels
    mine, theirs = cuts(graph, mine.fock), cuts(graph, np.concatenate(drawn))
    spread = mine.std() * math.sqrt(1 / len(mine) + 1 / len(theirs))
    note = (
        f"{len(graph.edges)} edges, {len(model.gates)} gates, {found.jumps:.1f} jumps a shot. On "
        f"the shared model we take {shared_seconds:.2f} s, for a mean cut of {mine.mean():.2f}; "
        f"Cirq's is {theirs.mean():.2f} ± {spread:.2f} from {len(theirs)} shots. On four qutrits, "
        f"{count} of our shots fit Cirq's density matrix with p = {shared:.2g} (without the "
        f"resets, p = {full:.2g})"
    )
    agrees = bool(abs(mine.mean() - theirs.mean()) < 3 * spread and shared > 0.001)
    return [Row(f"{SHOTS} shots of {len(graph)} qutrits", own, peers, 200, agrees, note)]
