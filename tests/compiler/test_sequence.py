"""Sequences beside closed forms, in the plain QuTiP replay."""

import cmath
import math

import numpy as np
import pytest
import qutip as qt
import replay as plain
from reference import replay
from scipy.stats import poisson

import fockstack
from fockstack import CompileError, FockstackWarning, InputError, Schedule, Sequence


def final_state(sequence, levels):
    """The ket after the last step, with an axis for each of `levels`."""
    data = sequence.build().to_data()
    (branch,) = plain.evolve(data, plain.Model(data["device"], levels), False, 0)
    return branch.state.full().reshape(tuple(levels.values()))


def fidelity(found, wanted):
    return abs(np.vdot(np.ravel(wanted), found.ravel())) ** 2


def coherent(alpha, levels):
    return qt.coherent(levels, alpha).full().ravel()


def test_displacements_add_in_a_turned_frame():
    sequence = Sequence("yale-snap").displace("c0", 0.7).shift_phase("c0", 1.0).displace("c0", 0.5j)
    # The frame is never played, so the real state is the ideal one turned back.
    wanted = (0.7 * cmath.exp(1j) + 0.5j) * cmath.exp(-1j)
    assert fidelity(final_state(sequence, {"c0": 14}), coherent(wanted, 14)) > 0.9999


def test_one_snap_between_two_displacements_prepares_one_photon():
    sequence = (
        Sequence("yale-snap").displace("c0", 1.143).snap("c0", [math.pi]).displace("c0", -0.58)
    )
    assert abs(final_state(sequence, {"c0": 16, "q0": 3})[1, 0]) ** 2 == pytest.approx(
        0.9814, abs=1e-3
    )


def test_a_snap_takes_away_the_kerr_phase_of_a_wait():
    waited = Sequence("yale-snap").displace("c0", 1).wait(48_000)
    wanted = np.outer(coherent(1, 14), [1, 0, 0])
    assert fidelity(final_state(waited, {"c0": 14, "q0": 3}), wanted) < 0.7
    assert fidelity(final_state(waited.snap("c0", [0]), {"c0": 14, "q0": 3}), wanted) > 0.999


@pytest.mark.parametrize("modes", [("c0", "c1"), ("c1", "c0")])
def test_a_beamsplitter_has_its_documented_phase_either_way_round(modes):
    theta, phi = 1.1, 0.6
    sequence = Sequence("grid:2x1").displace(modes[1], 0.8).beamsplitter(*modes, theta, phi)
    first = -0.8j * math.sin(theta / 2) * cmath.exp(1j * phi)
    wanted = np.outer(coherent(first, 9), coherent(0.8 * math.cos(theta / 2), 9))
    assert fidelity(final_state(sequence, dict.fromkeys(modes, 9)), wanted) > 0.9999


@pytest.mark.parametrize(("angle", "phase"), [(math.pi / 2, 0), (1.0, 2.0), (-2.0, 0.5)])
def test_a_rotation_has_its_documented_axis(angle, phase):
    wanted = [math.cos(angle / 2), -1j * cmath.exp(1j * phase) * math.sin(angle / 2), 0, 0]
    found = final_state(Sequence("yale-snap").rotate("q0", angle, phase), {"q0": 4})
    assert fidelity(found, wanted) > 0.999


def test_a_selective_rotation_finds_the_share_of_one_level():
    sequence = Sequence("yale-snap").displace("c0", 1).rotate("q0", photons={"c0": 2}).measure("q0")
    assert replay(sequence.build(), cutoff=10)["results"]["1"] == pytest.approx(
        poisson.pmf(2, 1), abs=2e-3
    )


def test_two_ecds_close_a_loop_whose_area_turns_the_ancilla():
    """Four sides of a square give |g⟩ and |e⟩ the same phase, so this tests every frame."""
    weak = fockstack.replace_values(
        fockstack.load_device("yale-ecd"), {"modes.*.full_scale_mhz": 10}
    )
    sequence = Sequence(weak).rotate("q0", math.pi / 2).ecd("c0", 0.5).ecd("c0", 0.5)
    sequence.rotate("q0", -math.pi / 2)
    assert abs(final_state(sequence, {"c0": 40, "q0": 3})[0, 0]) ** 2 > 0.995


def test_sidebands_climb_the_fock_ladder():
    sequence = Sequence("rutgers")
    for rung in range(2):
        sequence.rotate("q0").rotate("q0", transition="ef").sideband("c3", rung=rung)
    assert abs(final_state(sequence, {"c3": 4, "q0": 4})[2, 0]) ** 2 > 0.98


def test_the_frame_follows_a_sidebands_stark_shift():
    """|e⟩ sits out a whole turn of |g, 1⟩ ↔ |f, 0⟩, and a Ramsey fringe must not notice."""
    sequence = (
        Sequence("rutgers")
        .rotate("q0", math.pi / 2)
        .sideband("c3", 1.234)
        .rotate("q0", -math.pi / 2)
    )
    assert abs(final_state(sequence, {"c3": 3, "q0": 4})[0, 0]) ** 2 > 0.998


def test_parity_projects_a_coherent_state_on_a_cat():
    sequence = Sequence("rutgers").displace("c2", 1.2).measure_parity("c2", keep=1)
    found = replay(sequence.build(), cutoff=12)
    assert found["kept"] == pytest.approx((1 - math.exp(-2 * 1.2**2)) / 2, abs=3e-3)


def test_parity_is_mapped_line_by_line_where_pulses_cannot_be_broad_enough():
    sequence = Sequence("yale-snap").displace("c0", 1.4).measure_parity("c0", keep=0)
    found = replay(sequence.build({"c0": 2}), cutoff=14)["probabilities"]
    assert found["1"] < 2e-3
    assert found["0"] == pytest.approx(1 / math.cosh(1.4**2), abs=5e-3)


def test_a_reset_waits_for_the_ring_down_and_returns_to_g():
    schedule = Sequence("yale-snap").rotate("q0", 2.0).reset("q0").measure("q0").build()
    first, flip = schedule.readings[0], schedule.plays[1]
    assert flip.when == {"m0": 1}
    assert flip.start_ns >= schedule.stop_ns(first) + 2000
    results = replay(schedule)["results"]
    assert results["1,0"] == pytest.approx(math.sin(1) ** 2, abs=1e-3)
    assert results["1,1"] + results["0,1"] < 1e-3


def test_a_compiled_gate_joins_on_in_the_frame_that_it_meets():
    fourier = fockstack.synthesize("fourier", levels=3, device="yale-snap")
    sequence = Sequence("yale-snap").gate("uniform", "c0", levels=3)
    sequence.shift_phase("c0", -2 * math.pi / 3).append(fourier)
    assert replay(sequence.build(), cutoff=18)["probabilities"]["1"] > 0.997


def test_steps_together_start_together_and_a_copy_goes_its_own_way(tmp_path):
    sequence = Sequence("grid:2x1")
    with sequence.together():
        sequence.displace("c0", 1).play("q1", [1, 2j, 1], detuning_mhz=3)
    longer = sequence.copy().wait(160).displace("c0", -1)
    assert [play.start_ns for play in sequence.build().plays] == [0, 0]
    assert (sequence.duration_ns, longer.duration_ns) == (48, 240)
    longer.build("q0").save(tmp_path / "s.json")
    assert Schedule.load(tmp_path / "s.json") == longer.build("q0")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda s: s.displace("c9", 1), "grid:2x1 has no mode 'c9'"),
        (lambda s: s.displace("c0", math.nan), "alpha is nan, but must be a finite number"),
        (lambda s: s.snap("c0", [1j]), "must be a list of finite real numbers"),
        (lambda s: s.play("q0", [31]), "play q0 reaches 31 MHz, but full scale on q0 is 30"),
        (lambda s: s.rotate("q0", transition="gf"), "no transition 'gf'"),
        (lambda s: s.rotate("q0", photons={"c1": 0}), "q0 has no mode 'c1'"),
        (lambda s: s.wait(-1), "duration_ns is -1, but must be"),
        (lambda s: s.measure("q0", "a").measure("q0", "a"), "an earlier reading has that name"),
        (lambda s: s.measure("q0", keep=2), "keep is 2, but results run from 0 to 1"),
        (lambda s: s.when("m0").__enter__(), "the sequence has no reading 'm0'"),
        (lambda s: s.sideband("c0"), "c0 has no sideband"),
        (lambda s: s.append(Sequence("rutgers").wait(16)), "compiled for modes.c1.frequency_ghz"),
    ],
)
def test_a_step_that_cannot_be_played_is_refused(step, message):
    with pytest.raises((InputError, CompileError), match=message):
        step(Sequence("grid:2x1"))


def test_two_gates_cannot_use_one_mode_at_once():
    sequence = Sequence("grid:2x1")
    with pytest.raises(InputError, match="both need c0 at once"), sequence.together():
        sequence.displace("c0", 1).beamsplitter("c0", "c1")


def test_doubtful_steps_warn():
    with pytest.warns(FockstackWarning, match="a wait of 20 ns becomes 32"):
        Sequence("yale-snap").wait(20)
    fourier = fockstack.synthesize("fourier", levels=3, device="yale-snap")
    with pytest.warns(FockstackWarning, match="made for its lowest 3 levels in c0"):
        Sequence("yale-snap").displace("c0", 2).append(fourier)


def test_the_readout_of_a_sequence_decodes():
    found = fockstack.simulate(
        Sequence("yale-snap").gate("fock:2", "c0").build({"c0": 3}), shots=50, noise=False
    )
    assert found.counts["2"] >= 48


@pytest.mark.slow
def test_a_gate_takes_away_kerr_and_spares_a_spectator():
    sequence = Sequence("chicago").gate([0.6, 0.8], "c1").gate("uniform", "c0", levels=3).wait(8000)
    sequence.gate(fockstack.gate_matrix("fourier", 3).conj().T, "c0")
    found = fockstack.simulate(sequence.build({"c0": 3, "c1": 2}), noise=False).probabilities
    # Only beside the spectator's vacuum, since its cross-Kerr is not undone.
    assert found["0,0"] == pytest.approx(0.36, abs=0.005)
    assert found["0,1"] + found["1,1"] + found["2,1"] == pytest.approx(0.64, abs=0.01)
