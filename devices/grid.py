"""The default device: a design study, a rectangular lattice of cells joined by beamsplitters."""

import math
from typing import Any

from fockstack.common.errors import InputError
from fockstack.devices.model import Device

MOST_CELLS = 40_000
_HEERES = "Heeres et al., arXiv:1608.02430, as given in two public simulations of it"
# A cell and its four neighbours take five different marks of a Golomb ruler, so no two couplers
# on one mode share a pump frequency.
_STAGGER_GHZ = (0.0, 0.12, 0.33, 0.03, 0.27)
_PROVENANCE = {
    **{
        path: {"kind": "second-hand", "source": _HEERES}
        for path in (
            "modes.*.kerr_khz",
            "modes.*.t1_us",
            "ancillas.*.anharmonicity_mhz",
            "ancillas.*.t1_us",
            "dispersive.*.chi_khz",
            "dispersive.*.chi2_khz",
        )
    },
    "ancillas.*.t2_us": {"kind": "derived", "source": f"from T1 and Tφ = 43 µs of {_HEERES}"},
}
_COUPLER_PROVENANCE = {
    "couplers.*.full_scale_mhz": {
        "kind": "derived",
        "source": "from the swap in about 100 ns of Lu et al., arXiv:2303.00959",
    }
}


def shape_for(qudits: int) -> tuple[int, int]:
    """Columns and rows of a near-square lattice with a cell for each qudit."""
    columns = max(qudits, 1) if qudits <= 3 else math.isqrt(qudits - 1) + 1
    return columns, max(-(-qudits // columns), 1)


def grid(columns: int, rows: int) -> Device:
    """Cell i, counted along the rows, has the mode `ci` and the ancilla `qi`."""
    cells = columns * rows
    if not 1 <= cells <= MOST_CELLS:
        raise InputError(
            f"grid:{columns}x{rows} has {cells} cells, but a grid has 1 to {MOST_CELLS}"
        )
    modes: dict[str, Any] = {}
    ancillas: dict[str, Any] = {}
    couplers: dict[str, Any] = {}
    for cell in range(cells):
        row, column = divmod(cell, columns)
        offset_ghz = _STAGGER_GHZ[(column + 2 * row) % len(_STAGGER_GHZ)]
        modes[f"c{cell}"] = {
            "frequency_ghz": round(4.4526 + offset_ghz, 6),
            "kerr_khz": -3.7,
            "t1_us": 2700,
            "full_scale_mhz": 50,
        }
        ancillas[f"q{cell}"] = {
            "frequency_ghz": round(5.664 + offset_ghz, 6),
            "anharmonicity_mhz": -236,
            "t1_us": 170,
            "t2_us": 57,
            "full_scale_mhz": 30,
            "readout": {"frequency_ghz": round(7.5 + offset_ghz, 6)},
        }
        neighbours = [cell + 1] * (column + 1 < columns) + [cell + columns] * (row + 1 < rows)
        for other in neighbours:
            pair = [f"c{cell}", f"c{other}"]
            couplers["_".join(pair)] = {"modes": pair, "full_scale_mhz": 2.5}
    data = {
        "version": 1,
        "name": f"grid:{columns}x{rows}",
        "description": "A design study, not a built machine: yale-snap cells on a lattice",
        "modes": modes,
        "ancillas": ancillas,
        "dispersive": [
            {"ancilla": ancilla, "mode": mode, "chi_khz": -2194, "chi2_khz": -19}
            for ancilla, mode in zip(ancillas, modes, strict=True)
        ],
        "couplers": couplers,
        "provenance": _PROVENANCE | (_COUPLER_PROVENANCE if couplers else {}),
    }
    return Device.from_data(data, "grid")
