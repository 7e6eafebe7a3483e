"""`verify` on sidebands, ancilla checks, drift and slow noise, against closed forms."""

import numpy as np
import pytest
import qutip as qt
import reference
from handmade import amplitude_mhz, cells, pulse, schedule

from fockstack import InputError, qutip_system, replace_values, sensitivities, verify
from fockstack.devices.drift import drifted, drifts
from fockstack.devices.model import Device, Provenance
from fockstack.pulses.schedule import Acquire, GateRecord, Variable
from fockstack.simulation.model.retarget import retarget
from fockstack.simulation.reference.engine import populations

T1_F_NS, STARK_MHZ = 20_000, -30.0


def device(**readout):
    """Nothing decays but f, and a sideband turns by 2π in 500 ns."""
    ancilla = {"t1_us": 1e9, "t1_f_us": T1_F_NS / 1e3, "readout": {"error": 0.0, **readout}}
    data = cells(mode={"t1_us": 1e12}, ancilla=ancilla, chi_khz=0).to_data()
    sideband = {"ancilla": "q0", "mode": "c0", "full_scale_mhz": 1, "stark_mhz": STARK_MHZ}
    return Device.from_data({**data, "sidebands": {"s": sideband}}, "test")


def record(stop_ns, phases, **fields):
    sizes = {"levels_in": [len(phases)], "frames": [[0.0] * len(phases)], "phases": phases}
    fields = {"kind": "phase", "modes": ["c0"], "ancillas": ["q0"], **sizes, **fields}
    return GateRecord(label="gate", start_ns=0, stop_ns=stop_ns, **fields)


def sign_gate(on, extra=(), keep=None, stop_ns=1000):
    """A full turn through |f,0⟩ gives |1⟩ a minus sign. Then the ancilla is read."""
    reading = Acquire(acquire="q0", name="m", start_ns=500, duration_ns=100, keep=keep)
    plays = [pulse("s", 0, [1.0] * 10, 50, STARK_MHZ), *extra]
    return schedule(on, plays, stop_ns, [reading], gates=[record(stop_ns, [0.0, np.pi])])


def test_a_check_discards_the_decays_of_f_and_its_own_misreads():
    result = verify(sign_gate(device(error_g=0.02), keep=0))
    gate, decayed = result.gates[0], 500 / T1_F_NS / 4  # Half the inputs, for half the time.
    assert result.passed and gate.coherent_infidelity < 1e-9
    assert gate.f_population == pytest.approx(0.5, abs=0.01) and gate.ancilla_levels == 4
    assert 1 - gate.fidelity == pytest.approx(decayed, rel=0.01)
    assert gate.budget["ancilla_decay"] == pytest.approx(decayed, rel=1e-3)
    assert gate.kept == pytest.approx(0.98 * (1 - decayed), abs=1e-4)
    assert gate.postselected_fidelity > 1 - 1e-4
    assert (result.whole.kept, result.whole.postselected_fidelity) == pytest.approx((0.98, 1))
    rough = verify(sign_gate(device(), keep=0), effort=0)
    assert rough.gates[0].kept is rough.gates[0].postselected_fidelity is None
    assert any("kept share" in note for note in rough.notes)


def test_a_reset_empties_the_ancilla_and_a_misread_fires_it_wrongly():
    play, waveform = pulse("q0", 700, amplitude_mhz(np.pi / 2, 300), 300)
    reset = play.model_copy(update={"when": {"m": 1}}), waveform
    assert verify(sign_gate(device())).gates[0].ancilla_excited > 6e-3
    assert verify(sign_gate(device(), [reset])).gates[0].ancilla_excited < 1e-5
    result = verify(sign_gate(device(error_g=0.02), [reset]))
    assert result.passed and result.budget["misreads"] == pytest.approx(0.02)
    assert result.gates[0].ancilla_excited == pytest.approx(0.02, rel=0.01)


def test_a_gain_moves_a_sideband_through_the_square_of_its_stark_shift():
    played = sign_gate(device())
    gate = verify(played).gates[0]
    # A detuning δ over a full turn of length T leaves the phase δ·T/2 on one of two levels.
    expected = np.sin(2 * np.pi * 0.002 * 30e-3 * 500 / 4) ** 2
    assert gate.worst_drift.startswith("sidebands.s.full_scale_mhz")
    assert gate.drift_infidelity == pytest.approx(expected, rel=0.02)
    rows = {row.path: row for row in sensitivities(played)}
    assert rows["sidebands.s.full_scale_mhz"].infidelity == pytest.approx(expected, rel=0.02)


def test_a_stated_uncertainty_replaces_the_days_drift_and_moves_f_twice():
    path = "ancillas.q0.frequency_ghz"
    mark = {path: Provenance(kind="measured", uncertainty=5e-5)}
    gate = verify(sign_gate(replace_values(device(), {path: 5.6}, mark))).gates[0]
    assert gate.worst_drift.startswith(path)
    assert gate.drift_infidelity == pytest.approx(np.sin(2 * np.pi * 1e-4 * 500 / 4) ** 2, rel=0.02)


def test_the_whole_schedule_drifts_as_it_does_in_the_replay():
    on = replace_values(device(), {"dispersive.*.chi_khz": -900, "dispersive.*.chi_f_khz": -1500})
    plays = [pulse("c0", 0, amplitude_mhz(0.7, 16)), pulse("s", 16, 1.0, 170, STARK_MHZ)]
    plays += [pulse("q0", 200, 2.0, 100, -230), pulse("c0", 300, amplitude_mhz(0.5, 16))]
    ideal = {"real": (1.0, 0.0, 0.0), "imag": (0.0,) * 3, "levels_in": (1,), "kind": "prepare"}
    gates = [record(316, [0.0] * 3).model_copy(update={**ideal, "phases": None})]
    variables = [Variable(name="x", mode="c0", values=[0, 1, 2])]
    played = schedule(on, plays, gates=gates, variables=variables)
    found = {(check.path, check.change): check.total_variation for check in verify(played).drift}
    assert len(found) == 10

    def replayed(schedule):
        return reference.replay(schedule, cutoff=9, ancilla_levels=4)["probabilities"]

    nominal = replayed(played)
    for drift in drifts(on)[1::2]:
        moved = reference.total_variation(nominal, replayed(retarget(played, drifted(on, drift))))
        assert found[drift.path, drift.change] == pytest.approx(moved, rel=0.02, abs=2e-6)


def test_slow_noise_gives_a_resting_qubit_its_ramsey_decay():
    on = cells(mode={"t1_us": 1e9, "t2_us": 100, "t2_echo_us": 400})
    gate = verify(schedule(on, [], 2e4, gates=[record(2e4, [0.0, 0.0])])).gates[0]
    coherence = np.exp(-20 / 400 - (1 - 1 / 4) * (20 / 100) ** 2)
    assert gate.fidelity == pytest.approx((1 + coherence) / 2, abs=5e-4)
    assert gate.budget["slow_noise"] == pytest.approx(-np.expm1(-0.03) / 2, rel=1e-3)


def test_a_pulse_that_is_right_only_with_three_levels_fails():
    """A drive as strong as the anharmonicity returns a three-level ancilla to g, but no other."""
    on, drive = cells(ancilla={"anharmonicity_mhz": -50, "full_scale_mhz": 60}), 0.04
    ladder = qt.destroy(3)
    energies, kets = np.linalg.eigh(
        (drive * (ladder + ladder.dag())).full() - np.diag([0, 0, 0.05])
    )
    times = np.arange(20, 400, 0.01)
    returns = abs(np.exp(-2j * np.pi * np.outer(times, energies)) @ abs(kets[0]) ** 2)
    length = float(times[returns.argmax()])
    played = schedule(on, [pulse("q0", 0, 1e3 * drive, length)], gates=[record(length, [0.0])])
    assert populations(played, {"q0": 3}, noise=False)[0] > 0.999
    result = verify(played, effort=0)
    assert not result.passed and result.gates[0].coherent_infidelity > 0.05
    assert any("above f" in note for note in result.notes)


def test_a_gate_on_a_subspace_is_judged_there():
    """The turn is a full one on level 1 only, so level 2 must be left out."""
    played = sign_gate(device())

    def judged(diagonal):
        matrix = {"real": np.diag(diagonal).ravel().tolist(), "imag": [0.0] * 9, "phases": None}
        gate = record(1000, [0.0] * 3).model_copy(update={"kind": "unitary", **matrix})
        return verify(played.model_copy(update={"gates": (gate,)}))

    assert judged([1.0, -1.0, 0.0]).passed
    assert not judged([1.0, -1.0, 1.0]).passed and not judged([1.0, 1.0, 0.0]).passed
    assert judged([0.0, -1.0, 0.0]).passed and judged([0.0, -1.0, 0.0]).whole is None


@pytest.mark.parametrize(
    ("readout", "start_ns", "problem", "note"),
    [
        ({}, 700, None, "as little as 100 ns to ring down"),
        ({}, 2600, None, None),
        ({"ringdown_ns": 300}, 700, "starts 100 ns after a reading of q0", None),
        ({"ringdown_ns": 100}, 700, None, None),
        ({}, 590, "during the reading 'm'", None),
    ],
)
def test_only_a_stated_ring_down_fails_a_schedule(readout, start_ns, problem, note):
    result = verify(sign_gate(device(**readout), [pulse("c0", start_ns, 0.0)], stop_ns=3000))
    assert [problem in text for text in result.problems] == [True] * bool(problem)
    assert [note in text for text in result.notes] == [True] * bool(note)


def test_qutip_system_has_the_sideband_with_its_stark_shift_and_refuses_readings():
    plays = [pulse("c0", 0, amplitude_mhz(1, 16)), pulse("s", 16, [0.5, 1, 1j], 40, -29, 1)]
    played, levels = schedule(device(), plays), {"c0": 6, "q0": 3}
    options = {"max_step": 1, "nsteps": 100_000}
    final = qt.mesolve(*qutip_system(played, levels), options=options).final_state
    assert final.diag() == pytest.approx(populations(played, levels, True).ravel(), abs=1e-4)
    with pytest.raises(InputError, match="needs its f level"):
        qutip_system(played, {"c0": 6, "q0": 2})
    with pytest.raises(InputError, match="reads q0 at 500 ns"):
        qutip_system(sign_gate(device()), levels)


def test_the_command_prints_the_kept_share_and_the_drift(cli, tmp_path):
    sign_gate(device(error_g=0.02), keep=0).save(tmp_path / "gate.json")
    text = cli("verify", tmp_path / "gate.json").out
    assert "lowest kept share" in text and "0.9739" in text and "sidebands.s.full_scale" in text
    assert cli("verify", tmp_path / "gate.json", "--json").json["drift"][0]["path"]


def test_a_check_after_the_last_gate_counts_for_it_and_for_the_whole():
    inside = sign_gate(device(error_g=0.02), keep=0)
    after = verify(inside.model_copy(update={"gates": (record(500, [0.0, np.pi]),)}))
    gate, wanted = after.gates[0], verify(inside).gates[0]
    assert after.passed and after.whole.kept == pytest.approx(0.98)
    assert gate.kept == pytest.approx(wanted.kept, abs=1e-5) and gate.kept < 0.975
    assert gate.postselected_fidelity == pytest.approx(wanted.postselected_fidelity, abs=1e-5)
