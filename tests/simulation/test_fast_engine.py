import math

import numpy as np
import pytest
from handmade import amplitude_mhz, cells, pulse, schedule
from reference import replay, total_variation
from scipy.stats import binom, poisson
from simulated import SHORT_LIVED, distance, qudits, random_schedule

from fockstack.common.errors import FockstackWarning, InputError
from fockstack.devices.model import Device
from fockstack.simulation.fast import channels
from fockstack.simulation.fast.engine import populations
from fockstack.simulation.reference import engine as qutip_engine
from fockstack.simulation.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore:the cutoff of")


def displace(alpha, start_ns=0, mode="c0"):
    return pulse(mode, start_ns, np.sign(alpha) * amplitude_mhz(abs(alpha), 32), 32)


def beside_qutip(played, cutoff, noise):
    device = played.device
    levels = dict.fromkeys(device.modes, cutoff) | dict.fromkeys(device.ancillas, 3)
    found = populations(played, levels, noise=noise, cutoff=cutoff)
    return found, distance(found.probabilities, qutip_engine.populations(played, levels, noise))


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(("seed", "count", "cross_kerr_khz"), [(0, 1, 0), (1, 2, 0), (2, 2, -20)])
def test_random_pulses_agree_with_qutip(seed, count, cross_kerr_khz, noise):
    _, apart = beside_qutip(random_schedule(seed, count, cross_kerr_khz), 4, noise)
    assert apart < (3e-4 if noise else 3e-5)


def test_random_pulses_agree_with_the_independent_replay():
    played = random_schedule(5, count=1)
    expected = replay(played, noise=True, cutoff=5)
    found = simulate(played, cutoff=5)
    assert total_variation(found.probabilities, expected["probabilities"]) < 2e-4
    assert found.leakage == pytest.approx(expected["leakage"], abs=2e-4)


def test_two_modes_on_one_ancilla_agree_with_qutip():
    played = random_schedule(3, cross_kerr_khz=-50)
    data = played.device.to_data()
    del data["ancillas"]["q1"]
    data["dispersive"][1] |= {"ancilla": "q0", "chi_khz": -1300}
    body = tuple(play for play in played.body if play.channel != "q1")
    shared = played.model_copy(update={"device": Device(**data), "body": body})
    assert beside_qutip(shared, 4, noise=True)[1] < 3e-4


@pytest.mark.parametrize("thermal", [0, 0.05])
def test_a_long_pulse_on_one_of_two_entangled_cells_goes_through_its_channel(monkeypatch, thermal):
    ancilla = {"t1_us": 20, "t2_us": 10, "thermal_population": thermal}
    device, used = cells(2, mode={"t1_us": 200, "t2_us": 100}, ancilla=ancilla), []
    rng, through_channel = np.random.default_rng(0), channels.through_channel
    body = [displace(0.7), displace(0.5, mode="c1"), pulse("b0", 32, 2.0, 48)]
    for ancilla in ("q0", "q1"):
        body.append(pulse(ancilla, 80, rng.normal(size=2) @ [1, 1j], 1600, detuning_mhz=-2.0))
    body += [pulse("b0", 1680, 2.0, 48), displace(-0.4, 1728)]
    monkeypatch.setattr(
        channels, "through_channel", lambda *a: used.append(a) or through_channel(*a)
    )
    found, apart = beside_qutip(schedule(device, body), 4, noise=True)
    assert len(used) == 2 and apart < 3e-4
    monkeypatch.setattr(channels, "_SLICES_A_CHANNEL", math.inf)
    direct = populations(schedule(device, body), found.system.levels, cutoff=4)
    assert len(used) == 2 and distance(found.probabilities, direct.probabilities) < 1e-5
    assert found.truncation == pytest.approx(direct.truncation, rel=1e-4)


def test_trajectories_take_over_from_a_large_density_matrix(monkeypatch):
    played, kept = random_schedule(1), {"c0": 2, "c1": 2}
    exact = populations(played, kept, cutoff=4)
    monkeypatch.setattr(channels, "MOST_STATES", 20)
    found = populations(played, kept, cutoff=4)
    assert (exact.method, found.method) == ("density matrix", "trajectories")
    assert (
        0 < abs(found.probabilities - exact.probabilities).max() < 4 * found.standard_error < 0.01
    )


def test_a_coherent_state_stays_one_as_it_decays():
    played = schedule(cells(mode={"t1_us": 1000}), [displace(1.5)], body_ns=700_016)
    found = populations(played, {"c0": 8})
    np.testing.assert_allclose(
        found.probabilities, poisson.pmf(range(8), 2.25 / math.exp(0.7)), atol=1e-5
    )


def test_heating_ends_in_the_thermal_state():
    device = cells(mode={"t1_us": 10, "thermal_population": 0.2})
    found = populations(schedule(device, [], body_ns=1e6, variables=qudits("c0")), {"c0": 4})
    np.testing.assert_allclose(found.probabilities, (0.2 / 1.2) ** np.arange(4) / 1.2, atol=1e-8)


@pytest.mark.parametrize("wait_ns", [300, 20_000])
def test_ramsey_fringes_decay_at_t2(wait_ns):
    device = cells(ancilla={"t1_us": 40, "t2_us": 25, "anharmonicity_mhz": -1e5})
    half = amplitude_mhz(math.pi / 4, 4)
    pulses = [pulse("q0", start, half, 4, detuning_mhz=0.07) for start in (0, wait_ns)]
    fringe = math.cos(2e-3 * math.pi * 0.07 * wait_ns) * math.exp(-wait_ns / 25_000)
    found = populations(schedule(device, pulses), {"q0": 2})
    assert found.probabilities[1] == pytest.approx((1 + fringe) / 2, abs=2e-4)


def test_a_long_held_sample_saturates_the_ancilla():
    device = cells(ancilla={"t1_us": 2, "t2_us": 1})
    found = populations(schedule(device, [pulse("q0", 0, 0.05, 40_000)]), {"q0": 2})
    saturation = (2 * 2e-3 * math.pi * 0.05) ** 2 * 2000 * 1000
    assert found.probabilities[1] == pytest.approx(saturation / (1 + saturation) / 2, abs=5e-4)


def test_a_beamsplitter_shares_photons_binomially():
    pulses = [displace(1.0), pulse("b0", 32, amplitude_mhz(0.5, 64), 64)]
    found = populations(schedule(cells(2), pulses), {"c0": 4, "c1": 4}, noise=False).probabilities
    shared = [found[3 - n, n] / poisson.pmf(3, 1) for n in range(4)]
    np.testing.assert_allclose(shared, binom.pmf(range(4), 3, math.sin(0.5) ** 2), atol=1e-7)


@pytest.mark.parametrize("engine", ["fast", "sampler"])
@pytest.mark.parametrize("noise", [False, True])
def test_a_short_pulse_after_a_10_ms_idle_is_played(engine, noise):
    pulses = [displace(0.8), displace(-0.8, start_ns=10_000_000)]
    played = schedule(cells(mode={"t1_us": 5000}), pulses, variables=qudits("c0"))
    found = simulate(played, noise=noise, engine=engine, shots=4000).probabilities
    left = 0.8 * (1 - math.exp(-1)) if noise else 0
    tolerance = 1e-5 if engine == "fast" else 0.02
    assert list(found.values()) == pytest.approx(poisson.pmf(range(3), left**2), abs=tolerance)


def test_a_long_idle_between_pulses_agrees_with_qutip():
    first = [displace(0.7), pulse("q0", 32, [3, 3j], detuning_mhz=-1)]
    second = [pulse("q0", 9000, [3, 2]), displace(-0.7, 9032)]
    played = schedule(cells(**SHORT_LIVED), first + second)
    assert beside_qutip(played, 5, noise=True)[1] < 1e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("engine", ["fast", "qutip", "sampler"])
class TestCutoff:
    @staticmethod
    def there_and_back(alpha=2.5):
        """Ends near vacuum, so only the way there shows how many levels it needs. The play on the
        ancilla keeps the two displacements out of a displaced frame.
        """
        pulses = [displace(alpha), pulse("q0", 32, 1e-3), displace(0.3 - alpha, start_ns=48)]
        return schedule(cells(), pulses, variables=qudits("c0"))

    def test_is_raised_until_the_highest_level_stays_empty(self, engine):
        found = simulate(self.there_and_back(), noise=False, engine=engine)
        assert found.cutoff > 18
        assert found.population_at_cutoff < 1e-4
        assert found.probabilities["0"] == pytest.approx(math.exp(-0.09), abs=0.03)

    def test_stays_with_a_warning_if_it_nearly_serves_and_more_is_dear(self, engine, monkeypatch):
        monkeypatch.setattr("fockstack.simulation.model.cutoff._DEAR_BYTES", 0)
        with pytest.warns(FockstackWarning, match="used only if you ask for it"):
            found = simulate(self.there_and_back(2.1), noise=False, engine=engine)
        assert found.cutoff == 14
        assert 1e-4 < found.population_at_cutoff < 5e-3
        assert found.probabilities["0"] == pytest.approx(math.exp(-0.09), abs=0.03)

    def test_is_reported_when_it_was_set_too_low(self, engine):
        with pytest.warns(FockstackWarning, match="cutoff of 8 Fock levels is too low"):
            found = simulate(self.there_and_back(), engine=engine, cutoff=8)
        assert found.population_at_cutoff > 0.1


def test_elements_that_nothing_drives_stay_empty():
    found = populations(schedule(cells(2), [displace(0.5)]), {"q1": 2, "c0": 2}).probabilities
    np.testing.assert_allclose(found, [poisson.pmf(range(2), 0.25), [0, 0]], atol=1e-5)
    with pytest.raises(InputError, match="'c7' is not a mode"):
        populations(schedule(cells(), [displace(0.5)]), {"c7": 2})
