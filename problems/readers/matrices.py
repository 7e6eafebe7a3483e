"""Adjacency matrices: whole in a table, or by their entries in Gset (rudy) and Matrix Market."""

from collections.abc import Iterator

import numpy as np

from fockstack.common.files.delimiters import split_rows
from fockstack.common.files.numerals import is_number
from fockstack.problems.readers.listing import Listing

_MOST_MATRIX_ROWS = 3000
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


def read_adjacency(text: str, listing: Listing) -> bool:
    """Read a square table of numbers, perhaps with names above or beside it, if it is one."""
    if text.count("\n") > _MOST_MATRIX_ROWS:
        return False
    rows = split_rows(text, listing.source)[2]
    cells, names = [list(row.cells) for row in rows], None
    if len(cells) < 3:
        return False
    beside = [row[0] for row in cells[1:]]
    if cells[0][-len(beside) :] == beside and len(cells[0]) - len(beside) in (0, 1):
        if not is_number(cells[0][0]) or len(cells[0]) == len(beside):
            names, cells = beside, [row[1:] for row in cells[1:]]
    elif len(cells[0]) == len(cells) - 1 and not any(map(is_number, cells[0])):
        names, *cells = cells
    size, is_named_twice = len(cells), names is beside
    if any(len(row) != size for row in cells) or not all(is_number(c) for r in cells for c in r):
        return False
    matrix = np.array([[listing.weight(cell) for cell in row] for row in cells])
    if size <= 3 and not is_named_twice:  # It could be a list of edges with weights.
        shaped = (
            (matrix == matrix.T).all() or not np.tril(matrix).any() or not np.triu(matrix).any()
        )
        if size < 3 or matrix.diagonal().any() or not shaped:
            return False
        listing.notice(
            "three rows of three numbers with a zero diagonal are read as an adjacency matrix; "
            "if they are edges, add the header source,target,weight"
        )
    names = names or [str(n) for n in range(size)]
    if len(set(names)) < size:
        raise listing.error("two rows of the adjacency matrix have the same name")
    listing.nodes = dict.fromkeys(names)
    symmetric = (matrix == matrix.T).all()
    listing.directed = not symmetric and bool(
        np.tril(matrix, -1).any() and np.triu(matrix, 1).any()
    )
    for i, j in np.argwhere(np.triu(matrix) if symmetric else matrix).tolist():
        listing.add_edge(names[i], names[j], matrix[i, j])
    return True
