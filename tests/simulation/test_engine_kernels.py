"""Each kernel beside the plain NumPy or SciPy that it stands for."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.stats import kstest

from fockstack.common.parallel.threads import shot_streams
from fockstack.simulation.fast.propagator_kernels import step_propagators
from fockstack.simulation.sampler.core_kernels import apply_gate
from fockstack.simulation.sampler.jump_kernels import uniforms
from fockstack.simulation.sampler.qudit_kernels import apply_to_qudits, zeros_for
from fockstack.simulation.sampler.shot_kernels import draw_kets

LEVELS = [3, *(pytest.param(d, marks=pytest.mark.slow) for d in (2, 4, 5))]
SHAPES = [
    (1, 1, 1, 1, 1),
    (500, 3, 1, 1, 1),
    (301, 3, 1, 1, 3),
    (90, 4, 1, 1, 9),
    (2, 3, 1, 1, 1000),
    (7, 3, 5, 2, 1),
    (30, 3, 3, 3, 27),
    (1, 3, 400, 3, 1),
    (2, 2, 3, 4, 300),
]


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def tuned(cores, gates, shape):
    zeros, gates = (np.complex64(0),) * shape[1], gates.astype(np.complex64)
    return [apply_to_qudits(*pair, shape, zeros) for pair in zip(cores, gates, strict=True)]


def as_cores(states):
    flat = states.reshape(len(states), -1)
    return np.concatenate([flat.real, flat.imag], axis=1).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("grow", [0, 1])
def test_gates_on_a_core_are_the_tensor_contraction(shape, grow):
    rng = np.random.default_rng(shape)
    outer, a, middle, b, inner = shape
    new_shape = (outer, a + grow, middle, b, inner)
    states, gates = gaussian(rng, 2, *shape), gaussian(rng, 3, a + grow, b, a, b)
    gates[1] *= rng.random(gates[1].shape) < 0.4
    gates[2, 0] = 0
    rows = np.array([1, 0, 1])
    expected = as_cores(np.einsum("kcdab,koambi->kocmdi", gates, states[rows]))
    out = np.full_like(expected, np.nan)
    matrices = gates.reshape(3, -1, a * b).astype(np.complex64)
    for core, matrix, row in zip(as_cores(states[rows]), matrices, out, strict=True):
        apply_gate(core, matrix, shape, new_shape, row)
    np.testing.assert_allclose(out, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("outer", "inner"), [(1, 1), (500, 1), (170, 3), (43, 10), (30, 15), (9, 27), (2, 700)]
)
@pytest.mark.parametrize("d", LEVELS)
def test_a_gate_on_one_qudit_is_the_tensor_contraction(outer, inner, d):
    rng = np.random.default_rng([outer, inner])
    states, gates = gaussian(rng, 2, outer, d, inner), gaussian(rng, 2, d, d)
    cores = as_cores(states)
    assert all(tuned(cores, gates, (outer, d, 1, 1, inner)))
    np.testing.assert_allclose(cores, as_cores(gates[:, None] @ states), atol=2e-5)


@pytest.mark.parametrize(
    ("outer", "middle", "inner"),
    [
        (1, 1, 1),
        (900, 3, 1),
        (31, 1, 15),
        (3, 100, 1),
        (5, 11, 7),
        (30, 2, 9),
        (30, 5, 27),
        (2, 1, 2500),
    ],
)
@pytest.mark.parametrize("d", LEVELS)
def test_two_qudit_gates_are_taken_only_if_they_conserve_photons(outer, middle, inner, d):
    shape = outer, d, middle, d, inner
    rng, photons = np.random.default_rng(shape), np.add.outer(range(d), range(d))
    states, gates = gaussian(rng, 2, *shape), gaussian(rng, 2, d, d, d, d)
    gates[1] *= np.equal.outer(photons, photons)
    cores = as_cores(states)
    assert tuned(cores, gates.reshape(2, d * d, d * d), shape) == [False, True]
    states[1] = np.einsum("cdab,oambi->ocmdi", gates[1], states[1])
    np.testing.assert_allclose(cores, as_cores(states), atol=2e-5)


@pytest.mark.parametrize("shape", [(300, 3, 9, 3, 1), (3, 3, 900, 3, 1)])
def test_a_gate_that_loses_d_photons_is_left_to_the_general_kernel(shape):
    rng, photons = np.random.default_rng(shape), np.add.outer(range(3), range(3)).ravel()
    gates = gaussian(rng, 1, 9, 9) * np.equal.outer(photons + 3, photons)
    cores = as_cores(gaussian(rng, 1, *shape))
    before = cores.copy()
    assert not any(tuned(cores, gates, shape))
    np.testing.assert_array_equal(cores, before)


def test_only_large_cores_of_small_qudits_get_tuned_kernels():
    assert zeros_for([(3**3, 3, 1, 3, 3**3), (6**4, 6, 1, 6, 1)]) is None
    assert len(zeros_for([(2**13, 2, 1, 2, 1), (4**6, 4, 1, 4, 1)])) == 4


@pytest.mark.parametrize("shape", SHAPES)
def test_the_mean_of_drawn_kets_is_the_partial_trace(shape):
    rng, (_, a, _, b, _) = np.random.default_rng(shape), shape
    # Most of the weight is in a few kets, so a draw that ignored it would be far off.
    state = gaussian(rng, *shape) * rng.lognormal(0, 2, (shape[0], 1, shape[2], 1, shape[4]))
    state *= 0.3 / np.linalg.norm(state)
    kets = np.empty((20_000, a * b), complex)
    draw_kets(as_cores(state[None])[0], shape, shot_streams(1, range(len(kets))), kets)
    expected = np.einsum("oambi,ocmdi->abcd", state, state.conj()).reshape(a * b, -1)
    np.testing.assert_allclose(np.linalg.norm(kets, axis=1), 0.3, rtol=1e-5)
    np.testing.assert_allclose(kets.T @ kets.conj() / len(kets), expected, atol=0.3**2 * 0.01)


@pytest.mark.parametrize("merged", [1, 2, 5])
def test_step_propagators_are_products_of_exponentials(merged):
    rng = np.random.default_rng(merged)
    sizes, steps_ns = np.array([1, 3, 2, 9]), np.array([16, 16, 16, 0.5, 40])
    diagonal = rng.normal(size=15) - 0.01j * rng.random(15)
    blocks = [[np.tril(rng.normal(size=(n, n)), -1) for n in sizes] for _ in range(2)]
    raising = np.array([np.concatenate([b.ravel() for b in channel]) for channel in blocks])
    drives = 0.1 * gaussian(rng, 5, 2)
    drives[1] = drives[0]
    found = step_propagators(sizes, diagonal, raising, drives, steps_ns, merged)
    inside = block_diag(*(np.ones((n, n)) for n in sizes)) > 0
    assert len(found) == -(-5 // merged)
    for index, values in enumerate(found):
        expected = np.eye(15)
        for k in range(merged * index, min(merged * (index + 1), 5)):
            up = sum(e * block_diag(*channel) for e, channel in zip(drives[k], blocks, strict=True))
            expected = expm(-1j * steps_ns[k] * (np.diag(diagonal) + up + up.conj().T)) @ expected
        np.testing.assert_allclose(values, expected[inside], atol=1e-9)


def test_shots_draw_independent_uniform_numbers():
    streams = shot_streams(3, range(20_000))
    first, second = uniforms(streams), uniforms(streams)
    assert kstest(first, "uniform").pvalue > 0.01
    assert abs(np.corrcoef([first[1:], second[1:], first[:-1]]) - np.eye(3)).max() < 0.025
