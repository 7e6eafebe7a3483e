from collections import Counter
from dataclasses import replace

import logical
import networkx as nx
import numpy as np
import pytest

from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.ir.circuit import Phase
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.problems.problem import max_k_colorable
from fockstack.qaoa.ansatz import Angles


def labels(circuit):
    return Counter(gate.label for gate in circuit.gates)


@pytest.mark.parametrize("seed", range(30))
def test_merging_keeps_the_distribution_and_leaves_no_one_qudit_phase(seed):
    circuit = logical.random_circuit(np.random.default_rng(seed), [2, 3, 4], swaps=seed % 2)
    merged = merge_diagonals(circuit)
    logical.assert_equivalent(circuit, merged)
    assert all(len(gate.wires) == 2 for gate in merged.gates if isinstance(gate, Phase))
    assert len(merged.gates) < len(circuit.gates)


def test_phases_on_the_same_wires_merge_and_those_before_measurement_go():
    circuit = qaoa_circuit(max_k_colorable(nx.path_graph(3), 3), Angles((0.7,), (0.3,)))
    extra = Phase(("1", "0"), np.random.default_rng(0).normal(size=(3, 3)))
    longer = replace(circuit, gates=(*circuit.gates[:5], extra, *circuit.gates[5:], extra))
    merged = merge_diagonals(longer)
    assert labels(merged) == {"prepare": 3, "edge": 2, "mixer": 3}
    logical.assert_equivalent(longer, merged)


def test_edges_that_entangle_nothing_go():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 0), (1, 2, 2 * np.pi), (2, 3, 1), (3, 4, 1)])
    graph.nodes[4]["allowed"] = [1]
    circuit = qaoa_circuit(max_k_colorable(graph, 3), Angles((1.0,), (0.3,)))
    merged = merge_diagonals(circuit)
    assert labels(merged) == {"prepare": 5, "edge": 1, "mixer": 4}
    logical.assert_equivalent(circuit, merged)
