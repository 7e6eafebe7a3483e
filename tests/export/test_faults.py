"""The ways in which other exporters have gone wrong, tried on every target."""

import exports
import numpy as np
import pytest

from fockstack.common.errors import CompileError
from fockstack.export.exporting import default_wiring
from fockstack.export.targets.q1asm import first_underrun
from fockstack.export.targets.qick_board import stand_in
from fockstack.export.wiring import Wiring

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED)
SHAPE = np.array([1, 3 + 2j, 5j, -2])


def faithful(plays, system, folder, **options):
    played = exports.play(exports.pulses(*plays), system, folder, **options)
    assert played.error() < 1e-3
    return played


def used(made, what):
    return max(usage.need for usage in made.usage if usage.what == what)


@pytest.mark.parametrize("system", exports.ALL)
def test_a_phase_and_a_detuning_have_the_right_sign(system, tmp_path):
    """A drive above the ancilla must come out above its frequency, whichever way the mixer is."""
    target, board = exports.options_for(system, tmp_path)
    data = default_wiring("grid", target, **board).to_data()
    for sideband in (1, -1):
        data["channels"]["q0"]["sideband"] = sideband
        wiring = Wiring.from_data(data, "test")
        played = faithful([("q0", 0, 200, [10], 3.0, 0.5)], system, tmp_path, wiring=wiring)
        _, step_ns, values = played.traces["q0"].runs[0]
        turning_ghz = np.angle(values[41] / values[40]) / (2 * np.pi * step_ns)
        above_ghz = sideband * turning_ghz + wiring.channels["q0"].lo_ghz - 5.664
        assert (above_ghz - 0.003 + 0.5 / step_ns) % (1 / step_ns) == pytest.approx(
            0.5 / step_ns, abs=2e-4
        )
        assert played.flipped().error() > 0.1


@pytest.mark.parametrize("system", exports.TARGETS)
def test_negative_and_large_phases_assemble(system, tmp_path):
    phases = (-0.1, -np.pi, -1e-12, 2 * np.pi, -50.0, 1e3)
    plays = [("q0", 96 * n, 16, SHAPE, -2.0, phase) for n, phase in enumerate(phases)]
    faithful(plays, system, tmp_path, check=True)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_parameter_updates_take_no_time(system, tmp_path):
    plays = [("q0", 160 * n, 40, SHAPE, (-1) ** n * 2.0, n) for n in range(20)]
    times, step_ns, drive = faithful(plays, system, tmp_path).drives["q0"][-1]
    assert times[drive != 0][-1] == pytest.approx(3200, abs=1.5 * step_ns)


@pytest.mark.parametrize("system", exports.ALL)
def test_a_long_sampled_pulse_is_held_step_by_step(system, tmp_path):
    samples = 0.3 * np.sin(np.linspace(0.1, 3, 120)) * np.exp(0.1j * np.arange(120))
    played = faithful([("q0", 0, 640, samples, 0.3)], system, tmp_path)
    assert used(played.export, "samples of memory") < 6000


@pytest.mark.parametrize("system", exports.ALL)
def test_a_long_pulse_that_cannot_be_held_is_refused(system, tmp_path):
    samples = np.random.default_rng(0).normal(size=150_000 if system == "openpulse" else 10_000)
    message = r"q0 needs \d+ samples of memory, but the limit is \d+; "
    with pytest.raises(CompileError, match=message):
        exports.export(exports.pulses(("q0", 0, 8, samples)), system, tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("system", exports.ALL)
def test_delays_off_the_grid_and_under_16_ns(system, tmp_path):
    starts = np.cumsum([64 + gap for gap in (0, 1, 2, 3, 6, 10, 15, 18, 33, 0)])
    plays = [("q0", int(start), 16, SHAPE) for start in starts] + [("q0", 1001, 6, [4.0])]
    faithful(plays, system, tmp_path)


@pytest.mark.parametrize("system", exports.TARGETS)
def test_150_pulses_fit_the_program_memory(system, tmp_path):
    faithful([("q0", 200 * n, 16, SHAPE, 0, n) for n in range(150)], system, tmp_path)


@pytest.mark.parametrize(
    ("system", "count", "message"),
    [
        ("qblox", 6000, r"q0 needs \d+ instructions, but the limit is 16384"),
        ("laboneq", 5000, r"q0 needs \d+ command table entries, but the limit is 4096"),
        ("qick-v1", 3000, r"the tProc needs \d+ words of program, but the limit is 8192"),
        ("qick-v2", 5000, r"the tProc needs \d+ words of program, but the limit is 4096"),
        ("qick-v2", 2000, r"the tProc needs \d+ different pulses, but the limit is 1024"),
    ],
)
def test_too_many_pulses_are_refused(system, count, message, tmp_path):
    plays = [("q0", 600 * n, 16, SHAPE, 0, n * n / 1e3) for n in range(count)]
    with pytest.raises(CompileError, match=message):
        exports.export(exports.pulses(*plays), system, tmp_path)


def test_a_second_tproc_waits_and_never_overfills_a_queue(tmp_path):
    board = stand_in(2)
    board["tprocs"][0]["fifo_depth"] = 16
    faithful(
        [("q0", 200 * n, 16, SHAPE, 0, n) for n in range(60)], "qick-v2", tmp_path, board=board
    )
    queued, sizes = [], []
    for step in exports.players.driver(tmp_path / "out").check().prog_list:
        if step["CMD"] == "WPORT_WR":
            queued.append(int(step["TIME"][1:]))
            sizes.append(len(queued))
        elif step["CMD"] == "WAIT":
            queued = [tick for tick in queued if tick >= int(step["TIME"][1:])]
    assert len(sizes) > 60 and max(sizes) == 16


@pytest.mark.parametrize("system", ("qick-v1", "qick-v2", *exports.INTERPOLATED))
def test_our_count_of_program_words_is_a_close_upper_bound(system, tmp_path):
    plays = [("q0", 200 * n, 16, SHAPE * (1 + n % 5), 0, n) for n in range(70)]
    made = faithful(plays, system, tmp_path).export
    program = exports.players.driver(tmp_path / "out").check().binprog
    words = len(program["pmem"] if isinstance(program, dict) else program)
    assert words <= used(made, "words of program") < 1.25 * words


@pytest.mark.parametrize("system", exports.ALL)
def test_a_very_long_pulse_does_not_overflow_its_length(system, tmp_path):
    played = faithful([("q0", 0, 320_000, [2.0], 1.0)], system, tmp_path, shots=1)
    assert used(played.export, "samples of memory") < 200
    assert sum(step_ns * len(drive) for _, step_ns, drive in played.drives["q0"]) >= 320_000 - 1


def test_qua_splits_pulses_and_waits_beyond_its_counters(tmp_path):
    exports.export(exports.pulses(("q0", 2e10, 2e8, [2.0])), "qua", tmp_path, check=True)
    (statements,) = exports.players.driver(tmp_path / "out").load()[1]["elements"].values()
    holds, waits = ([s[-1] for s in statements if s[0] == kind] for kind in ("hold", "wait"))
    assert (4 * sum(holds), 4 * sum(waits[:-1])) == (2e8, 2e10 + 256)
    assert max(holds) < 2**24 and max(waits) < 2**31


@pytest.mark.parametrize("system", exports.TARGETS)
def test_new_phases_and_sizes_make_no_new_waveforms(system, tmp_path):
    plays = [("q0", 400 * n, 16, SHAPE * (1 + n / 10), 1.7, 0.37 * n) for n in range(40)]
    played = faithful(plays, system, tmp_path)
    if system.startswith("qick"):  # Sharing needs pulses to move, which only a full memory does.
        long = np.tile(SHAPE, 30)
        played = faithful([("q0", 2000 * n, 16, long, 1.7, n) for n in range(40)], system, tmp_path)
    assert played.traces["q0"].waveforms == 1


def test_a_qblox_sequencer_keeps_up_with_the_shortest_pulses(tmp_path):
    plays = [("q0", 20 * n, 10, [1.0, 2j], n % 2, n) for n in range(400)]
    faithful(plays, "qblox", tmp_path)
    assert first_underrun(["wait 1000", *["set_ph 1", "upd_param 4"] * 200]) is not None
    assert first_underrun(["wait 1000", *["set_ph 1", "upd_param 8"] * 200]) is None


def test_pulses_too_quick_for_a_first_tproc_are_joined_or_refused(tmp_path):
    plays = [("q0", 20 * n, 3, SHAPE, 0, n) for n in range(1050)]
    assert faithful(plays[:200], "qick-v1", tmp_path).traces["q0"].waveforms == 1
    with pytest.raises(CompileError, match="ns late"):
        exports.export(exports.pulses(*plays), "qick-v1", tmp_path)
