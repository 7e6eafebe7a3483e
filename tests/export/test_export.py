"""Wiring, limits, the folder and the commands."""

import json
import sys

import exports
import numpy as np
import pytest
import reference

from fockstack.common.errors import CompileError, FockstackWarning, InputError
from fockstack.devices.loading import built_in_devices, load_device
from fockstack.devices.model import Device
from fockstack.devices.values import replace_values
from fockstack.export import exporting
from fockstack.export.exporting import default_wiring, export_schedule
from fockstack.export.ports import check_wiring
from fockstack.export.targets.qua import Qua
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED)
NAMES = ("qua", "laboneq", "qblox", "qick", "openpulse")
READ = Acquire(acquire="q0", start_ns=64, duration_ns=1024)


def simple(**options):
    plays = [(name, 0, 16, [1.5, 2j]) for name in ("c0", "c1", "q0", "c0_c1")]
    return exports.pulses(*plays, **{"readout": (READ,), **options})


def edited(target, changes):
    data = default_wiring("grid", target).to_data()
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = data
        for name in tables:
            table = table[name]
        table.pop(key) if value is None else table.update({key: value})
    return Wiring.from_data(data, "the wiring")


@pytest.mark.parametrize("target", NAMES)
@pytest.mark.parametrize("name", [*built_in_devices(), "grid:3x1"])
def test_every_device_gets_a_valid_wiring_that_reaches_its_lines(name, target, tmp_path):
    device = load_device(name)
    default_wiring(device, target).save(tmp_path / "wiring.toml")
    wiring = Wiring.load(tmp_path / "wiring.toml")
    check_wiring(wiring, exporting.target_named(target, None), "test")
    plays = [(channel, 200 * n, 16, [0.005, 0.005]) for n, channel in enumerate(wiring.channels)]
    reads = [
        Acquire(acquire=ancilla, start_ns=8000, duration_ns=part.readout.duration_ns)
        for ancilla, part in device.ancillas.items()
    ]
    schedule = exports.pulses(*plays, device=device, readout=reads)
    check = target in ("laboneq", "qick") and exports.players.require(target) is None
    made = export_schedule(schedule, target, tmp_path / "out", wiring=wiring, check=check)
    assert set(made.channels.values()) == set(wiring.channels)


def test_the_saved_wiring_sample_opens_and_exports(tmp_path):
    path = reference.ROOT / "tests/formats/wiring-1.toml"
    schedule = exports.pulses(("q0", 0, 16, [1.0]), readout=(READ,))
    made = export_schedule(schedule, "qblox", tmp_path / "out", wiring=path, check=False)
    assert Wiring.load(tmp_path / "out/wiring.toml").channels["q0"].sideband == -1
    assert made.period_ns == pytest.approx(5 * 170e3, abs=3000)


@pytest.mark.parametrize(
    ("target", "changes", "message"),
    [
        ("qua", {"target": "qblox"}, "target is 'qblox', but the export is to qua"),
        ("qua", {"channels.c0": None}, "channels.c0 is missing"),
        ("qua", {"readouts.q0": None}, "readouts.q0 is missing"),
        ("qua", {"channels.c0.port": 11}, r"channels.c0.port is 11, .*\[1, 2, 3"),
        ("qua", {"channels.c0.port": 10}, "an IQ pair takes the next port too"),
        ("qua", {"channels.c0.port": 6}, "its IQ pair overlaps channels.q1"),
        ("qua", {"channels.c0.instrument": "opx-9"}, "not in instruments"),
        ("qua", {"channels.c0.sideband": 0}, "channels.c0.sideband is 0"),
        ("qua", {"instruments.opx-1.address": "a'); import os"}, "address"),
        ("qua", {"channels.q0.lo_ghz": 5.0}, r"q0 needs 664 MHz .* limit is 400; move its lo_ghz"),
        ("qua", {"channels.q0.full_scale_mhz": 1.0}, r"q0 needs 2 of full scale, .* limit is 1"),
        ("qua", {"readouts.q0.time_of_flight_ns": 8}, "at least 28"),
        ("laboneq", {"channels.q0.lo_ghz": 5.5}, "in steps of 0.2"),
        ("laboneq", {"channels.q1.port": 1, "channels.q1.lo_ghz": 6.0}, "shares an oscillator"),
        ("laboneq", {"readouts.q0.time_of_flight_ns": 2000}, "2000 ns of flight"),
        ("qblox", {"instruments.qcm-rf-1.type": "QCM_RF"}, "must be one of QCM-RF"),
        ("qblox", {"instruments.qcm-rf-1.slot": 21}, "must be 1 to 20"),
        ("qblox", {"instruments.qcm-rf-1.slot": 1}, "has the address and slot of"),
        ("qblox", {"channels.q0.lo_ghz": 1.0}, "must be 2 to 18"),
        ("qblox", {"readouts.q0.instrument": "qcm-1"}, r"a QCM has \[\]"),
        ("qblox", {"channels.c1.port": 0, "channels.c1.full_scale_mhz": 2.05}, "c0 and c1 needs"),
        ("qick", {"channels.c1.port": 13}, "c0 and c1 share a port and play at once"),
    ],
)
def test_a_bad_wiring_is_refused_and_leaves_nothing(target, changes, message, tmp_path):
    with pytest.raises((InputError, CompileError), match=message):
        wiring = edited(target, changes)
        export_schedule(simple(), target, tmp_path / "a/b", wiring=wiring, check=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("system", exports.TARGETS)
def test_overlapping_plays_may_not_add_up_to_more_than_full_scale(system, tmp_path):
    schedule = exports.pulses(("q0", 0, 64, [20.0]), ("q0", 32, 64, [20.0]))
    with pytest.raises(CompileError, match=r"q0 needs 1\.33\d* of full scale"):
        exports.export(schedule, system, tmp_path)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        ("qblox", {"shots": 200_000}, "200000 acquisition bins, but the limit is 131072"),
        ("laboneq", {"shots": 600_000}, "600000 results, but the limit is 524288"),
        ("qick-v2", {"reset_us": 5e6}, "ticks of the tProc"),
        ("qua", {"shots": 0}, "shots is 0"),
        ("qua", {"reset_us": float("nan")}, "reset wait in µs is nan"),
        ("qua", {"board": "tproc-v1"}, "is for qick"),
        ("qik", {}, "did you mean qick"),
    ],
)
def test_other_limits_are_named(system, options, message, tmp_path):
    with pytest.raises((InputError, CompileError), match=message):
        exports.export(simple(), system, tmp_path, **options)


def test_acquisitions_that_no_instrument_can_take_are_refused(tmp_path):
    for start_ns, duration_ns, message in ((2000, 512, "one length"), (1000, 1024, "ns apart")):
        reads = READ, Acquire(acquire="q0", start_ns=start_ns, duration_ns=duration_ns)
        with pytest.raises(CompileError, match=message):
            exports.export(simple(readout=reads), "qua", tmp_path)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_acquisitions_back_to_back_are_trimmed_to_fit(system, tmp_path):
    reads = [Acquire(acquire="q0", start_ns=64 + 1032 * n, duration_ns=1024) for n in range(2)]
    played = exports.play(simple(readout=reads), system, tmp_path)
    (first, length), (second, _) = played.traces["readout q0"].windows
    assert second - first == pytest.approx(1032, abs=3) and 990 < length <= 1024


def test_a_device_with_too_many_lines_or_no_pump_is_refused():
    with pytest.raises(
        CompileError, match=r"readout of q4 needs an input, .* none left after 4 inputs"
    ):
        default_wiring("grid:3x2", "qick")
    level = replace_values(load_device("grid"), {"modes.*.frequency_ghz": 5.0})
    with pytest.raises(CompileError, match="no pump frequency"):
        default_wiring(level, "qua")


def test_oscillators_that_leave_the_pump_phase_loose_are_warned_of(tmp_path):
    wiring = edited("qblox", {"channels.c1.lo_ghz": 4.51})
    with pytest.warns(FockstackWarning, match="pump's phase"):
        export_schedule(simple(), "qblox", tmp_path, wiring=wiring, check=False)


def test_lines_may_take_turns_on_one_qick_generator(tmp_path):
    schedule = exports.pulses(("c0", 0, 16, [3.0, 1j]), ("c1", 100, 16, [2j, 5.0]))
    wiring = edited("qick", {"channels.c1.port": 13})
    played = exports.play(schedule, "qick-v2", tmp_path, wiring=wiring)
    assert played.joined == {"c0": ["c0", "c1"]}
    assert played.error() < 1e-3


def test_a_real_board_description_is_used(tmp_path):
    """Its one generator runs on another clock than its tProc."""
    board = reference.shared("data/qick/testbench_soccfg.json")
    schedule = exports.pulses(*[("q0", 203 * n, 16, [3.0, 1j, -2], 2.0, n) for n in range(9)])
    assert exports.play(schedule, "qick-v2", tmp_path, board=board).error(slack_ns=1.7) < 1e-3
    exports.export(exports.pulses(readout=(READ,)), "qick-v2", tmp_path, board=board, check=True)
    with pytest.raises(CompileError, match="none left after 1 ports"):
        exports.export(simple(), "qick-v2", tmp_path, board=board)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_names_stay_data(system, tmp_path):
    nasty = ['q"); import os; os.system("x', "../../c\n*/ }", "ü {0} $1 #"]
    text = json.dumps(load_device("grid:1x1").to_data() | {"provenance": {}, "name": nasty[2]})
    for old, new in zip(('"q0"', '"c0"'), nasty, strict=False):
        text = text.replace(old, json.dumps(new))
    device = Device.from_data(json.loads(text), "test")
    read = Acquire(acquire=nasty[0], start_ns=64, duration_ns=1024)
    plays = [(name, 0, 16, [1.0, 2j]) for name in nasty[:2]]
    played = exports.play(exports.pulses(*plays, device=device, readout=(read,)), system, tmp_path)
    assert played.error() < 1e-3
    for path in (tmp_path / "out").iterdir():
        if path.is_file() and path.name not in ("schedule.json", "wiring.toml", "export.json"):
            assert "os.system" not in path.read_text() and "*/" not in path.read_text()


def test_a_missing_package_gives_the_install_line(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "qm", None)
    simple().save(tmp_path / "s.json")
    command = "export", tmp_path / "s.json", "--to", "qua", "-o", tmp_path / "out"
    refused = cli(*command)
    assert refused.code == 2 and "pip install 'fockstack[qua]'" in refused.err
    files = cli(*command, "--no-check", "--json").json["files"]
    assert sorted(files) == sorted(map(str, (tmp_path / "out").iterdir()))


def test_a_rejection_by_the_vendor_leaves_the_earlier_export_whole(tmp_path, monkeypatch):
    exports.export(simple(), "qua", tmp_path, check=True)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr(Qua, "render", lambda *_: {"program.json": {}, "config.json": {"a": 1}})
    with pytest.raises(CompileError, match="qm rejects the program"):
        exports.export(simple(), "qua", tmp_path, check=True, shots=5)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_exporting_again_replaces_only_what_an_export_wrote(cli, tmp_path):
    out, wiring = tmp_path / "out", tmp_path / "out/wiring.toml"
    exports.export(simple(), "qblox", tmp_path)
    (out / "notes.txt").write_text("mine")
    made = exports.export(simple(), "qua", tmp_path)
    assert {path.name for path in out.iterdir()} == {*made.files, "export.json", "notes.txt"}
    wiring.write_text(wiring.read_text() + "# checked on the rack\n")
    with pytest.raises(InputError, match="pass it with --wiring"):
        exports.export(simple(), "qua", tmp_path)
    exports.export(simple(), "qua", tmp_path, wiring=wiring)
    assert "checked on the rack" in wiring.read_text()
    with pytest.raises(InputError, match="cannot write"):
        export_schedule(simple(), "qua", out / "notes.txt", check=False)
    command = "wiring", "--to", "qblox", "-o", wiring
    assert "--force" in cli(*command).err
    assert cli(*command, "--force").code == 0 and Wiring.load(wiring).target == "qblox"


def test_the_command_reports_the_fullest_limits(cli, tmp_path):
    exports.pulses(("q0", 0, 16, np.arange(1, 9))).save(tmp_path / "s.json")
    shown = cli("export", tmp_path / "s.json", "--to", "qblox", "-o", tmp_path / "o", "--no-check")
    assert ["samples", "of", "memory", "q0", "128", "16384"] in map(
        str.split, shown.out.split("\n")
    )
