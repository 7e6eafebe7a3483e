"""DIMACS graphs, as text or with the edges in a triangle of bits."""

import re

import numpy as np

from fockstack.problems.readers.listing import Listing

PROBLEM_LINE = r"(?im)^[^\S\n]*+p[^\S\n]++[a-z]++[^\S\n]++\d++[^\S\n]++\d"
_GRAPH_KINDS = ("edge", "edges", "col", "band")
_IGNORED_LINES = {"n": "node weights", "d": "geometry", "v": "coordinates", "x": "parameters"}


def read_dimacs(text: str, listing: Listing) -> None:
    promised, found = _read_lines(text, listing), len(listing.edges)
    distinct = len({frozenset(edge[:2]) for edge in listing.edges})
    touched = {node for edge in listing.edges for node in edge[:2]}
    if promised == 2 * found == 2 * distinct and len(touched) == len(listing.nodes):
        listing.notice(
            f"the header promises {promised} edges, but {found} are listed: it is taken to count "
            "each edge twice, as some published files do, unless the file is cut short"
        )
    elif promised > found:
        listing.require_count(promised, found)
    elif promised not in (found, distinct):
        listing.notice(
            f"the header promises {promised} edges, but {found} are listed; all are read"
        )


def is_binary_dimacs(data: bytes) -> bool:
    """It opens with the length of a text preamble, which has the `p` line."""
    length = re.match(rb" *(\d{1,9})\r?\n", data)
    preamble = data[length.end() :][: int(length[1])] if length else b""
    return bool(re.search(PROBLEM_LINE.encode(), preamble))


def read_binary_dimacs(data: bytes, listing: Listing) -> None:
    length, _, rest = data.partition(b"\n")
    preamble, bits = rest[: int(length)], rest[int(length) :]
    promised = _read_lines(preamble.decode("latin-1") + "\n", listing)
    names = list(listing.nodes)
    starts = np.cumsum([0, *(row // 8 + 1 for row in range(len(names)))])
    if len(bits) != starts[-1]:
        sizes = f"{len(names)} nodes need {starts[-1]} bytes of edges, but there are {len(bits)}"
        raise listing.error(f"{sizes}: the file is cut short, or was copied as text")
    for row, name in enumerate(names):
        flags = np.unpackbits(np.frombuffer(bits[starts[row] : starts[row + 1]], np.uint8))
        for column in np.flatnonzero(flags[: row + 1]):
            listing.add_edge(names[column], name)
    if promised != 2 * len(listing.edges):
        listing.require_count(promised, len(listing.edges))


def _read_lines(text: str, listing: Listing) -> int:
    """Returns the number of edges that the `p` line promises."""
    promised, ignored = None, set()
    for line in listing.lines(text, comments="cC#%"):
        kind, *words = line.lower().split()
        if kind == "p":
            promised = _read_header(words, listing)
        elif promised is None:
            raise listing.error(f"{line[:40]!r} comes before the line 'p edge NODES EDGES'")
        elif kind == "e" and len(words) in (2, 3):
            listing.add_edge(listing.numbered(words[0]), listing.numbered(words[1]), *words[2:])
        elif kind == "f" and len(words) > 1:
            _read_colours(words, listing)
        elif kind in _IGNORED_LINES:
            ignored.add(kind)
        else:
            raise listing.error(
                f"{line[:40]!r} is neither 'e NODE NODE [WEIGHT]' nor 'f NODE COLOUR...'; "
                "the file is cut short, or is not DIMACS"
            )
    if promised is None:
        raise listing.error("the line 'p edge NODES EDGES' is missing: the file may be cut short")
    for kind in sorted(ignored):
        listing.notice(f"the {kind!r} lines, {_IGNORED_LINES[kind]}, are ignored")
    return promised


def _read_header(words: list[str], listing: Listing) -> int:
    if listing.nodes:
        raise listing.error("a second 'p' line begins another graph; give each a file of its own")
    if len(words) != 3 or words[0] not in _GRAPH_KINDS:
        found = " ".join(["p", *words])[:40]
        raise listing.error(f"the header is {found!r}, but a graph's is 'p edge NODES EDGES'")
    if words[0] == "band":
        listing.notice("the bandwidths of a 'p band' file are read as edge weights")
    listing.number_nodes(words[1])
    return listing.promise(words[2])


def _read_colours(words: list[str], listing: Listing) -> None:
    """The file counts colours from 1, and a problem from 0."""
    node = listing.numbered(words[0])
    colours = {listing.whole_number(word, "a colour") - 1 for word in words[1:]}
    if -1 in colours:
        raise listing.error("a colour is 0, but an 'f' line counts colours from 1")
    listing.allowed[node] = tuple(sorted(colours.union(listing.allowed.get(node, ()))))
