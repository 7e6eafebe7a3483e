"""What a lab has calibrated reaches the instruments, and what it left on them does not leak in."""

import json
import re
from pathlib import Path
from unittest import mock

import exports
import networkx as nx
import numpy as np
import players
import pytest
import reference

from fockstack.common.errors import CompileError, FockstackWarning, InputError
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.export.acquisitions import read_results
from fockstack.export.exporting import default_wiring, device_for
from fockstack.export.targets.qick_board import stand_in
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED)
CASES = Path(__file__).parent / "cases"
READ = Acquire(acquire="q0", start_ns=1600, duration_ns=1024)


def simple(device="grid:2x1"):
    plays = ("q0", 0, 16, [3.0, 2j]), ("q0", 1000, 16, [3.0, 2j], 1.0), ("c0", 0, 16, [4j, 1.0])
    return exports.pulses(*plays, readout=(READ,), device=device)


def wired(system, folder, channel=(), readout=()):
    """The default wiring, with more keys for q0 and its readout."""
    target, board = exports.options_for(system, folder)
    data = default_wiring("grid:1x1", target, **board).to_data()
    data["channels"]["q0"] |= dict(channel)
    data["readouts"]["q0"] |= dict(readout)
    return Wiring.from_data(data, "the wiring")


def driver_of(folder):
    return players.driver(folder / "out")


def test_qua_takes_offsets_a_correction_any_two_ports_and_a_marker(tmp_path):
    own = {
        "port": 10,
        "q_port": 7,
        "offsets_v": [0.019, -0.004],
        "correction": [0.84, 0, 0.03, 1.2],
    }
    own |= {"marker": 4, "marker_margin_ns": 18, "marker_delay_ns": 57}
    wiring = wired("qua", tmp_path, own, {"input_offsets_v": [0.002, 0.003], "input_gain_db": 6})
    assert exports.play(simple(), "qua", tmp_path, wiring=wiring, check=True).error() < 1e-3
    config, _ = driver_of(tmp_path).load()
    box, element = config["controllers"]["con1"], config["elements"]["d1_q0"]
    assert [box["analog_outputs"][element["mixInputs"][x][1]]["offset"] for x in "IQ"] == [
        0.019,
        -0.004,
    ]
    assert config["mixers"]["d1_q0"][0]["correction"] == own["correction"]
    assert element["digitalInputs"]["switch"] == {"port": ("con1", 4), "delay": 57, "buffer": 18}
    assert box["analog_inputs"][2] == {"offset": 0.003, "gain_db": 6}


def test_coupled_microwave_ports_may_use_bands_1_and_3(tmp_path):
    text, path = (CASES / "mwfem_bands.toml").read_text(), tmp_path / "wiring.toml"
    path.write_text(text.replace("port = 2", "port = 2\npower_dbm = 4"))
    schedule = simple(CASES / "one.toml")
    assert exports.play(schedule, "qua", tmp_path, wiring=path, check=True).error() < 1e-3
    outputs = driver_of(tmp_path).load()[0]["controllers"]["con1"]["fems"][1]["analog_outputs"]
    assert (outputs[2]["band"], outputs[3]["band"], outputs[2]["full_scale_power_dbm"]) == (1, 3, 4)
    path.write_text(text.replace("port = 4", "port = 3").replace("3\ninput", "1\ninput"))
    with pytest.raises(CompileError, match="one band, or in bands 1 and 3"):
        exports.export(schedule, "qua", tmp_path, wiring=path)


def test_qblox_settings_of_an_earlier_experiment_are_reset_and_its_calibration_is_kept(tmp_path):
    own = {"sequencer": 4, "offsets_v": [0.005, -0.007], "attenuation_db": 12}
    wiring = wired("qblox", tmp_path, own, {"mixer_gain_ratio": 1.1, "input_gain_db": -6})
    exports.export(simple(), "qblox", tmp_path, wiring=wiring, check=True)
    program, stale = driver_of(tmp_path), {"nco_phase_offs": 30, "gain_awg_path0": 0.3}
    stale |= {"offset_awg_path0": 0.1, "cont_mode_en_awg_path1": True, "upsample_rate_awg_path0": 2}
    data = program.load()
    with players.qblox_dummy(data, tmp_path) as cluster:
        drive, readout = (
            cluster.modules[data["sequencers"][n]["slot"] - 1] for n in ("d1_q0", "r0_q0")
        )
        for key, value in (stale | {"mixer_corr_gain_ratio": 0.81}).items():
            drive.sequencers[4].parameters[key].set(value)
        program.configure({"cluster1": cluster}, data)
        found = [drive.sequencers[4].parameters[key].get() for key in stale]
        assert found == pytest.approx([0, 1, 0, False, 0])
        assert drive.sequencers[4].sync_en() and drive.sequencers[4].mixer_corr_gain_ratio() == 0.81
        assert readout.sequencers[0].mixer_corr_gain_ratio() == 1.1
    assert (
        data["sequencers"]["d1_q0"]["module"].items()
        >= {"out0_att": 12, "out0_offset_path1": -7}.items()
    )
    assert data["sequencers"]["r0_q0"]["module"]["in0_att"] == 6


def test_a_qblox_mixer_may_be_on_any_two_ports(tmp_path):
    wire = {"instrument": "m", "port": 3, "q_port": 0, "lo_ghz": 5.6, "offsets_v": [0.01, 0.02]}
    box = {"m": {"type": "QCM", "address": "cluster1", "slot": 2}}
    data = {"version": 1, "target": "qblox", "instruments": box, "channels": {"q0": wire}}
    schedule, wiring = exports.pulses(("q0", 0, 16, [3.0, 2j])), Wiring.from_data(data, "test")
    exports.export(schedule, "qblox", tmp_path, wiring=wiring, check=True)
    program = driver_of(tmp_path)
    with players.qblox_dummy(program.load(), tmp_path) as cluster:
        sequencer = program.configure({"cluster1": cluster}, program.load())["d0_q0"].sequencers[0]
        assert (sequencer.connect_out3(), sequencer.connect_out0()) == ("I", "Q")


def board_with(folder, change):
    board = stand_in(1)
    change(board)
    (folder / "board.json").write_text(json.dumps(board))
    return folder / "board.json"


def test_a_qick_readout_behind_a_mixer_listens_at_exactly_the_tones_frequency(tmp_path):
    def tproc_tuned(board):
        board["readouts"][0] |= {"ro_type": "axis_readout_v3", "tproc_ctrl": 0}

    options = {"board": board_with(tmp_path, tproc_tuned), "check": True}
    for lo_ghz in (7.4, 7.39, 7.613):
        wiring = wired("qick-v1", tmp_path, readout={"lo_ghz": lo_ghz})
        played = exports.play(simple(), "qick-v1", tmp_path, wiring=wiring, **options)
        program, gen = driver_of(tmp_path).check(), wiring.readouts["q0"].port
        _, step_ns, values = played.traces["readout q0"].runs[0]
        tone_mhz = np.polyfit(np.arange(len(values)), np.unwrap(np.angle(values)), 1)[0]
        tone_mhz = (
            1e3 * tone_mhz / (2 * np.pi * step_ns) + program.gen_chs[gen]["mixer_freq"]["rounded"]
        )
        listens_mhz = program._ro_mgrs[0].last_set_regs["freq"] * 2457.6 / 2**32
        assert abs((tone_mhz - listens_mhz + 1) % 2457.6 - 1) < 1e-8


def test_qick_phases_are_reset_at_one_tick_or_the_wiring_is_refused(tmp_path):
    board = board_with(tmp_path, lambda board: board["tprocs"][0].update(f_time=349.997))
    plays = [(name, 0, 16, [1.5, 2j]) for name in ("c0", "c1", "q0", "q1", "c0_c1")]
    made = exports.export(exports.pulses(*plays), "qick-v1", tmp_path, board=board, check=True)
    steps = players._tproc_v1(driver_of(tmp_path).check(), None)
    ticks = [tick for kind, tick, fields in steps if kind == "pulse" and fields[-1] & 16]
    assert ticks == [0] * len(made.channels)
    data = default_wiring("grid:2x1", "qick", board=board).to_data()
    data["channels"]["c0"]["port"] = 7  # On the tProc port of q0's generator.
    wiring = Wiring.from_data(data, "test")
    with pytest.raises(CompileError, match="cannot be reset at the same tick"):
        exports.export(exports.pulses(*plays), "qick-v1", tmp_path, board=board, wiring=wiring)


@pytest.mark.parametrize("system", ("qblox", "qick-v1", "qick-v2"))
def test_a_threshold_is_in_the_vendors_units_and_a_useless_one_is_warned_of(system, tmp_path):
    means, wiring = (
        np.array([-50.0, -20.0, -45.0]),
        wired(system, tmp_path, readout={"threshold": -34}),
    )
    exports.export(simple(), system, tmp_path, wiring=wiring, shots=3, check=True)
    program = driver_of(tmp_path)
    if system == "qblox":
        with players.qblox_simulator(data := program.load(), 0) as cluster:
            sequencer = cluster.modules[data["sequencers"]["r0_q0"]["slot"] - 1].sequencers[0]
            sequencer.set_acquisition_mock_data([1024 * means + 0j], name="results")
            program.run({"cluster1": cluster})
    else:
        import qick

        soc, length = mock.Mock(), program.check().ro_chs[0]["length"]
        soc.poll_data.return_value = [(3, ([np.outer(length * means, [1, 0]).astype(int)], None))]
        program.run(soc, qick.QickConfig(program.load()[0]))
    assert read_results(tmp_path / "out")[0].tolist() == [[0], [1], [0]]
    wired(system, tmp_path, readout={"threshold": -34 * 1024}).save(tmp_path / "sums.toml")
    with pytest.warns(FockstackWarning, match="every result of q0 lies above its threshold"):
        read_results(tmp_path / "out", wiring=tmp_path / "sums.toml")


def as_older(board):
    """As an older qick describes it, with two clocks and a multiplexed generator."""
    gens = [
        {k: v for k, v in gen.items() if k not in ("complex_env", "has_dds", "tmux_ch")}
        for gen in board["gens"]
    ]
    slower = {"fs": 6389.76, "f_dds": 6389.76, "fs_mult": 52, "f_fabric": 399.36, "maxlen": 32768}
    tones = {
        "type": "axis_sg_mux4_v2",
        "n_tones": 4,
        "has_gain": True,
        "has_phase": False,
        "b_dds": 32,
    }
    board["gens"] = [gen | slower for gen in gens[:3]] + [gens[4] | tones | {"maxlen": 0}]
    for readout in board["readouts"]:
        del readout["has_weights"], readout["has_edge_counter"]


def test_a_board_described_by_an_older_qick_is_used_with_its_multiplexed_generator(tmp_path):
    played = exports.play(
        simple(), "qick-v1", tmp_path, board=board_with(tmp_path, as_older), check=True
    )
    assert played.error() < 1e-3 and played.wiring.readouts["q0"].port == 3
    assert played.traces["readout q0"].windows[0][1] == pytest.approx(1024, abs=8)


def test_advice_on_the_step_is_given_only_where_it_works(tmp_path):
    board = board_with(tmp_path, as_older)

    def noise(step_ns):
        samples = np.random.default_rng(0).normal(size=(int(6000 / step_ns), 2)) @ [1, 1j]
        return exports.pulses(("q0", 0, step_ns, samples))

    with pytest.raises(CompileError, match="would fit in steps of") as refusal:
        exports.export(noise(16), "qick-v1", tmp_path, board=board)
    advised = int(re.search(r"steps of (\d+) ns", str(refusal.value))[1])
    device = simple().device
    device = device.model_copy(
        update={
            "timing": device.timing.model_copy(
                update={"step_ns": advised, "displacement_ns": advised}
            )
        }
    )
    step_ns = device_for(device, "qick", board=board).timing.step_ns
    assert exports.play(noise(step_ns), "qick-v1", tmp_path, board=board).error() < 1e-3
    small = json.loads(board.read_text())
    small["tprocs"][0]["pmem_size"] = 100
    with pytest.raises(CompileError, match="samples of memory") as refusal:
        exports.export(noise(16), "qick-v1", tmp_path, board=small)
    assert "step_ns" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(("device", "nodes"), [(CASES / "one.toml", 1), ("stanford", 2)])
def test_the_stanford_labs_own_board_takes_a_qutrit_and_an_edge(device, nodes, tmp_path):
    board = reference.shared("data/qick/stanford_soccfg.json")
    schedule = compile_problem(nx.path_graph(nodes), 3, device=device).schedule
    # Where two moved pulses now overlap, a sample or two holds their sum.
    assert exports.play(schedule, "qick-v1", tmp_path, board=board, check=True).error() < 5e-3


def test_the_ranges_of_a_laboneq_input_and_output_are_apart(tmp_path):
    wiring = wired(
        "laboneq", tmp_path, {"power_dbm": 5}, {"power_dbm": -20, "input_range_dbm": -45}
    )
    exports.export(simple(), "laboneq", tmp_path, wiring=wiring, check=True)
    signals = driver_of(tmp_path).check().experiment.signals
    ranges = {name: signal.calibration.range for name, signal in signals.items()}
    assert ranges == {"d0_c0": 0, "d1_q0": 5, "r0_q0": -20, "r0_q0_in": -45}


def test_openpulse_captures_and_ports_are_as_specified(tmp_path):
    exports.export(simple(), "openpulse", tmp_path, check=True)
    parsed, specified = ((tmp_path / f"out/program{x}.qasm").read_text() for x in ("", ".extern"))
    assert "extern capture_v1(frame, waveform) -> complex[float[32]];" in parsed
    assert "capture_v1(r0_q0_in, constant(1.0, 1024ns))" in parsed
    assert specified == parsed.replace("  port ", "  extern port ") != parsed


@pytest.mark.parametrize("system", exports.TARGETS)
def test_the_labs_readout_envelope_is_played(system, tmp_path):
    steps = np.array([0.4 + 0.1j, 0.1, 0.1, -0.2j])
    envelope = {"step_ns": 200, "i": steps.real.tolist(), "q": steps.imag.tolist()}
    wiring = wired(system, tmp_path, readout={"envelope": envelope})
    played = exports.play(simple(), system, tmp_path, wiring=wiring, check=True)
    first_ns, step_ns, values = played.traces["readout q0"].runs[0]
    picks = np.round((200 * np.arange(4) + 100) / step_ns).astype(int)
    turns = (7.5 - wiring.readouts["q0"].lo_ghz) * step_ns * picks
    found = values[picks] * np.exp(-2j * np.pi * turns)
    np.testing.assert_allclose(found / found[1] * abs(found[1]), steps, atol=1e-2)
    assert first_ns == pytest.approx(played.export.origin_ns + 1600, abs=4)


def weights_on(system, folder):
    """What the exported program multiplies the signal by, in the first and the last half."""
    if system == "openpulse":
        samples = re.findall(
            r"waveform shape\d+ = {(.*)};", (folder / "out/program.qasm").read_text()
        )
        found = [complex(text.replace("im", "j")) for text in samples[-1].split(", ")]
    elif system == "qua":  # Its I is the sum of cosine·I − sine·Q.
        own = driver_of(folder).load()[0]["integration_weights"]["r0_q0_readout_cos"]
        found = [
            complex(c, s) for (c, n), (s, _) in zip(*own.values(), strict=True) for _ in range(n)
        ]
    elif system == "laboneq":
        artifacts = driver_of(folder).check().scheduled_experiment.artifacts
        (wave,) = (w.samples for name, w in artifacts.waves.items() if name.startswith("kernel"))
        if_hz = driver_of(folder).load()["readouts"]["r0_q0"]["if_hz"]
        found = wave.conj() * np.exp(1e-9j * np.pi * if_hz * np.arange(len(wave)))
    elif system == "qblox":
        line = driver_of(folder).load()["sequencers"]["r0_q0"]["sequence"]
        assert "acquire_weighed" in line["program"]
        found = line["weights"]["weights"]["data"]
    else:
        found = driver_of(folder).check().ro_chs[0]["weights"] @ [1, 1j] / 32766
    return found[len(found) // 4], found[3 * len(found) // 4]


@pytest.mark.parametrize("system", exports.TARGETS)
def test_the_labs_weights_are_used_or_refused_by_name(system, tmp_path):
    def given(imag):
        weights = {"step_ns": 512, "i": [0.3, 0.8], "q": [imag, 0.0]}
        return {"wiring": wired(system, tmp_path, readout={"weights": weights}), "check": True}

    imag, options = 0.0 if system == "qblox" else 0.4, {}
    if system[:4] in ("qblo", "qick"):
        with pytest.raises(CompileError, match=r"weights.*(qblox|qick)"):
            exports.export(simple(), system, tmp_path, **given(0.4))
    if system.startswith("qick"):
        board = stand_in(int(system[-1]))
        board["readouts"][0] |= {"has_weights": True, "wgt_maxlen": 1024}
        options = {"board": board}
    exports.export(simple(), system, tmp_path, **given(imag), **options)
    assert weights_on(system, tmp_path) == pytest.approx([0.3 - 1j * imag, 0.8], abs=1e-3)


@pytest.mark.parametrize("system", ("qblox", "qick-v1", "qick-v2"))
def test_a_marker_is_high_around_each_pulse(system, tmp_path):
    wiring = wired(system, tmp_path, {"marker": 2, "marker_margin_ns": 40})
    played = exports.play(simple(), system, tmp_path, wiring=wiring, check=True, shots=1)
    edges = played.traces["q0"].markers[2] if system == "qblox" else played.traces["pin 2"].markers
    assert played.error() < 1e-3 and len(played.traces["readout q0"].windows) == 1
    assert np.array(edges) - played.export.origin_ns == pytest.approx([-40, 72, 960, 1072], abs=5)


def test_a_laboneq_marker_is_in_the_waveforms(tmp_path):
    exports.export(
        simple(), "laboneq", tmp_path, wiring=wired("laboneq", tmp_path, {"marker": 1}), check=True
    )
    waves = driver_of(tmp_path).check().scheduled_experiment.artifacts.waves
    assert any("marker1" in name and wave.samples.all() for name, wave in waves.items())


@pytest.mark.parametrize(
    ("system", "keys", "message"),
    [
        ("openpulse", {"marker": 1}, "marker is 1, but openpulse has no such setting"),
        ("qblox", {"correction": [1, 0, 0, 1]}, "qblox has no such setting on a QCM-RF"),
        ("qblox", {"attenuation_db": 3}, "takes 0 to 60 in steps of 2"),
        ("qblox", {"offsets_v": [0.01]}, "needs 2"),
        ("qua", {"offsets_v": [0.6, 0]}, "takes -0.5 to 0.5"),
        ("qua", {"q_port": 3}, "two different ports"),
        ("qua", {"element": "qubit"}, "is given, but the element's own is used"),
        ("laboneq", {"power_dbm": 3}, "in steps of 5"),
    ],
)
def test_a_setting_that_the_instrument_lacks_is_refused(system, keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        exports.export(simple(), system, tmp_path, wiring=wired(system, tmp_path, keys))
