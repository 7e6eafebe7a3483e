"""Readings and slow noise in every engine, for docs/results/simulation.md.

Run `python benchmarks/readings.py [replay] [times] [offsets]`.
"""

import itertools
import math
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import fockstack
from fockstack.devices.hamiltonian import MHZ, slow_noise
from fockstack.simulation.model.slow_noise import offset_nodes

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from handmade import amplitude_mhz, cells, pulse, schedule
from reference import replay, total_variation
from sidebands import random_readings, reading, sequence
from simulated import qudits

SHOTS = 100_000
TIMES = {"t1_us": 80, "t2_us": 20, "t2_echo_us": 65}


def beside_replay():
    """The worst total variation of the probabilities or the results, and the worst kept share."""
    worst, rng = {}, np.random.default_rng(0)
    for seed, noise in itertools.product(range(8), (False, True)):
        played = random_readings(seed, modes=1 + (seed >= 6), displace=seed % 3 == 1)
        options = {"noise": noise, "cutoff": 4, "ancilla_levels": 3 + (seed in (2, 3))}
        expected = replay(played, **options)
        for engine in ("qutip", "fast", "sampler"):
            shots = SHOTS if engine == "sampler" else None
            found = fockstack.simulate(played, engine=engine, shots=shots, seed=seed, **options)
            tables = ("probabilities", "results")
            apart = max(total_variation(getattr(found, name), expected[name]) for name in tables)
            worst.setdefault(engine, []).append((apart, abs(found.kept - expected["kept"])))
        apart = []
        for name, count in (("probabilities", round(SHOTS * expected["kept"])), ("results", SHOTS)):
            shares = np.array(list(expected[name].values())).clip(0)
            drawn = rng.multinomial(count, [*shares * (1 - 1e-9), 0])[:-1] / count
            apart.append(total_variation(dict(enumerate(drawn)), dict(enumerate(shares))))
        kept = rng.binomial(SHOTS, expected["kept"]) / SHOTS
        worst.setdefault("shot noise alone", []).append((max(apart), abs(kept - expected["kept"])))
    for engine, rows in worst.items():
        print(engine, "worst", np.max(rows, axis=0), "mean", np.mean(rows, axis=0))


def times():
    """When a simulated fringe falls to 1/e."""
    ancilla = TIMES | {"anharmonicity_mhz": -2000, "readout": {"error": 0.0}}
    device, half = cells(ancilla=ancilla), amplitude_mhz(math.pi / 4, 8)

    def contrast(wait_us, echo, engine):
        wait_ns = 2 * round(500 * wait_us)
        body = [pulse("q0", 0, half, 8), pulse("q0", wait_ns, -half, 8)]
        body += [pulse("q0", wait_ns / 2 - 4, 1j * half, 16)] * echo
        played = sequence(device, [*body, reading("m", wait_ns + 8, 4)])
        shots = SHOTS if engine == "sampler" else None
        return 2 * fockstack.simulate(played, engine=engine, shots=shots).results["0"] - 1

    for engine, echo in itertools.product(("qutip", "fast", "sampler"), (False, True)):

        def above(wait_us, echo=echo, engine=engine):
            return contrast(wait_us, echo, engine) - 1 / math.e

        print(engine, "echo" if echo else "Ramsey", f"{brentq(above, 10, 100, xtol=0.02):.2f} µs")


def offsets():
    """The worst error in the mean fringe of one photon in a mode, or between two modes."""
    for count, wait_us in itertools.product((1, 2, 4, 8), (2, 9, 30)):
        device = cells(count, mode=TIMES)
        pulses = [pulse(mode, start, 0.1) for mode in device.modes for start in (0, 1e3 * wait_us)]
        nodes = offset_nodes(schedule(device, pulses, variables=qudits(*device.modes)))
        weights = np.array([weight for weight, _ in nodes])
        phases = 1e3 * MHZ * wait_us * np.array([list(own.values()) for _, own in nodes])
        spread, errors = 1e3 * slow_noise(device, "c0") * wait_us, []
        for photons in itertools.product((-1, 0, 1), repeat=count):
            if (modes := np.count_nonzero(photons)) <= 2:
                mean = weights @ np.exp(1j * phases @ photons)
                errors.append(abs(mean - math.exp(-modes * spread**2 / 2)))
        print(f"{count} modes, {spread:.2f} rad a photon: {len(nodes)} sets, {max(errors):.0e}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the cutoff of")
    parts = {"replay": beside_replay, "times": times, "offsets": offsets}
    for name in sys.argv[1:] or parts:
        parts[name]()
