"""The rules that hold in every format, and for networkx graphs too."""

import itertools

import networkx as nx
import pytest
from reference import ROOT

from fockstack import FockstackWarning, InputError, load_problem


@pytest.mark.parametrize(
    ("graph", "notice", "cut"),
    [
        (nx.Graph([(0, 1), (1, 1)]), "self-loops are dropped", 1),
        (nx.MultiGraph([(0, 1), (1, 0)]), "counts once", 1),
        (nx.DiGraph([(0, 1)]), "direction is ignored", 1),
        (nx.Graph([(0, 1, {"weight": -2})]), "negative weights are kept", -2),
    ],
)
def test_each_rule_has_its_notice(graph, notice, cut):
    before = graph.copy()
    with pytest.warns(FockstackWarning, match=notice):
        problem = load_problem(graph, 2)
    assert problem.values([[0, 1], [1, 1]]).tolist() == [cut, 0]
    assert nx.utils.graphs_equal(graph, before)


def test_a_repeat_with_another_weight_is_ambiguous():
    graph = nx.DiGraph([("a", "b", {"weight": 2}), ("b", "a", {"weight": 3})])
    with pytest.raises(InputError, match=r"weights 2\.0 and 3\.0"):
        load_problem(graph, 3)


@pytest.mark.parametrize(
    ("source", "k", "cause"),
    [
        (nx.path_graph(2), None, "needs k"),
        (nx.path_graph(2), 1, "k is 1, but must be from 2 to"),
        (nx.path_graph(2), 10**9, "k is 1000000000"),
        (nx.path_graph(2), 2.5, "whole number"),
        (nx.Graph(), 3, "the number of nodes is 0"),
        (nx.Graph([(1, "1")]), 3, "names must differ"),
        (nx.Graph([(0, 1, {"weight": None})]), 3, "edge 0–1: a weight is None"),
        ([(0, 1)], 3, "is a list"),
    ],
)
def test_bad_arguments(source, k, cause):
    with pytest.raises(InputError, match=cause):
        load_problem(source, k)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "best"), [("edge.col", 1), ("triangle.col", 3), ("radios.csv", 17), ("wheel.col", 13)]
)
def test_the_examples_load_cleanly_and_have_their_stated_optimum(name, best):
    problem = load_problem(ROOT / "examples" / name, 3)
    assert problem.values(list(itertools.product(*map(range, problem.sizes)))).max() == best
