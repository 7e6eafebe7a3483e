"""What a fit does to a device file."""

import datetime

import numpy as np
import pytest

from fockstack.calibration.filefit import update_device
from fockstack.calibration.measurement import Estimate, Fit, FitSettings, Measurement
from fockstack.calibration.updating import with_measured
from fockstack.common.errors import InputError
from fockstack.devices.loading import built_in_devices, load_device, save_device
from fockstack.devices.values import list_values
from fockstack.pulses.selective import flip_pulse, lines_of

LAB = """\
# Cooled down in spring.
version = 1
name = "lab"

[modes.c0]
frequency_ghz = 4.5
t1_us = 2000
full_scale_mhz = 50

[ancillas.q0]  # the good transmon
frequency_ghz = 5.6
anharmonicity_mhz = -230
t1_us = 170    # varies by the day
t2_us = 90
full_scale_mhz = 30

[modes.c1]
frequency_ghz = 4.6
t1_us = 2000

[[dispersive]]
ancilla = "q0"
mode = "c0"
chi_khz = -2200  # from the design
chi2_khz = -2

[couplers.b]
modes = ["c0", "c1"]
full_scale_mhz = 2.5
"""


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab.toml").write_text(LAB)
    return tmp_path / "lab.toml"


def fit_of(kind, detuning_mhz=None, **parameters):
    found = {name: Estimate(*pair) for name, pair in parameters.items()}
    return Fit(kind, Measurement((), np.zeros(0)), FitSettings(detuning_mhz), "ok", "", found)


def values_in(path):
    return {value.path: value for value in list_values(load_device(path))}


def decay_file(folder, t1_us):
    rows = "".join(f"{t},{np.exp(-t / t1_us) + 0.003 * np.sin(t**2)}\n" for t in range(0, 400, 10))
    (folder / "t1.csv").write_text(f"delay (us),population\n{rows}")
    return folder / "t1.csv"


def test_an_update_keeps_comments_marks_the_value_and_keeps_the_old_file(cli, lab, tmp_path):
    arguments = ("calibrate", "fit", "t1", decay_file(tmp_path, 120), "--update", lab)
    outcome = cli(*arguments, "--element", "q0")
    assert outcome.code == 0 and "-t1_us = 170    # varies by the day" in outcome.out
    kept = [line for line in LAB.splitlines() if not line.startswith("t1_us = 170")]
    assert set(kept) <= set(lab.read_text().splitlines()) and "# varies" in lab.read_text()
    _, value, mark, _ = values_in(lab)["ancillas.q0.t1_us"]
    assert (mark.kind, mark.date) == ("measured", datetime.date.today().isoformat())
    assert abs(value - 120) < 3 * mark.uncertainty < 3 and mark.source == "t1 fit of t1.csv"
    first = lab.read_text()
    cli(*arguments, "--element", "c0")
    assert [path.read_text() for path in sorted(tmp_path.glob("lab.toml.*.bak"))] == [LAB, first]


def test_unusable_data_updates_nothing(cli, lab, tmp_path):
    data = decay_file(tmp_path, 4000)
    outcome = cli("calibrate", "fit", "t1", data, "--update", lab, "--element", "q0")
    assert outcome.code == 1 and "too short" in outcome.out
    assert lab.read_text() == LAB and not list(tmp_path.glob("*.bak"))


@pytest.mark.parametrize(
    ("fit", "element", "options", "expected"),
    [
        (
            fit_of("ramsey", 1.0, fringe_mhz=(1.25, 0.001), t2_us=(70, 2)),
            "q0",
            {},
            {"ancillas.q0.frequency_ghz": 5.59975, "ancillas.q0.t2_us": 70},
        ),
        (
            fit_of("spectroscopy", centre_mhz=(5601.5, 0.1)),
            "q0",
            {},
            {"ancillas.q0.frequency_ghz": 5.6015},
        ),
        (
            fit_of("rabi", pi_amplitude=(0.25, 0.001)),
            "q0",
            {"pulse_ns": 40},
            {"ancillas.q0.full_scale_mhz": 25},
        ),
        (fit_of("echo", t2_us=(120, 2)), "q0", {}, {"ancillas.q0.t2_echo_us": 120}),
        (
            fit_of("echo", t2_us=(70, 2)),
            "q0",
            {},
            {"ancillas.q0.t2_echo_us": 70, "ancillas.q0.t2_us": 70},
        ),
        (
            fit_of("readout", error_g=(0.01, 0.001), error_e=(0.04, 0.002)),
            "q0",
            {},
            {"ancillas.q0.readout.error_g": 0.01, "ancillas.q0.readout.error_e": 0.04},
        ),
        (fit_of("wigner", scale=(1.1, 0.01)), "c0", {}, {"modes.c0.full_scale_mhz": 55}),
        (
            fit_of("chevron", rate_mhz=(1, 0.01), resonance_mhz=(0.2, 0.01)),
            "b,c1",
            {"amplitude": 0.5},
            {"couplers.b.full_scale_mhz": 2, "modes.c1.frequency_ghz": 4.5998},
        ),
        (fit_of("t1", t1_us=(40, 1)), "q0", {}, {"ancillas.q0.t1_us": 40, "ancillas.q0.t2_us": 80}),
        (
            fit_of("number-splitting", chi_khz=(-2100, 5), chi2_khz=(4, 5)),
            "c0",
            {},
            {"dispersive.q0.c0.chi_khz": -2100},
        ),
    ],
)
def test_each_kind_changes_its_own_values_only(lab, fit, element, options, expected):
    before = values_in(lab)
    update_device(lab, fit, element, **options)
    changed = {path: v.value for path, v in values_in(lab).items() if v != before.get(path)}
    assert changed == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("fit", "element", "message"),
    [
        (fit_of("t1", t1_us=(40, 1)), "q00", "no such mode or ancilla; did you mean q0"),
        (fit_of("rabi", pi_amplitude=(0.25, 0.001)), "q0", "--pulse-ns"),
        (fit_of("ramsey", fringe_mhz=(1, 0.01)), "q0", "the fit gives no T2"),
        (fit_of("chevron", rate_mhz=(1, 0.01)), "b", "--amplitude"),
        (fit_of("number-splitting", chi_khz=(-2100, 5)), "c1", "no dispersive link"),
        (fit_of("wigner", scale=(1.1, 0.01)), "c1", "no such mode with a drive line"),
    ],
)
def test_an_update_that_cannot_be_made_leaves_the_file(lab, fit, element, message):
    with pytest.raises(InputError, match=message):
        update_device(lab, fit, element)
    assert lab.read_text() == LAB


@pytest.mark.parametrize("name", built_in_devices())
def test_every_built_in_device_can_be_written_out_and_updated(name, tmp_path):
    device, path = load_device(name), tmp_path / "device.toml"
    save_device(device, path)
    link = device.dispersive[-1]
    update_device(path, fit_of("number-splitting", chi_khz=(-500, 1)), link.mode)
    assert load_device(path).dispersive[-1].chi_khz == -500


def test_a_cached_pulse_is_not_reused_once_a_value_it_depends_on_changes(lab):
    def pulse(**changes):
        estimates = {path: Estimate(value, 1) for path, value in changes.items()}
        device = with_measured(load_device(lab), estimates, "a test")
        lines = lines_of(device, "q0", ["c0"], np.ones(2))
        return flip_pulse(device, "q0", lines, np.array([True, False])).fragment

    first = pulse()
    assert pulse(**{"ancillas.q0.t1_us": 150}) == first
    assert pulse(**{"dispersive.q0.c0.chi_khz": -2190}) != first
    assert pulse(**{"ancillas.q0.anharmonicity_mhz": -228}) != first
