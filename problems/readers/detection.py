"""Which format a file is in: by its content, and failing that by its name."""

import re
from collections.abc import Callable
from typing import NamedTuple

from fockstack.problems.problem import Problem
from fockstack.problems.readers.dimacs import PROBLEM_LINE, read_dimacs
from fockstack.problems.readers.edge_list import read_edge_list
from fockstack.problems.readers.gml import read_gml
from fockstack.problems.readers.graph6 import is_graph6, read_graph6
from fockstack.problems.readers.graphml import read_graphml
from fockstack.problems.readers.linear_programs import read_lp, read_mps
from fockstack.problems.readers.listing import Listing, suffix
from fockstack.problems.readers.matrices import read_gset, read_matrix_market
from fockstack.problems.readers.pajek import read_pajek
from fockstack.problems.readers.qubo import SAYS_ITS_KIND, read_qubo
from fockstack.problems.readers.wcsp import read_wcsp


class Format(NamedTuple):
    name: str
    suffixes: str
    fits: Callable[[str], object]
    read: Callable[[str, Listing], Problem | None]
    """Fills in the listing of a graph, or returns a problem."""


def _has(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.IGNORECASE).search


# Atomic groups keep these linear in the length of the file.
_SKIPPED = r"\A(?>(?:\s|[#%].*)*)"
_SPACE = r"[^\S\n]++"
_GSET = rf"{_SKIPPED}\d++{_SPACE}\d++[^\S\n]*+\n\s*+\d++{_SPACE}\d++{_SPACE}\S"
_DIMACS_EDGES_ALONE = r"\A(?>(?:\s|c\b.*)*)(?>(?:e +\d+ +\d.*\s*){2,})\Z"
_LP_SECTION = r"subject to|s\.?t\.?|such that|bounds?|binar(y|ies)|generals?"
_LP = rf"\A(?>(?:\s|\\.*)*)(min|max)(imi[sz]e|imum)?\b(?s:.*)\n[ \t]*+({_LP_SECTION})[ \t]*+\n"
_MPS = r"(?m)\A(?>(?:\s|\*.*)*)(NAME|ROWS|OBJSENSE)\b(?s:.*)^COLUMNS\b"
_WCSP = rf"{_SKIPPED}[^\W\d]\S*+(?:{_SPACE}\d++){{4}}[^\S\n]*+\n\s*+\d[\d\s-]*+\Z"
_FORMATS = (
    Format("QUBO or Ising", ".qubo .ising .coo", _has(SAYS_ITS_KIND), read_qubo),
    Format("LP", ".lp", _has(_LP), read_lp),
    Format("MPS", ".mps", _has(_MPS), read_mps),
    Format("WCSP", ".wcsp", _has(_WCSP), read_wcsp),
    Format("graph6", ".g6 .s6 .graph6", is_graph6, read_graph6),
    Format("GraphML", ".graphml .xml", _has(r"\A\s*<(\?xml|!|graphml|gexf)"), read_graphml),
    Format("Matrix Market", ".mtx", _has(r"\A\s*%+ ?MatrixMarket"), read_matrix_market),
    Format("Pajek", ".net .paj", _has(rf"{_SKIPPED}\*(vertices|network)\b"), read_pajek),
    Format(
        "DIMACS", ".col .clq .dimacs", _has(f"{PROBLEM_LINE}|{_DIMACS_EDGES_ALONE}"), read_dimacs
    ),
    Format("GML", ".gml", _has(r'(?m)(^|[" ])graph\s*+\[\s*+(\w++\s|\]|#|\Z)'), read_gml),
    Format("Gset", ".gset .rudy", _has(_GSET), read_gset),
)
EDGE_LIST = Format("edge list", "", bool, read_edge_list)


def is_json(text: str, name: str) -> bool:
    opens = re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', text)
    return bool(opens) or (suffix(name) == ".json" and not _by_content(text))


def detect(text: str, name: str) -> Format:
    by_name = next((f for f in _FORMATS if suffix(name) in f.suffixes.split()), EDGE_LIST)
    by_content = _by_content(text)
    # The terms of a QUBO under a line of counts look just like the edges of a Gset graph.
    if by_content is None or (by_content.read is read_gset and by_name.read is read_qubo):
        return by_name
    return by_content


def _by_content(text: str) -> Format | None:
    return next((known for known in _FORMATS if known.fits(text)), None)
