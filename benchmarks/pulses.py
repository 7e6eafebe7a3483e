"""The figures of docs/results/pulses.md: `python benchmarks/pulses.py readout|cat`."""

import sys

import numpy as np
import qutip

import fockstack as fs
from fockstack.pulses.readout import fock_readout
from fockstack.pulses.schedule import Variable

PLACES = {
    "grid": ["c0"],
    "chicago": ["c0", "c1"],
    "rutgers": ["c2", "c3"],
    "sqms": ["c0", "c1"],
    "stanford": ["B1", "S2"],
    "yale-ecd": ["c0"],
}
# chi, Kerr, anharmonicity and lifetimes of the public Qcrew/NUS tomography scripts. The frequencies
# and the drive limits are assumed.
NUS = {
    "version": 1,
    "name": "nus",
    "modes": {
        "cav": {"frequency_ghz": 4.587, "t1_us": 992, "kerr_khz": -6, "full_scale_mhz": 13.6}
        | {"thermal_population": 0.03}
    },
    "ancillas": {
        "qb": {"frequency_ghz": 5.277, "anharmonicity_mhz": -175.3, "full_scale_mhz": 12.2}
        | {"t1_us": 85, "t2_us": 14}
    },
    "dispersive": [{"ancilla": "qb", "mode": "cav", "chi_khz": -1423, "chi2_khz": 16}],
}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def readout() -> None:
    row("Device", "Mode", "Scheme", "Acquisitions", "Wrong, %", "Invalid, %", "Level 3 seen, %")
    for name, modes in PLACES.items():
        device = fs.load_device(name)
        variables = [Variable(name=mode, mode=mode, values=(0, 1, 2)) for mode in modes]
        found = fock_readout(device, variables, 0, ground=device.ancillas)
        for mode, entry in zip(modes, found.decoding, strict=True):
            count = sum(item.variable == entry.variable for item in found.acquisitions)
            shares = (f"{100 * x:.1f}" for x in (entry.wrong, entry.invalid, entry.confusion[3][3]))
            row(f"`{name}`", mode, entry.scheme, count, *shares)


def cat() -> None:
    """The even cat of α = 2, with four ancilla levels."""
    state = (qutip.coherent(20, 2) + qutip.coherent(20, -2)).unit().full().ravel()
    device = fs.Device.from_data(NUS, "nus")
    made = fs.synthesize(np.asarray(state), device=device)
    print(dict(made.gate_counts), f"{made.schedule.body_ns:g} ns")
    for move_mhz in (0, -1, 1):
        moved = fs.replace_values(device, {"ancillas.qb.anharmonicity_mhz": -175.3 + move_mhz})
        (gate,) = fs.verify(made, device=moved, effort=0).gates
        row(f"{move_mhz:+} MHz", f"{gate.coherent_infidelity:.1e}", gate.ancilla_levels)


if __name__ == "__main__":
    {"readout": readout, "cat": cat}[sys.argv[1]]()
