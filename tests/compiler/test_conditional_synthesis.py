import numpy as np
import pytest
from conditional import fidelity, played
from pulse_level import mixer
from scipy.stats import unitary_group

from fockstack.common.errors import CompileError
from fockstack.compiler.ir.conditional_gates import cnod, ecd, rotation
from fockstack.compiler.synthesis.conditional import synthesize_ecd_phases, synthesize_ecds
from fockstack.compiler.synthesis.conditional_chain import (
    ConditionalChain,
    Goal,
    rotations_of,
    turns_of,
)


def test_matrices_match_hybridlane():
    hl, qp = pytest.importorskip("hybridlane"), pytest.importorskip("pennylane")
    for beta in (0.7, -1.1 + 0.6j):
        theirs = hl.ECD(abs(beta), np.angle(beta), wires=(0, 1)).fock_matrix({0: 2, 1: 30})
        assert np.allclose(ecd(beta, 30), theirs, atol=1e-10)
        assert np.allclose(cnod(beta, 30), theirs, atol=1e-10)
    assert np.allclose(rotation(0.8, 0), qp.matrix(qp.RX(0.8, 0)))
    assert np.allclose(rotation(0.8, np.pi / 2), qp.matrix(qp.RY(0.8, 0)))


def test_the_chain_is_its_gates_and_its_jacobian_is_its_slope():
    rng, levels, axes = np.random.default_rng(0), 16, (1, 0, 0)
    columns = rng.normal(size=(2, 2, 2, 3))
    goal = Goal(columns, columns[::-1], rng.normal(size=(2, 2, 2, 2, 3)), 1 + 0 * columns, True)
    chain, x = ConditionalChain(goal, axes, levels), 0.3 * rng.normal(size=22)
    values, jacobian = chain.residuals(x, True)
    step = 1e-6 * rng.normal(size=22)
    assert np.allclose(chain.residuals(x + step, False)[0] - values, step @ jacobian, atol=1e-10)

    one = Goal(columns[:, 0], 0 * columns[:, 0], np.zeros((0, 2, 2, 3)), np.ones((2, 2, 3)), False)
    state = np.pad(one.columns, [(0, 0), (0, levels - 2), (0, 0)]).reshape(-1, 3)
    state = state / np.linalg.norm(state)
    (first, beta), (last, _) = x[:8].view(complex).reshape(2, 2)
    turns = (np.kron(rotation(abs(t), np.angle(t)), np.eye(levels)) for t in (first, last))
    flip = np.kron([[0, 1], [1, 0]], np.eye(levels))
    for gate in (next(turns), ecd(beta, levels), flip, next(turns)):
        state = gate @ state
    found = ConditionalChain(one, (0,), levels).residuals(x[:8], False)[0].view(complex)
    assert np.allclose(found, state.ravel())


@pytest.mark.parametrize("flips", [False, True])
def test_turns_stand_for_any_unitaries_but_for_a_last_phase(flips):
    unitaries = [*unitary_group.rvs(2, 4, random_state=1), np.eye(2), np.array([[0, 1j], [1, 0]])]
    between = np.diag(np.exp([0.3j, -0.9j]))[:: -1 if flips else 1]
    wanted = made = np.eye(2)
    for unitary, own in zip(
        unitaries, rotations_of(turns_of(np.array(unitaries), flips=flips)), strict=True
    ):
        wanted, made = between @ unitary @ wanted, between @ own @ made
    assert np.allclose(abs(made @ wanted.conj().T), np.eye(2))


@pytest.mark.parametrize(("photons", "published"), [(1, 4), (2, 5), (3, 6), (4, 7), (5, 8)])
def test_fock_states_at_the_published_depths(photons, published):
    target = np.eye(photons + 1)[:, -1:]
    sequence = synthesize_ecds(target, tolerance=0.01)
    reached = fidelity(played(sequence, [photons + 1], 1, levels=50), target)
    assert len(sequence.betas) <= published
    assert reached > 0.99
    assert sequence.infidelity == pytest.approx(1 - reached, abs=1e-5)


def test_a_unitary_is_made_up_to_the_turn_that_is_reported():
    target = unitary_group.rvs(2, random_state=2)
    sequence = synthesize_ecds(target)
    turned = np.exp(1j * sequence.slopes[0] * np.arange(2))[:, None] * target
    assert fidelity(played(sequence, [2], 2), turned) > 0.999
    assert abs(sequence.turns[:-1]).max() <= np.pi / 2


def test_the_qutrit_mixer():
    sequence = synthesize_ecds(mixer(3, 0.3), free_frame=True)
    rows = (mixer(3, 0.3).conj() * played(sequence, [3], 3)).sum(axis=1)
    assert abs(rows).mean() ** 2 > 0.999
    assert len(sequence.betas) <= 17


def test_what_needs_no_ancilla_gets_no_conditional_gate():
    coherent = 0.4 ** np.arange(5) / np.sqrt([1, 1, 2, 6, 24])
    sequence = synthesize_ecds(coherent / np.linalg.norm(coherent))
    assert sequence.axes == ()
    assert sequence.alphas[0] == pytest.approx(0.4, abs=0.04)
    assert synthesize_ecds(np.diag([1, 1j, 1]), free_frame=True).axes == ()
    assert synthesize_ecd_phases(np.add.outer([0.1, 0.5], [1, 2, 7])).axes == ()


@pytest.mark.parametrize(
    "phases", [np.pi / 2 * np.eye(2), 0.7 * np.eye(3), np.array([[0, 1], [0.4, 0], [2, 0.3]])]
)
def test_two_qudit_diagonals(phases):
    sequence = synthesize_ecd_phases(phases)
    made = np.diagonal(played(sequence, phases.shape, phases.size)).reshape(phases.shape)
    left = made * np.exp(-1j * phases)
    # The best diagonal on each mode is that of the leading singular vectors.
    first, _, second = np.linalg.svd(left)
    reached = abs(np.mean(left * np.exp(-1j * np.angle(np.outer(first[:, 0], second[0]))))) ** 2
    assert reached > 0.999
    assert sequence.infidelity == pytest.approx(1 - reached, abs=2e-5)


def test_a_search_too_large_is_refused_at_once():
    with pytest.raises(CompileError, match="4 × 4 levels needs about 436"):
        synthesize_ecds(np.eye(16)[::-1], (4, 4))
