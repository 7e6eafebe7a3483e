"""Graphs with a record of attributes for each node and edge: GML, GraphML and node-link JSON."""

import unicodedata
from collections.abc import Iterable, Mapping

from fockstack.problems.readers.listing import Listing

Record = Mapping[str, object]
"""Attributes by their names in lower case."""


def read_records(nodes: Iterable[Record], edges: Iterable[Record], listing: Listing) -> None:
    labels = {}
    for number, node in enumerate(nodes, 1):
        listing.place = f"node {number}"
        name = _text(node, "id")
        if name is None or name in labels:
            raise listing.error(f"its id is {'missing' if name is None else f'{name!r} again'}")
        labels[name] = _text(node, "label") or _text(node, "name")
    listing.nodes = dict.fromkeys(labels)
    for number, edge in enumerate(edges, 1):
        listing.place = f"edge {number}"
        ends = {end: _text(edge, end) for end in ("source", "target")}
        for end, name in ends.items():
            if name not in labels:
                found = "missing" if name is None else f"{name!r}, but no node has that id"
                raise listing.error(f"its {end} is {found}")
        listing.add_edge(ends["source"], ends["target"], edge.get("weight", edge.get("value", 1)))
    listing.use_labels(labels)


def _text(record: Record, key: str) -> str | None:
    value = record.get(key)
    if isinstance(value, list):  # A tuple, such as a node of a networkx grid.
        value = tuple(value)
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    return None if value is None else unicodedata.normalize("NFC", str(value).strip())
