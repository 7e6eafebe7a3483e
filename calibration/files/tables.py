"""Tables: delimited text, the .dat files of QCoDeS, and the sheets of a workbook."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from fockstack.calibration.files.arrays import FilePart, LabArray, require_room, stated_unit
from fockstack.calibration.files.units import split_heading
from fockstack.common.errors import InputError
from fockstack.common.files.access import read_text
from fockstack.common.files.numerals import is_number
from fockstack.common.files.tables import Sheet, parse_table

# The names, their labels in quotation marks, and the length of each swept dimension.
_QCODES_HEADER = re.compile(r'#(.+)\n# *(".*")[ \t]*\n# *(\d+(?:[ \t]+\d+)*)[ \t]*\n')
_MISSING = {"", "nan", "#n/a", "n/a"}


def read_text_table(path: Path) -> Iterator[LabArray]:
    text = read_text(path)
    if not (header := _QCODES_HEADER.match(text)):
        yield from _columns(parse_table(text, str(path)))
        return
    names, labels = header[1].split(), re.findall(r'"([^"]*)"', header[2])
    body = re.sub(r"[ \t]+", "\t", re.sub(r"(?m)^[ \t]+", "", text[header.end() :]))
    sheet = parse_table("\n\n" + "\t".join(names) + "\n" + body, str(path), lambda _: True)
    for array in _columns(sheet):
        index = names.index(array.key)
        label, unit = split_heading(labels[index] if index < len(labels) else "")
        yield array._replace(
            names=(*array.names, label),
            unit=stated_unit(unit, array.unit),
            role="axis" if index < len(header[3].split()) else "",
        )


def read_workbook(path: Path) -> Iterator[LabArray]:
    """Each sheet is read as a text table would be. A formula gives the value saved with it."""
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    try:
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except PasswordError:
        raise InputError(f"this Excel workbook is locked with a password ({path})") from None
    except CalamineError as error:
        raise ValueError(error) from None
    require_room(sum((sheet.total_height + 1) * (sheet.total_width + 1) for sheet in sheets))
    for sheet in sheets:
        rows = sheet.to_python(skip_empty_area=False)
        if sum(any(type(cell) in (int, float) for cell in row) for row in rows) < 2:
            continue
        text = io.StringIO()
        # Seventeen digits and an exponent leave no doubt about the decimal mark.
        cells = ([f"{c:.16e}" if type(c) is float else c for c in row] for row in rows)
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
        try:
            with warnings.catch_warnings(action="ignore" if len(sheets) > 1 else None):
                table = parse_table(text.getvalue(), f"{path}, sheet {sheet.name}")
        except InputError as error:  # It matters only if this sheet is the one that is fitted.
            unread = LabArray(sheet.name, (sheet.name,), "", np.zeros(len(rows)), error=error)
            yield unread._replace(part=FilePart("sheet", sheet.name), role="signal")
            continue
        yield from (array._replace(part=FilePart("sheet", sheet.name)) for array in _columns(table))


def _columns(sheet: Sheet) -> Iterator[LabArray]:
    """A column that is mostly words holds labels. An empty cell is a point that is missing."""
    for index in range(sheet.width):
        heading = (sheet.header and sheet.header[index]) or str(index + 1)
        name, unit = split_heading(heading.lstrip("#% "))
        unit = stated_unit(unit, *sheet.units[index : index + 1])
        cells = [row.cells[index] for row in sheet.rows]
        filled = [cell for cell in cells if cell.lower() not in _MISSING]
        column = LabArray(heading, (name,), unit, np.array(cells))
        if 2 * sum(map(is_number, filled)) > len(filled):
            try:
                numbers = [
                    np.nan if cell.lower() in _MISSING else sheet.number(row, index)
                    for row, cell in zip(sheet.rows, cells, strict=True)
                ]
                column = column._replace(values=np.array(numbers))
            except InputError as error:
                column = column._replace(values=np.arange(float(len(cells))), error=error)
        elif filled and all(cell.strip("()").endswith("j") for cell in filled):
            with suppress(ValueError):  # Complex numbers, as Python prints them.
                column = column._replace(values=np.array([complex(c or "nan") for c in cells]))
        if filled:
            yield column
