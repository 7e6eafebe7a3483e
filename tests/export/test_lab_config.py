"""Exports that go into the lab's own QUA config or LabOne Q DeviceSetup."""

import copy
import json

import exports
import numpy as np
import players
import pytest
from branching import play, read, reset_after_a_sideband, schedule

from fockstack.common.errors import CompileError, FockstackWarning, InputError
from fockstack.export.exporting import default_wiring
from fockstack.export.wiring import Wiring

pytestmark = pytest.mark.filterwarnings("ignore:.*(pump's phase|placeholder|by name or frequency)")
LOS_GHZ = {"q0": 5.6, "q0_c0": 5.6, "c0": 5.3}


def lab_config():
    """A transmon behind a corrected mixer and a switch; a cavity and a resonator on an Octave."""
    ports = {n: {"offset": 0.019 * (-1) ** n} for n in range(1, 9)}
    weights = {"cos": (1.0, 0.0), "sin": (0.0, 1.0), "minus_sin": (0.0, -1.0)}
    output = {"LO_source": "internal", "output_mode": "always_on", "gain": -3}
    mixer = {"I": ("con1", 8), "Q": ("con1", 5), "lo_frequency": 5.6e9, "mixer": "old"}
    return {
        "controllers": {
            "con1": {
                "analog_outputs": ports,
                "digital_outputs": {3: {}},
                "analog_inputs": {1: {"offset": 0.003, "gain_db": 4}, 2: {"offset": -0.001}},
            }
        },
        "octaves": {
            "oct1": {
                "connectivity": "con1",
                "RF_outputs": {
                    1: {"LO_frequency": 7.4e9, **output},
                    2: {"LO_frequency": 5.3e9, **output},
                },
                "RF_inputs": {1: {"LO_frequency": 7.4e9, "LO_source": "internal"}},
            }
        },
        "elements": {
            "transmon": {
                "mixInputs": mixer,
                "intermediate_frequency": 64.02e6,
                "digitalInputs": {"switch": {"port": ("con1", 3), "delay": 57, "buffer": 18}},
                "operations": {"hold": "x180"},
            },
            "1": {"RF_inputs": {"port": ("oct1", 2)}, "intermediate_frequency": 150e6},
            "resonator": {
                "RF_inputs": {"port": ("oct1", 1)},
                "RF_outputs": {"port": ("oct1", 1)},
                "intermediate_frequency": 101e6,
                "time_of_flight": 288,
                "smearing": 0,
                "operations": {"probe": "tone"},
            },
            "flux": {"singleInput": {"port": ("con1", 6)}, "intermediate_frequency": 3e6},
        },
        "mixers": {
            "old": [
                {
                    "intermediate_frequency": 64.02e6,
                    "lo_frequency": 5.6e9,
                    "correction": [0.84, 0.02, 0.03, 1.0],
                }
            ]
        },
        "pulses": {
            "x180": {"operation": "control", "length": 16, "waveforms": {"I": "bump", "Q": "zero"}},
            "tone": {
                "operation": "measurement",
                "length": 800,
                "waveforms": {"I": "flat", "Q": "zero"},
                "integration_weights": {f"rotated_{name}": name for name in weights},
                "digital_marker": "ON",
            },
        },
        "waveforms": {
            "bump": {"type": "arbitrary", "samples": np.hanning(16) / 4},
            "flat": {"type": "constant", "sample": 0.04},
            "zero": {"type": "constant", "sample": 0.0},
        },
        "digital_waveforms": {"ON": {"samples": [(1, 0)]}},
        "integration_weights": {
            name: {"cosine": [(c, 800)], "sine": [(s, 800)]} for name, (c, s) in weights.items()
        },
    }


def entries(value, path=()):
    if not isinstance(value, dict) or not value:
        return {path: json.dumps(value, default=np.ndarray.tolist)}
    return {p: x for key, item in value.items() for p, x in entries(item, (*path, key)).items()}


@pytest.mark.parametrize("result", (0, 1))
def test_a_config_with_mixers_and_an_octave_gains_our_pulses_and_loses_nothing(result, tmp_path):
    config = lab_config()
    options = {"config": config, "los_ghz": LOS_GHZ, "check": True}
    played = exports.play(reset_after_a_sideband(), "qua", tmp_path, {"m0": result}, **options)
    assert played.error() < 1e-3
    merged, data = players.driver(tmp_path / "out").load()
    before, after = entries(lab_config()), entries(merged)
    assert entries(config) == before and before.items() <= after.items()
    assert all("fockstack_" in str(path) for path in after.keys() - before.keys())
    assert played.traces["readout q0"].windows == [(256 + 480 + 288, 800)]
    assert data["measurements"]["r0_q0"]["weights"][0] == "rotated_cos"
    ours = merged["elements"]["transmon"]["operations"]["fockstack_s0"]
    assert merged["pulses"][ours]["digital_marker"]  # Or the lab's switch would stay shut.


def test_one_wiring_and_config_serve_every_round(cli, tmp_path):
    out, config = tmp_path / "out", tmp_path / "lab.json"
    config.write_text(json.dumps(lab_config(), default=np.ndarray.tolist))
    reset_after_a_sideband().save(tmp_path / "first.json")
    schedule(play("c0", "long", 0), read("m", 900)).save(tmp_path / "second.json")
    common = "--to", "qua", "-o", out, "--no-check"
    first = cli("export", tmp_path / "first.json", *common, "--config", config)
    assert first.code == 0 and "q0 on 'transmon'" in first.err
    for source in (config, out / "config.json"):
        options = "--config", source, "--wiring", out / "wiring.toml"
        again = cli("export", tmp_path / "second.json", *common, *options)
        assert again.code == 0 and not again.err
        assert "q0_c0" not in (out / "config.json").read_text()


def test_an_edited_config_of_ours_is_passed_back_and_keeps_its_edits(tmp_path):
    one, path = schedule(play("q0", "flip", 0), read("m", 100)), tmp_path / "out/config.json"
    exports.export(one, "qua", tmp_path)
    path.write_text(path.read_text().replace('"offset": 0.0', '"offset": 0.019'))
    with pytest.raises(InputError, match="pass it with --config"):
        exports.export(one, "qua", tmp_path)
    players.require("qua")
    exports.export(one, "qua", tmp_path, config=path, check=True)
    outputs = json.loads(path.read_text())["controllers"]["con1"]["analog_outputs"]
    assert {port["offset"] for port in outputs.values()} == {0.019}


def test_a_single_input_plays_real_envelopes(tmp_path):
    wires = {"version": 1, "target": "qua", "channels": {"c0_c1": {"element": "flux"}}}
    options = {"config": lab_config(), "wiring": Wiring.from_data(wires, "test")}
    real = exports.pulses(("c0_c1", 0, 16, [1.0, 2.0], 0, 0.7))
    with pytest.warns(FockstackWarning, match="'flux' is at 0.003000 GHz"):
        played = exports.play(real, "qua", tmp_path, los_ghz={"c0_c1": 0}, check=True, **options)
        assert played.error() < 1e-3
        with pytest.raises(CompileError, match="plays only real envelopes"):
            exports.export(exports.pulses(("c0_c1", 0, 16, [1.0, 2j])), "qua", tmp_path, **options)


def changed(path, value):
    config = table = lab_config()
    *tables, key = path
    for name in tables:
        table = table[name]
    table.pop(key) if value is None else table.update({key: value})
    return config


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("lab.py", "a config is never run"),
        ({"elements": 3}, "not a whole QUA config"),
        (changed(["octaves"], None), "it lacks the entry 'octaves'"),
        (changed(["elements", "1"], None), "no element has the name of channels.c0"),
        (
            changed(["elements", "2"], lab_config()["elements"]["1"]),
            "both have the frequency of c0",
        ),
        (changed(["pulses", "tone", "length"], 2000), "last 2000 ns, but the schedule leaves 1024"),
        (
            changed(["pulses", "tone", "integration_weights"], {"a": "cos"}),
            "weight_names is missing",
        ),
        (
            changed(["mixers", "old", 0, "correction"], [1.2, 0, 0, 1]),
            "with its mixer's correction",
        ),
    ],
)
def test_a_config_that_cannot_serve_is_refused(config, message, tmp_path):
    with pytest.raises((InputError, CompileError), match=message):
        exports.export(reset_after_a_sideband(), "qua", tmp_path, config=copy.deepcopy(config))


def test_the_labs_device_setup_is_used_with_its_calibration(tmp_path):
    zi = pytest.importorskip("laboneq.simple")
    one = schedule(play("q0", "flip", 0), read("m", 104), play("q0", "flip", 3200, m=1))
    wiring = default_wiring(one.device, "laboneq")
    exports.export(one, "laboneq", tmp_path, wiring=wiring)
    program, wire = players.driver(tmp_path / "out"), wiring.channels["q0"]
    setup = zi.DeviceSetup("ours")
    setup.add_dataserver(host="localhost", port=8004)
    address = wiring.instruments[wire.instrument].address
    setup.add_instruments(zi.SHFQC("box", address=address.upper(), device_options="SHFQC/QC6CH"))
    ports = {"measure": "QACHANNELS/0/OUTPUT", "acquire": "QACHANNELS/0/INPUT"}
    for name, port in ports.items():
        setup.add_connections("box", zi.create_connection(to_signal=f"alice/{name}", ports=port))
    with pytest.raises(ValueError, match="no logical signal on SGCHANNELS/0/OUTPUT"):
        program.check(setup=setup)
    drive = zi.create_connection(to_signal="alice/drive", ports=f"SGCHANNELS/{wire.port}/OUTPUT")
    setup.add_connections("box", drive)
    lo, tone = zi.Oscillator("lo", frequency=7.2e9), zi.Oscillator("tone", frequency=301e6)
    own = {
        "drive": {"local_oscillator": zi.Oscillator("drive_lo", frequency=6.0e9), "range": -10},
        "measure": {"local_oscillator": lo, "oscillator": tone, "range": -25},
        "acquire": {"local_oscillator": lo, "oscillator": tone, "range": -40}
        | {"port_delay": 2.4e-7, "threshold": 0.7},
    }
    for name, values in own.items():
        setup.logical_signal_by_uid(f"alice/{name}").calibration = zi.SignalCalibration(**values)
    before = repr(setup.get_calibration())
    signals = program.check(setup=setup).experiment.signals
    assert repr(setup.get_calibration()) == before
    found = {name: signal.calibration for name, signal in signals.items()}
    assert [found[name].range for name in ("d0_q0", "r0_q0", "r0_q0_in")] == [-10, -25, -40]
    assert (found["r0_q0_in"].port_delay, found["r0_q0_in"].threshold) == (2.4e-7, 0.7)
    assert found["r0_q0"].oscillator.frequency == 301e6
    assert 6.0e9 + found["d0_q0"].oscillator.frequency == 5.664e9
