import numpy as np
import pytest
import reference

from fockstack import Provenance, list_values, load_device, replace_values
from fockstack.devices import drift


def test_a_days_drift_of_a_sideband_cell():
    device = load_device("rutgers")
    found = drift.drifts(device, ["q0", "c3", "q0_c3"])
    assert sum(one.change for one in found) == pytest.approx(0)
    assert {one.path: one.change for one in found} == pytest.approx(
        {
            "modes.c3.full_scale_mhz": 0.25,
            "ancillas.q0.frequency_ghz": 7e-6,
            "ancillas.q0.full_scale_mhz": 0.15,
            "sidebands.q0_c3.full_scale_mhz": 1.297e-3,
            "dispersive.q0.c3.chi_khz": 0.003 * 208.2,
        }
    )
    assert drift.drifted(device, found[-3]).channels["q0_c3"].stark_mhz == pytest.approx(
        -39.8 * 1.001**2
    )
    assert drift.drifted(device, found[-2]).links("c3")[0].chi_f_khz == pytest.approx(-384 * 1.003)
    assert device == load_device("rutgers")


def test_a_stated_uncertainty_is_the_drift():
    values = {"modes.c0.frequency_ghz": 4.4526, "couplers.*.full_scale_mhz": 2.5}
    marks = {key: Provenance(kind="measured", uncertainty=2e-6) for key in values}
    device = replace_values(load_device("grid"), values, marks)
    moves = [drift.frequency_drift_mhz(device, name) for name in ("c0", "c1", "q0")]
    assert moves == pytest.approx([0.002, 0, 0.007])
    assert drift.gain_drift_share(device, "c0_c1") == pytest.approx(8e-7)
    assert drift.chi_drift_share(device, "q1", "c1") == pytest.approx(0.003)


def test_the_sidebands_of_rutgers_are_those_of_its_calibration():
    path = reference.shared("data/experiments/rutgers-sideband/measured.csv")
    device = load_device("rutgers")
    for row in np.genfromtxt(path, delimiter=",", names=True):
        mode = f"c{row['mode']:.0f}"
        line = device.sidebands[device.sideband_between("q0", mode)]
        assert line.full_scale_mhz == pytest.approx(row["coupling_mhz"], abs=6e-4)
        assert device.links(mode)[0].chi_f_khz == pytest.approx(row["chi_f_khz"], abs=0.6)
        resonance_mhz = 1e-6 * device.channels[f"q0_{mode}"].carrier_hz + line.stark_mhz
        assert resonance_mhz == pytest.approx(row["drive_mhz"], abs=0.06)


def test_an_unknown_stark_shift_is_marked_and_follows_the_known_ones():
    def ratios(name, kinds):
        device = load_device(name)
        kind = {value.path: value.provenance.kind for value in list_values(device)}
        return [
            line.stark_mhz * 1e-3 * device.links(line.mode)[0].chi_khz / line.full_scale_mhz**2
            for key, line in device.sidebands.items()
            if kind[f"sidebands.{key}.stark_mhz"] == kinds
        ]

    assumed = [r for name in ("chicago", "sqms", "stanford") for r in ratios(name, "assumed")]
    assert assumed == pytest.approx([np.median(ratios("rutgers", "derived"))] * 9, rel=0.04)
