"""DIMACS graphs."""

from fockstack.compiler.readers.listing import Listing


def read_dimacs(text: str, listing: Listing) -> None:
    promised = 0
    for line in listing.lines(text, comments="cC#%"):
        kind, *words = line.lower().split()
        if kind == "p" and len(words) == 3 and not listing.nodes:
            listing.number_nodes(words[1])
            promised = listing.whole_number(words[2], "the number of edges")
        elif kind == "e" and len(words) in (2, 3):
            listing.add_edge(*map(listing.numbered, words[:2]), *words[2:])
        elif kind not in ("n", "f"):
            raise listing.error(f"{line[:40]!r} is not a DIMACS line")
    if len(listing.edges) < promised:
        raise listing.error(f"{promised} edges are promised, but {len(listing.edges)} are listed")
