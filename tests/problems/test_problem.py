import copy
import itertools
from dataclasses import replace

import logical
import networkx as nx
import numpy as np
import pytest

from fockstack.common.errors import InputError
from fockstack.problems.constraints import Forbid, Total
from fockstack.problems.problem import Problem, max_k_colorable


def every(sizes):
    return np.array(list(itertools.product(*map(range, sizes))))


@pytest.mark.parametrize("seed", range(5))
def test_values_are_the_sum_of_the_tables(seed):
    problem = logical.random_problem(np.random.default_rng(seed), [2, 4, 1, 3])
    expected = [
        sum(table[x[i]] for i, table in problem.unary.items())
        + sum(table[x[i], x[j]] for (i, j), table in problem.binary.items())
        for x in every(problem.sizes)
    ]
    assert problem.values(every(problem.sizes)) == pytest.approx(expected)
    assert problem.tables.dense() == pytest.approx(expected)
    assert problem.values([1, 3, 0, 2]) == pytest.approx(expected[-1])


def test_colouring_counts_the_weight_of_edges_whose_ends_differ():
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from([("b", 7, 2.0), (7, "b", 0.5), (7, (1, 2), -1), (7, 7, 9)])
    graph.add_edge("b", (1, 2))
    graph.add_node("alone")
    problem = max_k_colorable(graph, 3)
    assert problem.names == ("b", "7", "(1, 2)", "alone")
    assert problem.values([[0, 1, 1, 0], [0, 0, 2, 0], [2, 2, 2, 1]]).tolist() == [3.5, 0, 0]


def test_a_pair_in_either_order_is_one_table():
    table = np.arange(6).reshape(3, 2)
    problem = Problem(("a", "b"), (2, 3), binary={(1, 0): table, (0, 1): np.ones((2, 3))})
    assert problem.binary[0, 1].tolist() == (table.T + 1).tolist()


def test_a_problem_is_frozen_and_can_be_copied():
    problem = max_k_colorable(nx.path_graph(2), 2)
    with pytest.raises(TypeError):
        problem.binary[0, 1] = np.eye(2)
    with pytest.raises(ValueError, match="read-only"):
        problem.binary[0, 1][0, 0] = 5
    assert copy.deepcopy(problem).values([0, 1]) == 1


def test_penalties_are_the_violations_and_the_sign_follows_the_sense():
    constraints = Forbid((2, 0), np.eye(3)), Total(dict.fromkeys(range(3), (0, 0.5, 1.5)), 2)
    options = {"allowed": {1: (2, 0)}, "constraints": constraints, "minimise": True, "penalty": 3}
    problem = logical.random_problem(
        np.random.default_rng(0), [3] * 3, enforce="penalty", **options
    )
    x = every(problem.sizes)
    total = np.array([0, 0.5, 1.5])[x].sum(axis=1)
    feasible = (x[:, 0] != x[:, 2]) & (x[:, 1] != 1) & (total == 2)
    assert feasible.any()
    assert ((problem.violations(x) == 0) == feasible).all()
    expected = -problem.values(x) - 3 * problem.violations(x)
    assert problem.hamiltonian.dense() == pytest.approx(expected)
    by_mixer = replace(problem, enforce="auto")
    assert by_mixer.domains[1] == (0, 2)
    assert by_mixer.hamiltonian.dense() == pytest.approx(expected[x[:, 1] != 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": (), "sizes": ()}, "no variables"),
        ({"names": (1, "1")}, "2 variables are named '1'"),
        ({"sizes": (2,)}, "sizes has 1 entries"),
        ({"sizes": (2, 0)}, "size of 'b' is 0"),
        ({"unary": {2: [0, 1]}}, "variable 2, but they run from 0 to 1"),
        ({"unary": {1: [0, 1]}}, r"shape \(2,\), but its variables need \(3,\)"),
        ({"unary": {0: [0, np.nan]}}, "holds nan"),
        ({"unary": {0: ["x", 1]}}, "table of numbers"),
        ({"binary": {(0, 0): np.eye(2)}}, "2 different variables"),
        ({"allowed": {0: ()}}, "allowed values of 'a'"),
        ({"allowed": {0: (2,)}}, "0 to 1"),
        ({"constraints": [Forbid((0, 1), np.eye(2))]}, r"constraints\[0\] has shape"),
        ({"constraints": [Total({0: [0, 1]}, np.inf)]}, "total is inf"),
        ({"constraints": [print]}, "a Forbid, a Total"),
        ({"enforce": "hope"}, "enforce is 'hope'"),
        ({"penalty": -1}, "above 0"),
    ],
)
def test_a_bad_problem_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"names": ("a", "b"), "sizes": (2, 3), **change})


def test_a_bad_graph_is_refused():
    with pytest.raises(InputError, match="k is 1"):
        max_k_colorable(nx.path_graph(2), 1)
    with pytest.raises(InputError, match="weight of edge 0–1 is 'heavy'"):
        max_k_colorable(nx.Graph([(0, 1, {"weight": "heavy"})]), 3)
