"""The sampler's tensor networks, beside plain NumPy, the master equation and ideal QAOA."""

import networkx as nx
import numpy as np
import pytest
from pulse_level import EDGE
from scipy.linalg import expm
from scipy.stats import chi2
from simulated import shares, with_lifetimes

from fockstack.common.errors import TooLargeError
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast.engine import populations
from fockstack.simulation.sampler import choice, classical_gates, networks
from fockstack.simulation.sampler import sample as sampling
from fockstack.simulation.sampler.blocks import in_order
from fockstack.simulation.sampler.contraction import narrow_contraction
from fockstack.simulation.sampler.sample import sample
from fockstack.simulation.sampler.steps import CoreStep, Pulses, prepare
from fockstack.simulation.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore:the cutoff of", "ignore:this schedule is expected")


@pytest.fixture
def always_networks(monkeypatch):
    def as_networks(schedule, system, gates):
        blocks = in_order(system, gates)
        return networks.Networks(prepare(schedule, system, blocks), blocks, "Sampling", 10**9)

    monkeypatch.setattr(sampling, "gate_by_gate", as_networks)


def compiled(graph, k=3, **options):
    defaults = {"mixer_gates": "snap", "checks": "none", "gamma": [0.7], "beta": [0.3]}
    return compile_problem(graph, k, **defaults | options).schedule


def agrees(played, rows, **options):
    """Pearson's test against the fast engine, with all leakage as one more outcome."""
    levels = {variable.mode: len(variable.values) for variable in played.variables}
    exact = populations(played, levels, **options).probabilities
    expected, found = (
        len(rows) * np.append(p, 1 - p.sum()) for p in (exact, shares(rows, exact.shape))
    )
    return chi2.sf(((found - expected) ** 2 / (expected + 1)).sum(), exact.size) > 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_each_environment_is_the_sum_over_all_other_tables_as_they_then_are(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4, 9).tolist()

    def table(scope):
        shape = [sizes[variable] for variable in scope]
        return scope, rng.normal(size=shape) + 1j * rng.normal(size=shape)

    scopes = [tuple(rng.permutation(9)[: rng.integers(4)].tolist()) for _ in range(1 + 2 * seed)]
    factors, wanted, seen = [*map(table, scopes)], range(0, len(scopes), 2), []
    for index, found in narrow_contraction(scopes, sizes).environments(factors, wanted):
        factors[index] = scopes[index], np.ones_like(factors[index][1])
        operands = [x for scope, own in factors for x in (own, scope)]
        expected = np.einsum(*operands, scopes[index], optimize="greedy")
        np.testing.assert_allclose(found, expected / np.linalg.norm(expected), atol=1e-5)
        factors[index] = table(scopes[index])
        seen.append(index)
    assert sorted(seen) == list(wanted)


def test_a_long_chain_neither_overflows_nor_recurses():
    scopes = [(0,), *((n, n + 1) for n in range(3000))]
    factors = [(scope, np.full([2] * len(scope), 9, np.complex64)) for scope in scopes]
    ((_, found),) = narrow_contraction(scopes, [2] * 3001).environments(factors, [0])
    np.testing.assert_allclose(found, 0.5**0.5, atol=1e-5)


def step_of(operator, shape, new_shape):
    pulses = Pulses((0, 0), 0, None, operator, 0.0, [])
    return CoreStep((0, 1), *((1, a, 1, b, 1) for a, b in (shape, new_shape)), (), pulses)


@pytest.mark.parametrize("kind", ["phase", "swap"])
def test_a_gates_residue_is_right_to_first_order_and_the_rest_is_reported(kind):
    rng, new_shape = np.random.default_rng(1), (2, 3) if kind == "swap" else (3, 2)
    ideal = np.diag(np.kron(*(0.99 * np.exp(1j * rng.normal(size=d)) for d in (3, 2))))
    ideal = ideal.reshape(3, 2, 6).swapaxes(0, 1).reshape(6, 6) if kind == "swap" else ideal
    generator = rng.normal(size=(6, 6))
    exact = ideal @ expm(4e-4j * (generator + generator.T))
    gate = classical_gates.classical_gate(step_of(exact, (3, 2), new_shape), kind)
    table = np.outer(*gate.factors) if kind == "swap" else gate.factors
    plain = (abs(ideal) > 0) * table.ravel() / abs(table.ravel()) * np.sqrt(np.ravel(gate.survival))
    wanted, bare, rare = (np.outer(k, k.conj()) / 6 for k in (exact, plain, gate.gathered))
    mean = bare + (rare - bare) / gate.period
    distance, without = (np.linalg.norm(own - wanted, "nuc") / 2 for own in (mean, bare))
    assert distance == pytest.approx(gate.error, rel=0.2)
    assert distance < without / 15


def test_pulses_that_do_not_match_their_record_are_not_taken_as_classical():
    swap = np.eye(9).reshape(3, 3, 9).swapaxes(0, 1).reshape(9, 9)
    entangling = swap * np.exp(1j * np.outer(range(3), range(3))).ravel()
    for operator, kind in (swap, "phase"), (np.eye(9), "swap"), (entangling, "swap"):
        assert classical_gates.classical_gate(step_of(operator, (3, 3), (3, 3)), kind) is None


@pytest.mark.usefixtures("always_networks")
class TestBesideTheFastEngine:
    def test_a_routed_triangle_with_errors_in_most_shots(self):
        played = with_lifetimes(compiled(nx.complete_graph(3), k=2), 0.1)
        samples = sample(played, 1500, cutoff=6, threads=1)
        assert samples.projections > 0.5
        assert agrees(played, samples.fock, cutoff=6)

    @pytest.mark.slow
    @pytest.mark.parametrize("checks", ["flag", "reset"])
    def test_two_layers_with_checks(self, checks):
        played = compiled(EDGE, k=2, checks=checks, gamma=[0.7, 1.1], beta=[0.3, 0.5])
        played = with_lifetimes(played, 0.3)
        samples = sample(played, 2500, cutoff=6, threads=1)
        assert samples.results.any()
        assert samples.kept.mean() == pytest.approx(simulate(played, cutoff=6).kept, abs=0.035)
        assert agrees(played, samples.fock[samples.kept], cutoff=6)

    @pytest.mark.slow
    def test_cross_kerr_between_cells_and_a_cell_that_is_empty(self):
        data = compiled(nx.complete_graph(3), k=2, device="grid:2x2").to_data()
        pairs = (coupler["modes"] for coupler in data["device"]["couplers"].values())
        data["device"]["cross_kerr"] = [{"modes": pair, "rate_khz": -1.0} for pair in pairs]
        played = Schedule(**data)
        samples = sample(played, 2000, noise=False, threads=1)
        assert samples.reordering_error > 0
        assert agrees(played, samples.fock, noise=False)

    def test_shots_depend_on_their_number_and_the_seed_alone(self):
        played = with_lifetimes(compiled(EDGE, k=2), 0.2)
        whole = sample(played, 60, seed=7, threads=1)
        assert (
            sample(played, range(11, 50), seed=7, threads=3).levels == whole.levels[11:50]
        ).all()
        assert (sample(played, 60, seed=8).levels != whole.levels).any()


def test_small_problems_keep_their_cores():
    assert sample(compiled(EDGE, k=2), 1).reordering_error == 0


@pytest.mark.slow
def test_thirty_qutrits_cut_as_many_edges_as_ideal_qaoa(monkeypatch):
    monkeypatch.setattr(choice, "LITTLE_WORK", 0)  # At this size cores would still be chosen.
    monkeypatch.setattr(choice, "BYTES_AN_AMPLITUDE", 10**6)
    graph = nx.random_regular_graph(3, 30, seed=1)
    compilation = compile_problem(graph, 3, mixer_gates="snap", checks="none")
    samples = sample(compilation, 100, noise=False, threads=1)
    place = {node: index for index, node in enumerate(graph)}
    cuts = sum(samples.fock[:, place[a]] != samples.fock[:, place[b]] for a, b in graph.edges)
    assert compilation.ideal_mean > 36  # Uniform shots cut 30.
    assert cuts.mean() == pytest.approx(compilation.ideal_mean, abs=3.5 * cuts.std() / 10)
    assert 0 < samples.reordering_error < 0.02


def test_networks_that_errors_make_too_wide_are_refused_or_left_to_the_cores(monkeypatch):
    played = compiled(nx.complete_graph(3), k=2)
    monkeypatch.setattr(choice, "LITTLE_WORK", 0)
    monkeypatch.setattr(choice, "WIDENING", 0)
    assert sample(played, 1).reordering_error == 0
    monkeypatch.setattr(choice, "BYTES_AN_AMPLITUDE", 10**18)
    assert sample(played, 1).reordering_error > 0
    monkeypatch.setattr(networks, "_HEADROOM", 10**12)
    with pytest.raises(TooLargeError, match=r"3 qudits needs \S+ .B of memory"):
        sample(played, 1)
