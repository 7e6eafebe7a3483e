"""Random graphs, written by networkx and SciPy where they can, and then saved, cut or damaged."""

import csv
import gzip
import io
import itertools
import json
import warnings
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from saved import SAVED_AS, seeded

from fockstack import InputError, read_graph
from fockstack.problems.readers.load import read_file

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


def edge_rows(graph, start=""):
    return [f"{start}{u} {v} {weight}" for u, v, weight in graph.edges(data="weight")]


def binary_dimacs(graph):
    preamble = f"c a note\np edge {len(graph)} {graph.size()}\n"
    matrix = nx.to_numpy_array(graph, dtype=int, weight=None)
    rows = [np.packbits(row[: i + 1]).tobytes() for i, row in enumerate(matrix)]
    return f"{len(preamble)}\n{preamble}".encode() + b"".join(rows)


def matrix_market(matrix, symmetry):
    buffer = io.BytesIO()
    scipy.io.mmwrite(buffer, matrix, symmetry=symmetry)
    return buffer.getvalue().decode()


def table(graph, delimiter):
    text = io.StringIO()
    rows = [("Source", "Target", "Weight"), *([node] for node in nx.isolates(graph))]
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows([*rows, *graph.edges(data="weight")])
    return text.getvalue()


# The format's name, the names of its nodes ("any", or the first number), weights, and a writer.
WRITERS = {
    "dimacs": (
        "DIMACS",
        1,
        True,
        lambda g: lines([f"p edge {len(g)} {g.size()}", *edge_rows(g, "e ")]),
    ),
    "binary": ("binary DIMACS", 1, False, binary_dimacs),
    "gset": ("Gset", 1, True, lambda g: lines([f"{len(g)} {g.size()} ", *edge_rows(g)])),
    "csv": ("edge list", "any", True, lambda g: table(g, ",")),
    "tsv": ("edge list", "any", True, lambda g: table(g, "\t")),
    "graphml": ("GraphML", "any", True, lambda g: lines(nx.generate_graphml(g))),
    "gml": ("GML", "any", True, lambda g: lines(nx.generate_gml(g))),
    "json": (
        "node-link JSON",
        "any",
        True,
        lambda g: json.dumps(nx.node_link_data(g, edges="links")),
    ),
    "pajek": ("Pajek", 1, True, lambda g: lines(nx.generate_pajek(g))),
    "sparse": (
        "Matrix Market",
        1,
        True,
        lambda g: matrix_market(nx.adjacency_matrix(g), "symmetric"),
    ),
    "general": (
        "Matrix Market",
        1,
        True,
        lambda g: matrix_market(nx.adjacency_matrix(g), "general"),
    ),
    "dense": ("Matrix Market", 1, True, lambda g: matrix_market(nx.to_numpy_array(g), "symmetric")),
    "graph6": ("graph6", 0, False, lambda g: nx.to_graph6_bytes(g, header=False).decode()),
    "sparse6": (
        "graph6",
        0,
        False,
        lambda g: nx.to_sparse6_bytes(nx.relabel_nodes(g, int)).decode(),
    ),
}
NAMES = [
    "Zürich",
    "Old Town",
    "<script>",
    "=1+1",
    'a "b"',
    "c,d",
    "e;f",
    "R&D",
    "]",
    "007",
    "NA",
    "p",
]


def random_graph(writer, seed):
    _, names, weighted, _ = WRITERS[writer]
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, len(NAMES) + 1))
    nodes = rng.permutation(NAMES)[:size].tolist() if names == "any" else range(names, names + size)
    graph = nx.empty_graph(list(map(str, nodes)))
    pairs = list(itertools.combinations(graph, 2))
    for i in rng.permutation(len(pairs))[: rng.integers(1, 2 * size)]:
        weight = float(rng.choice([1, -2, 1250, 1e-7, rng.normal()])) if weighted else 1.0
        graph.add_edge(*pairs[i], weight=weight)
    return graph


def written(writer, graph, way="utf-8"):
    content = WRITERS[writer][3](graph)
    return content if isinstance(content, bytes) else SAVED_AS[way](content)


@pytest.mark.parametrize("writer", WRITERS)
@settings(seeded, max_examples=25)
@given(seed=st.integers(0, 10**6), way=st.sampled_from(sorted(SAVED_AS)), packed=st.booleans())
def test_a_graph_is_read_back_from_a_file_with_no_telling_name(tmp_path, writer, seed, way, packed):
    graph = random_graph(writer, seed)
    data = written(writer, graph, way)
    (tmp_path / "graph").write_bytes(gzip.compress(data) if packed else data)
    file_format, found = read_file(tmp_path / "graph")
    assert file_format == WRITERS[writer][0]
    assert nx.to_dict_of_dicts(found) == nx.to_dict_of_dicts(graph)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_cut_at_any_byte_is_noticed(tmp_path, writer):
    """Except between the lines of the formats that neither count nor close their edges."""
    graph = random_graph(writer, seed=3)
    data = written(writer, graph)
    for length in range(len(data)):
        if writer in ("csv", "tsv", "pajek") and data[:length].endswith(b"\n"):
            continue
        (tmp_path / "graph").write_bytes(data[:length])
        with suppress(InputError), warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always")
            whole = nx.utils.graphs_equal(read_graph(tmp_path / "graph"), graph)
            said = " ".join(str(notice.message) for notice in notices)
            assert whole or "cut short" in said, data[:length]


@pytest.mark.parametrize("writer", WRITERS)
def test_damage_gives_a_graph_or_a_message(tmp_path, writer):
    rng = np.random.default_rng(0)
    pieces = [b"", *(bytes([c]) for c in b'\n "[]{}<>,*-0~\xff'), b"9" * 30, b"null", b"nan", b"[]"]
    refused = 0
    for seed in range(60):
        data = bytearray(written(writer, random_graph(writer, seed % 5)))
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            data[at : at + rng.integers(4)] = pieces[rng.integers(len(pieces))]
        (tmp_path / "graph").write_bytes(data)
        try:
            graph = read_graph(tmp_path / "graph")
        except InputError as error:
            refused += 1
            assert str(tmp_path) in str(error)
        else:
            assert all(isinstance(node, str) for node in graph)
            assert np.isfinite(graph.size("weight"))
    assert refused > 5
