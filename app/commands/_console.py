"""Results on standard output; warnings on standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence

from fockstack.common.wording import printable as printable


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain aligned columns: no text is read as markup, and nothing is cut."""
    from rich.cells import cell_len, set_cell_size  # A wide character takes two columns.

    lines = [list(header), *([printable(entry) for entry in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(set_cell_size, line, widths)).rstrip())


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)
