"""From a file or a networkx graph to a problem."""

import gzip
import io
import os
import re
import zlib
from dataclasses import replace
from typing import TypeAlias

import networkx as nx

from fockstack.common import limits
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, read_bytes
from fockstack.common.files.text import decode_text, parse_json
from fockstack.common.options import checks_options
from fockstack.problems.problem import Problem, max_k_colorable
from fockstack.problems.readers.detection import EDGE_LIST, detect, is_json
from fockstack.problems.readers.dimacs import is_binary_dimacs, read_binary_dimacs
from fockstack.problems.readers.dimod_models import (
    FILE_KINDS,
    from_dimod,
    is_dimod_model,
    read_dimod_file,
    read_dimod_json,
)
from fockstack.problems.readers.listing import Listing, list_networkx, to_graph
from fockstack.problems.readers.matrices import read_adjacency
from fockstack.problems.readers.node_link import read_node_link
from fockstack.problems.readers.problem_file import is_problem_file, read_problem_file
from fockstack.problems.readers.quadratic import NotExpressibleError

ProblemLike: TypeAlias = PathLike | nx.Graph | Problem


def read_file(path: PathLike, add_repeats: bool = False) -> tuple[str, nx.Graph | Problem]:
    """The name of the file's format, and what it holds. `FILE#2` is the second graph in FILE."""
    numbered = None if os.path.exists(path) else re.fullmatch(r"(.+)#([0-9]{1,18})", str(path))
    listing = Listing(numbered[1], int(numbered[2])) if numbered else Listing(str(path))
    listing.add_repeats = add_repeats
    file_format, problem = _read(_unpacked(listing), listing)
    listing.place = ""
    return file_format, listing.choose([problem or to_graph(listing)])


def _unpacked(listing: Listing) -> bytes:
    data = read_bytes(listing.source)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.PROBLEM_BYTES.most + 1)
        except (EOFError, OSError, zlib.error):
            raise listing.error("the gzip file is cut short or damaged") from None
    if len(data) > limits.PROBLEM_BYTES.most:
        raise listing.error(
            f"the file holds more than the limit of {limits.PROBLEM_BYTES.most} bytes"
        )
    return data


def _read(data: bytes, listing: Listing) -> tuple[str, Problem | None]:
    """Fills in the listing, unless the file holds a problem and not a graph."""
    if data.startswith(tuple(FILE_KINDS)):
        return "dimod", read_dimod_file(data, listing)
    if is_binary_dimacs(data):
        read_binary_dimacs(data, listing)
        return "binary DIMACS", None
    text = decode_text(data, listing.source)
    if not text.strip():
        raise listing.error("the file is empty")
    if not is_json(text, listing.source):
        found = detect(text, listing.source)
        if found is EDGE_LIST and read_adjacency(text, listing):
            return "adjacency matrix", None
        try:
            return found.name, found.read(text, listing)
        except NotExpressibleError as error:
            error.summary = {"format": found.name, **error.summary}
            raise
    content = parse_json(text, listing.source)
    if is_problem_file(content):
        return "Fockstack problem", read_problem_file(content, listing.source)
    if isinstance(content, dict) and content.get("type") == "BinaryQuadraticModel":
        return "dimod JSON", read_dimod_json(content, listing)
    read_node_link(content, listing)
    return "node-link JSON", None


@checks_options
def read_graph(path: PathLike, *, add_repeats: bool = False) -> nx.Graph:
    """Read a graph file in any known format.

    Args:
        path: The file. `FILE#2` is the second graph in FILE.
        add_repeats: Sum the weights of an edge that is listed again, either way round.

    Returns:
        A simple graph whose nodes are the file's names, with a `weight` on each edge.

    Raises:
        InputError: The file is malformed, or holds a problem and not a graph.

    Examples:
        >>> fockstack.read_graph("examples/triangle.col").number_of_edges()
        3
    """
    _, content = read_file(path, add_repeats)
    if isinstance(content, Problem):
        raise InputError(f"the file holds value tables, not a graph: use load_problem ({path})")
    return content


@checks_options
def load_problem(
    source: ProblemLike, k: int | None = None, *, add_repeats: bool = False
) -> Problem:
    """Read a problem. A graph becomes weighted Max-k-colorable subgraph.

    Args:
        source: A graph or problem file, a networkx graph, a dimod model or a `Problem`.
        k: The number of colours, for a graph.
        add_repeats: Sum the weights of an edge that is listed again, either way round.

    Returns:
        The problem.

    Raises:
        InputError: The file is malformed, a graph has no `k`, or `k` does not fit the problem.

    Examples:
        >>> fockstack.load_problem("examples/triangle.col", 3).sizes
        (3, 3, 3)
    """
    if k is not None:
        limits.COLOURS.check_whole(k, "k")
    if isinstance(source, str | os.PathLike):
        _, content = read_file(source, add_repeats)
    elif isinstance(source, nx.Graph):
        content = to_graph(replace(list_networkx(source), add_repeats=add_repeats))
    else:
        content = from_dimod(source) if is_dimod_model(source) else source
    if isinstance(content, nx.Graph):
        return _colouring(content, k)
    if not isinstance(content, Problem):
        kind = type(content).__name__
        raise InputError(
            f"the problem is a {kind}, but must be a path, a graph, a dimod model or a Problem"
        )
    if k is not None and k != max(content.sizes):
        sizes = sorted(set(content.sizes))
        raise InputError(f"k is {k}, but this problem sets its own sizes, {sizes}; leave k out")
    return content


def _colouring(graph: nx.Graph, k: int | None) -> Problem:
    if k is None:
        raise InputError("a graph needs k, the number of colours: give -k 3, for example")
    lists = nx.get_node_attributes(graph, "allowed")
    needed = max((max(colours, default=0) + 1 for colours in lists.values()), default=0)
    for node, colours in lists.items():
        graph.nodes[node]["allowed"] = kept = tuple(colour for colour in colours if colour < k)
        if colours and not kept:
            problem = f"k is {k}, but node {node!r} may take none of the first {k} colours"
            raise InputError(f"{problem}; the allowed colours go up to k = {needed}")
    if needed > k:
        warn(f"the allowed colours go up to k = {needed}; only the first {k} are used")
    return max_k_colorable(graph, k)
