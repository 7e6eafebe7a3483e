"""One layer from any start, against dense state vectors built with QuTiP's operators."""

import functools
import itertools

import logical
import networkx as nx
import numpy as np
import pytest
import qutip

import fockstack
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import choose_gauge
from fockstack.qaoa.one_layer import OneLayer
from fockstack.qaoa.starts import Start
from fockstack.qaoa.warm_start import WarmStart, choose_warm_start, in_gauge, warm_mean_and_leakage

SIZES, GAMMA, BETA = (3, 2, 4, 3), 0.8, 0.9
STARTS = [Start(), Start("qudit", 0.3), Start("coherent", 0.3)]
PROBLEM = logical.random_problem(np.random.default_rng(3), SIZES)
GAUGE = choose_gauge(PROBLEM, (1, 1, 3, 0), "ladder")


def state_and_mixer(start, d):
    """The mixer takes d levels to 20."""
    if start.kind == "coherent":
        shift = qutip.displace(20, np.sqrt(-np.log(1 - start.strength)))
        mixer = shift * (1j * BETA * qutip.num(20)).expm() * shift.dag()
        return qutip.Qobj(shift.full()[:d, 0]).unit().full().ravel(), mixer.full()[:, :d]
    if start.kind == "qudit":
        state = np.sqrt([1 - start.strength] + [start.strength / (d - 1)] * (d - 1))
        generator = np.outer(state, state)
    else:
        state, generator = np.ones(d) / d**0.5, np.roll(np.eye(d), 1, 0) + np.roll(np.eye(d), -1, 0)
    return state, np.eye(20, d) @ (-1j * BETA * qutip.Qobj(generator)).expm().full()


def dense(start, dephased=()):
    """Probabilities of the levels in GAUGE, with a last entry on each axis for a leak."""
    states, mixers = zip(*(state_and_mixer(start, d) for d in SIZES), strict=True)
    cost = PROBLEM.values(list(itertools.product(*GAUGE))).reshape(SIZES)
    state = functools.reduce(np.multiply.outer, states) * np.exp(-1j * GAMMA * cost)
    if dephased:
        return np.einsum(
            "abcd,pa,qb,rc,sd->pqrs", abs(state) ** 2, *(abs(m[: len(m.T)]) ** 2 for m in mixers)
        )
    found = abs(np.einsum("abcd,pa,qb,rc,sd->pqrs", state, *mixers, optimize=True)) ** 2
    for axis, d in enumerate(SIZES):
        found = np.add.reduceat(found, range(d + 1), axis=axis)
    return found


def corrected(found):
    """A leak becomes a random level."""
    for axis, d in enumerate(SIZES):
        found = found.take(range(d), axis) + found.take([d], axis) / d
    return found


@pytest.mark.parametrize("start", STARTS, ids=lambda start: start.kind)
def test_marginals_mean_and_shots_are_exact(start):
    layer, expected = OneLayer(in_gauge(PROBLEM, GAUGE)), dense(start)
    marginals = layer.marginals(start, GAMMA, [BETA])
    for i, d in enumerate(SIZES):
        own = corrected(expected).sum(axis=tuple(set(range(4)) - {i}))
        assert marginals[0, i, :d] == pytest.approx(own)
    values = PROBLEM.values(list(itertools.product(*GAUGE)))
    mean, leakage = warm_mean_and_leakage(PROBLEM, GAUGE, WarmStart(start, Angles([GAMMA], [BETA])))
    assert mean == pytest.approx(corrected(expected).ravel() @ values)
    leaks = [expected.take(-1, axis).sum() for axis in range(4)]
    assert leakage == pytest.approx(np.mean(leaks), abs=1e-9)
    twin = functools.reduce(np.kron, (row[:d] for row, d in zip(marginals[0], SIZES, strict=True)))
    moments = twin @ values, twin @ values**2 - (twin @ values) ** 2
    assert np.ravel(layer.twin_moments(marginals)) == pytest.approx(moments)
    counts, shots = np.zeros(expected.shape), 60_000
    np.add.at(counts, tuple(layer.draw(start, (GAMMA, BETA), shots, np.random.default_rng(0)).T), 1)
    assert (abs(counts - shots * expected) <= 4.5 * np.sqrt(shots * expected) + 1).all()


def test_full_dephasing_leaves_the_mixer_only_populations():
    layer, expected = OneLayer(in_gauge(PROBLEM, GAUGE)), dense(STARTS[1], dephased=True)
    levels = layer.draw(STARTS[1], (GAMMA, BETA), 40_000, np.random.default_rng(0), dephasing=1)
    first = expected.sum(axis=(1, 2, 3))
    assert np.bincount(levels[:, 0]) / 40_000 == pytest.approx(first, abs=0.01)
    assert layer.marginals(STARTS[1], GAMMA, [BETA], 1)[0, 0, :3] == pytest.approx(first)


def test_more_shots_afford_a_wider_search():
    problem = fockstack.load_problem(nx.gnm_random_graph(30, 90, seed=0), 3)
    few, many = (choose_warm_start(problem, "qudit", gamma=0.5, shots=n) for n in (2, 10_000))
    assert few.start.strength < many.start.strength
    assert many.angles.gamma == (0.5,)
