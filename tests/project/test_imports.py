"""import-linter holds the layers; this holds the files inside them."""

import ast

import networkx as nx
from reference import ROOT


def modules():
    for folder in (path.parent for path in ROOT.glob("*/__init__.py")):
        for path in folder.rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            yield ".".join(p for p in ("fockstack", *parts) if p not in ("app", "__init__")), path


def imports_of(path, known):
    """Every import counts: those inside functions, and those made only for type checkers."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in known else node.module


def test_no_files_import_each_other_in_a_circle():
    known = dict(modules())
    graph = nx.DiGraph((m, other) for m, path in known.items() for other in imports_of(path, known))
    assert graph.has_edge("fockstack.pulses.schedule", "fockstack.devices.model")
    assert [group for group in nx.strongly_connected_components(graph) if len(group) > 1] == []
