import numpy as np
import pytest
import qutip as qt
from pulse_level import mixer
from scipy.optimize import minimize
from scipy.stats import unitary_group

from fockstack.common.least_squares import minimise
from fockstack.compiler.ir import native
from fockstack.compiler.synthesis.beamsplitter_snap import interaction, synthesize_beamsplitters
from fockstack.compiler.synthesis.chain import Chain, PhaseStage, fewest
from fockstack.compiler.synthesis.snap_displacement import synthesize_snaps


def played_in_qutip(sequence, levels=50):
    total = qt.displace(levels, sequence.alphas[0])
    for phases, alpha in zip(sequence.phases, sequence.alphas[1:], strict=True):
        total = qt.displace(levels, alpha) * qt.Qobj(native.snap(phases, levels)) * total
    return total.full()


def snap_infidelity(sequence, target):
    target = np.exp(1j * sequence.frame)[:, None] * target.reshape(len(target), -1)
    size, width = target.shape
    return 1 - abs(np.vdot(target, played_in_qutip(sequence)[:size, :width]) / width) ** 2


def edge_infidelity(sequence, phases):
    """Against the target times the best local diagonals, which the first row and column fix."""
    levels = sum(phases.shape) - 1
    hop = qt.tensor(qt.create(levels), qt.destroy(levels))
    total = np.eye(levels**2)
    for index, theta in enumerate(sequence.thetas):
        total = (-0.5j * theta * (hop + hop.dag())).expm().full() @ total
        if index < len(sequence.phases):
            total = np.kron(*(native.snap(p, levels) for p in sequence.phases[index])) @ total
    diagonal = np.diagonal(total).reshape(levels, levels)[: phases.shape[0], : phases.shape[1]]
    rest = interaction(np.angle(diagonal) - phases)
    return 1 - abs(np.mean(abs(diagonal) * np.exp(1j * rest))) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_kernel_matches_the_plain_chain_and_its_finite_differences(seed):
    rng = np.random.default_rng(seed)
    bases = unitary_group.rvs(9, 2, random_state=rng)
    stages = [
        PhaseStage(rng.normal(size=(2, 9)), 1),
        PhaseStage(np.eye(9)[:3]),
        PhaseStage(np.eye(9)[2:4], 0),
    ]
    chain = Chain(list(bases), stages)
    columns, target = np.eye(9, 2), unitary_group.rvs(9, random_state=rng)[:, :2]
    x = rng.normal(size=chain.parameters)

    def plain(x):
        return ((chain.apply(x, columns) - target) / 2**0.5).ravel().view(float)

    residuals = chain.residuals(columns, target)
    np.testing.assert_allclose(residuals(x, False)[0], plain(x), atol=1e-12)
    values, jacobian = residuals(x, True)
    numeric = np.array([plain(x + 1e-6 * e) - plain(x - 1e-6 * e) for e in np.eye(len(x))]) / 2e-6
    np.testing.assert_allclose(jacobian @ values, numeric @ plain(x), atol=1e-8)
    np.testing.assert_allclose(jacobian @ jacobian.T, numeric @ numeric.T, atol=1e-8)


def test_least_squares_finds_rosenbrocks_minimum():
    def residuals(x, _):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([[-20 * x[0], -1], [10, 0]])

    x, error = minimise(residuals, np.array([-1.2, 1.0]), goal=1e-20)
    np.testing.assert_allclose(x, 1, atol=1e-9)
    assert error <= 1e-20


@pytest.mark.parametrize("guess", [0, 3, 4, 9])
def test_fewest_finds_the_threshold_from_either_side(guess):
    assert fewest(lambda n: (10.0**-n, n), guess, 12, 1e-4)[1] == 4
    assert fewest(lambda n: (1 + abs(n - 10), n), guess, 12, 1e-4) == (1, 10)


@pytest.mark.parametrize("beta", [0.25625, 0.5, 0.8])
def test_the_qutrit_mixer_takes_three_snaps(beta):
    sequence = synthesize_snaps(mixer(3, beta))
    assert len(sequence.phases) == 3
    assert snap_infidelity(sequence, mixer(3, beta)) < 1e-4


@pytest.mark.parametrize("d", [3, 4, 5])
def test_the_uniform_state_takes_two_snaps(d):
    state = np.full(d, d**-0.5)
    sequence = synthesize_snaps(state)
    assert len(sequence.phases) == 2
    assert snap_infidelity(sequence, state) < 1e-4


def test_one_snap_prepares_fock_one_as_well_as_is_possible():
    def error(alphas):  # The best SNAP lines up every term of ⟨1|D·SNAP·D|0⟩.
        first, second = (qt.displace(20, a).full() for a in alphas)
        return 1 - (abs(second[1]) @ abs(first[:, 0])) ** 2

    best = minimize(error, [1.1, 0.6], method="Nelder-Mead").fun
    assert 1 - best == pytest.approx(0.9814, abs=1e-4)
    assert synthesize_snaps(np.array([0, 1]), snaps=1).infidelity == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    ("d", "free_frame"), [(2, False), (3, True), (4, False), (6, True), (8, False)]
)
def test_random_unitaries_meet_the_tolerance_and_report_it(d, free_frame):
    target = unitary_group.rvs(d, random_state=d)
    sequence = synthesize_snaps(target, free_frame=free_frame)
    assert sequence.infidelity <= 1e-4
    assert snap_infidelity(sequence, target) == pytest.approx(sequence.infidelity, abs=1e-6)


def test_the_identity_takes_no_snap():
    assert len(synthesize_snaps(np.eye(3)).phases) == 0


@pytest.mark.parametrize("gamma", [0.1, 0.73923, 2.5, np.pi])
@pytest.mark.parametrize(
    ("order", "most"),
    [
        ((0, 1, 2), 3),
        ((1, 2, 0), 4),
        ((2, 0, 1), 4),
        ((0, 2, 1), 4),
        ((1, 0, 2), 4),
        ((2, 1, 0), 4),
    ],
)
def test_a_qutrit_edge_takes_few_beamsplitters(gamma, order, most):
    phases = gamma * np.eye(3)[list(order)]
    sequence = synthesize_beamsplitters(phases)
    assert len(sequence.thetas) <= most
    assert edge_infidelity(sequence, phases) < 1e-5


@pytest.mark.parametrize(
    ("shape", "both"), [((2, 2), True), ((2, 3), True), ((4, 3), True), ((3, 3), False)]
)
def test_any_diagonal_gate_is_reached(shape, both):
    phases = np.random.default_rng(sum(shape)).uniform(-3, 3, shape)
    sequence = synthesize_beamsplitters(phases, both_modes=both)
    assert edge_infidelity(sequence, phases) < 1e-5
    assert both or not sequence.phases[:, 1].any()


def test_a_product_of_local_phases_takes_no_beamsplitter():
    assert len(synthesize_beamsplitters(np.add.outer([0, 1, 5], [2, 0, 1])).thetas) == 0
