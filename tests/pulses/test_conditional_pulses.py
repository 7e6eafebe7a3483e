import numpy as np
import pytest
import qutip as qt
from conditional import fidelity, gate_fidelity, gate_schedule
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fockstack.common.errors import CompileError
from fockstack.compiler.ir.conditional_gates import rotation
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.loading import load_device
from fockstack.devices.values import replace_values
from fockstack.pulses import excursion
from fockstack.pulses.conditional import Cavity, conditional_pulse
from fockstack.pulses.excursion_kernel import follow
from fockstack.pulses.rotation import Transmon, evolve, flip_samples, rotation_samples

YALE = load_device("yale-ecd")


def held(hamiltonian, raising, samples, step_ns):
    total = np.eye(len(hamiltonian))
    for sample in samples:
        drive = sample * raising + np.conj(sample) * raising.T
        total = expm(-1j * step_ns * (hamiltonian + drive)) @ total
    return total


@pytest.mark.parametrize(("step_ns", "anharmonicity", "chi"), [(4, -193, -0.03), (16, -111, -0.2)])
def test_rotations_act_as_if_instant_on_every_line(step_ns, anharmonicity, chi):
    transmon = Transmon(MHZ * anharmonicity, 2 * MHZ * chi, -1.5 * MHZ * chi, 29 * MHZ, step_ns)
    flip = flip_samples(transmon, 1e-5)
    for theta in (0, 0.4, np.pi / 2, 2.5, np.pi):
        samples = flip if theta == np.pi else rotation_samples(transmon, theta, flip)
        assert abs(samples).max() <= transmon.largest_drive
        assert abs(samples[[0, -1]]).max() < 1e-15
        for photons in range(5):
            shifts = MHZ * chi * photons * np.arange(3)
            levels = shifts + np.array([0, 0, transmon.anharmonicity])
            made = held(np.diag(levels), qt.create(3).full(), samples, step_ns)
            assert np.allclose(evolve(samples, step_ns, levels), made)
            wait = np.diag(np.exp(-0.5j * len(flip) * step_ns * shifts[:2]))
            assert fidelity(made[:2, :2], wait @ rotation(theta, 0) @ wait) > 1 - 2e-4


def test_the_classical_path_matches_a_plain_integration():
    drive, lengths, detuning, kerr = np.array([0.3, -0.2j]), np.array([20.0, 30]), 0.01, -2e-4

    def slope(_, y, push):
        alpha, photons, seen = y[0], abs(y[0]) ** 2, y[0] * np.exp(1j * y[2])
        moving = -1j * ((detuning + kerr * photons) * alpha + push)
        phase = kerr / 2 * photons**2 - (push * np.conj(alpha)).real
        return [moving, phase, detuning + 2 * kerr * photons, kerr / 2 * seen**2, kerr * seen]

    y = np.array([1j, 0, 0, 0, 0])
    for push, length in zip(drive, lengths, strict=True):
        y = solve_ivp(slope, (0, length), y, args=(push,), rtol=1e-10, atol=1e-12).y[:, -1]
    found = follow(drive, lengths, np.array([detuning]), np.array([kerr]), np.array([1j]))
    assert np.allclose(found[:, 0], y, atol=1e-5)


@pytest.mark.parametrize("kerr", [0, -2e-5, -3e-4])
def test_an_excursion_matches_all_the_fock_levels_it_passes(kerr):
    drive = np.array([0.1, 0.1j, 0.02, -0.1 - 0.03j, -0.06j])
    start, end, n = 0.5 - 1j, 0.3j, np.arange(70)
    energies = 0.01 + 3e-3 * n + kerr * n * (n - 1) / 2
    plain = held(np.diag(energies), qt.create(70).full(), drive, 16)
    plain = qt.displace(70, -end).full() @ plain @ qt.displace(70, start).full()
    (found,) = excursion.propagators(drive, np.full(5, 16.0), energies[None, :30], start, end)
    assert abs(found[:12, :4] - plain[:12, :4]).max() < 2e-4


@pytest.mark.parametrize("kind", ["ecd", "cnod"])
@pytest.mark.parametrize("beta", [0.2, 1, 2])
def test_pulses_make_the_gate_on_yale_ecd(kind, beta):
    assert gate_fidelity(YALE, kind, beta) > 0.999


def test_kerr_is_refined_away():
    device = replace_values(YALE, {"modes.c0.kerr_khz": -0.02, "dispersive.*.chi2_khz": -0.02})
    assert gate_fidelity(device, "ecd", 1) > 0.999


def test_an_ecd_goes_out_to_thirty_at_right_angles_and_changes_sides():
    paths = [
        excursion.frame_path(h, np.full(len(h), 4)) for h in gate_schedule(YALE, "ecd", 2)[1][0]
    ]
    first, second = (path[abs(path).argmax()] for path in paths)
    assert 28 < abs(first) <= 30
    assert first == pytest.approx(-second, rel=0.1)
    assert abs(first.real) < 0.1 * abs(first)


def test_only_a_cnod_has_no_weight_at_the_line_of_the_ground_state():
    cavity = Cavity((0, -2e-4), (0, 0), 1.8, 30, 4, 44, 12)
    for half in conditional_pulse("cnod", cavity, 1.0).halves:
        times = 4 * (np.arange(len(half)) + 0.5)
        assert abs(4 * half.sum()) < 1e-6
        assert abs(4 * half @ np.exp(-2e-4j * times)) == pytest.approx(0.5, abs=0.01)
        assert np.allclose(half, -half[::-1], atol=1e-6)
    for half in conditional_pulse("ecd", cavity, 1.0).halves:
        assert abs(4 * half.sum()) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("kind", ["ecd", "cnod"])
def test_pulses_keep_within_their_limits(kind):
    rng = np.random.default_rng(3)
    for _ in range(20):
        chi, drive, alpha = (
            -(10 ** rng.uniform(-4, -2.5)),
            10 ** rng.uniform(-1.5, 0),
            rng.uniform(2, 20),
        )
        step_ns = rng.choice([2.325, 4, 16])
        cavity = Cavity((0, chi), (1e-4 * chi, 2e-4 * chi), drive, alpha, step_ns, 32, 16)
        for half in conditional_pulse(kind, cavity, rng.uniform(0, 2)).halves:
            assert abs(half).max() <= drive
            assert abs(excursion.frame_path(half, np.full(len(half), step_ns))).max() <= alpha


def test_a_drive_too_weak_for_any_pulse_is_an_error():
    with pytest.raises(CompileError, match=r"no ECD pulse reaches \|β\| = 2"):
        conditional_pulse("ecd", Cavity((0, -0.01), (0, 0), 1e-9, 3, 16, 32, 16), 2.0)
