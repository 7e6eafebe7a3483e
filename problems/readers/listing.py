"""What a graph file lists, and the rules that make a simple weighted graph of it."""

import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, TypeVar

import networkx as nx

from fockstack.common import limits
from fockstack.common.errors import InputError, warn
from fockstack.common.files.numerals import readings
from fockstack.common.files.text import notice_open_end

T = TypeVar("T")
_LARGEST_WEIGHT = 1e100


@dataclass
class Listing:
    """Readers fill this in as they go; `place` says where they are, for messages."""

    source: str
    choice: int | None = None
    add_repeats: bool = False
    place: str = ""
    directed: bool = False
    nodes: dict[Hashable, None] = field(default_factory=dict)
    edges: list[tuple[Hashable, Hashable, float]] = field(default_factory=list)
    allowed: dict[Hashable, tuple[int, ...]] = field(default_factory=dict)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}{': ' if self.place else ''}{problem} ({self.source})")

    def notice(self, message: str) -> None:
        warn(f"{message} ({self.source})")

    def lines(self, text: str, comments: str = "") -> Iterator[str]:
        """The trimmed lines that are neither blank nor begin with one of `comments`."""
        for number, raw in enumerate(text.split("\n"), 1):
            line = raw.strip()
            if line and line[0] not in comments:
                self.place = f"line {number}"
                yield line
        self.place = ""
        notice_open_end(text, self.source)

    def words(self, line: str, form: str) -> list[str]:
        """A word of the line for each word of `form`."""
        if len(words := line.split()) != len(form.split()):
            raise self.error(f"{line[:40]!r} should be '{form}'; is the file cut short?")
        return words

    def whole_number(self, word: str, what: str) -> int:
        if not (word.isdecimal() and len(word) < 19):
            raise self.error(f"{what} is {word[:40]!r}, but must be a whole number")
        return int(word)

    def weight(self, value: Any) -> float:
        """A number, or its text with a decimal point or an unambiguous decimal comma."""
        try:
            if isinstance(value, str) and "," in value:
                (value,) = readings(value).values()
            weight = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            weight = math.nan
        if not abs(weight) <= _LARGEST_WEIGHT:
            limit = f"a number within ±{_LARGEST_WEIGHT:g}, with a decimal point"
            raise self.error(f"a weight is {value!r:.40}, but must be {limit}")
        return weight

    def number_nodes(self, word: str) -> None:
        """Declare the nodes 1 to `word`."""
        count = self.whole_number(word, "the number of nodes")
        limits.NODES.check(count, "the number of nodes", self.source)
        self.nodes = dict.fromkeys(map(str, range(1, count + 1)))

    def numbered(self, word: str) -> str:
        number = self.whole_number(word, "a node")
        if not 1 <= number <= len(self.nodes):
            raise self.error(f"node {number} is not among the nodes 1 to {len(self.nodes)}")
        return str(number)

    def add_edge(self, first: Hashable, second: Hashable, weight: object = 1.0) -> None:
        self.nodes[first] = self.nodes[second] = None
        self.edges.append((first, second, self.weight(weight)))
        if len(self.edges) > limits.EDGES.most:
            raise self.error(f"there are more edges than the limit of {limits.EDGES.most}")

    def promise(self, word: str) -> int:
        """The number of edges that a header announces."""
        count = self.whole_number(word, "the number of edges")
        limits.EDGES.check(count, "the number of edges", self.source)
        return count

    def require_count(self, promised: int, found: int, things: str = "edges") -> None:
        if found != promised:
            counts = f"the header promises {promised} {things}, but {found} are listed"
            cause = "the file is cut short, or its" if found < promised else "the"
            raise self.error(f"{counts}: {cause} header is wrong")

    def choose(self, graphs: Sequence[T]) -> T:
        """The graph that `FILE#N` picks, or the only one."""
        count, choice, self.choice = len(graphs), self.choice, None
        if not count:
            raise self.error("the file holds no graph: it may be cut short")
        if choice is None and count > 1:
            example = f"'{self.source}#1' to '{self.source}#{count}'"
            raise InputError(f"the file holds {count} graphs; pick one by its number: {example}")
        if choice is not None and not 1 <= choice <= count:
            raise self.error(f"graph {choice} is asked for, but the file holds 1 to {count}")
        return graphs[(choice or 1) - 1]

    def use_labels(self, labels: Mapping[str, str | None]) -> None:
        """Ids that are serial numbers, like 7 or n7, give way to labels that tell nodes apart."""
        serial = all(re.fullmatch(r"n?[0-9]+", str(node)) for node in self.nodes)
        if not serial or not any(labels.values()):
            return
        names = {node: labels.get(str(node)) or node for node in self.nodes}
        if len(set(names.values())) < len(names):
            self.notice("some nodes share a label, so all are named by their ids")
            return
        self.nodes = dict.fromkeys(names.values())
        self.edges = [(names[first], names[second], weight) for first, second, weight in self.edges]

    def is_symmetric(self) -> bool:
        return {(second, first, weight) for first, second, weight in self.edges} == set(self.edges)


def suffix(name: str) -> str:
    return PurePath(name.lower().removesuffix(".gz")).suffix


def list_networkx(graph: nx.Graph) -> Listing:
    listing = Listing("the graph", directed=graph.is_directed(), nodes=dict.fromkeys(graph))
    listing.allowed = {n: tuple(a) for n, a in graph.nodes(data="allowed") if a is not None}
    for first, second, weight in graph.edges(data="weight", default=1):
        listing.place = f"edge {first}–{second}"
        listing.add_edge(first, second, weight)
    return listing


def to_graph(listing: Listing) -> nx.Graph:
    """Apply the rules on direction, self-loops, repeats and negative weights, with notices."""
    listing.place = ""
    limits.NODES.check(len(listing.nodes), "the number of nodes", listing.source)
    graph = nx.Graph()
    graph.add_nodes_from(listing.nodes)
    nx.set_node_attributes(graph, listing.allowed, "allowed")
    loops = repeats = negative = 0
    for first, second, weight in listing.edges:
        if first == second:
            loops += 1
        elif not graph.has_edge(first, second):
            graph.add_edge(first, second, weight=weight)
            negative += weight < 0
        elif listing.add_repeats:
            graph.edges[first, second]["weight"] += weight
        elif (earlier := graph.edges[first, second]["weight"]) == weight:
            repeats += 1
        else:
            raise listing.error(
                f"the edge between {first!r} and {second!r} is listed with the weights {earlier} "
                f"and {weight}; list it once, or sum its weights with --add-repeats"
            )
    notices = {
        "the edges are directed; their direction is ignored": listing.directed,
        f"self-loops are dropped, since no colouring cuts one: {loops} here": loops,
        f"an edge listed again, either way round, counts once: {repeats} here": repeats,
        f"negative weights are kept, and favour equal colours: {negative} here": negative,
    }
    for notice in filter(notices.get, notices):
        listing.notice(notice)
    return graph
