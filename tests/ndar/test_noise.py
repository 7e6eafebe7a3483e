import networkx as nx
import numpy as np
import pytest
import qutip
from ideal import ideal_probabilities
from scipy.stats import binom

from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.noise import gibbs, ladder, thermal_photons
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup
from fockstack.qaoa.ansatz import mixer

PATH = nx.path_graph(3)


def frequencies(setup):
    values = make_sampler(setup).sample(Loop(setup).ask()).values
    found = np.zeros(setup.problem.sizes)
    np.add.at(found, tuple(values.T), 1 / len(values))
    return found


def distance(first, second):
    return abs(first - second).sum() / 2


@pytest.mark.parametrize("loss", [0, 0.3, 0.99])
def test_at_zero_temperature_the_photons_lost_are_binomial(loss):
    levels = np.arange(6)
    assert ladder(6, loss) == pytest.approx(binom.pmf(levels[:, None], levels, 1 - loss))


def test_the_warm_ladder_is_the_lindblad_equation_whatever_the_coherences():
    d, loss, thermal = 4, 0.6, 0.3
    down = [np.sqrt(j) * qutip.projection(d, j - 1, j) for j in range(1, d)]
    jumps = [np.sqrt(1 + thermal) * L for L in down] + [np.sqrt(thermal) * L.dag() for L in down]
    state = qutip.rand_dm(d, seed=1)
    final = qutip.mesolve(qutip.num(d), state, [0, -np.log(1 - loss)], jumps).states[-1]
    assert ladder(d, loss, thermal) @ state.diag().real == pytest.approx(final.diag(), abs=1e-5)
    assert gibbs(d, thermal) == pytest.approx(qutip.steadystate(qutip.num(d), jumps).diag())


def test_temperature_sets_the_ratio_of_the_gibbs_state():
    first, second, _ = gibbs(3, thermal_photons(5.0, 100))
    assert second / first == pytest.approx(np.exp(-2.39962), rel=1e-4)  # h/k is 47.992 mK/GHz.
    assert thermal_photons(5.0, 0) == thermal_photons(5.0, 1e-3) == 0


@pytest.mark.parametrize("gauge", ["shift", "swap", "ladder"])
def test_without_noise_the_sampler_gives_qaoa_in_every_gauge(gauge):
    setup = Setup.of(PATH, 3, sampler="ideal", gauge=gauge, target=[2, 0, 1], loss=0, shots=40_000)
    assert distance(frequencies(setup), ideal_probabilities(setup.problem, setup.angles)) < 0.015


@pytest.mark.parametrize("attractor", [0, 2, (1, 0, 2)])
def test_full_loss_gives_the_target(attractor):
    options = {"target": [2, 0, 1], "loss": 1 - 1e-12, "attractor": attractor}
    assert frequencies(Setup.of(PATH, 3, sampler="ideal", **options))[2, 0, 1] == pytest.approx(1)


def test_dephasing_mixing_and_warm_loss_match_a_density_matrix():
    noise = {"dephasing": 0.4, "fidelity": 0.9, "loss": 0.2, "thermal": 0.2}
    angles = {"gamma": [0.6, 1.1], "beta": [0.15, 0.1]}
    setup = Setup.of(nx.path_graph(2), 3, sampler="ideal", shots=60_000, **noise, **angles)
    cost, rho = setup.problem.tables.dense(), np.full((9, 9), 1 / 9, dtype=complex)
    for gamma, beta in zip(*angles.values(), strict=True):
        rho = rho * np.exp(-1j * gamma * np.subtract.outer(cost, cost))
        rho = rho * np.kron(*[0.6 + 0.4 * np.eye(3)] * 2)
        both = np.kron(mixer(3, beta), mixer(3, beta))
        rho = both @ rho @ both.conj().T
    expected = np.kron(*[ladder(3, 0.2, 0.2)] * 2) @ (0.9 * rho.diagonal().real + 0.1 / 9)
    assert distance(frequencies(setup).ravel(), expected) < 0.008
    assert distance(frequencies(setup.changed(dephasing=0.0)).ravel(), expected) > 0.05


def test_loss_in_software_has_the_statistics_of_the_delay():
    options = {"sampler": "ideal", "target": [2, 0, 1], "loss": 0.7, "shots": 20_000}
    rounds = []
    for place in "delay", "software":
        setup = Setup.of(PATH, 3, loss_in=place, iterations=1, **options)
        assert Loop(setup).ask().loss == (0.7 if place == "delay" else 0)
        rounds += Loop(setup).finished(make_sampler(setup)).history
    assert rounds[0].loss == rounds[1].loss == 0.7
    assert rounds[0].mean == pytest.approx(rounds[1].mean, abs=5 * rounds[0].stderr)
    assert rounds[0].mean < 1.8  # Ideal QAOA gives 1.9.
