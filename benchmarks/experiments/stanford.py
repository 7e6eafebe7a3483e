"""Randomised benchmarking of one photon between the buffer and each storage mode of `stanford`.

The sequences are not published, so this takes the exact mean over all of them. The ideal state is
always on one of six points of the Bloch sphere, and a density matrix is carried for each.
"""

import math

import numpy as np
import playing
from playing import Comparison, Panel, Steps
from scipy.optimize import curve_fit
from scipy.spatial.transform import Rotation

import fockstack
from fockstack.devices.hamiltonian import slow_noise

FOLDER = "stanford-beamsplitter"
AXES = "gates", "photon read in the buffer"
GATES = [(0, 2), (1, 2), (0, 1), (2, 1), (1, 1), (3, 1)]
"""X, Y, ±X/2 and ±Y/2, each as its phase in quarter turns and its number of half swaps."""
POINTS = np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
PULSE_NS, PARITY_WAIT_NS = 140, 1640
NODES = 9
POSTSELECTED_DEPTH = 400


def with_swap(steps, storage, halves, phase_rad=0.0):
    rate = steps.device.full_scale_mhz(f"B1_{storage}")
    return steps.play(f"B1_{storage}", [rate] * halves, 125 / rate, phase_rad=phase_rad)


def with_parity(steps, name):
    """An odd number of photons flips the ancilla."""
    steps.turn("q0", np.pi / 2, playing.gaussian(10), PULSE_NS).wait(PARITY_WAIT_NS)
    return steps.turn("q0", np.pi / 2, playing.gaussian(10), PULSE_NS, phase_rad=np.pi).read(
        "q0", name
    )


def moved(gate):
    """The point to which the ideal gate takes each point."""
    quarter, halves = gate
    axis = np.array([math.cos(quarter * np.pi / 2), math.sin(quarter * np.pi / 2), 0])
    return (Rotation.from_rotvec(axis * halves * np.pi / 2).apply(POINTS) @ POINTS.T).argmax(axis=1)


def mean_populations(device, storage, depths, offset):
    """Of |00⟩, |01⟩, |10⟩ and |11⟩ after the inverting gate, with the buffer moved by `offset`."""
    levels, channels = {"B1": 2, storage: 2}, []
    for quarter, halves in GATES:
        played = with_swap(Steps(device), storage, halves, quarter * np.pi / 2).schedule
        run = playing.evolution(played, levels, offsets={"B1": offset})
        channels.append(run.apply(np.eye(16).reshape(4, 4, 16)).reshape(16, 16))
    moves = list(map(moved, GATES))
    step = sum(np.kron(np.eye(6)[:, to], own) for to, own in zip(moves, channels, strict=True)) / 6
    inverses = [channels[[to[point] for to in moves].index(0)] for point in range(1, 6)]
    basis = playing.basis_states(levels).reshape(16, 4)
    finish, start = basis.T @ np.hstack([np.eye(16), *inverses]), np.pad(basis[:, 2], (0, 80))
    return np.array([finish @ np.linalg.matrix_power(step, int(n)) @ start for n in depths]).real


def predict(device, storage, depths):
    """The raw and the post-selected share as two parity readings give them, and before them."""
    # One photon feels only the difference between the two modes' slow offsets.
    deviation = math.hypot(slow_noise(device, "B1"), slow_noise(device, storage))
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
    each = [mean_populations(device, storage, depths, deviation * node) for node in nodes]
    populations = np.average(each, axis=0, weights=weights)
    levels = {"B1": 2, storage: 2, "q0": 3}
    steps = with_parity(with_swap(with_parity(Steps(device), "buffer"), storage, 2), "storage")
    read = playing.results(steps.schedule, levels, playing.basis_states(levels)[..., ::3])
    # The ancilla is not reset, so the second parity is odd where the result changes.
    buffer_only, both, storage_only = (populations @ read[row] for row in ((1, 1), (1, 0), (0, 1)))
    unread = populations[:, 2] / populations[:, 1:3].sum(axis=1)
    return buffer_only + both, buffer_only / (buffer_only + storage_only), unread


def raw_decay(depths, shares):
    return (
        100
        * curve_fit(lambda n, a, r, b: a * np.exp(-r * n) + b, depths, shares, (1, 3e-3, 0))[0][1]
    )


def postselected_decay(depths, shares):
    near = depths[depths <= POSTSELECTED_DEPTH], shares[depths <= POSTSELECTED_DEPTH]
    return 100 * curve_fit(lambda n, a, r: a * np.exp(-r * n) + 0.5, *near, (0.5, 1e-3))[0][1]


def compare(folder):
    device, rows, panels = fockstack.load_device("stanford"), [], []
    for number in range(1, 8):
        measured = playing.table(folder / "measured.csv", storage=number)
        rates = playing.table(folder / "rates.csv", storage=number)
        depths, wanted = measured["depth"], rates["raw_decay_pct_measured"][0]
        raw, postselected, unread = predict(device, f"S{number}", depths)
        rows.append(
            {
                "mode": f"S{number}",
                "raw_measured_pct": wanted,
                "raw_predicted_pct": raw_decay(depths, raw),
                "ratio": raw_decay(depths, raw) / wanted,
                "postselected_measured_pct": rates["post_decay_pct_measured"][0],
                "postselected_predicted_pct": postselected_decay(depths, postselected),
                "postselected_before_readout_pct": postselected_decay(depths, unread),
            }
        )
        panels.append(Panel(f"S{number}", depths, {"raw": (raw, measured["raw"])}))
    within = sum(abs(row["ratio"] - 1) <= 0.2 for row in rows)
    return Comparison(rows, {"modes_within_20_pct": int(within)}, panels)
