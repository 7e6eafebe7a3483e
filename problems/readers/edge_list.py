"""Edge lists: two nodes and perhaps a weight on each row of a table."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from fockstack.common import limits
from fockstack.common.files.delimiters import Row
from fockstack.common.files.numerals import is_number
from fockstack.common.files.tables import Sheet, parse_table
from fockstack.problems.readers.listing import Listing

_SOURCE = re.compile(r"(source|src|from|origin)([ _]?(node|id|name)(id)?)?")
_TARGET = re.compile(r"(target|dst|dest|destination|to)([ _]?(node|id|name)(id)?)?")
_WEIGHT = re.compile(r"(edge[ _]?)?weights?\b.*|wt?|value|(combined[ _])?score")
_NUMBERED = re.compile(r"(node|vertex|protein|gene)([ _]?)1\n\1(?:\2)2")
_ARROW = re.compile(r"<?[-–—=]+>?")
# Headings that might just as well be two nodes.
_DOUBTFUL = re.compile(r"u\nv|i\nj|start\nend|tail\nhead|(\D{2,})1\n(?:\1)2|(.+[ _])a\n\2b")


def read_edge_list(text: str, listing: Listing) -> None:
    if (rows := text.count("\n")) > limits.EDGES.most + limits.NODES.most:
        limits.EDGES.check(rows, "the number of rows", listing.source)
    text = _without_networkx_attributes(text)
    sheet = parse_table(text, listing.source, partial(_is_header, text=text))
    if sheet.header and not _named_ends(sheet.header):
        sheet = _settle_header(sheet, listing)
    first, second, weight = _columns(sheet, listing)
    ends = _whole_if_possible([(row.cells[first], row.cells[second]) for row in sheet.rows])
    lone, open_row = 0, None if text.endswith("\n") else sheet.rows[-1]
    for row, (one, other) in zip(sheet.rows, ends, strict=True):
        listing.place = f"line {row.line}"
        if one and other:
            listing.add_edge(one, other, 1.0 if weight is None else sheet.number(row, weight))
        elif one and sum(map(bool, row.cells)) == 1 and row is not open_row:
            listing.nodes[one] = None
            lone += 1
        else:
            problem = "but an edge needs two nodes; is the file cut short?"
            raise sheet.error(row, second if one else first, problem)
    if lone:
        listing.notice(f"a row with a single name declares a node: {lone} here")
    _notice_lookalikes(listing)
    if all(re.fullmatch(r"-?[0-9]{1,18}", str(node)) for node in listing.nodes):
        listing.nodes = dict.fromkeys(sorted(listing.nodes, key=lambda node: int(str(node))))
        _notice_counts(sheet, listing)


def _without_networkx_attributes(text: str) -> str:
    """`write_edgelist` ends each row with a dict, such as {'weight': 2}."""

    def weight(attributes: re.Match[str]) -> str:
        found = re.search(r"'weight': (?:np\.\w+\()?'?([^,')}]*)", attributes[0])
        return found[1] if found else "1"

    return re.sub(r"(?m)(?<=[ \t,;])\{('.{0,2000})?\} *$", weight, text)


def _find(pattern: re.Pattern[str], header: Sequence[str]) -> int | None:
    return next((c for c, name in enumerate(header) if pattern.fullmatch(name.casefold())), None)


def _named_ends(header: Sequence[str]) -> tuple[int, int] | None:
    first, second = _find(_SOURCE, header), _find(_TARGET, header)
    if first is not None and second is not None:
        return first, second
    numbered = len(header) > 3 and _NUMBERED.fullmatch("\n".join(header[:2]).casefold())
    return (0, 1) if numbered else None


def _is_doubtful(header: Sequence[str]) -> bool:
    return bool(_DOUBTFUL.fullmatch("\n".join(header[:2]).casefold()))


def _is_header(cells: Sequence[str], text: str) -> bool:
    if any(map(is_number, cells)):
        return False
    opens_the_table = text.lstrip('" \n')[: len(cells[0])].casefold() == cells[0]
    doubtful = _is_doubtful(cells) and "\n" in text.strip()
    return bool(_named_ends(cells) or (doubtful and (opens_the_table or _find(_WEIGHT, cells))))


def _settle_header(sheet: Sheet, listing: Listing) -> Sheet:
    """A first row of unfamiliar words is an edge if one of them turns up again as a node."""
    names = {cell for row in sheet.rows for cell in row.cells[:2]}
    if names & set(sheet.header[:2]) - {""}:
        return replace(sheet, header=(), rows=(Row(sheet.header_line, sheet.header), *sheet.rows))
    listing.notice(
        f"line {sheet.header_line}, {', '.join(sheet.header)[:60]!r}, is read as a header"
    )
    return sheet


def _columns(sheet: Sheet, listing: Listing) -> tuple[int, int, int | None]:
    weight = _find(_WEIGHT, sheet.header)
    if ends := _named_ends(sheet.header):
        others = [name for c, name in enumerate(sheet.header) if name and c not in (*ends, weight)]
        if others and weight is None:
            listing.notice(f"no column is called weight, so every edge weighs 1; ignored: {others}")
        return *ends, weight
    if weight is None and sheet.width == 3:
        if all(_ARROW.fullmatch(row.cells[1]) for row in sheet.rows):
            listing.directed = ">" in sheet.rows[0].cells[1]
            return 0, 2, None
        weight = 2
    rest = [column for column in range(sheet.width) if column != weight]
    if len(rest) < 2 or (len(rest) > 2 and not _is_doubtful(sheet.header)):
        row = max(sheet.rows, key=lambda row: sum(map(bool, row.cells)))
        raise listing.error(
            f"the file is in no known graph format, and line {row.line}, "
            f"{' '.join(row.cells)[:40]!r}, is not two nodes and perhaps a weight. "
            "If it is an edge list, name its columns source, target and weight in a header"
        )
    return rest[0], rest[1], weight


def _whole_if_possible(ends: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """NumPy and pandas write the node 12 as 1.2e+01 or 12.0."""
    names = {name for pair in ends for name in pair if name}
    if not all(
        re.fullmatch(r"[0-9]{1,15}(\.0|\.0{6}|\.[0-9]+[eE]\+0[0-9])?", name) for name in names
    ):
        return ends
    if not all(float(name).is_integer() for name in names):
        return ends
    whole = {name: str(int(float(name))) for name in names if "." in name}
    return [(whole.get(one, one), whole.get(other, other)) for one, other in ends]


def _notice_lookalikes(listing: Listing) -> None:
    """An edge list declares no nodes, so a slip in one name would quietly make another node."""
    seen: dict[str, str] = {}
    for name in map(str, listing.nodes):
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if seen.setdefault(plain, name) != name:
            listing.notice(
                f"{seen[plain]!r} and {name!r} differ only in letter case, spacing or a full stop, "
                "but are read as two nodes"
            )
            return


def _notice_counts(sheet: Sheet, listing: Listing) -> None:
    """A first row of two numbers may be a header like Gset's, even one that has lost its edges."""
    if sheet.header or sheet.width != 2 or not all(sheet.rows[0].cells):
        return
    (nodes, edges), rest = map(float, sheet.rows[0].cells), len(sheet.rows) - 1
    fits = (nodes, edges) == (int(str(list(listing.nodes)[-1])), rest) and rest > 1
    if fits or (not rest and nodes > 2):
        listing.notice(
            f"line {sheet.rows[0].line} is read as an edge, not as counts of nodes and edges"
            + ("" if rest else "; is the file cut short?")
        )
