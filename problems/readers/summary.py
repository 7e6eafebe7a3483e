"""What was understood of a file."""

import math

import networkx as nx
import numpy as np

from fockstack.common.errors import warn
from fockstack.common.files.access import PathLike
from fockstack.problems.problem import Problem
from fockstack.problems.readers.load import read_file
from fockstack.problems.readers.quadratic import NotExpressibleError


def summarise(path: PathLike, add_repeats: bool = False) -> dict[str, object]:
    """In a problem file an edge is a two-variable table, and weighs its largest less its least."""
    try:
        file_format, content = read_file(path, add_repeats)
    except NotExpressibleError as error:
        warn(f"the file is read, but cannot be solved: {error}")
        return {**error.summary, "cannot_be_solved": str(error)}
    graph = _interactions(content) if isinstance(content, Problem) else content
    weights = [weight for _, _, weight in graph.edges(data="weight")]
    summary = {
        "format": file_format,
        "nodes": len(graph),
        "edges": len(weights),
        "total_weight": math.fsum(weights),
        "least_weight": min(weights, default=None),
        "greatest_weight": max(weights, default=None),
        "greatest_degree": max(degree for _, degree in graph.degree),
        "isolated_nodes": nx.number_of_isolates(graph),
        "restricted_nodes": len(nx.get_node_attributes(graph, "allowed")),
        "names": list(graph),
    }
    if isinstance(content, Problem):
        summary["sizes"] = list(content.sizes)
        summary["constraints"] = len(content.constraints)
        summary["goal"] = "minimise" if content.minimise else "maximise"
        summary["offset"] = content.offset or None
    return summary


def _interactions(problem: Problem) -> nx.Graph:
    names = problem.names
    graph = nx.empty_graph(names)
    graph.add_nodes_from((names[i], {"allowed": kept}) for i, kept in problem.allowed.items())
    for (i, j), table in problem.binary.items():
        graph.add_edge(names[i], names[j], weight=float(np.ptp(table)))
    return graph
