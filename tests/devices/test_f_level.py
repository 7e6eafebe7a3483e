"""The f level, sidebands and slow noise, beside the plain QuTiP model and closed forms."""

import numpy as np
import pytest
from replay import Model

from fockstack import Device, InputError
from fockstack.devices.hamiltonian import energies, jump_elements, slow_noise

MODE = {"frequency_ghz": 6.2, "t1_us": 900, "t2_us": 700, "t2_echo_us": 1400, "kerr_khz": -2}
ANCILLA = {"frequency_ghz": 4.6, "anharmonicity_mhz": -111, "t1_us": 56, "full_scale_mhz": 12}
OWN_F = {"t2_us": 47, "t2_echo_us": 65, "t1_f_us": 25, "t2_gf_us": 36, "thermal_population": 0.02}
LINK = {"ancilla": "q", "mode": "c"}


def device(own=OWN_F, chi_f_khz=-384):
    data = {
        "version": 1,
        "name": "one-cell",
        "modes": {"c": MODE},
        "ancillas": {"q": ANCILLA | own},
        "dispersive": [LINK | {"chi_khz": -208, "chi2_khz": 3, "chi_f_khz": chi_f_khz}],
        "sidebands": {"s": LINK | {"full_scale_mhz": 1.3, "stark_mhz": -40}},
    }
    return Device.from_data(data, "lab.toml")


@pytest.mark.parametrize("given", [device(), device({"t2_us": 47}, None)])
def test_energies_and_jumps_are_those_of_the_plain_model(given):
    levels = {"c": 5, "q": 4}
    plain = Model(given.to_data(), levels)
    assert energies(given, levels).ravel() == pytest.approx(plain.static().diag(), abs=1e-14)
    ours = [np.kron(m, np.eye(4)) for m in jump_elements(given, "c", 5).matrices() if m.any()]
    ours += [np.kron(np.eye(5), m) for m in jump_elements(given, "q", 4).matrices() if m.any()]
    assert np.allclose(ours, [jump.full() for jump in plain.jumps()], rtol=1e-12, atol=0)


def test_slow_noise_completes_the_ramsey_decay():
    t2_ns, echo_ns = 47e3, 65e3
    assert t2_ns / echo_ns + (slow_noise(device(), "q") * t2_ns) ** 2 / 2 == pytest.approx(1)
    assert slow_noise(device({"t2_us": 47}), "q") == 0


def test_a_sideband_knows_its_operator_and_carrier():
    channel = device().channels["s"]
    assert channel.carrier_hz == 4_600_000_000 + 4_489_000_000 - 6_200_000_000
    operator = np.kron(*channel.factors({"q": 4, "c": 3})).reshape(4, 3, 4, 3)
    assert operator[2, 1, 0, 2] == pytest.approx(2**0.5)
    assert np.count_nonzero(operator) == 2
    assert channel.stark_shift_mhz(0.65j) == pytest.approx(-10)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"t2_us": 47, "t2_echo_us": 40}, "t2_echo_us is 40, but an echo cannot"),
        ({"t2_echo_us": 113}, "t2_echo_us is 113, but T2 cannot exceed 2·T1 = 112"),
        ({"t2_gf_us": 57}, "t2_gf_us is 57, but T2 cannot exceed 2·T1 of f = 56"),
    ],
)
def test_impossible_times_are_refused(own, message):
    with pytest.raises(InputError, match=message):
        device(own)


def test_misreads_may_differ_for_g_and_e():
    readout = device({"readout": {"error_g": 0.003, "error_e": 0.014}}).ancillas["q"].readout
    assert readout.confusion()[1].tolist() == pytest.approx([0.003, 0.986, 0.986])
    assert readout.confusion(3, 4).sum(axis=0) == pytest.approx(np.ones(4))
