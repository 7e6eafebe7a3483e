import warnings

import networkx as nx
import pytest
import reference

from fockstack.common.errors import FockstackWarning, InputError
from fockstack.devices.loading import built_in_devices, load_device, save_device
from fockstack.devices.model import Provenance
from fockstack.devices.plausibility import likely_slips
from fockstack.devices.values import check_provenance, list_values, replace_values

SAMPLE = reference.ROOT / "tests/formats/device-1.toml"


@pytest.fixture
def edited(tmp_path):
    def edit(old, new):
        text = SAMPLE.read_text()
        assert old in text
        (tmp_path / "lab.toml").write_text(text.replace(old, new, 1))
        return tmp_path / "lab.toml"

    return edit


def kinds(device):
    return {value.path: value.provenance.kind for value in list_values(device)}


def test_the_saved_sample_opens_without_warnings():
    with warnings.catch_warnings(action="error"):
        device = load_device(SAMPLE)
    assert device.links("buffer")[0].chi_khz == -1500
    assert device.ancillas["q"].readout.duration_ns == 1600
    assert device.full_scale_mhz("store") is None


@pytest.mark.parametrize("source", [*built_in_devices(), "grid:1x1", "grid:4x3", SAMPLE])
def test_a_written_device_reads_back_with_the_same_provenance(source, tmp_path):
    device = load_device(source)
    check_provenance(device, "test")
    assert not list(likely_slips(device))
    save_device(device, tmp_path / "copy.toml")
    copy = load_device(tmp_path / "copy.toml")
    assert copy == device
    assert list_values(copy) == list_values(device)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t2_us = 1200", "t2_us = 9000", r"modes.buffer.t2_us is 9000, .* 2·T1 = 1800"),
        ("t1_us = 900", "T1_us = 900", "did you mean t1_us"),
        ("t1_us = 900", "t1_us = -1", "modes.buffer.t1_us is -1"),
        ("t1_us = 900", "t1_us = nan", "modes.buffer.t1_us is nan"),
        ("t1_us = 900", 't1_us = "900"', "modes.buffer.t1_us is '900'"),
        ("t1_us = 900", "t1_us = 9,5", "line 8"),
        ('mode = "buffer"', 'mode = "bufer"', "did you mean buffer"),
        ("version = 1", "version = 2", "newer version"),
        ("q.buffer.chi_khz", "q.buffer.chi", "did you mean dispersive.q.buffer.chi_khz"),
        ('"modes.*"', '"mode.*"', r"mode\.\* names no value"),
        ('"modes.*"', f'"{"*" * 60}!"', "names no value"),
        ('"derived"', '"guessed"', "'guessed'"),
    ],
)
def test_bad_files_are_refused_by_field_and_file(edited, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load_device(edited(old, new))
    assert "lab.toml" in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frequency_ghz = 4.9", "frequency_ghz = 30.79", "divide by 2π"),
        ("frequency_ghz = 4.9", "frequency_ghz = 4900", "in MHz"),
        ("frequency_ghz = 4.9", "frequency_ghz = 4.9e9", "in Hz"),
        ("anharmonicity_mhz = -200", "anharmonicity_mhz = -1257", "divide by 2π"),
        ("anharmonicity_mhz = -200", "anharmonicity_mhz = -0.2", "in GHz"),
        ("anharmonicity_mhz = -200", "anharmonicity_mhz = 200", "negative"),
        ("chi_khz = -1500", "chi_khz = -1.5", "in MHz|another unit"),
        ("chi_khz = -1500", "chi_khz = -13785", "divide by 2π"),
        ("t1_us = 2500", "t1_us = 2.5", "in ms"),
        ("t1_us = 120", "t1_us = 120000", "in ns"),
    ],
)
def test_likely_slips_warn(edited, old, new, message):
    with pytest.warns(FockstackWarning, match=message):
        load_device(edited(old, new))


@pytest.mark.parametrize(
    ("source", "message"),
    [("gird", "did you mean grid"), ("grid:4", "grid:4x3"), ("grid:0x3", "0 cells"),
     ("grid:9999x9999", "40000"), ("missing.toml", "cannot read missing.toml")],
)  # fmt: skip
def test_bad_names_are_explained(source, message):
    with pytest.raises(InputError, match=message):
        load_device(source)


def test_the_grid_fits_the_problem():
    sizes = {n: len(load_device("grid", n).modes) for n in (1, 2, 3, 4, 5, 11, 125)}
    assert sizes == {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 11: 12, 125: 132}
    assert len(load_device("grid:4x3", 2).modes) == 12


def test_the_grid_is_a_lattice_whose_couplers_have_their_own_pumps():
    device = load_device("grid:6x5")
    lattice = nx.Graph(coupler.modes for coupler in device.couplers.values())
    assert nx.is_isomorphic(lattice, nx.grid_2d_graph(6, 5))
    for mode, neighbours in lattice.adjacency():
        own = device.modes[mode].frequency_ghz
        pumps = {round(abs(device.modes[other].frequency_ghz - own), 3) for other in neighbours}
        assert len(pumps - {0}) == len(neighbours)


def test_exact_marks_beat_later_patterns_which_beat_earlier_ones():
    found = kinds(load_device(SAMPLE))
    assert found["dispersive.q.buffer.chi_khz"] == "measured"
    assert found["modes.store.t1_us"] == "second-hand"
    assert found["modes.buffer.kerr_khz"] == "derived"
    assert found["modes.store.kerr_khz"] == "assumed"  # A default, though a pattern covers it.
    assert found["cross_kerr.buffer.store.rate_khz"] == "assumed"


def test_a_replaced_value_loses_its_old_credit():
    device = load_device(SAMPLE)
    values = {"modes.*.t1_us": 700, "dispersive.q.buffer.chi_khz": -1.4e3, "ancillas.q.t1_us": 99}
    values |= {"modes.buffer.t2_us": None, "modes.store.t2_us": 500, "timing.step_ns": 8}
    changed = replace_values(device, values, {"ancillas.q.t1_us": Provenance(kind="measured")})
    assert [(m.t1_us, m.t2_us) for m in changed.modes.values()] == [(700, None), (700, 500)]
    assert (changed.links("q")[0].chi_khz, changed.timing.step_ns) == (-1400, 8)
    found = kinds(changed)
    assert found["modes.store.t1_us"] == found["dispersive.q.buffer.chi_khz"] == "assumed"
    assert (found["ancillas.q.t1_us"], found["modes.buffer.kerr_khz"]) == ("measured", "derived")
    assert device == load_device(SAMPLE)


def test_a_replacement_is_checked():
    with pytest.raises(InputError, match="2·T1 = 20"):
        replace_values(load_device("grid"), {"ancillas.q0.t1_us": 10})
    with pytest.raises(InputError, match=r"modes\.c7\.t1_us names no value"):
        replace_values(load_device("grid"), {"modes.c7.t1_us": 10})


def test_the_command_lists_shows_and_writes(cli, tmp_path):
    assert [row["name"] for row in cli("devices", "--json").json["devices"]] == built_in_devices()
    assert "design study" in cli("devices").out
    assert "-1500 ± 3" in cli("devices", SAMPLE).out
    shown = cli("devices", "grid", "--json").json["values"]
    assert (shown["modes.c0.t1_us"]["value"], shown["timing.step_ns"]["kind"]) == (2700, "assumed")
    path = tmp_path / "mine.toml"
    assert cli("devices", "grid:2x2", "-o", path).code == 0
    assert "--force" in cli("devices", "grid", "-o", path).err
    assert load_device(path) == load_device("grid:2x2")
    assert cli("devices", "grid", "-o", path, "--force").code == 0
    assert len(load_device(path).modes) == 2


@pytest.mark.parametrize("name", built_in_devices())
def test_no_paper_is_credited_with_a_guess(name):
    for path, _, mark, _ in list_values(load_device(name)):
        assert mark.source or mark.kind == "assumed"
        drive = path.endswith("full_scale_mhz") and not path.startswith(("couplers", "sidebands"))
        if drive or path.endswith(("readout.error", "readout.amplitude", "step_ns")):
            assert mark.kind == "assumed", path


def test_published_kerr_terms_agree_with_the_estimate_from_chi():
    """The data release stores half of each chi; taken as it is, it would fail here."""
    device = load_device("chicago")
    chi = {link.mode: link.chi_khz for link in device.dispersive}
    anharmonicity_khz = 1e3 * device.ancillas["q0"].anharmonicity_mhz
    published = [v for v in list_values(device) if v.provenance.kind == "published"]
    crosses = [v for v in published if v.path.startswith("cross_kerr")]
    assert len(crosses) == 4
    for cross in crosses:
        _, first, second, _ = cross.path.split(".")
        estimate = chi[first] * chi[second] / (2 * anharmonicity_khz)
        assert cross.value == pytest.approx(estimate, rel=0.65)


def test_stanford_storage_is_reached_only_through_the_buffer():
    device = load_device("stanford")
    for storage in (f"S{number}" for number in range(1, 8)):
        assert (device.links(storage), device.full_scale_mhz(storage)) == ((), None)
        assert device.coupler_between("B1", storage)
    assert 1 / (4 * device.full_scale_mhz("B1_S5")) == pytest.approx(1.973, abs=1e-3)
