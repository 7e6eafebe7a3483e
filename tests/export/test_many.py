"""Many schedules in one program, post-selection, and the acquisition function."""

import json
import re
from types import SimpleNamespace
from unittest import mock

import exports
import numpy as np
import players
import pytest
from branching import play, read, schedule, wired

from fockstack.calibration.run import calibrate
from fockstack.common.errors import FockstackWarning, InputError
from fockstack.export.acquisitions import read_acquisitions, read_counts, read_results
from fockstack.export.connected import ConnectedLab
from fockstack.export.exporting import default_wiring
from fockstack.export.targets.qick_board import stand_in
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire, Schedule, Variable

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED, "ignore:.*pump's phase")


def sweep(count, **more):
    return [
        schedule(
            play("c0", "flip", 0, 1.5, phase_rad=0.3 * n),
            play("q0", "flip", 48 + 40 * n, -2.0),
            play("q0_c0", "top", 400, -25.6),
            read("m", 800),
            play("q0", "other", 3824, m=1),
            **more,
        )
        for n in range(count)
    ]


@pytest.mark.parametrize("system", exports.TARGETS)
def test_each_of_many_schedules_plays_as_if_alone_and_they_share_waveforms(system, tmp_path):
    many = sweep(4)
    options = {"wiring": wired(system, tmp_path, many[0]), "check": True, "reset_us": 3.3}
    played = exports.play(many, system, tmp_path, {"m": 1}, **options)
    assert [one.error() < 1e-3 for one in played] == [True] * 4
    if not system.startswith("qick"):  # There sharing needs moves, which only a full memory makes.
        assert played[0].traces["c0"].waveforms <= (1 if system in ("qua", "qblox") else 6)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_hundred_points_with_their_full_waits_are_one_program(system, tmp_path):
    last = Acquire(acquire="q0", start_ns=400, duration_ns=1024)
    points = [
        exports.pulses(("c0", 0, 16, np.hanning(24) * (1 + n / 9), 0, n), readout=(last,))
        for n in range(100)
    ]
    made = exports.export(points, system, tmp_path, reset_us=None, shots=1000, check=True)
    assert made.period_ns == pytest.approx(100 * 13.5e6, rel=1e-3)


def test_a_frequency_sweep_retunes_a_qua_element_and_needs_no_samples(tmp_path):
    last = Acquire(acquire="q0", start_ns=4000, duration_ns=1024)
    points = [exports.pulses(("q0", 0, 4000, [0.1], n - 2.0), readout=(last,)) for n in range(5)]
    played = exports.play(points, "qua", tmp_path, check=True)
    assert max(one.error() for one in played) < 1e-5 and played[0].traces["q0"].waveforms == 0


def checked_qubit():
    """A check in the body, and then a readout in which the ancilla flips on the level it holds."""
    reads = tuple(
        Acquire(acquire="q0", start_ns=4000 + 3200 * n, duration_ns=1024, variable=0, level=level)
        for n, level in enumerate((None, 0, 1))
    )
    variables = (Variable(name="a", mode="c0", values=(0, 1)),)
    one = schedule(read("check", 0, keep=0))
    return one.model_copy(update={"variables": variables, "readout": reads})


ROWS = np.array([[0, 0, 1, 1]] * 6 + [[0, 0, 0, 1]] * 3 + [[1, 0, 1, 1]] * 2)


@pytest.mark.parametrize("gap", (1 + 2j, -1 - 2j))
def test_counts_leave_out_the_shots_that_fail_a_keep(cli, tmp_path, gap):
    exports.export(checked_qubit(), "qua", tmp_path, shots=len(ROWS))
    clouds = gap * ROWS + 0.01 * np.random.default_rng(0).normal(size=ROWS.shape)
    pairs = np.stack([clouds.real, clouds.imag], axis=-1).tolist()
    (tmp_path / "out/acquisitions.json").write_text(json.dumps({"r0_q0": pairs}))
    found = cli("counts", tmp_path / "out", "-o", tmp_path / "counts.json", "--json")
    assert (found.json["level_counts"], found.json["discarded"]) == ({"0": 6, "1": 3}, 2)
    assert "the commoner result" in found.err


def test_clouds_that_do_not_say_which_is_g_are_refused(tmp_path):
    exports.export(
        sweep(1)[0], "qua", tmp_path, shots=40, wiring=wired("qua", tmp_path, sweep(1)[0])
    )
    default_wiring(sweep(1)[0].device, "qua").save(tmp_path / "bare.toml")
    raw = {"r0_q0": 5 + 3.0 * (np.arange(40)[:, None] % 4 == 0) + np.linspace(0, 0.1, 40)[:, None]}
    with (
        pytest.raises(InputError, match="which of their two clouds is g"),
        pytest.warns(FockstackWarning),
    ):
        read_results(tmp_path / "out", raw, wiring=tmp_path / "bare.toml")


@pytest.mark.parametrize("gap", (3.0, -3.0))
def test_a_decoding_table_shows_which_cloud_is_g(tmp_path, gap):
    reads = [
        Acquire(acquire="q0", name=n, start_ns=3000 * (n == "b") + 16, duration_ns=1024, variable=0)
        for n in "ab"
    ]
    data = exports.pulses(("q0", 0, 16, [1.0])).to_data()
    data |= {
        "readout": [r.to_data() for r in reads],
        "variables": [{"name": "x", "mode": "c0", "values": [0, 1, 2]}],
    }
    table = {"variable": 0, "results": ["a", "b"], "levels": [0, 1, 2, -1]}
    exports.export(
        Schedule.from_data(data | {"decoding": [table]}, "test"), "qua", tmp_path, shots=8
    )
    rows = np.array([[0, 0]] * 4 + [[0, 1]] * 3 + [[1, 0]])
    with pytest.warns(FockstackWarning):
        found = read_counts(
            tmp_path / "out", {"r0_q0": 5 + gap * rows + np.linspace(0, 0.1, 8)[:, None]}
        )
    assert found.level_counts == {(0,): 4, (1,): 3, (2,): 1}


def test_three_states_are_told_apart_by_two_boundaries(tmp_path):
    one = schedule(read("a", 0, states=3), read("b", 2000, keep=1))
    wiring = wired("qua", tmp_path, one, threshold_f=1.0, angle_f_rad=1.0)
    exports.export(one, "qua", tmp_path, shots=4, wiring=wiring)
    rows = [[0, 1], [1, 2], [2, 1], [2, 0]]
    raw = {"r0_q0": [[exports.signal_of(wiring.readouts["q0"], n) for n in row] for row in rows]}
    assert read_results(tmp_path / "out", raw)[0].tolist() == [[0, 1], [1, 1], [2, 1]]
    exports.export(one, "qua", tmp_path, shots=4, wiring=wired("qua", tmp_path, one))
    with pytest.raises(InputError, match="threshold_f is missing"):
        read_results(tmp_path / "out", raw)


def test_the_commands_take_several_schedules(cli, tmp_path):
    paths = [tmp_path / f"{name}.json" for name in "ab"]
    for path in paths:
        checked_qubit().save(path)
    out = tmp_path / "out"
    assert cli("export", *paths, "--to", "qblox", "-o", out, "--shots", 11, "--no-check").code == 0
    raw = {"r0_q0": np.hstack([ROWS, ROWS[:1].repeat(11, axis=0)]).tolist()}
    (out / "acquisitions.json").write_text(json.dumps(raw))
    found = cli("counts", out, "-o", tmp_path / "counts.json", "--json").json
    assert [one["level_counts"] for one in found["counts"]] == [{"0": 6, "1": 3}, {"0": 11}]
    assert found["files"] == [str(tmp_path / f"counts-{n}.json") for n in (0, 1)]
    assert read_counts(out, index=0).discarded == 2 and read_acquisitions(out, index=1).shape == (
        11,
        4,
    )
    for index, message in ((None, "index is missing"), (2, "index of a schedule")):
        with pytest.raises(InputError, match=message):
            read_counts(out, index=index)


def mocked(target, answer):
    """A connection that gives `answer(shots, acquisitions)` for the one readout of any program."""
    pairs = lambda z: np.stack([z.real, z.imag], axis=-1)  # noqa: E731
    if target == "openpulse":
        size = lambda text: map(int, re.search(r"(\d+), (\d+)\] r0_q0", text).groups())  # noqa: E731
        return lambda text: {"r0_q0_results": answer(*size(text))}
    if target == "qick":
        import qick

        def start(shots, reads_per_shot, **_):
            sums = (314 * pairs(answer(shots, *reads_per_shot))).astype(int).reshape(-1, 2)
            soc.poll_data.return_value = [(shots, ([sums], None))]

        soc = mock.Mock(start_readout=start)
        return soc, qick.QickConfig({"sw_version": qick.get_version(), **stand_in(2)})
    manager = mock.Mock()

    def execute(program):
        from qm import generate_qua_script

        count = generate_qua_script(program).count("measure(")
        found = SimpleNamespace(fetch_all=lambda flat_struct: pairs(answer(10, count)))
        return mock.Mock(result_handles=mock.Mock(get=lambda name: found))

    manager.open_qm().execute = execute
    return manager


def with_threshold(target):
    data = default_wiring("yale-snap", target).to_data()
    data["readouts"]["q0"]["threshold"] = 5.0
    return Wiring.from_data(data, "test")


@pytest.mark.parametrize("target", ("qua", "qick", "openpulse"))
def test_a_connected_lab_plays_a_sweep_in_one_upload(target):
    players.require(target)
    last = Acquire(acquire="q0", start_ns=32, duration_ns=1024)
    points = [
        exports.pulses(("q0", 0, 16, [n + 1.0]), readout=(last,), device="yale-snap")
        for n in range(6)
    ]

    def answer(shots, count):
        return 3.0 + 4j + 4 * (np.arange(shots)[:, None] < np.arange(count))

    lab = ConnectedLab(mocked(target, answer), target, with_threshold(target))
    assert lab(points, 10) == pytest.approx(np.arange(6) / 10) and lab.uploads == 1
    assert lab.iq(points, 10) == pytest.approx(answer(10, 6).T, abs=0.02)
    bare = ConnectedLab(mocked(target, answer), target, default_wiring("yale-snap", target))
    with pytest.raises(InputError, match="threshold is missing"):
        bare(points, 10)


def test_a_sweep_too_large_for_one_upload_is_split():
    players.require("qick")
    last, rng = Acquire(acquire="q0", start_ns=4000, duration_ns=1024), np.random.default_rng(0)
    points = [
        exports.pulses(("q0", 0, 8, rng.normal(size=500)), readout=(last,), device="yale-snap")
        for _ in range(5)
    ]
    connection = mocked("qick", lambda shots, count: np.resize([3.0 + 1j, 7.0], (count, shots)).T)
    lab = ConnectedLab(connection, "qick", with_threshold("qick"))
    assert lab(points, 10).tolist() == [0.5] * 5 and lab.uploads == 3


@pytest.mark.slow
def test_calibrate_runs_on_a_connection():
    """The back end reads each point's wait from the program's text, and decays with T1 = 140 µs."""

    def back_end(text):
        shots, now, times = int(re.search(r"\[0:(\d+)\]", text)[1]) + 1, {}, []
        for wait, frame, played in re.findall(r"delay\[(\d+)ns\] (\w+);|play\((\w+), ", text):
            now[frame] = now.get(frame, 0) + int(wait or 0)
            if played == "r0_q0":  # Earlier tones took time too; the π pulses' is small.
                times.append(now["r0_q0"] + 1024 * len(times) - now.get("d0_q0", 0))
        excited = np.exp(-np.array(times) / 140e3)
        return {"r0_q0_results": np.random.default_rng(0).random((shots, len(times))) < excited}

    lab = ConnectedLab(back_end, "openpulse", with_threshold("openpulse"))
    found = calibrate("yale-snap", lab, only=["t1"]).values["ancillas.q0.t1_us"]
    assert found.value == pytest.approx(140, rel=0.06)
