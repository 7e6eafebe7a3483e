import networkx as nx
import numpy as np
import pytest
from reference import ROOT

from fockstack.common.errors import InputError
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.devices.loading import load_device
from fockstack.devices.values import replace_values
from fockstack.ndar.analysis.attractor import find_attractor
from fockstack.ndar.analysis.loss_scan import Score, clearly_better, recommend, scan_losses
from fockstack.ndar.samplers.noise import thermal_photons
from fockstack.ndar.setup import Setup
from fockstack.simulation.sampler.sample import sample

EDGE = ROOT / "examples" / "edge.col"


def test_a_cold_device_pulls_to_vacuum_only_in_a_delay(cli):
    found = cli("attractor", EDGE, "-k", 3, "--shots", 2000, "--json").json
    assert found["attractor"] == {"1": 0, "2": 0}
    assert abs(found["circuit"]["strength"]) < 0.03
    assert 0.85 < found["limit"]["strength"] < 0.985  # Readout errors keep it from 1.
    for delay in found["delays"]:
        loss = delay["loss"]
        assert delay["delay_us"] == pytest.approx(-2700 * np.log(1 - loss), abs=0.02)
        assert delay["pull"]["populations"][0] == pytest.approx((1 + loss + loss**2) / 3, abs=0.025)
    assert found["gibbs_vacuum"][2] == pytest.approx(1 - np.exp(-47.992 * 4.53 / 100), abs=1e-3)
    assert not found["beats_no_loss"]


def test_the_text_recommends_a_loss(cli):
    text = cli("attractor", EDGE, "-k", 3, "--shots", 20, "--temperatures-mk", 35).out
    assert all(part in text for part in ("vacuum", "35 mK", "use --loss", "--loss-in software"))


def test_a_temperature_gives_what_the_pulses_of_a_device_that_warm_give():
    device = load_device("grid", 2)
    photons = {name: thermal_photons(m.frequency_ghz, 150) for name, m in device.modes.items()}
    warm = replace_values(device, {f"modes.{m}.thermal_population": n for m, n in photons.items()})
    fock = sample(compile_problem(EDGE, 3, device=warm, loss=0.8).schedule, 3000).fock
    found = find_attractor(EDGE, 3, shots=3000, temperatures_mk=[150])
    (delay,) = (delay for delay in found.delays if delay.loss == 0.8)
    assert delay.vacuum_by_temperature[0] == pytest.approx((fock == 0).mean(), abs=0.025)
    assert delay.pull.populations[0] > delay.vacuum_by_temperature[0] + 0.1


def test_a_larger_problem_wants_much_loss_but_not_all():
    setup = Setup.of(nx.gnm_random_graph(60, 250, seed=0), 3, sampler="uniform")
    scores = scan_losses(setup, 0, 0)
    assert 0.8 <= (loss := recommend(scores, 1)) <= 0.95
    assert clearly_better(scores[loss], scores[0], 1)


def test_the_shortest_delay_that_is_as_good_as_any_is_recommended():
    scores = {0: Score(9, 1), 0.5: Score(7, 1), 0.7: Score(5, 1), 0.8: Score(4.5, 1), 0.9: None}
    assert (recommend(scores, -1), recommend(scores, 1)) == (0.7, 0.5)


def test_a_negative_temperature_is_refused():
    with pytest.raises(InputError, match="temperature in mK is -1"):
        find_attractor(EDGE, 3, temperatures_mk=[-1])
