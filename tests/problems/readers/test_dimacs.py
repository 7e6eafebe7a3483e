import networkx as nx
import pytest

from fockstack import FockstackWarning, InputError, load_problem, read_graph


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "g.col").write_text(text)
        return tmp_path / "g.col"

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["edge", "edges", "col", "EDGE"])
def test_weights_isolated_nodes_and_order(file, kind):
    graph = read_graph(file(f"c a note\np {kind} 4 2\n\ne 3 1 2.5\n E\t01 2\n"))
    assert list(graph) == ["1", "2", "3", "4"]
    assert nx.get_edge_attributes(graph, "weight") == {("1", "3"): 2.5, ("1", "2"): 1}


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("p edge 3 4\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n", "counts once: 2 here"),
        ("p edge 3 2\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n", "counts once: 2 here"),
        ("p edge 3 4\ne 1 2\ne 2 3\n", "count each edge twice"),
        ("p edge 3 1\ne 1 2\ne 2 3\n", "promises 1 edges, but 2 are listed"),
        ("p band 3 2\ne 1 2 1\ne 2 3 1\n", "bandwidths"),
        ("p edge 3 2\nn 1 7\ne 1 2\ne 2 3\n", "node weights, are ignored"),
    ],
)
def test_published_quirks_give_the_path_with_one_notice(file, text, notice):
    with pytest.warns(FockstackWarning, match=notice) as notices:
        graph = read_graph(file(text))
    assert len(notices) == 1
    assert list(graph.edges(data="weight")) == [("1", "2", 1), ("2", "3", 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p edge 3 3\ne 1 2\ne 2 3\n", "promises 3 edges, but 2 are listed: the file is cut short"),
        ("p edge 3 2\ne 1 2\n", "cut short"),
        ("p edge 3 1\ne 0 2\n", "line 2: node 0 is not among the nodes 1 to 3"),
        ("p edge 3 1\ne 1 b\n", "line 2: a node is 'b'"),
        ("p edge 3 1\ne 1 2 nan\n", "line 2: a weight is 'nan'"),
        ("p edge 3 1\ne 1 2 1,234\n", "line 2: a weight is '1,234'"),
        ("e 1 2\np edge 3 1\n", "line 1.*comes before"),
        ("p cnf 3 1\n1 -2 0\n", "'p cnf 3 1'"),
        ("p edge 2 0\np edge 2 0\n", "line 2.*another graph"),
        ("p edge 2 0\nf 1 0\n", "counts colours from 1"),
        ("p edge 999999999999 1\n", "nodes is 999999999999, but must be from 1 to 100000"),
        ("p edge 9 999999999999\n", "edges is 999999999999"),
    ],
)
def test_a_bad_file_names_the_cause(file, text, cause):
    with pytest.raises(InputError, match=f"{cause}.*g.col"):
        read_graph(file(text))


def test_f_lines_become_allowed_values(file):
    path = file("p edges 3 1\ne 1 2\nf 1 3\nf 2 4 1\n")
    assert load_problem(path, 4).allowed == {0: (2,), 1: (0, 3)}
    with pytest.warns(FockstackWarning, match="only the first 3"):
        assert load_problem(path, 3).allowed == {0: (2,), 1: (0,)}
    with pytest.raises(InputError, match="node '1' may take none of the first 2 colours"):
        load_problem(path, 2)
