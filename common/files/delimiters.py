"""From the text of a table to rows of cells, whatever separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from fockstack.common.errors import InputError, warn
from fockstack.common.files.numerals import is_number

_DELIMITERS = "\t;|,"  # A tie goes to the earlier: "a;1,5" has a decimal comma.
_SAMPLED_ROWS = 200
# Spreadsheets begin their error values with # too, and "%" alone may be a unit.
_COMMENT = re.compile(r"(?m)^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%(?![,;\t]))(.*)")


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]


def split_rows(text: str, source: str) -> tuple[str, Row | None, list[Row]]:
    """The delimiter, the comment just above the rows, which may name the columns, and the rows.

    Cells are trimmed, and there is no blank row and no empty cell at a row's end.
    """
    bare = _COMMENT.sub("", text)
    if declared := re.match(r'\s*"?sep=([^\n"])"?\n', bare, re.IGNORECASE):
        delimiter = declared[1]
        bare = "\n" * declared[0].count("\n") + bare[declared.end() :]
    else:
        delimiter = _likeliest_delimiter(bare)
    rows, above, line, seen = list(_rows(bare, delimiter, source)), None, 1, 0
    for comment in _COMMENT.finditer(text):
        line, seen = line + text.count("\n", seen, comment.start()), comment.start()
        if rows and line < rows[0].line:
            cells = comment[1].split(None if delimiter == " " else delimiter)
            above = Row(line, tuple(cell.strip(' "') for cell in cells))
        elif comment[1][:1].isalnum():
            problem = f"line {line}, {comment[0][:40]!r}, is skipped as a comment"
            warn(f"{problem}, like any other such line; quote a name like that ({source})")
            break
    return delimiter, above, rows


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    text = re.sub(r'" +(?=[\t;,|]|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, tuple(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        problem = f"a quotation mark is out of place, or the file is cut short: {error}"
        raise InputError(f"line {line}: {problem} ({source})") from None


def _likeliest_delimiter(text: str) -> str:
    """The one that gives the most rows of the same width."""
    sample = [match[0].strip(" ") for match in islice(re.finditer(r".*\S.*", text), _SAMPLED_ROWS)]
    lines = [re.sub(r'"[^"]*"', "quoted", line) for line in sample]
    widths = {mark: [line.count(mark) + 1 for line in lines] for mark in _DELIMITERS}
    spaced = [len(_words(line)) for line in lines if _spaces_may_separate(line)]
    if 2 * len(spaced) > len(lines):
        widths = {" ": spaced} | widths

    def agreeing_rows(mark: str) -> int:
        return max(Counter(width for width in widths[mark] if width > 1).values(), default=0)

    return max(widths, key=agreeing_rows)


def _words(line: str) -> list[str]:
    return re.findall(r"[^ \t]+", line)


def _spaces_may_separate(line: str) -> bool:
    """Not in "Old Town,Zoo", but in "a b 1,5", and among numbers even with tabs mixed in."""
    words = _words(line)
    return all(is_number(word) for word in words if "\t" in line or set(word) & set(_DELIMITERS))
