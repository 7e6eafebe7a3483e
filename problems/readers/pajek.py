"""Pajek networks."""

import re
from collections.abc import Iterator

from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.matrices import read_dense

_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_ABOUT_NODES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
Section = tuple[list[str], list[tuple[str, str]]]
"""The words of a heading, and the place and text of each line under it."""


def read_pajek(text: str, listing: Listing) -> None:
    (heading, nodes), *sections = listing.choose(_networks(text, listing))
    listing.number_nodes("".join(heading[1:2]))
    labels = dict(_label(line, listing) for line in _placed(nodes, listing))
    if not sections:
        raise listing.error("there is no *Edges or *Arcs section: the file may be cut short")
    for (kind, *_), lines in sections:
        listing.directed |= kind.startswith("*arcs") and bool(lines)
        if kind == "*matrix":
            read_dense(_placed(lines, listing), listing)
            listing.directed |= not listing.is_symmetric()
            continue
        for line in _placed(lines, listing):
            _read_edges(kind, line, listing)
    listing.use_labels(labels)


def _networks(text: str, listing: Listing) -> list[list[Section]]:
    """A project file may hold several, between lists of the nodes' properties."""
    networks: list[list[Section]] = []
    lines: list[tuple[str, str]] | None = None
    in_network = True
    for line in listing.lines(text, comments="%#"):
        heading = line.lower().split()
        if not line.startswith("*"):
            if lines is None:
                raise listing.error(f"{line[:40]!r} comes before *Vertices")
            lines.append((listing.place, line))
            continue
        lines = []
        if heading[0] in ("*network", *_ABOUT_NODES):
            in_network = heading[0] == "*network"
        elif in_network and heading[0] == "*vertices":
            networks.append([(heading, lines)])
        elif in_network and heading[0] in _EDGE_SECTIONS and networks:
            networks[-1].append((heading, lines))
        elif in_network:
            raise listing.error(f"{line[:40]!r} is not a Pajek section that can stand here")
    return networks


def _placed(lines: list[tuple[str, str]], listing: Listing) -> Iterator[str]:
    for listing.place, line in lines:
        yield line
    listing.place = ""


def _label(line: str, listing: Listing) -> tuple[str, str]:
    found = re.match(r'(\S++)\s*+(?:"([^"]*)"|([^"\s]\S*)|$)', line)
    if not found:
        raise listing.error(f"{line[:40]!r} lacks a closing quotation mark")
    return listing.numbered(found[1]), found[2] or found[3]


def _read_edges(kind: str, line: str, listing: Listing) -> None:
    first, *rest = line.split()
    if kind.endswith("list"):
        for second in rest:
            listing.add_edge(listing.numbered(first), listing.numbered(second))
    elif rest:
        # Drawing options, such as "c Blue", may follow the weight or stand in its place.
        weight = (
            [] if len(rest) > 2 and re.fullmatch(r"[a-z][a-z12]?|fos|font", rest[1]) else rest[1:2]
        )
        listing.add_edge(listing.numbered(first), listing.numbered(rest[0]), *weight)
    else:
        listing.words(line, "NODE NODE")
