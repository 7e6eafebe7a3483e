"""Tables as spreadsheets and scripts save them: titles, units, totals and decimal commas."""

import math
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from fockstack.common.errors import InputError, warn
from fockstack.common.files.delimiters import Row, split_rows
from fockstack.common.files.numerals import is_number, readings
from fockstack.common.files.text import notice_open_end

HeaderTest = Callable[[Sequence[str]], bool]
_MOST_TITLE_ROWS = 100
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuµμmckMG]?(s|sec|Hz|V|A|W|K|m|g|rad)|deg|°|dBm?|%|a\.?u\.?|units?|[-–]|"
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed text, all of one width. `header` and `units` are empty if there are none."""

    source: str
    header: tuple[str, ...]
    units: tuple[str, ...]
    rows: tuple[Row, ...]
    header_line: int = 0
    delimiter: str = ","

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, *names: str) -> int | None:
        """The column under the first of `names` that is there, in any letter case."""
        headings = [heading.casefold() for heading in self.header]
        for name in map(str.casefold, names):
            if headings.count(name) > 1:
                raise InputError(f"two columns are called {name!r} ({self.source})")
            if name in headings:
                return headings.index(name)
        return None

    def numbers(self, column: int) -> list[float]:
        return [self.number(row, column) for row in self.rows]

    def number(self, row: Row, column: int) -> float:
        """A finite number. The table's other numbers say what "1,234" means."""
        values = readings(row.cells[column])
        if not values or not all(map(math.isfinite, values.values())):
            raise self.error(row, column, "but must be a finite number")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self._decimal_marks) == 1:
            return values[next(iter(self._decimal_marks))]
        # Semicolons come from the countries where a point groups thousands.
        if not self._decimal_marks and "." in row.cells[column] and self.delimiter != ";":
            return values["."]
        either = " or ".join(f"{value:g}" for value in values.values())
        raise self.error(row, column, f"which may mean {either}; write the one that you mean")

    def error(self, row: Row, column: int, problem: str) -> InputError:
        """Reads "line 3: weight is 'n/a', <problem> (file)"."""
        name = (self.header and self.header[column]) or f"column {column + 1}"
        value = repr(row.cells[column][:40]) if row.cells[column] else "empty"
        return InputError(f"line {row.line}: {name} is {value}, {problem} ({self.source})")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        fitting = (readings(cell) for row in self.rows for cell in row.cells)
        return {mark for marks in fitting if len(marks) == 1 for mark in marks}


def parse_table(text: str, source: str, is_header: HeaderTest | None = None) -> Sheet:
    """The header is the first row whose lower-case cells pass `is_header`.

    Failing that, it is the row of words above the columns of numbers, if there is one.
    """
    delimiter, comment, rows = split_rows(text, source)
    if not rows:
        raise InputError(f"the file is empty ({source})")
    notice_open_end(text, source)
    numeric = _numeric_columns(rows)
    at = _named_header(rows, is_header)
    if at is None:
        at = _header_above_numbers(rows, numeric)
    if at is None and comment and _names_columns(comment, rows[0], is_header):
        at, rows = 0, [comment, *rows]
    titles = at if at is not None else _title_rows(rows)
    if titles:
        above = f"what is above line {rows[titles].line} is skipped as a title"
        warn(f"{above}, from {' '.join(rows[0].cells)[:40]!r} on ({source})")
    header, body = (rows[at].cells, rows[at + 1 :]) if at is not None else ((), rows[titles:])
    units = body.pop(0).cells if header and body and _is_units(body[0], numeric) else ()
    if len(body) > 1 and _is_total(body):
        warn(f"line {body.pop().line} is skipped as a row of totals ({source})")
    if not body:
        raise InputError(f"there are no rows below the header ({source})")
    sheet = _rectangular(source, header, units, body)
    return replace(sheet, header_line=rows[titles].line, delimiter=delimiter)


def _rectangular(
    source: str, header: tuple[str, ...], units: tuple[str, ...], body: list[Row]
) -> Sheet:
    widest = max(body, key=lambda row: len(row.cells))
    if header and len(widest.cells) > len(header):
        raise InputError(
            f"line {widest.line} has {len(widest.cells)} cells, but the header has {len(header)}; "
            f"name every column, and quote a cell that holds the separator ({source})"
        )
    width = len(header or widest.cells)
    used = [c for c in range(width) if _cell(header, c) or any(_cell(r.cells, c) for r in body)]
    if not header:  # A gap between columns is then missing data, not a margin.
        used = list(range(used[0], width))

    def pick(cells: tuple[str, ...]) -> tuple[str, ...]:
        return cells and tuple(_cell(cells, column) for column in used)

    bare_units = tuple(unit.strip("()[]") for unit in pick(units))
    return Sheet(source, pick(header), bare_units, tuple(Row(n, pick(cells)) for n, cells in body))


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Judged by the lower half of the rows, which is clear of titles."""
    sample = rows[len(rows) // 2 :][-_MOST_TITLE_ROWS:]
    columns = range(statistics.mode(len(row.cells) for row in rows[::-1]))
    counts = [sum(is_number(_cell(row.cells, column)) for row in sample) for column in columns]
    return [column for column in columns if 2 * counts[column] >= len(sample)]


def _named_header(rows: list[Row], is_header: HeaderTest | None) -> int | None:
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if is_header and is_header([cell.casefold() for cell in row.cells]):
            return at
    return None


def _names_columns(comment: Row, first: Row, is_header: HeaderTest | None) -> bool:
    """NumPy writes a header as a comment."""
    if len(comment.cells) != len(first.cells):
        return False
    if is_header:
        return _named_header([comment], is_header) is not None
    return not any(map(is_number, comment.cells))


def _header_above_numbers(rows: list[Row], numeric: list[int]) -> int | None:
    filled = [
        [is_number(_cell(row.cells, column)) for column in numeric]
        for row in rows[:_MOST_TITLE_ROWS]
    ]
    at = next((at for at, numbers in enumerate(filled) if all(numbers)), 0)
    while at >= 0 and (any(filled[at]) or not numeric):  # A row with one bad cell is still data.
        at -= 1
    if at > 0 and _is_units(rows[at], numeric) and len(rows[at - 1].cells) > max(numeric):
        at -= 1
    return at if at >= 0 and all(_cell(rows[at].cells, column) for column in numeric) else None


def _title_rows(rows: list[Row]) -> int:
    """Without a header: the rows of one cell above the first that is wider."""
    return next((at for at, row in enumerate(rows) if len(row.cells) > 1), 0)


def _is_units(row: Row, numeric: list[int]) -> bool:
    has_unit = any(_cell(row.cells, column) for column in numeric)
    return has_unit and all(_UNIT.fullmatch(cell) for cell in row.cells)


def _is_total(body: list[Row]) -> bool:
    label, *cells = body[-1].cells
    if not _TOTAL.fullmatch(label):
        return False
    for column, cell in enumerate(cells, 1):
        parts = [readings(_cell(row.cells, column)) for row in body[:-1]]
        if cell and not any(
            math.isclose(
                total, sum(part.get(mark, 0) for part in parts), rel_tol=1e-3, abs_tol=0.01
            )
            for mark, total in readings(cell).items()
        ):
            return False
    return True
