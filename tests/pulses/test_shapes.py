import handmade
import numpy as np
import pytest
import qutip as qt
from scipy.linalg import expm

from fockstack.common.errors import CompileError, InputError
from fockstack.devices.values import replace_values
from fockstack.pulses.fragment import in_turn
from fockstack.pulses.linear import beamsplitter_pulse, displacement_pulse
from fockstack.pulses.selective import flip_pulse, lines_of, snap_pulse

DEVICE = handmade.cells(2)
ANGULAR = 2e-3 * np.pi


def propagator(fragment, static, raising):
    """Matrix exponentials in the frame of the carrier, for a fragment of one pulse."""
    (pulse,) = fragment.pulses
    number = raising @ raising.conj().T
    total = np.eye(len(static))
    for sample in pulse.waveform.samples * np.exp(1j * pulse.phase_rad):
        drive = ANGULAR * (sample * raising - pulse.detuning_mhz * number / 2)
        total = expm(-1j * pulse.waveform.step_ns * (static + drive + drive.conj().T)) @ total
    return total


def ancilla_after(fragment, n):
    shift = -2.2 * n - 0.022 * n * (n - 1) / 2
    static = ANGULAR * np.diag([0, shift, 2 * shift - 230, 3 * shift - 690])
    return propagator(fragment, static, qt.create(4).full())[:, 0]


@pytest.mark.parametrize("seed", range(4))
def test_a_snap_pulse_gives_its_phases_and_returns_the_ancilla(seed):
    rng = np.random.default_rng(seed)
    phases = rng.uniform(-np.pi, np.pi, 3 + seed)
    pulse = snap_pulse(DEVICE, "q0", lines_of(DEVICE, "q0", ["c0"], np.ones(len(phases))), phases)
    returned = np.array([ancilla_after(pulse.fragment, n)[0] for n in range(len(phases))])
    error = 1 - abs(np.mean(returned * np.exp(-1j * phases))) ** 2
    assert error == pytest.approx(pulse.error, abs=1e-6)
    assert error < 2e-5
    assert pulse.fragment.duration_ns <= 1100


@pytest.mark.parametrize("level", range(3))
def test_a_flip_pulse_flips_one_level_only(level):
    lines = lines_of(DEVICE, "q0", ["c0"], np.ones(4))
    fragment = flip_pulse(DEVICE, "q0", lines, np.arange(4) == level).fragment
    excited = [abs(ancilla_after(fragment, n)[1]) ** 2 for n in range(4)]
    np.testing.assert_allclose(excited, np.arange(4) == level, atol=5e-4)


def test_a_weak_drive_gives_a_longer_snap_within_its_limit():
    weak = replace_values(DEVICE, {"ancillas.q0.full_scale_mhz": 0.8})
    pulse = snap_pulse(weak, "q0", lines_of(weak, "q0", ["c0"], np.ones(3)), np.array([0, 2, -1]))
    assert abs(pulse.fragment.pulses[0].waveform.samples).max() <= 0.8
    assert pulse.error < 1e-5


@pytest.mark.parametrize("step_ns", [1, 4, 16])
@pytest.mark.parametrize("alpha", [0.3, -0.8 + 0.5j])
def test_a_displacement_pulse_displaces(alpha, step_ns):
    timing = DEVICE.timing.model_copy(update={"step_ns": step_ns})
    fragment = displacement_pulse(DEVICE.model_copy(update={"timing": timing}), "c0", alpha)
    state = propagator(fragment, np.zeros((20, 20)), qt.create(20).full())[:, 0]
    np.testing.assert_allclose(state, qt.coherent(20, alpha).full().ravel(), atol=1e-7)


def test_large_areas_are_stretched_to_the_limit():
    assert abs(displacement_pulse(DEVICE, "c0", 40).pulses[0].waveform.samples).max() <= 50
    waveform = beamsplitter_pulse(DEVICE, ("c0", "c1"), np.pi).pulses[0].waveform
    assert abs(waveform.samples).max() <= 5
    assert ANGULAR * waveform.samples.sum() * waveform.step_ns == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("step_ns", [1, 4, 16])
@pytest.mark.parametrize("theta", [0.01, 1, np.pi])
def test_a_beamsplitters_pump_rises_and_falls_on_any_time_grid(theta, step_ns):
    device = replace_values(DEVICE, {"timing.step_ns": step_ns})
    samples = beamsplitter_pulse(device, ("c0", "c1"), theta).pulses[0].waveform.samples.real
    assert samples[0] == samples[-1] < 0.2 * samples.max() <= 1
    assert ANGULAR * samples.sum() * step_ns == pytest.approx(theta / 2)


def test_a_pulse_too_long_to_hold_is_refused():
    weak = replace_values(DEVICE, {"couplers.*.full_scale_mhz": 1e-15})
    with pytest.raises(InputError, match=r"full_scale_mhz = 1e-15, .* from 0 to 10000000"):
        beamsplitter_pulse(weak, ("c0", "c1"), np.pi)


def test_a_readout_too_long_to_schedule_is_refused():
    with pytest.raises(InputError, match=r"duration_ns is 200000000000, .* 100000000"):
        replace_values(DEVICE, {"ancillas.q0.readout.duration_ns": 200_000_000_000})


def test_a_missing_coupler_is_named():
    with pytest.raises(CompileError, match="c0 and c2 have no coupler"):
        beamsplitter_pulse(handmade.cells(3), ("c0", "c2"), 1)


def test_a_delayed_pulse_keeps_its_drive():
    lines = lines_of(DEVICE, "q0", ["c0"], np.ones(3))
    snap = snap_pulse(DEVICE, "q0", lines, np.array([0, 1, 0])).fragment
    play = in_turn([displacement_pulse(DEVICE, "c0", 1), snap]).pulses[1].play()
    assert play.start_ns > 0 and play.detuning_mhz != 0
    carrier = np.exp(1j * play.phase_rad - 1j * ANGULAR * play.detuning_mhz * play.start_ns)
    assert carrier == pytest.approx(1)
