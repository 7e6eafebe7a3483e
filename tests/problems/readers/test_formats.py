"""What each format's own writers add, beyond the files that networkx makes."""

import gzip
import json

import networkx as nx
import pytest

from fockstack import FockstackWarning, InputError, read_graph
from fockstack.common import limits

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")

GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:y">
<key id="k" for="edge" attr.name="Weight"><default>2</default></key>
<key id="l" for="node" attr.name="name"/><graph edgedefault="undirected">
<edge source="n0" target="n1"/><edge source="n1" target="n2"><data key="k">3</data></edge>
<node id="n0"><data key="l">a</data></node><node id="n1"><data key="l">b</data></node>
<node id="n2"><data key="y"><y:ShapeNode><y:NodeLabel>c</y:NodeLabel></y:ShapeNode></data></node>
</graph></graphml>"""
GML = """Creator "x [" # a note ]
graph [ node [ id 7 label "a" graphics [ x 1 ] ] node [ id 8 label "b" ] node [ id 9 label "&#99;" ]
edge [ source 7 target 8 value 2 ] edge [ source 8 target 9 weight 3.0 value 5 ] ]
"""
PAJEK = '*Network x\n*Vertices 3\n1 "a" 0.1 0.2\n2 b\n3 "c"\n'
D3 = {
    "nodes": [{"name": name} for name in "abc"],
    "links": [{"source": 0, "target": 1, "value": 2}, {"source": 1, "target": 2, "value": 3}],
}
BANNER = "%%MatrixMarket matrix coordinate"


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="graph", choice=""):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_graph(f"{tmp_path / name}{choice}")

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        GRAPHML,
        GML,
        json.dumps(D3),
        '{"nodes": ["a", "b", "c"], "edges": [["a", "b", 2], ["b", "c", 3]]}',
        f"{PAJEK}*Arcs\n*Edges\n1 2 2 c Blue\n2 3 3\n*Partition p\n*Vertices 3\n1\n1\n2\n",
        f"{PAJEK}*Matrix\n0 2 0\n2 0 3\n0 3 0\n",
    ],
    ids=range(6),
)
def test_labels_and_weights_are_found_where_other_tools_put_them(read, text):
    assert list(read(text).edges(data="weight")) == [("a", "b", 2), ("b", "c", 3)]


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 3\n*Edgeslist\n2 1 3\n",
        "*vertices 3\n*edges\n1 2 c Red\n2 3\n",
        f"{BANNER} real symmetric\n3 3 3\n2 1 1\n3 1 0\n3 2 1\n",
        "%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n",
        "1 -- 2\n2 -- 3\n",
    ],
)
def test_numbered_paths(read, text):
    assert list(read(text).edges(data="weight")) == [("1", "2", 1), ("2", "3", 1)]


@pytest.mark.parametrize(
    "text",
    [
        GRAPHML.replace("undirected", "directed"),
        GML.replace("graph [", "graph [ directed 1"),
        json.dumps(D3 | {"directed": True}),
        f"{PAJEK}*Arcs\n1 2\n",
        f"{BANNER} pattern general\n2 2 1\n1 2\n",
        "a -> b\n",
    ],
    ids=range(6),
)
def test_direction_is_ignored_with_a_notice(read, text):
    with pytest.warns(FockstackWarning, match="direction is ignored"):
        assert not read(text).is_directed()


def test_labels_that_repeat_leave_the_ids(read):
    with pytest.warns(FockstackWarning, match="share a label"):
        assert list(read(GML.replace('"b"', '"a"'))) == ["7", "8", "9"]


@pytest.mark.parametrize(
    "text",
    [
        "A_\nBw\n",
        f"graph [ node [ id 1 ] ]\n{GML}",
        GRAPHML.replace("<graph ", "<graph/><graph "),
        f"*Vertices 2\n*Edges\n1 2\n{PAJEK}*Edges\n1 3\n",
        json.dumps([{"nodes": [1], "links": []}, D3]),
    ],
    ids=range(5),
)
def test_one_of_several_graphs_is_picked_by_number(read, text):
    with pytest.raises(InputError, match=r"holds 2 graphs.*graph#1' to '.*graph#2'"):
        read(text)
    assert len(read(text, choice="#2")) == 3
    with pytest.raises(InputError, match="graph 3 is asked for"):
        read(text, choice="#3")


def test_a_file_may_have_a_number_sign_in_its_name_or_the_wrong_suffix(read):
    assert len(read("a b\n", "run#2")) == 2
    assert len(read(GML, "graph.csv")) == 3
    with pytest.raises(InputError, match="graph 2 is asked for"):
        read("a b\n", choice="#2")


def test_a_graph6_line_may_begin_like_json(read):
    assert read(nx.to_graph6_bytes(nx.cycle_graph(60), header=False)).size() == 60


@pytest.mark.parametrize(
    "doctype",
    [
        '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY name "&a;&a;&a;">]>',
        '<!DOCTYPE g [<!ENTITY name SYSTEM "graph">]>',
        '<!DOCTYPE g SYSTEM "graph">',
    ],
)
def test_xml_entities_are_never_expanded(read, doctype):
    with pytest.raises(InputError, match="entities are never expanded"):
        read(doctype + GRAPHML.replace(">a<", ">&name;<"))


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("", "g", "empty"),
        ("c only a comment\n", "g.COL", "'p edge NODES EDGES' is missing"),
        ("e 1 2\ne 2 3\n", "g", "comes before the line 'p edge"),
        ("3 1\n1 2 1\n2 3 1\n", "g", "promises 1 edges, but 2 are listed"),
        ("<gexf/>", "g", "export it as GraphML"),
        (GRAPHML.replace("<edge ", "<hyperedge/><edge ", 1), "g", "hyperedge"),
        (GRAPHML.replace('id="n2"', 'id="n1"'), "g", "node 3: its id is 'n1' again"),
        (GML.replace("target 9", "target 6"), "g", "edge 2: its target is '6', but no node"),
        (GML.replace("value 2", "value [ ]"), "g", "edge 1: a weight is"),
        ("graph [ a " + "[ a " * 50_000, "g", "cut short"),
        ("<graphml>" + "<a>" * 50_000, "g", "cut short"),
        (f"{BANNER} complex hermitian\n2 2 0\n", "g", "real, integer or pattern"),
        (f"{BANNER} real general\n2 3 0\n", "g", "2 by 3, but must be square"),
        (PAJEK, "g", r"no \*Edges"),
        ('{"a": 1}', "g", "neither a graph"),
        ('{"format": "fockstack.schedule"}', "g", "format is 'fockstack.schedule'"),
        ("D~", "g.g6", "5 nodes need 3 characters"),
        (":~~~~~~~~", "g", "the number of nodes is 68719476735"),
        (gzip.compress(b"a b\n", mtime=0)[:-3], "g.gz", "cut short"),
    ],
    ids=range(19),
)
def test_a_bad_file_names_the_cause(read, text, name, cause):
    with pytest.raises(InputError, match=cause):
        read(text, name)


def test_limits_on_size(read, monkeypatch):
    with pytest.raises(InputError, match="the number of rows is 2000000"):
        read("a b\n" * 2_000_000)
    monkeypatch.setattr(limits, "PROBLEM_BYTES", limits.Limit(0, 1000))
    with pytest.raises(InputError, match="limit of 1000 bytes"):
        read(gzip.compress(b" " * 5000))


def test_inspect_keeps_a_name_as_text(cli, tmp_path):
    (tmp_path / "g.csv").write_text("source,target\n[red]x,\x1b[2Jy\n")
    assert "[red]x, \\x1b[2Jy" in cli("inspect", tmp_path / "g.csv").out
