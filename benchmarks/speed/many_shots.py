"""1000 noisy shots of 12 qutrits, beside Cirq's trajectories with channels from the same pulses.

Cirq cannot hold the ancillas and the leaked levels, so its channels end each gate by resetting the
ancilla and moving leaked photons down to level 2. That only makes its work lighter. It runs on as
many processes as we have threads, for fewer shots, and its time is scaled to 1000.
"""

import math
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import cirq
import networkx as nx
import numpy as np
from measure import Row, Timing, timed

from fockstack.common.machine import cores, single_threaded_blas
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.simulation.fast import channels, memo
from fockstack.simulation.fast.propagators import canonical
from fockstack.simulation.model.cutoff import levels_kept
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import driven_spans, with_idles
from fockstack.simulation.sampler.blocks import gate_blocks
from fockstack.simulation.sampler.sample import sample

SHOTS = 1000
PEER_SHOTS = 60
GRAPHS = {
    "3-regular": nx.random_regular_graph(3, 12, seed=1),
    "dense": nx.gnp_random_graph(12, 0.6, seed=1),
}


class Channel(cirq.Gate):
    def __init__(self, operators, qutrits):
        self.operators, self.qutrits = operators, qutrits

    def _qid_shape_(self):
        return (3,) * self.qutrits

    def _kraus_(self):
        return self.operators


def kraus_operators(schedule, system, cells, pieces):
    """A gate's channel on qutrits, from the master equation on half of an entangled state."""
    count, size = 3 ** len(cells), system.sizes[0]
    # Axis 0 is the reference; each further one is a cell, whose state is 3·photons + ancilla.
    states = np.vstack(
        [np.arange(count), 3 * np.indices((3,) * len(cells)).reshape(len(cells), -1)]
    )
    choi, shape = np.full((count, count), 1 / count, complex), (count,) + (size,) * len(cells)
    for piece in pieces:
        last = [1 + cells.index(cell) for cell in piece.cells]
        order = [axis for axis in range(len(shape)) if axis not in last] + last
        flat = np.ravel_multi_index(states[order], shape)
        flat, choi, _ = channels.forward(*canonical(schedule, system, piece), flat, choi, 1e-6)
        states = np.array(np.unravel_index(flat, shape))[np.argsort(order)]
    levels = np.minimum(states[1:] // 3, 2)
    discarded = np.ravel_multi_index(states[1:] - 3 * levels, shape[1:])
    place = np.ravel_multi_index(levels, (3,) * len(cells)) * count + states[0]
    fold = np.eye(count**2)[:, place]
    weights, vectors = np.linalg.eigh(fold @ (choi * (discarded[:, None] == discarded)) @ fold.T)
    likely = np.flatnonzero(weights > 1e-5)[::-1]  # Cirq tries them in order.
    operators = (vectors[:, likely] * np.sqrt(weights[likely])).T.reshape(-1, count, count)
    weights, vectors = np.linalg.eigh(np.einsum("kia,kib->ab", operators.conj(), operators))
    return (operators @ (vectors / np.sqrt(weights) @ vectors.conj().T)).astype(np.complex64)


def as_channels(schedule):
    """Each gate's cells and Kraus operators, and the cell of each variable."""
    system = System(schedule.device, levels_kept(schedule, 8), noise=True)
    clocks, gates = dict.fromkeys(range(len(system.cells)), 0.0), []
    for block in gate_blocks(schedule, system):
        pieces = with_idles(driven_spans(schedule, system, block.span.plays), clocks)
        gates.append((block.cells, kraus_operators(schedule, system, block.cells, pieces)))
    return gates, [system.cell_of[variable.mode] for variable in schedule.variables]


def as_circuit(gates, held):
    qutrits = cirq.LineQid.range(1 + max(max(cells) for cells, _ in gates), dimension=3)
    operations = (
        Channel(tuple(k), len(cells)).on(*(qutrits[c] for c in cells)) for cells, k in gates
    )
    return cirq.Circuit(operations), [qutrits[cell] for cell in held]


def cirq_shots(gates, held, shots, seed):
    circuit, qutrits = as_circuit(gates, held)
    circuit.append(cirq.measure(*qutrits, key="levels"))
    simulator = cirq.Simulator(seed=seed)
    with single_threaded_blas():
        simulator.run(circuit)
        start = time.perf_counter()
        levels = simulator.run(circuit, repetitions=shots).measurements["levels"]
    return time.perf_counter() - start, levels


def cuts(graph, levels):
    levels, place = np.minimum(levels, 2), {node: index for index, node in enumerate(graph)}
    return sum(levels[:, place[a]] != levels[:, place[b]] for a, b in graph.edges)


def small_case(schedule):
    """Total variation on four qutrits, where Cirq has the exact distribution of its channels."""
    circuit, qutrits = as_circuit(*as_channels(schedule))
    matrix = (
        cirq.DensityMatrixSimulator().simulate(circuit, qubit_order=qutrits).final_density_matrix
    )
    levels = np.minimum(sample(schedule, 50_000).fock, 2)
    found = np.bincount(np.ravel_multi_index(levels.T, (3,) * 4), minlength=81) / len(levels)
    return float(abs(found - matrix.diagonal().real).sum() / 2)


def compare(name, graph, shots, peer_shots, apart):
    schedule, found = compile_problem(graph, 3).schedule, []

    def ours():
        memo.forget()  # Channels count for us, though not for Cirq.
        found.append(sample(schedule, shots))

    own = timed("Fockstack", ours, 1 if name == "dense" else 5)
    with single_threaded_blas():
        gates, held = as_channels(schedule)
    workers = cores()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        jobs = [
            pool.submit(cirq_shots, gates, held, peer_shots // workers, n) for n in range(workers)
        ]
        seconds, levels = zip(*(job.result() for job in jobs), strict=True)
    mine, theirs = cuts(graph, found[0].fock), cuts(graph, np.concatenate(levels))
    peer = Timing("Cirq", float(np.mean(seconds)) * shots / len(theirs), None, apart)
    spread = mine.std() * math.sqrt(1 / len(mine) + 1 / len(theirs))
    note = (
        f"{len(graph.edges)} edges, {len(gates)} gates, {found[0].jumps:.1f} jumps a shot; "
        f"mean cut {mine.mean():.2f}, Cirq's {theirs.mean():.2f} ± {spread:.2f} from "
        f"{len(theirs)} shots; the error is their total variation on a ring of four"
    )
    agrees = bool(abs(mine.mean() - theirs.mean()) < 3 * spread and apart < 0.04)
    return Row(f"{shots} shots of {len(graph)} qutrits, {name}", own, [peer], 100, agrees, note)


def run(quick):
    graphs = {"ring": nx.cycle_graph(6)} if quick else GRAPHS
    ring = compile_problem(nx.cycle_graph(4), 3).schedule
    compile_seconds = timed("", lambda: sample(ring, 100), 1).compile_seconds
    apart = small_case(ring)
    rows = [compare(name, graph, SHOTS, PEER_SHOTS, apart) for name, graph in graphs.items()]
    for row in rows:
        row.ours.compile_seconds = compile_seconds
    return rows
