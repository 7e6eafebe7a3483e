"""Adjacency matrices by their entries: Gset (rudy) and Matrix Market."""

from collections.abc import Iterator

from fockstack.problems.readers.listing import Listing

_LAYOUTS = {"coordinate", "array"}
_FIELDS = {"pattern", "real", "double", "integer", "unsigned-integer"}
_SYMMETRIES = {"general", "symmetric"}


def read_gset(text: str, listing: Listing) -> None:
    lines = listing.lines(text, comments="#%")
    nodes, edges = listing.words(next(lines, ""), "NODES EDGES")
    listing.number_nodes(nodes)
    promised = listing.promise(edges)
    for line in lines:
        first, second, weight = listing.words(line, "NODE NODE WEIGHT")
        listing.add_edge(listing.numbered(first), listing.numbered(second), weight)
    listing.require_count(promised, len(listing.edges))


def read_matrix_market(text: str, listing: Listing) -> None:
    banner = text.lstrip().partition("\n")[0]
    kind = banner.lower().partition("market")[2].split()[1:4]
    choices = _LAYOUTS, _FIELDS, _SYMMETRIES
    if len(kind) < 3 or not all(word in known for word, known in zip(kind, choices, strict=True)):
        raise listing.error(
            f"the first line is {banner[:70]!r}, but a graph needs a real, integer or pattern "
            "matrix, general or symmetric: '%%MatrixMarket matrix coordinate real symmetric'"
        )
    layout, field, symmetry = kind
    lines = listing.lines(text, comments="%")
    form = "ROWS COLUMNS" if layout == "array" else "ROWS COLUMNS ENTRIES"
    rows, columns, *entries = listing.words(next(lines, ""), form)
    if rows != columns:
        raise listing.error(f"the matrix is {rows[:20]} by {columns[:20]}, but must be square")
    listing.number_nodes(rows)
    if entries:
        form = "ROW COLUMN" if field == "pattern" else "ROW COLUMN WEIGHT"
        _read_coordinates(lines, form, listing.promise(entries[0]), listing)
    else:
        read_dense(lines, listing, lower_triangle=symmetry == "symmetric")
    listing.directed = symmetry == "general" and not listing.is_symmetric()


def _read_coordinates(lines: Iterator[str], form: str, promised: int, listing: Listing) -> None:
    for line in lines:
        row, column, *weight = listing.words(line, form)
        listing.add_edge(listing.numbered(row), listing.numbered(column), *weight)
    listing.require_count(promised, len(listing.edges))
    listing.edges = [edge for edge in listing.edges if edge[2]]


def read_dense(lines: Iterator[str], listing: Listing, lower_triangle: bool = False) -> None:
    """Every entry of the matrix in turn. A zero is no edge."""
    names, size = list(listing.nodes), len(listing.nodes)
    pairs = ((a, b) for i, a in enumerate(names) for b in names[i if lower_triangle else 0 :])
    needed = size * (size + 1) // 2 if lower_triangle else size**2
    found = 0
    for word in (word for line in lines for word in line.split()):
        found += 1
        if (pair := next(pairs, None)) and (weight := listing.weight(word)):
            listing.add_edge(*pair, weight)
    listing.require_count(needed, found, "entries")
