"""Each encoding's operators and circuits, against dense matrices and the paper's formulas."""

import itertools

import networkx as nx
import numpy as np
import pytest
from logical import random_problem
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from fockstack import CompileError, Forbid, InputError, Problem, TooLargeError, Total, load_problem
from fockstack.ndar.analysis.encoding_properties import of_qubits, of_qudits, published
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.encodings.encoding import ENCODINGS, encode, on_valid_strings
from fockstack.qaoa.partial_mixers import PartialMixerCone, PartialMixerState

EDGE = nx.path_graph(2)
REMAPPED = [name for name in ENCODINGS if name != "one-hot"]
every_k = pytest.mark.parametrize("k", [2, 3, 4, 5])
every_encoding = pytest.mark.parametrize("name", ENCODINGS)


def all_strings(qubits):
    """Row n is basis state n of Qiskit."""
    return (np.arange(2**qubits)[:, None] >> np.arange(qubits)) & 1


def diagonal(operator):
    assert not operator.paulis.x.any()
    return operator.to_matrix(sparse=True).diagonal()


def terms(operator):
    return {label: weight.real for label, weight in operator.to_list()}


def cases(name, k, count=4):
    """Random tables on variables of k, k and 2 values: plain, and then in a random gauge."""
    for seed in range(count):
        rng = np.random.default_rng([seed, k])
        problem = random_problem(rng, rng.permutation([k, k, 2]), 0.9, minimise=seed % 2 == 1)
        plain = encode(problem, encoding=name, xy_mixer=("ring", "complete")[seed // 2 % 2])
        target = rng.integers(problem.sizes).tolist()
        yield plain, plain if name == "one-hot" else plain.gauged(target), target


def over_values(encoding, chances):
    values = encoding.decode(all_strings(encoding.qubits))
    valid, found = (values >= 0).all(axis=1), np.zeros(encoding.problem.sizes)
    np.add.at(found, tuple(values[valid].T), chances[valid])
    return found


@every_k
@every_encoding
def test_the_cost_matches_on_every_valid_string(name, k):
    for *encodings, _ in cases(name, k):
        for encoding in encodings:
            problem, values = encoding.problem, encoding.decode(all_strings(encoding.qubits))
            valid = (values >= 0).all(axis=1)
            assert len(np.unique(values[valid], axis=0)) == 2 * k * k
            expected = problem.sign * problem.values(values[valid])
            np.testing.assert_allclose(diagonal(encoding.cost)[valid], expected, atol=1e-12)


@every_k
@every_encoding
def test_the_mixer_keeps_strings_valid_and_reaches_them_all(name, k):
    for *encodings, _ in cases(name, k):
        for encoding in encodings:
            valid = (encoding.decode(all_strings(encoding.qubits)) >= 0).all(axis=1)
            moves = sum(abs(part.to_matrix(sparse=True)) for part in encoding.partial_mixers)
            assert moves[~valid][:, valid].sum() == 0
            assert nx.is_connected(nx.from_numpy_array(moves[valid][:, valid].toarray()))
            start = Statevector(encoding.initial_state).data
            np.testing.assert_allclose(start, valid / valid.sum() ** 0.5, atol=1e-12)


@every_k
@pytest.mark.parametrize("name", REMAPPED)
def test_the_attractor_costs_what_the_target_does(name, k):
    for plain, gauged, target in cases(name, k, 8):
        problem = plain.problem
        assert diagonal(gauged.cost)[0] == pytest.approx(problem.sign * problem.values(target))
        assert gauged.decode(["0" * gauged.qubits]).tolist() == [target]
        assert not gauged.bits(target).any()


@every_k
@pytest.mark.parametrize("name", ["binary", "gray", "domain-wall"])
def test_flips_change_only_the_signs_of_pauli_terms(name, k):
    for plain, gauged, target in cases(name, k, 8):
        flips = SparsePauliOp("".join("IX"[bit] for bit in plain.bits(target)[::-1]))
        before, after = ([found.cost, *found.partial_mixers] for found in (plain, gauged))
        for old, new in zip(before, after, strict=True):
            assert new.paulis == old.paulis
            np.testing.assert_allclose(abs(new.coeffs), abs(old.coeffs), atol=1e-12)
            assert terms(new) == pytest.approx(terms(flips @ old @ flips))


def test_the_01_hot_gauge_changes_the_terms_but_not_the_valid_strings():
    plain = encode(EDGE, 4, encoding="01-hot")
    gauged = plain.gauged([0, 2], gauge=[[0, 1, 2, 3], [2, 0, 3, 1]])
    assert terms(plain.cost).keys() != terms(gauged.cost).keys()
    assert gauged.decode(["000000", "001001", "010010", "100100", "011000"]).tolist() == [
        [0, 2], [1, 0], [2, 3], [3, 1], [0, -1],
    ]  # fmt: skip


def test_the_papers_hamiltonians_come_out_term_for_term():
    binary = {"IIII": 3 / 4, "IZIZ": -1 / 4, "ZIZI": -1 / 4, "ZZZZ": -1 / 4}
    assert terms(encode(EDGE, 4).cost) == binary
    graph = nx.petersen_graph()
    for k in (2, 3, 4, 5):
        pairs = [("ZZ", [k * u + j, k * v + j], -1 / 4) for u, v in graph.edges for j in range(k)]
        one_hot = SparsePauliOp.from_sparse_list([("", [], k * 15 / 4), *pairs], 10 * k)
        assert terms(encode(graph, k, encoding="one-hot").cost) == terms(one_hot)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("binary", "000 100 010 110 001"),
        ("gray", "000 100 110 010 011"),
        ("one-hot", "10000 01000 00100 00010 00001"),
        ("01-hot", "0000 1000 0100 0010 0001"),
        ("domain-wall", "0000 1000 1100 1110 1111"),
    ],
)
def test_the_words_from_qubit_0_on(name, words):
    rows = encode(Problem(("x",), (5,)), encoding=name).bits(np.arange(5)[:, None])
    assert ["".join(map(str, row)) for row in rows] == words.split()


@every_k
@every_encoding
def test_the_circuit_is_qaoa_and_gives_the_same_values_in_every_gauge(name, k):
    gamma, beta = (0.4, -0.9), (0.7, 0.2)
    for plain, gauged, _ in itertools.islice(cases(name, k), 1, 3):
        state = Statevector(gauged.initial_state).data
        for cost_angle, angle in zip(gamma, beta, strict=True):
            state = np.exp(-1j * cost_angle * diagonal(gauged.cost)) * state
            for part in gauged.partial_mixers:
                state = expm_multiply(-1j * angle * part.to_matrix(sparse=True), state)
        played = Statevector(gauged.circuit(gamma=gamma, beta=beta))
        np.testing.assert_allclose(played.data, state, atol=1e-10)

        logical, mixers = on_valid_strings(plain)
        quick = PartialMixerState(logical.tables, mixers).mean_and_gradient(gamma, beta)[0]
        assert played.expectation_value(gauged.cost).real == pytest.approx(quick)
        ungauged = Statevector(plain.circuit(gamma=gamma, beta=beta)).probabilities()
        np.testing.assert_allclose(
            over_values(gauged, played.probabilities()), over_values(plain, ungauged), atol=1e-10
        )


@every_encoding
def test_the_light_cone_and_the_gradient_agree_with_the_state(name):
    problem = random_problem(np.random.default_rng(3), (3, 5, 1, 4, 3), density=0.8)
    logical, mixers = on_valid_strings(encode(problem, encoding=name))
    state = PartialMixerState(logical.tables, mixers)

    def mean(angles):
        return state.probabilities(*np.reshape(angles, (2, -1))) @ state.cost

    cone = PartialMixerCone(logical.tables, list(logical.tables.terms()), mixers)
    assert cone.at(0.37)(-0.61) == pytest.approx(mean([0.37, -0.61]))
    at = np.array([0.3, 0.5, 0.6, -0.2])
    slopes = [(mean(at + step) - mean(at - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(state.mean_and_gradient(at[:2], at[2:])[1], slopes, atol=1e-6)


@every_encoding
def test_no_angles_on_a_grid_beat_the_chosen_ones(name):
    encoding = encode(nx.wheel_graph(4), 3, encoding=name)
    state = PartialMixerState(on_valid_strings(encoding)[0].tables, on_valid_strings(encoding)[1])
    one, two = (encoding.angles(layers) for layers in (1, 2))
    best, deeper = (state.probabilities(a.gamma, a.beta) @ state.cost for a in (one, two))
    grid = itertools.product(np.linspace(0, np.pi, 16), np.linspace(-np.pi / 2, np.pi / 2, 24))
    assert best >= max(state.probabilities([g], [b]) @ state.cost for g, b in grid)
    assert deeper > best > state.cost.mean() + 0.3


def test_two_colours_in_binary_are_max_cut_qaoa():
    """On a triangle-free cubic graph the best angles are arctan(1/√2) and π/8."""
    angles = encode(nx.petersen_graph(), 2).angles()
    assert (*angles.gamma, *angles.beta) == pytest.approx((np.arctan(0.5**0.5), np.pi / 8), 1e-4)


@every_k
@every_encoding
def test_correction_gives_a_nearest_valid_string(name, k):
    plain = encode(Problem(("x",), (k,)), encoding=name)
    for encoding in [plain] if name == "one-hot" else map(plain.gauged, np.arange(k)[:, None]):
        strings = all_strings(encoding.qubits)
        values = encoding.decode(strings)[:, 0]
        distances = (strings[:, None] != strings[values >= 0]).sum(axis=2)
        many = encoding.correct(np.repeat(strings, 80, axis=0), seed=1).reshape(-1, 80)
        for row, drawn in zip(distances, many, strict=True):
            assert set(drawn) == set(values[values >= 0][row == row.min()])


@every_encoding
def test_allowed_values_and_penalties_reach_the_cost(name):
    problem = Problem(
        ("a", "b", "c"),
        (5, 3, 4),
        binary={(0, 1): np.arange(15).reshape(5, 3), (1, 2): np.arange(12).reshape(3, 4)},
        allowed={0: (1, 3, 4), 2: (2,)},
        constraints=(Forbid((0, 1), np.eye(5, 3)),),
        penalty=100,
    )
    encoding = encode(problem, encoding=name)
    encoding = encoding if name == "one-hot" else encoding.gauged([4, 1, 2])
    rows = np.array(list(itertools.product(*problem.domains)))
    places = encoding.bits(rows) @ 2 ** np.arange(encoding.qubits)
    expected = problem.values(rows) - 100 * (rows[:, 0] == rows[:, 1])
    np.testing.assert_allclose(diagonal(encoding.cost)[places], expected, atol=1e-10)
    assert Statevector(encoding.circuit()).probabilities()[places].sum() > 0.3
    assert encoding.decode(encoding.bits(rows)).tolist() == rows.tolist()


@every_k
def test_table_one_is_the_papers_but_at_two_values(k):
    problem, angles = load_problem(nx.cycle_graph(3), k), Angles((0.3,), (0.2,))
    found = {name: of_qubits(encode(problem, encoding=name), angles) for name in ENCODINGS}
    found["qudit"] = of_qudits(problem, angles)
    differences = {
        name: dict(set(traits) - set(published(name, k)))
        for name, (traits, _) in found.items()
        if traits != published(name, k)
    }
    at_two = {
        "01-hot": {"hard_constraints": False},
        "domain-wall": {"hard_constraints": False, "mixer_locality": 1},
    }
    assert differences == (at_two if k == 2 else {})
    ring = 1 if k == 2 else k  # Two CX for each ZZ and each XY, and 2k − 3 for each W state.
    assert found["one-hot"][1].two_carrier_gates <= 3 * (2 * k + 2 * ring + 2 * k - 3)
    assert found["one-hot"][1].cost_terms == 3 * k
    assert found["qudit"][1].two_carrier_gates == 3


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: encode(EDGE, 3, encoding="grey"), InputError, "did you mean gray"),
        (lambda: encode(EDGE, 3, xy_mixer="star"), InputError, "ring, complete"),
        (lambda: encode(EDGE, 3, encoding="one-hot").gauged([0, 1]), InputError, "infeasible"),
        (lambda: encode(EDGE, 3).gauged([0, 3]), InputError, "the value 3"),
        (lambda: encode(EDGE, 3).gauged([0, 1], [[0, 1, 2]] * 2), InputError, "target value, 1"),
        (lambda: encode(EDGE, 3).bits([0, 3]), InputError, "'1' is 3"),
        (lambda: encode(EDGE, 3).bits([0]), InputError, "need 2 values"),
        (lambda: encode(EDGE, 3).decode(["010"]), InputError, "4 zeros and ones"),
        (lambda: encode(EDGE, 3).decode(["01x0"]), InputError, "4 zeros and ones"),
        (lambda: encode(EDGE, 3).decode([0, 1, 2, 0]), InputError, "4 zeros and ones"),
        (lambda: encode(EDGE, 32, encoding="01-hot"), TooLargeError, r"2\^31 terms"),
        (lambda: encode(EDGE, 18, encoding="01-hot").cost, TooLargeError, "17179869184 Pauli"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_constraints_between_variables_need_a_penalty():
    total = Total({0: np.arange(2), 1: np.arange(2)}, 1)
    with pytest.raises(CompileError, match="by penalty"):
        encode(Problem(("a", "b"), (2, 2), constraints=(total,), enforce="mixer"))
