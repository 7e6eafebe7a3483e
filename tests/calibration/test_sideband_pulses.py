"""Sideband pulses from a calibrated file, played on the hidden device."""

import math

import pytest

from fockstack.calibration.lab import VirtualLab, drifted
from fockstack.calibration.run import calibrate
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.simulation.model.retarget import retarget
from fockstack.simulation.simulate import simulate

MODES = ["c2", "c3"]
ROUTINES = [
    *("spectroscopy", "rabi", "coarse-ramsey", "ef-spectroscopy", "coarse-gf-ramsey"),
    *("number-splitting", "chi-f", "displacement", "cavity-frequency"),
    *("sideband-spectroscopy", "sideband-chevron"),
]


def two_rutgers_modes():
    data = load_device("rutgers").to_data()
    data["modes"] = {name: data["modes"][name] for name in MODES}
    data["dispersive"] = [link for link in data["dispersive"] if link["mode"] in MODES]
    data["sidebands"] = {n: line for n, line in data["sidebands"].items() if line["mode"] in MODES}
    return Device.from_data(data | {"cross_kerr": [], "provenance": {}}, "rutgers")


def entangled_state(device, truth):
    """Two photons, spread over both modes by twelve sidebands whose phases all matter."""
    sequence = Sequence(device)
    for _ in range(2):
        sequence.rotate("q0", duration_ns=128).rotate("q0", transition="ef", duration_ns=128)
        for index in range(6):
            sequence.sideband(MODES[index % 2], math.pi * (0.4 + 0.1 * index), phase=index)
    played = retarget(sequence.build(), truth)
    return simulate(played, noise=False, state_of=[*MODES, "q0"], cutoff=4).state


@pytest.mark.slow
def test_sidebands_from_a_calibrated_file_make_the_state_that_the_truths_make():
    rough = two_rutgers_modes()
    truth = drifted(rough)
    result = calibrate(rough, VirtualLab(truth), only=ROUTINES)
    wanted = entangled_state(truth, truth)
    before, after = ((entangled_state(d, truth) * wanted).tr().real for d in (rough, result.device))
    print(f"fidelity with the truth's state: rough {before:.4f}, calibrated {after:.4f}")
    assert result.passed and before < 0.5 and after > 0.98
