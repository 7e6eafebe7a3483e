"""Measurements drawn with the flaws that labs meet. A fit may refuse one, but must not be wrong.

With `-s`, the test prints its counts for each kind and flaw.
"""

from collections import Counter

import numpy as np
import pytest
from scipy import optimize, stats

from fockstack.calibration.filefit import fit_file
from fockstack.common.errors import InputError

EVERY_KIND = ("clean", "drift", "outliers", "qubits", "unlabelled qubits", "shots")
FLAWS = {
    "t1": (*EVERY_KIND, "two decays"),
    "echo": (*EVERY_KIND, "fringe", "gaussian"),
    "ramsey": (*EVERY_KIND, "phase", "beating", "gaussian", "short"),
    "rabi": (*EVERY_KIND, "phase", "compression", "late"),
    "spectroscopy": (*EVERY_KIND, "second line"),
    "number-splitting": ("clean", "drift", "outliers", "shots", "weak vacuum"),
}


def decay(random, kind, flaw, u):
    t2 = 100 / random.uniform(*((0.05, 0.3) if flaw == "short" else (2, 5)))
    t, truth = 100 * u, {"t1_us" if kind == "t1" else "t2_us": t2}
    shape = np.exp(-((t / t2) ** (2 if flaw == "gaussian" else 1)))
    if flaw == "two decays":
        share = random.uniform(0.2, 0.5)
        shape = (1 - share) * shape + share * np.exp(-t / t2 * random.uniform(3, 8))
    if kind == "t1":
        return "delay_us", t, shape, truth
    if kind == "ramsey" or flaw == "fringe":
        truth["fringe_mhz"] = f = random.uniform(4, len(u) / 6) / 100
        turning = np.cos(2 * np.pi * f * t + (flaw == "phase") * random.uniform(-np.pi, np.pi))
        if flaw == "beating":
            share, apart = random.uniform(0.15, 0.45), random.uniform(0.3, 1.5) / t2
            turning = (1 - share) * turning + share * np.cos(2 * np.pi * (f + apart) * t)
        shape = shape * turning
    return "delay_us", t, 0.5 + 0.5 * shape, truth


def rabi(random, kind, flaw, u):
    turns, phase = random.uniform(1, 4), (flaw in ("phase", "late")) * random.uniform(-0.7, 0.7)
    saturation = random.uniform(0.3, 1) if flaw == "compression" else 1e-4

    def angle(x):
        return 2 * np.pi * turns * np.tanh(saturation * x) / np.tanh(saturation) + phase

    if flaw == "late":
        x = 5 + u
        return "time_us", x, np.sin(angle(x) / 2) ** 2, {"pi_time_us": 0.5 / turns}
    first = optimize.brentq(lambda x: angle(x) - np.pi, 0, 1)
    return "amplitude", u, np.sin(angle(u) / 2) ** 2, {"pi_amplitude": first}


def line(random, kind, flaw, u):
    f, centre, width = 5000 + 20 * u, random.uniform(5005, 5015), random.uniform(1.2, 3)
    shape = 1 / (1 + (2 * (f - centre) / width) ** 2)
    if flaw == "second line":
        other = centre + random.choice([-1, 1]) * random.uniform(0.8, 3) * width
        shape = (shape + random.uniform(0.2, 0.6) / (1 + (2 * (f - other) / width) ** 2)) / 1.4
    return "frequency_mhz", f, shape, {"centre_mhz": centre}


def comb(random, kind, flaw, u):
    photons = random.uniform(*((4, 6) if flaw == "weak vacuum" else (1, 2.5)))
    chi, n, f = -random.uniform(0.8, 1.2), np.arange(20), np.linspace(-11, 1, 300)
    heights = stats.poisson.pmf(n, photons)
    shape = heights / heights.max() @ np.exp(-(((f - chi * n[:, None]) / 0.13) ** 2))
    return "detuning_mhz", f, shape, {"chi_khz": 1e3 * chi, "centre_mhz": 0}


def measure(random, kind, flaw, path):
    """Save one measurement, and return the options that it needs and the true values."""
    draw = {"rabi": rabi, "spectroscopy": line, "number-splitting": comb}.get(kind, decay)
    u = np.linspace(0, 1, random.integers(41, 121))
    name, axis, chance, truth = draw(random, kind, flaw, u)
    noise, arrays, options = np.exp(random.uniform(np.log(0.004), np.log(0.04))), {name: axis}, {}
    signal = chance + random.normal(0, noise, len(axis))
    if flaw == "drift":
        signal += random.uniform(-0.2, 0.2) * np.linspace(0, 1, len(axis))
    elif flaw == "outliers":
        stray = random.choice(len(axis), random.integers(1, 4), replace=False)
        signal[stray] += random.choice([-1, 1], len(stray)) * random.uniform(0.2, 1, len(stray))
    elif flaw == "shots":
        excited = random.random((random.integers(200, 500), len(axis))) < chance
        signal = excited + random.normal(0, 0.3, excited.shape)
    elif flaw.endswith("qubits"):
        other = draw(random, kind, "clean", u)[2] + random.normal(0, noise, len(axis))
        signal = np.array([other, signal])
        if flaw == "qubits":
            arrays["qubit"], options["select"] = np.array(["q1", "q2"]), {"qubit": "q2"}
    turn = np.exp(1j * random.uniform(0, 2 * np.pi))
    across = 1j * random.normal(0, 0.3 if flaw == "shots" else noise, signal.shape)
    np.savez(
        path, **arrays, signal=signal if random.random() < 0.5 else (signal + across + 2) * turn
    )
    return options, truth


@pytest.mark.parametrize("rounds", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_few_fits_are_confidently_wrong_and_clean_data_is_accepted(rounds, tmp_path):
    random, path = np.random.default_rng(rounds), tmp_path / "data.npz"
    drawn, accepted, wrong = Counter(), Counter(), Counter()
    cases = [(kind, flaw) for kind, flaws in FLAWS.items() for flaw in flaws]
    for kind, flaw in rounds * cases:
        options, truth = measure(random, kind, flaw, path)
        drawn[kind, flaw] += 1
        try:
            found = fit_file(kind, path, **options).parameters
        except InputError:
            continue
        accepted[kind, flaw] += bool(found)
        told = truth.keys() & found.keys()
        wrong[kind, flaw] += any(abs(found[k].value - truth[k]) > 5 * found[k].stderr for k in told)
    for case in cases:
        print(*case, f"accepted {accepted[case]}, wrong {wrong[case]}", sep="\t")
    print(f"of {drawn.total()}: accepted {accepted.total()}, wrong {wrong.total()}")
    assert wrong.total() <= 0.01 * drawn.total()
    assert sum(accepted[kind, "clean"] for kind in FLAWS) >= 0.9 * rounds * len(FLAWS)
    assert accepted.total() >= 0.6 * drawn.total()
