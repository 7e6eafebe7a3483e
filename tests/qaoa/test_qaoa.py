import functools
from dataclasses import replace

import logical
import networkx as nx
import numpy as np
import pytest
from ideal import ideal_probabilities
from scipy.linalg import expm
from scipy.optimize import approx_fprime

from fockstack.common.errors import FockstackWarning, InputError, TooLargeError
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.problems.constraints import Forbid
from fockstack.problems.problem import Problem, max_k_colorable
from fockstack.qaoa import lightcone
from fockstack.qaoa.angles import choose_angles, ideal_mean
from fockstack.qaoa.ansatz import Angles, mixer
from fockstack.qaoa.parts import split
from fockstack.qaoa.statevector import StateVector


def shift_sum(d):
    return np.roll(np.eye(d), 1, 0) + np.roll(np.eye(d), -1, 0)


@pytest.mark.parametrize("d", range(1, 7))
def test_the_mixer_is_the_exponential_of_shifts(d):
    assert mixer(d, 0.37) == pytest.approx(expm(-0.37j * shift_sum(d)))


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_circuit_and_state_vector_match_dense_matrices(layers):
    rng, sizes = np.random.default_rng(layers), [3, 2, 4, 3]
    problem = logical.random_problem(rng, sizes)
    angles = Angles(rng.normal(size=layers), rng.normal(size=layers))
    b = sum(
        functools.reduce(
            np.kron, [shift_sum(d) if j == i else np.eye(d) for j, d in enumerate(sizes)]
        )
        for i in range(4)
    )
    cost, state = problem.values(list(np.ndindex(*sizes))), np.full(72, 72**-0.5)
    for gamma, beta in zip(angles.gamma, angles.beta, strict=True):
        state = expm(-1j * beta * b) @ (np.exp(-1j * gamma * cost) * state)
    expected = abs(state.reshape(sizes)) ** 2
    assert ideal_probabilities(problem, angles) == pytest.approx(expected)
    assert logical.probabilities(qaoa_circuit(problem, angles)) == pytest.approx(expected)
    assert ideal_mean(problem, angles) == pytest.approx(expected.ravel() @ cost)


@pytest.mark.parametrize("seed", range(12))
def test_the_light_cone_is_exact(seed, monkeypatch):
    """With triangles, mixed sizes, penalties, restricted values, and in several batches."""
    monkeypatch.setattr(lightcone, "_ENTRIES_AT_ONCE", 2000)
    rng = np.random.default_rng(seed)
    options = {
        "allowed": {0: (0, 2)},
        "enforce": ("auto", "penalty")[seed % 2],
        "minimise": seed > 5,
    }
    problem = logical.random_problem(rng, [3, *rng.integers(1, 5, 5)], **options)
    angles = Angles(rng.normal(size=1), rng.normal(size=1))
    expected = ideal_probabilities(problem, angles).ravel() @ problem.tables.dense()
    assert ideal_mean(problem, angles) == pytest.approx(expected)


@pytest.mark.parametrize(("k", "gamma"), [(2, np.pi / 2), (2, np.pi), (4, np.pi)])
def test_the_light_cone_survives_factors_of_zero(k, gamma):
    problem, angles = max_k_colorable(nx.wheel_graph(5), k), Angles((gamma,), (0.3,))
    expected = ideal_probabilities(problem, angles).ravel() @ problem.tables.dense()
    assert ideal_mean(problem, angles) == pytest.approx(expected)


def test_the_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    state, point = (
        StateVector(logical.random_problem(rng, [3, 5, 4]).hamiltonian),
        rng.normal(size=4),
    )
    expected = approx_fprime(point, lambda x: state.probabilities(x[:2], x[2:]) @ state.cost)
    assert state.mean_and_gradient(point[:2], point[2:])[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("k", "share"), [(2, 0.692450), (3, 0.858073)])
def test_the_best_single_layer_on_the_petersen_graph(k, share):
    problem = max_k_colorable(nx.petersen_graph(), k)
    angles = choose_angles(problem)
    assert ideal_mean(problem, angles) / 15 == pytest.approx(share, abs=1e-6)
    expected = {2: (np.arctan(0.5**0.5), np.pi / 16), 3: (0.73923, 0.25625)}[k]
    assert (*angles.gamma, *angles.beta) == pytest.approx(expected, abs=5e-5)


def test_two_layers_reach_the_known_optimum_of_a_ring():
    """p layers cut (2p + 1)/(2p + 2) of a long ring's edges."""
    problem = max_k_colorable(nx.cycle_graph(10), 2)
    assert ideal_mean(problem, choose_angles(problem, 2)) == pytest.approx(10 * 5 / 6, abs=1e-5)


@pytest.mark.parametrize("layers", [1, 2])
def test_angles_follow_the_scale_of_the_weights(layers):
    problem = max_k_colorable(nx.wheel_graph(5), 3)
    heavy = replace(problem, binary={pair: 1e6 * t for pair, t in problem.binary.items()})
    expected, found = choose_angles(problem, layers), choose_angles(heavy, layers)
    assert np.array(found.gamma) * 1e6 == pytest.approx(expected.gamma, abs=1e-3)
    assert found.beta == pytest.approx(expected.beta, abs=1e-3)


def test_given_angles_are_kept_and_the_rest_optimised():
    problem = max_k_colorable(nx.wheel_graph(5), 3)
    grid = np.linspace(-1.5, 1.5, 31)
    found = choose_angles(problem, gamma=0.3)
    assert found.gamma == (0.3,)
    assert all(ideal_mean(problem, found) >= ideal_mean(problem, Angles([0.3], [b])) for b in grid)
    found = choose_angles(problem, beta=[-0.2])
    assert found.beta == (-0.2,)
    assert all(ideal_mean(problem, found) >= ideal_mean(problem, Angles([g], [-0.2])) for g in grid)
    assert choose_angles(problem, gamma=[0.2, 0.4]).gamma == (0.2, 0.4)


@pytest.mark.parametrize("seed", range(6))
def test_more_layers_are_never_worse(seed):
    problem = logical.random_problem(np.random.default_rng(seed), (3, 2, 4, 3), minimise=seed % 2)
    if seed > 3:
        problem = replace(problem, enforce="mixer", constraints=[Forbid((0, 3), np.eye(3))])
    means = [problem.sign * ideal_mean(problem, choose_angles(problem, p)) for p in range(1, 5)]
    assert (np.diff(means) >= -1e-9).all()


def test_light_cones_and_components_give_the_mean_of_the_whole_state():
    rng = np.random.default_rng(0)
    pairs = [*nx.path_graph(14).edges, (3, 5), (14, 15)]
    unary = {i: rng.normal(size=2) for i in range(0, 17, 2)}
    binary = {pair: rng.normal(size=(2, 2)) for pair in pairs}
    problem, angles = Problem(range(17), (2,) * 17, unary, binary, offset=3), Angles((1, 2), (3, 4))
    assert split(problem.hamiltonian, problem.tables, 2, 2**17) is not None
    expected = ideal_probabilities(problem, angles).ravel() @ problem.tables.dense()
    assert ideal_mean(problem, angles) == pytest.approx(expected)
    ring = max_k_colorable(nx.cycle_graph(16), 2)
    assert max(len(part.cost.sizes) for part in split(ring.tables, ring.tables, 2, 2**16)) == 6
    expected = ideal_probabilities(ring, angles).ravel() @ ring.tables.dense()
    assert ideal_mean(ring, angles) == pytest.approx(expected)


def test_a_long_ring_reaches_the_known_optimum_of_each_depth_but_has_no_state():
    problem = max_k_colorable(nx.cycle_graph(500), 2)
    for layers in 1, 2, 3:
        best = 500 * (2 * layers + 1) / (2 * layers + 2)  # Farhi et al., arXiv:1411.4028.
        assert ideal_mean(problem, choose_angles(problem, layers)) == pytest.approx(best, abs=0.01)
    with pytest.raises(TooLargeError, match="500 qudits"):
        ideal_probabilities(problem, Angles((0.1, 0.2), (0.2, 0.1)))


def test_layers_whose_mean_is_out_of_reach_are_left_idle():
    problem = max_k_colorable(nx.complete_graph(30), 2)
    with pytest.warns(FockstackWarning, match="left idle.*linear ramp.*--gamma="):
        deep = choose_angles(problem, 2)
    assert ideal_mean(problem, deep) == ideal_mean(problem, choose_angles(problem))
    assert ideal_mean(problem, Angles((0.1, 0.2), (0.2, 0.1))) is None


def test_a_graph_without_edges():
    problem = max_k_colorable(nx.empty_graph(3), 3)
    assert [ideal_mean(problem, choose_angles(problem, layers)) for layers in (1, 2)] == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": 0}, "layers is 0"),
        ({"layers": 2, "gamma": [1]}, "gamma has 1 angles, but must have 2"),
        ({"gamma": [1], "beta": [1, 2]}, "beta has 2"),
        ({"beta": [np.nan]}, "finite"),
    ],
)
def test_bad_angles_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        choose_angles(max_k_colorable(nx.path_graph(2), 3), **options)
