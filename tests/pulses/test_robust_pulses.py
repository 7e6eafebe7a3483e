"""Smoothness, drift and bandwidth, beside plain matrix exponentials and convolutions."""

import handmade
import numpy as np
import pytest
import qutip as qt
from scipy.linalg import expm
from scipy.ndimage import gaussian_filter1d

from fockstack import FockstackWarning, load_device, replace_values, simulate, synthesize, verify
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.optimal_control import _problem as control_problem
from fockstack.plots.spectra import power_db
from fockstack.pulses.bandwidth import as_received, predistorted
from fockstack.pulses.envelope import Envelope
from fockstack.pulses.optimal_control import ControlModel
from fockstack.pulses.schedule import Variable, Waveform
from fockstack.pulses.selective import _problem as line_problem
from fockstack.pulses.selective import lines_of, snap_pulse
from fockstack.pulses.selective_search import LineModel

CELL = load_device("yale-snap")
ANGULAR = 2e-3 * np.pi
PHASES = np.array([0, 2, -1, 0.5])


def snap(device=CELL):
    return snap_pulse(device, "q0", lines_of(device, "q0", ["c0"], np.ones(4)), PHASES)


def infidelity(found, frequency_mhz=0.0, anharmonicity_mhz=-236.0, gain=1.0):
    (pulse,) = found.fragment.pulses
    q, raising, returned = np.arange(4), qt.create(4).full(), []
    for n in range(4):
        shift = frequency_mhz - 2.194 * n - 0.019 * n * (n - 1) / 2 - pulse.detuning_mhz
        static, state = np.diag(shift * q + anharmonicity_mhz * q * (q - 1) / 2), np.eye(4)[0]
        for sample in gain * pulse.waveform.samples:
            hamiltonian = static + sample * raising + np.conj(sample) * raising.T
            state = expm(-1j * ANGULAR * pulse.waveform.step_ns * hamiltonian) @ state
        returned.append(state[0])
    return 1 - abs(np.mean(returned * np.exp(-1j * PHASES))) ** 2


def test_a_snap_starts_and_ends_at_zero_and_keeps_off_the_e_f_line():
    (pulse,) = snap().fragment.pulses
    size = abs(pulse.waveform.samples)
    assert size[0] == size[-1] == 0 and max(size[1], size[-2]) < 0.1 * size.max()
    near = np.linspace(-245, -231, 50) - pulse.detuning_mhz
    assert power_db(pulse.waveform, near).max() < -35


def test_a_snap_does_not_rely_on_the_anharmonicity():
    assert max(infidelity(snap(), anharmonicity_mhz=a) for a in (-237, -236, -235)) < 5e-5


def test_a_stated_uncertainty_buys_robustness_against_it():
    data = CELL.to_data()
    stated = {"kind": "measured", "uncertainty": 2e-4}
    data["provenance"] = {"ancillas.q0.frequency_ghz": stated}
    careful = snap(type(CELL).from_data(data, "lab.toml"))
    assert infidelity(careful, 0.2) < infidelity(snap(), 0.2) / 4
    assert careful.drift_error == pytest.approx(infidelity(careful, 0.2), rel=0.3, abs=1e-4)


def models():
    device, envelope = load_device("chicago"), Envelope(16, 16, 4)
    lines = lines_of(device, "q0", ["c0"], np.array([1, 1, 1e-4]))
    yield LineModel(line_problem(device, "q0", lines)[0], envelope), 8
    setting = Setting(device, {"c0": 2, "c1": 2})
    yield ControlModel(control_problem(setting, "c1", np.eye(2), np.eye(2), True)[0], envelope), 16


@pytest.mark.parametrize("which", [0, 1])
def test_the_quick_models_have_exact_slopes_and_are_close_to_the_exact_ones(which):
    model, size = list(models())[which]
    x = np.random.default_rng(0).normal(0, 0.2, size)

    def final(x):
        return model.respond(model.envelope.samples(x), True, False).final

    slopes = [(final(x + step) - final(x - step)) / 2e-6 for step in 1e-6 * np.eye(size)]
    found = model.respond(model.envelope.samples(x), True, True).final_slopes
    np.testing.assert_allclose(found, slopes, atol=1e-6)
    assert abs(np.vdot(model.exact(model.envelope.samples(x))[0], final(x)[0])) > 1 - 1e-4


def test_a_spectrum_is_that_of_the_held_samples():
    frequencies = np.array([0, 3, 10, 70])
    expected = 20 * np.log10(abs(np.sinc(frequencies * 4 * 0.016)))
    assert power_db(Waveform.of([1] * 4, 16), frequencies) == pytest.approx(expected, abs=0.05)
    tone = Waveform.of(np.exp(-1j * ANGULAR * 5 * 16 * np.arange(50)), 16)
    assert power_db(tone, np.array([-5.0, 5.0])).argmax() == 1


@pytest.mark.parametrize("bandwidth_mhz", [5, 20, 80])
def test_a_line_convolves_the_envelope_with_a_gaussian(bandwidth_mhz):
    samples = np.random.default_rng(1).normal(size=60).view(complex)
    device = handmade.cells(ancilla={"bandwidth_mhz": bandwidth_mhz})
    received = as_received(handmade.schedule(device, [handmade.pulse("q0", 0, samples)]))
    sigma_ns = np.sqrt(np.log(2)) / (ANGULAR * bandwidth_mhz)
    fine = gaussian_filter1d(samples.repeat(160), 10 * sigma_ns, truncate=6)
    (waveform,) = received.waveforms.values()
    np.testing.assert_allclose(waveform.samples, fine.reshape(-1, 160).mean(axis=1), atol=0.01)
    assert as_received(received) is received


@pytest.mark.parametrize("engine", ["fast", "qutip"])
def test_a_tone_at_the_bandwidth_drives_with_half_the_power(engine):
    device = handmade.cells(mode={"bandwidth_mhz": 5}, chi_khz=0)
    tone = 0.08 * np.exp(1j * ANGULAR * 5 * 4 * np.arange(400))
    played = handmade.pulse("c0", 0, tone, step_ns=4, detuning_mhz=5)
    variable = Variable(name="n", mode="c0", values=(0, 1))
    schedule = handmade.schedule(device, [played], variables=[variable])
    vacuum = simulate(schedule, noise=False, engine=engine).probabilities["0"]
    assert -np.log(vacuum) == pytest.approx((ANGULAR * 0.08 * 1600) ** 2 / 2, rel=0.04)


@pytest.mark.slow
def test_compiled_pulses_are_sent_so_that_they_arrive_right():
    narrow = replace_values(CELL, {"ancillas.q0.bandwidth_mhz": 8})
    assert verify(synthesize("clock", levels=4, device=narrow), effort=0).passed
    assert not verify(synthesize("clock", levels=4, device=CELL), device=narrow, effort=0).passed


def test_a_pulse_that_the_line_cannot_pass_is_warned_of():
    device = handmade.cells(ancilla={"bandwidth_mhz": 2})
    schedule = handmade.schedule(device, [handmade.pulse("q0", 0, [0, 40, -40, 0])])
    with pytest.warns(FockstackWarning, match="too fast for its bandwidth of 2 MHz"):
        (sent,) = predistorted(schedule).waveforms.values()
    assert abs(sent.samples).max() <= 50
