"""Node-link JSON, as networkx and D3 write it."""

from typing import Any

from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.records import read_records

_ENDS = ("source", "target")


def read_node_link(data: Any, listing: Listing) -> None:
    graphs = data if isinstance(data, list) else [data]
    if not all(isinstance(graph, dict) and "nodes" in _lower(graph) for graph in graphs):
        raise listing.error(
            'the JSON is neither a graph, with "nodes" and "edges" or "links", '
            'nor a problem file, with "format": "fockstack.problem"'
        )
    graph = _lower(listing.choose(graphs))
    if ("edges" in graph) == ("links" in graph):
        raise listing.error('a node-link graph needs either "edges" or "links"')
    listing.directed = graph.get("directed") is True
    nodes = [_node(entry) for entry in _entries(graph, "nodes", listing)]
    edges = [_edge(e) for e in _entries(graph, "edges" if "edges" in graph else "links", listing)]
    _resolve_positions(nodes, edges, listing)
    read_records(nodes, edges, listing)


def _lower(record: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in record.items()}


def _entries(graph: dict[str, Any], key: str, listing: Listing) -> list[Any]:
    entries = graph[key]
    if not isinstance(entries, list):
        raise listing.error(f'"{key}" is {entries!r:.40}, but must be a list')
    return entries


def _node(entry: Any) -> dict[str, Any]:
    node = _lower(entry) if isinstance(entry, dict) else {"id": entry}
    return {"id": node.get("name")} | node


def _edge(entry: Any) -> dict[str, Any]:
    if isinstance(entry, list) and len(entry) <= 3:
        return dict(zip((*_ENDS, "weight"), entry, strict=False))
    edge = _lower(entry) if isinstance(entry, dict) else {}
    return {"source": edge.get("from"), "target": edge.get("to")} | edge


def _resolve_positions(
    nodes: list[dict[str, Any]], edges: list[dict[str, Any]], listing: Listing
) -> None:
    """Older files give an edge's ends as positions in the list of nodes."""
    ends = [edge.get(end) for edge in edges for end in _ENDS]
    positions = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    if positions and not set(map(str, ends)) <= {str(node["id"]) for node in nodes}:
        listing.notice("the ends of the edges are read as positions in the list of nodes, from 0")
        for position, node in enumerate(nodes):
            node["id"] = position if node["id"] is None else node["id"]
        for edge in edges:
            edge.update({end: nodes[edge[end]]["id"] for end in _ENDS})
