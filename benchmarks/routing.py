"""Swaps and depth of one QAOA layer on `grid`: our router beside Qiskit's Sabre.

Run `python benchmarks/routing.py`; it needs qiskit. Sabre keeps the order of the gates that it is
given, so it gets them both as listed and sorted by an edge colouring, and keeps its best of each.
"""

import os
import time

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreLayout

from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.ir.circuit import Circuit, Phase, Qudit, Swap
from fockstack.compiler.passes.routing import route
from fockstack.devices.loading import load_device

SWAP_US, EDGE_US = 0.1, 1.7
GRAPHS = {
    "Petersen": nx.petersen_graph(),
    "Mycielski, 11 nodes": nx.mycielski_graph(4),
    "Mycielski, 23 nodes": nx.mycielski_graph(5),
    "random, 125 nodes": nx.gnm_random_graph(125, 736, seed=1),
    "torus, 800 nodes": nx.grid_2d_graph(8, 100, periodic=True),
    "random, 1000 nodes": nx.gnm_random_graph(1000, 5714, seed=1),
}


def swaps_and_depth(gates):
    """Each gate is (is it a swap, its wires), and starts as soon as its wires are free."""
    free_at = {}
    for is_swap, wires in gates:
        stop = max(free_at.get(wire, 0) for wire in wires) + (SWAP_US if is_swap else EDGE_US)
        free_at.update(dict.fromkeys(wires, stop))
    return sum(is_swap for is_swap, _ in gates), max(free_at.values())


def ours(graph, topology):
    qudits = tuple(Qudit(str(node), str(node), (0, 1)) for node in graph)
    edges = tuple(Phase((str(a), str(b)), np.eye(2)) for a, b in graph.edges)
    routed = route(Circuit(qudits, edges), topology, seed=0)
    return swaps_and_depth([(isinstance(gate, Swap), gate.wires) for gate in routed.gates])


def sabre(graph, topology):
    index = {mode: number for number, mode in enumerate(topology.modes)}
    coupling = CouplingMap([(index[a], index[b]) for a, b, _ in topology.swaps])
    coupling.make_symmetric()
    colours = nx.greedy_color(nx.line_graph(graph))
    results = []
    for edges in (graph.edges, sorted(colours, key=colours.get)):
        circuit = QuantumCircuit(len(graph))
        for a, b in edges:
            circuit.rzz(1.0, a, b)
        layout = SabreLayout(coupling, seed=0, max_iterations=4, swap_trials=5, layout_trials=5)
        routed = PassManager([layout]).run(circuit)
        results.append(swaps_and_depth([(op.name == "swap", op.qubits) for op in routed.data]))
    return min(swaps for swaps, _ in results), min(depth for _, depth in results)


def main():
    os.environ["FOCKSTACK_CACHE"] = "off"
    ours(
        nx.path_graph(2), Survey(Selector(load_device("grid", 2)), 3).topology
    )  # Loads the kernel.
    print("| Graph | Edges | Least µs | Swaps | µs | CPU s | Sabre swaps | µs | CPU s |")
    print("|---" * 9 + "|")
    for name, graph in GRAPHS.items():
        graph = nx.convert_node_labels_to_integers(graph)
        topology = Survey(Selector(load_device("grid", len(graph))), 3).topology
        cells = [name, graph.number_of_edges(), f"{EDGE_US * max(d for _, d in graph.degree):.1f}"]
        for router in (ours, sabre):
            start = time.process_time()
            swaps, depth_us = router(graph, topology)
            cells += [swaps, f"{depth_us:.1f}", f"{time.process_time() - start:.2f}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
