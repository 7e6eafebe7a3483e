import networkx as nx
import numpy as np
import pytest

from fockstack import FockstackWarning, InputError, read_graph

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "g.csv").write_text(text, encoding="utf-8")
        return read_graph(tmp_path / "g.csv")

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "Old Town,Zoo,1.5\nZoo,Bay,2\n",
        "Old Town\tZoo\t1,5\nZoo\tBay\t2\n",
        '"Old Town" Zoo 1.5\nZoo Bay 2\n',
        "Links;;\n;;\nFROM;TO;Weight (dB)\nOld Town;Zoo;1,5\nZoo;Bay;2\nTotal;;3,5\n",
        "Weight,Id,Target,Source,Type\n1.5,0,Zoo,Old Town,Undirected\n2,1,Bay,Zoo,Undirected\n",
        ",source,target,weight\n0,Old Town,Zoo,1.5\n1,Zoo,Bay,2\n",
        "site,neighbour,overlap\nOld Town,Zoo,1.5\nZoo,Bay,2\n",
        "Old Town,Zoo,{'weight': 1.5, 'kind': 'a'}\nZoo,Bay,{'weight': np.int64(2)}\n",
    ],
    ids=range(8),
)
def test_layouts_of_one_weighted_graph(read, text):
    assert list(read(text).edges(data="weight")) == [("Old Town", "Zoo", 1.5), ("Zoo", "Bay", 2)]


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("#source,target\na,b\n", ["a", "b"]),
        ("# my graph\na b\n# b c\n", ["a", "b"]),
        ("a b\n", ["a", "b"]),
        ("u v\n", ["u", "v"]),
        ("u v\nv w\n", ["u", "v", "w"]),
        ("u v\na b\n", ["a", "b"]),
        ("node1,node2\nnode2,node3\n", ["node1", "node2", "node3"]),
        ("Person 1,Person 2\nAda,Bo\n", ["Ada", "Bo"]),
        ("hub,leaf\nhub,1\nhub,2\n", ["hub", "leaf", "1", "2"]),
        ("left,right\n10,9\n9,2\n", ["2", "9", "10"]),
        ("1;1.000\n", ["1", "1.000"]),
        ("Old\xa0Town,Zoo\nOld Town,Bay\n", ["Old Town", "Zoo", "Bay"]),
        ("U,V,weight,remark\na,b,1,new\n", ["a", "b"]),
        ("007,7\n7,1.5\n", ["007", "7", "1.5"]),
        ("source,target\nNA,null\n<script>,=1+1\n", ["NA", "null", "<script>", "=1+1"]),
        ('source,target\nAlone,\nC#,F#\n"#1",C#\n', ["Alone", "C#", "F#", "#1"]),
    ],
)
def test_names_are_kept_and_told_from_headings(read, text, nodes):
    assert list(read(text)) == nodes


def test_what_networkx_and_numpy_write(tmp_path):
    nx.write_edgelist(nx.path_graph(3), tmp_path / "nx")
    np.savetxt(tmp_path / "np", [[0, 1, 1], [1, 2, 1]])
    for name in ("nx", "np"):
        edges = read_graph(tmp_path / name).edges(data="weight")
        assert list(edges) == [("0", "1", 1), ("1", "2", 1)]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("left,right\n1,2\n", "'left, right', is read as a header"),
        ("source,target,km\na,b,3\n", "every edge weighs 1; ignored: .'km'"),
        ("Zoo,Bay\nZOO,Dam\n", "'Zoo' and 'ZOO' differ only in letter case"),
        ("a b\n#tag b\n", "line 2, '#tag b', is skipped as a comment"),
        ("a,b\nc\nb,d\n", "declares a node"),
        ("3 2\n1 2\n1 3\n", "not as counts of nodes and edges"),
    ],
)
def test_a_doubtful_reading_has_a_notice(read, text, notice):
    with pytest.warns(FockstackWarning, match=notice):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source,target,weight\n", "no rows below the header"),
        ("source,target\n", "no rows below the header"),
        ("a,b,1\nb,c\nc,d,2\n", "line 2: column 3 is empty"),
        ("a,b,n/a\nb,c,1\nc,d,2\n", "line 1: column 3 is 'n/a'"),
        ("a,,1\nb,,2\n", "line 1: column 2 is empty"),
        ("source,target\n,b\n", "line 2: source is empty"),
        ("source,target\na,b\nb,", "cut short"),
        ("target,weight\na,1\nb,2\n", "not two nodes"),
        ("0,1,1,0\n1,0,0,1\n1,0,0,1\n", "not two nodes"),
    ],
)
def test_a_bad_list_names_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
