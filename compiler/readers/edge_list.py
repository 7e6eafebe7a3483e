"""Edge lists: two nodes and perhaps a weight on each row."""

from fockstack.compiler.readers.listing import Listing


def read_edge_list(text: str, listing: Listing) -> None:
    for line in listing.lines(text, comments="#%"):
        cells = [cell.strip() for cell in line.split("," if "," in line else None)]
        if not listing.nodes and cells[0].lower() == "source":
            continue
        if len(cells) not in (2, 3):
            raise listing.error(f"{line[:40]!r} is not two nodes and a weight")
        listing.add_edge(*cells)
