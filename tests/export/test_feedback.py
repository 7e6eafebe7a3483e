"""Sidebands, readings in the body and conditional plays, on every target."""

import itertools
from dataclasses import replace

import exports
import numpy as np
import players
import pytest
from branching import play, read, reset_after_a_sideband, schedule, wired

from fockstack.common.errors import CompileError, FockstackWarning
from fockstack.export.exporting import default_wiring
from fockstack.export.targets.qick_board import stand_in
from fockstack.export.wiring import Wiring
from fockstack.simulation.fast.engine import populations

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED, "ignore:.*(pump's phase|placeholder)")


def follows(one, system, folder, rows, wiring=None, **options):
    """Each row of results plays its own branch, and not that of the next row."""
    wiring = wiring or wired(system, folder, one)
    for row, other in zip(rows, [*rows[1:], rows[0]], strict=True):
        played = exports.play(one, system, folder, row, wiring=wiring, **options)
        assert played.error() < 1e-3
        periods = {t.period_ns for t in played.traces.values() if t.period_ns}
        assert list(periods) == pytest.approx([played.export.period_ns] * len(periods), abs=1e-3)
        played.results = played.results | other
        assert played.error() > 0.01
    return played


@pytest.mark.parametrize("system", exports.TARGETS)
@pytest.mark.parametrize("mode_ghz", (5.45, 7.5))
def test_a_sideband_a_reading_and_a_reset_pass_the_vendor_in_both_branches(
    system, mode_ghz, tmp_path
):
    one = reset_after_a_sideband(mode_ghz)
    played = follows(one, system, tmp_path, [{"m0": 0}, {"m0": 1}], check=True)
    ancilla, sideband = (played.wiring.channels[name] for name in ("q0", "q0_c0"))
    shared = (ancilla.instrument, ancilla.port) == (sideband.instrument, sideband.port)
    assert shared == (mode_ghz == 5.45 or system[:4] in ("qick", "open"))


@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_sideband_with_no_entry_is_on_its_ancillas_line(system, tmp_path):
    one = reset_after_a_sideband()
    data = wired(system, tmp_path, one).to_data()
    del data["channels"]["q0_c0"]
    wiring = Wiring.from_data(data, "test")
    assert exports.play(one, system, tmp_path, wiring=wiring).error() < 1e-3
    if system[:4] not in ("qick", "open"):
        far = schedule(play("q0", "flip", 0), play("q0_c0", "top", 96), mode_ghz=7.5)
        with pytest.raises(CompileError, match=r"q0_c0 needs .* MHz .* a port of its own"):
            exports.export(far, system, tmp_path, wiring=wiring)


@pytest.mark.parametrize("system", exports.TARGETS)
@pytest.mark.parametrize("second", ({"threshold_f": 0.5}, {"threshold_f": 1.0, "angle_f_rad": 1.0}))
def test_three_states_choose_between_plays_at_one_time(system, second, tmp_path):
    one = schedule(
        read("m", 0, states=3),
        play("q0", "flip", 3024, m=1),
        play("q0", "other", 3024, -236, m=2),
        play("c0", "long", 3024, m=0),
    )
    wiring = wired(system, tmp_path, one, **second)
    follows(one, system, tmp_path, [{"m": n} for n in range(3)], wiring, check=True)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_conditions_in_the_readout_section_and_over_other_plays(system, tmp_path):
    readout = (
        read("b", 4000),
        play("q1", "long", 7000),
        play("q1", "other", 7104, 3.0, b=0),
        play("q0", "flip", 7300, phase_rad=2.0, b=1),
        read("c", 8000),
    )
    one = schedule(read("a", 0), play("q0", "flip", 3028, a=1), readout=readout)
    rows = [{"a": 1, "b": 1}, {"a": 1, "b": 0}, {"a": 0, "b": 0}]
    follows(one, system, tmp_path, rows, check=True)


def test_laboneq_moves_a_repeated_branch_to_its_grid_and_refuses_a_different_one(tmp_path):
    def twice(waveform):
        return schedule(
            read("a", 0),
            play("q0", "flip", 3024, a=1),
            read("b", 4000),
            play("q0", waveform, 7027, b=1),
        )

    assert exports.export(twice("flip"), "laboneq", tmp_path, check=True).shift_ns == 3
    with pytest.raises(CompileError, match="laboneq has one set of branches for each line"):
        exports.export(twice("other"), "laboneq", tmp_path)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_play_may_depend_on_two_ancillas(system, tmp_path):
    one = schedule(read("a", 0), read("b", 304, "q1"), play("c0", "flip", 3400, a=1, b=0))
    if system == "laboneq":
        with pytest.raises(CompileError, match=r"2 readings .* but laboneq matches one at a time"):
            exports.export(one, system, tmp_path)
        return
    wiring = wired(system, tmp_path, one)
    for a, b in itertools.product((0, 1), repeat=2):
        played = exports.play(one, system, tmp_path, {"a": a, "b": b}, wiring=wiring)
        assert played.error() < 1e-3 and bool(played.drives["c0"]) == ((a, b) == (1, 0))


@pytest.mark.parametrize("system", exports.TARGETS)
def test_an_earlier_result_is_recalled_or_refused(system, tmp_path):
    plays = play("q0", "flip", 5104, b=1), play("q0", "other", 5304, a=1)
    one = schedule(read("a", 0), read("b", 2000), *plays)
    if system in ("laboneq", "qblox"):
        with pytest.raises(CompileError, match=f"'a', .* {system} keeps only an ancilla's latest"):
            exports.export(one, system, tmp_path)
    else:
        follows(one, system, tmp_path, [{"a": 1, "b": 0}, {"a": 0, "b": 1}])


@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_play_sooner_than_the_latency_is_refused_and_the_advice_works(system, tmp_path):
    def after(gap_ns):
        return schedule(read("m", 0), play("c1", "flip", 1024 + gap_ns, m=1))

    wiring = wired(system, tmp_path, after(0), angle_rad=0.0)
    with pytest.raises(CompileError, match=f"{system[:4]}.* has a feedback latency") as refusal:
        exports.export(after(96), system, tmp_path, wiring=wiring)
    later_ns = int(str(refusal.value).split("start it ")[1].split()[0])
    gap_ns = 96 + 8 * -(-later_ns // 8)
    follows(after(gap_ns), system, tmp_path, [{"m": 0}, {"m": 1}], wiring, check=True)
    slow = wired(system, tmp_path, after(0), latency_ns=3000)
    with pytest.raises(CompileError, match="latency of 3000 ns"):
        exports.export(after(2000), system, tmp_path, wiring=slow)


def test_two_results_at_once_are_refused_on_qblox(tmp_path):
    plays = play("q0", "flip", 3200, a=1), play("q1", "flip", 3200, b=1)
    with pytest.raises(CompileError, match="qblox carries one result every 252 ns"):
        exports.export(schedule(read("a", 0), read("b", 100, "q1"), *plays), "qblox", tmp_path)


def test_the_vendors_rotation_matrix_on_qblox_projects_as_the_wiring_does(tmp_path):
    one = reset_after_a_sideband()
    exports.export(one, "qblox", tmp_path, wiring=wired("qblox", tmp_path, one), check=True)
    program = players.driver(tmp_path / "out")
    with players.qblox_dummy(program.load(), tmp_path) as cluster:
        program.configure({"cluster1": cluster}, data := program.load())
        line = data["sequencers"]["r0_q0_t0"]
        found = cluster._get_sequencer_config(line["slot"], line["sequencer"])["acq"][0]["th_acq"]
    row = [found[f"rotation_matrix_a1{n}"] for n in (1, 2)]
    assert row == pytest.approx([np.cos(2.2), np.sin(2.2)])
    assert found["discr_threshold"] == pytest.approx(-1.25 * 1024)


def test_feedback_without_a_threshold_is_warned_of(tmp_path):
    with pytest.warns(FockstackWarning, match="threshold is missing, so the program branches"):
        exports.export(reset_after_a_sideband(), "qua", tmp_path)


def test_oscillators_start_afresh_where_a_sideband_is_tied_to_a_drive(tmp_path):
    """The mode's drive and the sideband then keep their phase from shot to shot."""
    players.require("qua")
    one = reset_after_a_sideband()
    free = one.model_copy(update={"body": one.body[1:]})
    for chosen, count in ((one, 3), (free, 0)):
        exports.export(chosen, "qua", tmp_path, wiring=wired("qua", tmp_path, one))
        assert players.driver(tmp_path / "out").check().count("reset_if_phase") == count


@pytest.mark.slow
@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_chain_of_flat_tops_off_the_grid_is_played_as_scheduled(system, tmp_path):
    rng, plays = np.random.default_rng(1), []
    for n in range(40):
        plays.append(play("q0", "flip", 424 * n, -236.0 * (n % 2), rng.uniform(-3, 3)))
        plays.append(play("q0_c0", "top", 424 * n + 48, rng.uniform(-27, -24), rng.uniform(-3, 3)))
    played = exports.play(schedule(*plays), system, tmp_path)
    assert played.error() < 1e-3
    if system.startswith("qick"):  # The 17 µs would need 117,000 samples.
        assert max(u.need for u in played.export.usage if u.what == "samples of memory") < 50_000


def test_a_sideband_that_is_moved_to_the_grid_does_the_same_gate(tmp_path):
    """Its Stark shift moves with it, so its phase must follow."""
    shift_mhz, cycle_ns, board = -30 * (1.2 / 1.3) ** 2, 1e3 / 430.08, stand_in(2)
    board["gens"][0]["maxlen"] = 400

    def pair(starts_ns, follow):
        turns = 2e-3 * np.pi * shift_mhz * (np.array(starts_ns) - asked) * follow
        plays = (
            play("q0_c0", "top", t, shift_mhz, x)
            for t, x in zip(map(float, starts_ns), turns, strict=True)
        )
        return schedule(play("c0", "nudge", 0), *plays)

    asked = np.array([99.0, 501.0, 903.5, 1300.0])
    wiring = default_wiring(pair(asked, 0).device, "qick", board=board)
    played = exports.play(pair(asked, 0), "qick-v2", tmp_path, board=board, wiring=wiring)
    origin_ns = played.export.origin_ns
    moved = (cycle_ns * np.round((asked + origin_ns) / cycle_ns) - origin_ns).tolist()
    assert played.export.shift_ns > 0.9 and replace(played, schedule=pair(moved, 1)).error() < 1e-3
    found, right, wrong = (
        populations(one, {"q0": 3}, noise=False).probabilities
        for one in (pair(moved, 1), pair(asked, 0), pair(moved, 0))
    )
    assert abs(found - right).max() < 0.2 * abs(wrong - right).max()
