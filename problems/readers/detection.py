"""Which format a file is in: by its content, and failing that by its name."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from fockstack.problems.readers.dimacs import PROBLEM_LINE, read_dimacs
from fockstack.problems.readers.edge_list import read_edge_list
from fockstack.problems.readers.gml import read_gml
from fockstack.problems.readers.graph6 import is_graph6, read_graph6
from fockstack.problems.readers.graphml import read_graphml
from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.matrices import read_gset, read_matrix_market
from fockstack.problems.readers.pajek import read_pajek


class Format(NamedTuple):
    name: str
    suffixes: str
    fits: Callable[[str], object]
    read: Callable[[str, Listing], None]


def _has(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.IGNORECASE).search


# Atomic groups keep these linear in the length of the file.
_SKIPPED = r"\A(?>(?:\s|[#%].*)*)"
_SPACE = r"[^\S\n]++"
_GSET = rf"{_SKIPPED}\d++{_SPACE}\d++[^\S\n]*+\n\s*+\d++{_SPACE}\d++{_SPACE}\S"
_DIMACS_EDGES_ALONE = r"\A(?>(?:\s|c\b.*)*)(?>(?:e +\d+ +\d.*\s*){2,})\Z"
_FORMATS = (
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
_EDGE_LIST = Format("edge list", "", bool, read_edge_list)


def is_json(text: str, name: str) -> bool:
    opens = re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', text)
    return bool(opens) or (_suffix(name) == ".json" and not _by_content(text))


def detect(text: str, name: str) -> Format:
    by_name = (known for known in _FORMATS if _suffix(name) in known.suffixes.split())
    return _by_content(text) or next(by_name, _EDGE_LIST)


def _by_content(text: str) -> Format | None:
    return next((known for known in _FORMATS if known.fits(text)), None)


def _suffix(name: str) -> str:
    return PurePath(name.lower().removesuffix(".gz")).suffix
