"""GML. The parser of networkx refuses accents, repeated edges and nodes without labels."""

import html
import re
from typing import Any

from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.records import Record, read_records

_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
Block = list[tuple[str, Any]]
"""Keys, which may repeat, each with a text or a block."""


def read_gml(text: str, listing: Listing) -> None:
    graph = listing.choose(_blocks(_parse(text, listing), "graph"))
    listing.directed = ("directed", "1") in graph
    nodes, edges = (map(_record, _blocks(graph, key)) for key in ("node", "edge"))
    read_records(nodes, edges, listing)


def _blocks(block: Block, key: str) -> list[Block]:
    return [value for name, value in block if name == key and isinstance(value, list)]


def _record(block: Block) -> Record:
    return {key: value if isinstance(value, str) else "[...]" for key, value in block}


def _parse(text: str, listing: Listing) -> Block:
    open_blocks: list[Block] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and re.fullmatch(r"[^\W\d][\w.-]*", token):
            key = token.lower()
        elif key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None or token == "]":
            listing.place = f"line {text.count(chr(10), 0, match.start()) + 1}"
            expected = f"a value for {key!r}" if key else "a key"
            raise listing.error(f"GML needs {expected} here, but has {token[:40]!r}")
        else:
            value: Any = [] if token == "[" else _unescaped(token.strip('"'))
            open_blocks[-1].append((key, value))
            if token == "[":
                open_blocks.append(value)
            key = None
    if key or len(open_blocks) > 1:
        raise listing.error("a bracket or a quotation is never closed: the file is cut short")
    return open_blocks[0]


def _unescaped(text: str) -> str:
    """Only whole references, such as &#252;, so that "R&D" and "a&lt" stay as they are."""
    return re.sub(r"&#?\w{1,10};", lambda reference: html.unescape(reference[0]), text)
