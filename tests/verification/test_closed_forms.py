"""`verify` on schedules written by hand, whose fidelities have closed forms."""

import numpy as np
import pytest
import qutip as qt
from handmade import amplitude_mhz, cells, pulse, schedule

from fockstack.common.errors import InputError
from fockstack.pulses.schedule import Acquire, GateRecord, Variable
from fockstack.verification.verify import verify

SWAP_MHZ = amplitude_mhz(np.pi / 2, 96)
ETERNAL = {"t1_us": 1e12}


def wait(levels, start_ns, stop_ns, frame=None, modes=("c0",), **fields):
    """A gate that should do nothing."""
    return GateRecord(
        label="wait",
        kind="phase",
        modes=modes,
        start_ns=start_ns,
        stop_ns=stop_ns,
        levels_in=[levels] * len(modes),
        frames=[[0.0] * levels if frame is None else list(frame)] * len(modes),
        phases=[0.0] * levels ** len(modes),
        **fields,
    )


def swap(start_ns, frames, modes=("c0", "c1")):
    return GateRecord(
        label="swap",
        kind="swap",
        modes=modes,
        start_ns=start_ns,
        stop_ns=start_ns + 96,
        levels_in=[len(frame) for frame in frames[::-1]],
        frames=[list(frame) for frame in frames],
    )


def coherent(alpha, levels, mode="c0", start_ns=0):
    """A displacement, and the record of the coherent state that it prepares."""
    state = qt.coherent(levels, alpha, method="analytic").unit().full().ravel()
    record = GateRecord(
        label="prepare",
        kind="prepare",
        modes=[mode],
        start_ns=start_ns,
        stop_ns=start_ns + 16,
        levels_in=[1],
        frames=[[0.0] * levels],
        real=state.real.tolist(),
        imag=state.imag.tolist(),
    )
    drive = amplitude_mhz(abs(alpha), 16)
    return pulse(mode, start_ns, drive, phase_rad=np.angle(1j * alpha)), record


def test_photon_loss_has_the_process_fidelity_of_amplitude_damping():
    gate = verify(schedule(cells(), [], 2e5, gates=[wait(3, 0, 2e5)])).gates[0]
    kept = np.exp(-0.1 * np.arange(3) / 2)
    assert gate.fidelity_of == "process"
    assert gate.fidelity == pytest.approx(kept.mean() ** 2, abs=1e-9)
    assert gate.budget["cavity_loss"] == pytest.approx(0.1)
    assert sum(gate.budget.values()) == pytest.approx(0.1)


def test_dephasing_and_heating_have_their_own_lines_in_the_budget():
    device = cells(mode={"t1_us": 1000, "t2_us": 500, "thermal_population": 0.2})
    gate = verify(schedule(device, [], 1000, gates=[wait(3, 0, 1000)])).gates[0]
    assert gate.budget["cavity_dephasing"] == pytest.approx(2 * 1.5e-3 * 2 / 3)
    assert gate.budget["heating"] == pytest.approx(0.2e-3 * 2)
    assert gate.leakage == pytest.approx(0.2e-3, rel=0.02)
    assert 1 - gate.fidelity == pytest.approx(sum(gate.budget.values()), rel=0.01)


def test_a_full_turn_of_the_ancilla_has_the_errors_of_a_two_level_system():
    device = cells(ancilla={"t1_us": 100, "t2_us": 100, "anharmonicity_mhz": -2000})
    turn = pulse("q0", 0, [amplitude_mhz(np.pi, 400)] * 25)
    gate = verify(schedule(device, [turn], gates=[wait(1, 0, 400, ancillas=["q0"])])).gates[0]
    # The means over the turn of sin⁴ and of sin²·cos² are 3/8 and 1/8.
    assert gate.budget["ancilla_decay"] == pytest.approx(4e-3 * 3 / 8, rel=1e-3)
    assert gate.budget["ancilla_dephasing"] == pytest.approx(4e-3 / 8, rel=1e-3)
    assert gate.ancilla_excited == pytest.approx(2e-3, rel=0.01)
    assert gate.fidelity == pytest.approx(1 - gate.ancilla_excited)


def test_kerr_moves_the_frame_between_gates_and_the_wait_counts_as_idling():
    device = cells(mode={"kerr_khz": -5})
    moved = [0, 0, 2e-6 * np.pi * 5 * 20_000]
    for frame, passes in ((moved, True), ([0, 0, 0], False)):
        gates = [wait(3, 0, 0), wait(3, 20_000, 20_000, map(float, frame))]
        result = verify(schedule(device, [], 20_000, gates=gates))
        assert result.passed == passes
        assert result.budget["idling"] == pytest.approx(20 / 2000)
    expected = 1 - abs(np.exp(1j * np.array(moved)).mean()) ** 2
    assert result.gates[1].coherent_infidelity == pytest.approx(expected)


def test_cross_kerr_between_gates_turns_the_frames_and_is_estimated():
    device, angle = cells(2, mode=ETERNAL, cross_kerr_khz=-1), 2e-6 * np.pi * 10_000
    first = [wait(3, 0, 0, modes=[mode]) for mode in device.modes]
    for turn, passes in ((angle, True), (0, False)):
        second = [wait(3, 1e4, 1e4, turn * np.arange(3.0), modes=[mode]) for mode in device.modes]
        result = verify(schedule(device, [], 1e4, gates=first + second), tolerance=1e-4)
        assert result.passed == passes
    n = np.arange(3) - 1
    lost = 1 - abs(np.exp(1j * angle * np.outer(n, n)).mean()) ** 2
    assert result.budget["cross_kerr"] == pytest.approx(lost, rel=0.01)
    assert "cross-Kerr between gates" in result.notes[-1]


def test_a_declared_coherent_error_widens_the_limit_and_is_noted():
    frame = [0.0, 0.2]
    assert not verify(schedule(cells(), [], 0, gates=[wait(2, 0, 0, frame)])).passed
    result = verify(schedule(cells(), [], 0, gates=[wait(2, 0, 0, frame, coherent_error=0.01)]))
    assert result.passed and "declare a coherent error" in result.notes[0]


def test_gates_are_distinct_by_what_is_played_and_where():
    """A swap's phase goes into its frames, so only the longer T1 and the weak swap are new."""
    device = cells(8)
    longer = device.modes["c4"].model_copy(update={"t1_us": 9000.0})
    device = device.model_copy(update={"modes": {**device.modes, "c4": longer}})
    pulses, gates, n = [], [], np.arange(3)
    for index, (phase, gain) in enumerate([(0, 1), (0.7, 1), (0, 1), (0, 0.95)]):
        pulses.append(pulse(f"b{2 * index}", 50 * index, [gain * SWAP_MHZ] * 6, phase_rad=phase))
        frames = [(phase - np.pi / 2) * n, (-phase - np.pi / 2) * n]
        gates.append(swap(50 * index, frames, (f"c{2 * index}", f"c{2 * index + 1}")))
    result = verify(schedule(device, pulses, gates=gates), effort=0)
    assert [gate.simulation for gate in result.gates] == [0, 0, 1, 2]
    assert [gate.passed for gate in result.gates] == [True, True, True, False]
    assert result.gates[1].coherent_infidelity < 1e-8


@pytest.mark.parametrize("alpha", [0.8j, 3 - 2j])
def test_the_cutoff_follows_the_displacement_and_the_final_state_is_kept(alpha):
    levels = int(abs(alpha) ** 2 + 5 * abs(alpha) + 2)
    play, record = coherent(alpha, levels)
    result = verify(schedule(cells(mode=ETERNAL), [play], gates=[record]))
    gate = result.gates[0]
    assert result.passed and gate.population_at_cutoff < 1e-4
    field = qt.expect(qt.destroy(gate.cutoffs[0]), qt.Qobj(gate.states[0]))
    assert field == pytest.approx(alpha, abs=1e-3)


@pytest.mark.parametrize(("gain", "passes"), [(1, True), (0.9, False), (1.1, False)])
def test_an_ideal_gate_that_leaks_must_leak_as_much_as_its_record_says(gain, passes):
    block = qt.displace(30, -0.6j).full()[:3, :3]
    ideal = {"real": block.real.ravel().tolist(), "imag": block.imag.ravel().tolist()}
    record = wait(3, 0, 16).model_copy(update={"kind": "unitary", "phases": None, **ideal})
    played = schedule(cells(), [pulse("c0", 0, gain * amplitude_mhz(0.6, 16))], gates=[record])
    result = verify(played)
    assert result.passed == passes
    if passes:
        assert result.gates[0].leakage == pytest.approx(1 - np.sum(abs(block) ** 2) / 3, abs=1e-4)
        assert min(result.gates[0].fidelity, result.whole.fidelity) > 0.999


def test_a_cutoff_guessed_too_low_is_raised():
    """Eight small steps out and eight back reach |α| = 4, far beyond what any one suggests."""
    step = amplitude_mhz(0.5, 16)
    walk = [pulse("c0", 16 * n, step if n < 8 else -step) for n in range(16)]
    gate = verify(schedule(cells(), walk, gates=[wait(2, 0, 256)])).gates[0]
    assert gate.cutoffs[0] > 35 and gate.population_at_cutoff < 1e-5
    assert gate.coherent_infidelity < 1e-6


def test_less_effort_gives_cheaper_measures_that_say_what_they_are():
    frames = [-np.pi / 2 * np.arange(3)] * 2
    played = schedule(
        cells(2, mode={"t1_us": 50}), [pulse("b0", 0, [SWAP_MHZ] * 6)], gates=[swap(0, frames)]
    )
    gates = [verify(played, effort=effort).gates[0] for effort in (10, 0.003, 0)]
    assert [g.fidelity_of for g in gates] == ["process", "superposition", "first-order process"]
    for gate in gates:
        assert 1 - gate.fidelity == pytest.approx(sum(gate.budget.values()), rel=0.01)
    assert gates[2].fidelity == pytest.approx(gates[0].fidelity, abs=1e-5)
    assert gates[1].states[0] == pytest.approx(gates[0].states[0], abs=1e-6)
    assert gates[2].states[0] == pytest.approx(gates[0].states[0], abs=5e-3)


def test_the_whole_schedule_is_compared_with_the_product_of_its_gates():
    play, record = coherent(0.9j, 8)
    gates = [record, swap(100_000, [[0.0], -np.pi / 2 * np.arange(8)])]
    played = schedule(cells(2), [play, pulse("b0", 100_000, [SWAP_MHZ] * 6)], gates=gates)
    result = verify(played)
    assert result.passed and result.whole.coherent_infidelity < 1e-5
    shrunk = 0.9 * (1 - np.exp(-0.05 / 2))
    assert 1 - result.whole.fidelity == pytest.approx(shrunk**2, rel=0.02)
    assert verify(played, effort=0).notes


@pytest.mark.parametrize(
    ("pulses", "gates", "problem"),
    [
        ([pulse("c0", 0, 0.0)], [], "no gate records"),
        ([pulse("c0", 1e7, 1e-3, 4)], [wait(2, 0, 16)], "on c0 at 10000000 ns, is not inside any"),
        ([pulse("q0", 0, 0.0)], [wait(2, 0, 16)], "on q0 at 0 ns, is not inside any gate"),
        ([pulse("c0", 8, 0.0)], [wait(2, 0, 16)], "is not inside any gate"),
        ([pulse("b0", 0, 0.0)], [wait(2, 0, 16), wait(2, 0, 16, modes=["c1"])], "not inside"),
        ([], [wait(2, 0, 32), wait(2, 16, 48)], "starts before wait on c0 at 0 ns has ended"),
        ([], [wait(3, 0, 16), wait(2, 16, 32)], "takes 2 levels of c0, but 3 are in use"),
        (
            [pulse("q1", 16, 0.0)],
            [wait(2, 0, 16, modes=["c1"]), wait(2, 16, 32, ancillas=["q1"])],
            "drives q1, but leaves out c1",
        ),
    ],
)
def test_plays_and_records_that_do_not_match_fail(pulses, gates, problem):
    result = verify(schedule(cells(2), pulses, 2e7, gates=gates))
    assert not result.passed
    assert problem in result.problems[0]


def slow_pi_readout(level, gain=1.0, acquire_ns=8100):
    """A Hann π pulse, long enough to be selective on its own, on the line of one photon."""
    shape = gain * amplitude_mhz(np.pi, 8000) * np.sin(np.pi * (np.arange(50) + 0.5) / 50) ** 2
    play, waveform = pulse("q0", 0, shape, 160, detuning_mhz=-2.2)
    read = Acquire(acquire="q0", start_ns=acquire_ns, duration_ns=100, variable=0, level=level)
    variables = [Variable(name="x", mode="c0", values=[0, 1, 2])]
    empty = schedule(cells(), [], 0, variables=variables)
    return empty.model_copy(
        update={"waveforms": {play.waveform: waveform}, "readout": (play, read)}
    )


def test_readout_pulses_must_flip_the_ancilla_on_their_own_level():
    assert verify(slow_pi_readout(1)).readout[0].error < 1e-4
    assert verify(slow_pi_readout(2)).readout[0].error > 0.99
    weak = verify(slow_pi_readout(1, gain=0.9))
    assert weak.readout[0].error == pytest.approx(np.sin(0.05 * np.pi) ** 2, rel=1e-3)
    assert "a π pulse for level 1" in weak.problems[0]
    assert "during an acquisition" in verify(slow_pi_readout(1, acquire_ns=7900)).problems[0]


@pytest.mark.parametrize("option", [{"tolerance": 0}, {"tolerance": np.nan}, {"effort": -1}])
def test_options_out_of_range_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        verify(schedule(cells(), [], 0), **option)
