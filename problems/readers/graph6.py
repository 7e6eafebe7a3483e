"""graph6 and sparse6: one graph on each line, in printable groups of six bits."""

import re

import networkx as nx

from fockstack.common import limits
from fockstack.common.files.text import notice_open_end
from fockstack.problems.readers.listing import Listing

_HEADER = re.compile(r">>(graph|sparse)6<<")


def is_graph6(text: str) -> bool:
    """A lone word is a graph only if it is as long as its first letters say."""
    line = text.lstrip().partition("\n")[0].strip()
    if _HEADER.match(line) or re.fullmatch(r":[?-~]+", line):
        return True
    return bool(re.fullmatch(r"[?-~]+", line)) and len(line) == _sizes(line)[1]


def read_graph6(text: str, listing: Listing) -> None:
    line = listing.choose(_HEADER.sub("", text).split())
    sparse = line.startswith(":")
    if not re.fullmatch(r":?[?-~]+", line):
        raise listing.error(f"{line[:40]!r} is neither graph6 nor sparse6")
    nodes, length = _sizes(line.removeprefix(":"))
    limits.NODES.check(nodes, "the number of nodes", listing.source)
    if not sparse and len(line) != length:
        sizes = f"{nodes} nodes need {length} characters, but there are {len(line)}"
        raise listing.error(f"{sizes}: the file is cut short, or is not graph6")
    try:
        graph = (nx.from_sparse6_bytes if sparse else nx.from_graph6_bytes)(line.encode())
    except (IndexError, nx.NetworkXError):
        raise listing.error(f"{line[:40]!r} is cut short") from None
    if sparse:
        notice_open_end(text, listing.source)
    listing.nodes = dict.fromkeys(map(str, graph))
    for first, second in graph.edges():
        listing.add_edge(str(first), str(second))


def _sizes(line: str) -> tuple[int, int]:
    """The number of nodes, and the length of a graph6 line with that many."""
    start, stop = (2, 8) if line.startswith("~~") else (1, 4) if line.startswith("~") else (0, 1)
    nodes = sum((ord(c) - 63) << 6 * place for place, c in enumerate(line[start:stop][::-1]))
    return nodes, stop + (nodes * (nodes - 1) // 2 + 5) // 6
