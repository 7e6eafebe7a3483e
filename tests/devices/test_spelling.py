"""Device files as physicists type them."""

import warnings
from pathlib import Path

import pytest

from fockstack import FockstackWarning, InputError, list_values, load_device, replace_values
from fockstack.calibration.measurement import Estimate
from fockstack.calibration.updating import save_update, with_measured

CASES = Path(__file__).parent / "cases"
TYPED = """version = 1
name = "typed"

[modes.cav]
freq_mhz = 4587  # From the VNA.
t1_ms = 0.992
kerr_hz = -6000
nbar = 0.03

[ancillas.qb]
frequency_hz = 5.277e9
anharmonicity_ghz = -0.1753
tphi_us = 15.26
t1_s = 85e-6
full_scale_mhz = 12
readout = { duration_us = 1.1, ringdown_us = 2 }

[[dispersive]]
ancilla = "qb"
mode = "cav"
chi_mhz = -1.423

[provenance]
"dispersive.*.chi_mhz" = { kind = "measured", uncertainty = 0.002 }
"""


@pytest.fixture
def typed(tmp_path):
    def write(old="", new=""):
        assert old in TYPED
        (tmp_path / "lab.toml").write_text(TYPED.replace(old, new, 1), encoding="utf-8")
        return tmp_path / "lab.toml"

    return write


def test_other_units_and_names_are_taken(typed):
    with warnings.catch_warnings(action="error"):
        device = load_device(typed())
    mode, ancilla = device.modes["cav"], device.ancillas["qb"]
    assert (mode.frequency_ghz, mode.t1_us, mode.kerr_khz) == (4.587, 992, -6)
    assert (ancilla.frequency_ghz, ancilla.anharmonicity_mhz, ancilla.t1_us) == (5.277, -175.3, 85)
    assert ancilla.t2_us == pytest.approx(1 / (1 / 170 + 1 / 15.26))
    assert (ancilla.readout.duration_ns, ancilla.readout.ringdown_ns) == (1100, 2000)
    chi = next(value for value in list_values(device) if value.path.endswith("chi_khz"))
    assert (chi.value, chi.provenance.uncertainty, mode.thermal_population) == (-1423, 2, 0.03)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t1_ms = 0.992", "t1_ms = 0.992\nt1_us = 992", "both t1_us and t1_ms"),
        ("tphi_us = 15.26", "tphi_us = 15.26\nt2_ms = 0.014", "both t2_ms and tphi_us"),
        ("t1_ms = 0.992", "t1_ms = -1", r"t1_us is -1000(.|\n)*t1_ms = -1 is read as"),
        ("t1_ms = 0.992", 't1_ms = "1"', "t1_us is '1'"),
        ("t1_ms = 0.992", "t1_ms = inf", "t1_us is inf"),
        ("tphi_us = 15.26", "tphi_us = 0", "t2_us is 0"),
        ("t1_ms = 0.992", "t1_mhz = 1", "t1_mhz is not a known key"),
        ("nbar = 0.03", "chi_mhz = 1", "chi_mhz is not a known key"),
    ],
)
def test_what_is_still_wrong_is_refused(typed, old, new, message):
    with pytest.raises(InputError, match=message):
        load_device(typed(old, new))


def test_a_file_from_a_paper_lacks_only_its_drive_and_then_warns_of_its_signs(cli, tmp_path):
    refused = cli("devices", CASES / "as_typed.toml")
    assert refused.code == 2 and "did you mean" not in refused.err
    for line in ("full_scale_mhz is missing", "t1_us = 992", "t2_us = 14.0", "chi_khz = 1423"):
        assert line in refused.err
    text = (CASES / "as_typed.toml").read_text().replace("tphi", "full_scale_mhz = 12\ntphi")
    (tmp_path / "lab.toml").write_text(text)
    with pytest.warns(FockstackWarning) as caught:
        load_device(tmp_path / "lab.toml")
    keys = ("anharmonicity_mhz", "chi_khz is 1423", "chi2_khz = 16")
    assert [key in str(w.message) for key, w in zip(keys, caught, strict=True)] == [True] * 3


def test_a_positive_chi_warns():
    with pytest.warns(FockstackWarning, match="chi_khz is 1423, but its sign is usually negative"):
        load_device(CASES / "positive_chi.toml")


def test_a_repeated_mistake_hides_no_other(typed):
    modes = "".join(f"[modes.m{n}]\nfrequency_ghz = 5\n" for n in range(30))
    path = typed("[ancillas.qb]", modes + "[ancillas.qb]")
    path.write_text(path.read_text().replace("chi_mhz =", "kai ="))
    with pytest.raises(InputError, match=r"chi_khz is missing(.|\n)*kai is not(.|\n)*25 more"):
        load_device(path)


def test_an_update_keeps_the_units_of_the_file(typed):
    path = typed()
    measured = {
        "modes.cav.t1_us": Estimate(1010, 20),
        "dispersive.qb.cav.chi_khz": Estimate(-1420, 2),
    }
    device = with_measured(load_device(path), measured, "test")
    save_update(path, device, path)
    for line in ("t1_ms = 1.01\n", "chi_mhz = -1.42\n", "tphi_us = 15.26", "4587  # From the VNA."):
        assert line in path.read_text()
    assert load_device(path) == device
    device = replace_values(device, {"ancillas.qb.t1_us": 70})
    save_update(path, device, path)
    assert load_device(path) == device and "tphi" not in path.read_text()


def test_a_measurement_moves_an_echo_time_that_it_contradicts():
    device = load_device("stanford")
    longer = with_measured(device, {"modes.B1.t2_us": Estimate(300, 5)}, "test").modes["B1"]
    shorter = with_measured(device, {"modes.B1.t1_us": Estimate(100, 5)}, "test").modes["B1"]
    assert (longer.t2_echo_us, shorter.t2_echo_us) == (300, 200)
