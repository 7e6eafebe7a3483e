"""From a file or a networkx graph to a problem."""

import re

import networkx as nx

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files import PathLike, read_text
from fockstack.compiler.problem import Problem, max_k_colorable
from fockstack.compiler.readers.dimacs import read_dimacs
from fockstack.compiler.readers.edge_list import read_edge_list
from fockstack.compiler.readers.listing import Listing, to_graph


def read_graph(path: PathLike) -> nx.Graph:
    """The simple graph in a file: its nodes are the file's names, and each edge has a `weight`."""
    text, listing = read_text(path), Listing(str(path))
    reader = read_dimacs if re.search(r"(?m)^p +[a-z]+ +\d+ +\d+", text) else read_edge_list
    reader(text, listing)
    return to_graph(listing)


def load_problem(source: PathLike | nx.Graph | Problem, k: int | None = None) -> Problem:
    """A problem as it is, or Max-k-colorable subgraph on a graph or a graph file."""
    if isinstance(source, Problem):
        return source
    graph = source if isinstance(source, nx.Graph) else read_graph(source)
    if k is None:
        raise InputError("a graph needs k, the number of colours: give -k 3, for example")
    limits.COLOURS.check(k, "k")
    return max_k_colorable(graph, k)
