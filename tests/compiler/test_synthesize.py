import itertools

import networkx as nx
import numpy as np
import pytest
import qutip as qt
from reference import ROOT, replay
from scipy.stats import unitary_group

from fockstack import (
    InputError,
    Problem,
    Schedule,
    clock_form,
    gate_matrix,
    load_device,
    load_problem,
    qutip_system,
    replace_values,
    synthesize,
    verify,
)


def test_a_users_unitary_is_made_as_it_stands(cli, tmp_path):
    target = unitary_group.rvs(3, random_state=1)
    np.save(tmp_path / "gate.npy", target)
    result = cli(
        "synthesize",
        tmp_path / "gate.npy",
        "--device",
        "yale-snap",
        "-o",
        tmp_path / "s.json",
        "--json",
    ).json
    assert result["gate_counts"]["snap"] <= 4
    hamiltonian, _, times, _ = qutip_system(Schedule.load(tmp_path / "s.json"), {"c0": 16, "q0": 3})
    probe = np.array([0.5, 0.5j, -(0.5**0.5)])

    def ket(amplitudes):
        return qt.tensor(qt.Qobj(np.pad(amplitudes, (0, 13))), qt.basis(3, 0))

    final = qt.sesolve(hamiltonian, ket(probe), times, options={"nsteps": 10**6}).final_state
    assert abs(final.overlap(ket(target @ probe))) ** 2 > 0.999


def test_a_named_state_replays():
    compiled = synthesize("fock:2", device="yale-snap")
    assert replay(compiled.schedule, cutoff=20)["probabilities"]["2"] > 0.9995


def test_a_diagonal_gate_is_one_snap():
    counts = synthesize("clock", levels=4).gate_counts
    assert (counts["snap"], counts["displacement"]) == (1, 0)


def test_csum_takes_three_beamsplitters_and_leaves_no_frame():
    compiled = synthesize("csum")
    assert compiled.gate_counts["beamsplitter"] == 3
    (gate,) = compiled.schedule.gates
    assert abs(np.array(gate.frames)).max() < 0.03
    np.testing.assert_allclose(gate.ideal(), gate_matrix("csum", 3))
    assert verify(compiled.schedule, effort=0).gates[0].coherent_infidelity < 1e-3


def test_the_ideal_gates_of_csum_multiply_out_to_it():
    levels, device = 20, replace_values(load_device("grid", 2), {"modes.*.kerr_khz": 0})
    (block,) = synthesize("csum", device=device).stages["readout"].blocks
    inputs = np.kron(np.eye(levels, 3), np.eye(levels, 3))
    state = inputs
    for gate in block.realisation.gates:
        matrix = gate_matrix(
            gate.kind, levels, **{k: v for k, v in vars(gate).items() if k != "modes"}
        )
        if len(gate.modes) == 1:
            matrix = np.kron(
                *(matrix if (m,) == gate.modes else np.eye(levels) for m in block.modes)
            )
        state = matrix @ state
    assert abs(np.vdot(inputs @ gate_matrix("csum", 3), state) / 9) ** 2 > 0.9999


def test_csum_is_a_controlled_phase_between_fourier_gates():
    for d in (2, 3, 5):
        basis = np.kron(np.eye(d), gate_matrix("fourier", d))
        made = basis.conj().T @ gate_matrix("cz", d) @ basis
        np.testing.assert_allclose(made, gate_matrix("csum", d), atol=1e-12)


def test_csum_from_one_cross_kerr_wait_at_four_levels():
    compiled = synthesize("csum", levels=4, device=ROOT / "examples/cross-kerr.toml")
    assert compiled.gate_counts["cross_kerr"] == 1
    assert verify(compiled.schedule, effort=0).gates[0].coherent_infidelity < 3e-3


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 3)), "not unitary: a singular value is 3"),
        (np.array([1, 1]), "the state's norm is 1.41421"),
        (np.zeros(3), "the state's norm is 0"),
        (np.ones((2, 3)), r"shape (2, 3)"),
        (np.array([1, np.nan]), "NaN"),
        (np.array(["a", "b"]), "array of numbers"),
        (np.array([{}, {}]), "not a whole .npy array"),
        (np.eye(40), "must be from 2 to 32"),
    ],
)
def test_a_bad_file_is_refused_by_name(cli, tmp_path, array, message):
    np.save(tmp_path / "bad.npy", array)
    outcome = cli("synthesize", tmp_path / "bad.npy")
    assert outcome.code == 2 and message in outcome.err and "bad.npy" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forier"], "did you mean fourier?"),
        (["missing.npy"], "cannot read missing.npy"),
        (["fock:5", "-d", 3], "the Fock level is 5, but must be from 0 to 2"),
        (["fourier", "--modes", "c7"], "has no mode 'c7'"),
        (["csum", "--modes", "c0"], "csum needs 2"),
        (["csum", "--device", "yale-snap"], "no two modes"),
        (["fourier", "--tolerance", 0], "tolerance is 0"),
    ],
)
def test_bad_arguments_exit_with_2(cli, arguments, message):
    outcome = cli("synthesize", *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_gate_matrix_names_what_it_lacks():
    with pytest.raises(InputError, match="alpha"):
        gate_matrix("displacement", 5)


@pytest.mark.parametrize("k", [2, 3, 4, 5])
def test_the_clock_form_of_a_colouring_is_the_papers(k):
    terms = clock_form(load_problem(nx.Graph([("u", "v")]), k))
    wanted = {(): 1 - 1 / k} | {(("u", m), ("v", k - m)): -1 / k for m in range(1, k)}
    assert terms == pytest.approx(wanted)


def test_the_clock_form_equals_the_projector_form():
    rng = np.random.default_rng(0)
    sizes, field, table = (2, 3, 4), rng.normal(size=3), rng.normal(size=(3, 4))
    problem = Problem(("a", "b", "c"), sizes, {1: field}, {(1, 2): table, (0, 1): 1 - np.eye(2, 3)})
    total = 0
    for powers, coefficient in clock_form(problem).items():
        factors = [
            np.linalg.matrix_power(gate_matrix("clock", d), dict(powers).get(name, 0))
            for name, d in zip("abc", sizes, strict=True)
        ]
        total += coefficient * np.kron(np.kron(*factors[:2]), factors[2])
    values = [
        field[b] + table[b, c] + (a != b) for a, b, c in itertools.product(*map(range, sizes))
    ]
    np.testing.assert_allclose(total, np.diag(values), atol=1e-12)


def test_matrices_match_hybridlane():
    hl = pytest.importorskip("hybridlane")
    levels, phases = 12, [0.3, -1.2, 2.0]
    snap = np.eye(levels)
    for n, phase in enumerate(phases):
        snap = np.asarray(hl.SNAP.compute_fock_matrix((levels,), phase, n)) @ snap
    np.testing.assert_allclose(gate_matrix("snap", levels, phases=phases), snap, atol=1e-6)
    theirs = np.asarray(hl.Displacement.compute_fock_matrix((30,), 0.7, 0.4))
    ours = gate_matrix("displacement", 30, alpha=0.7 * np.exp(0.4j))
    np.testing.assert_allclose(ours[:8, :8], theirs[:8, :8], atol=1e-6)
    theirs = np.asarray(hl.Beamsplitter.compute_fock_matrix((5, 5), 1.1, 0.6))
    np.testing.assert_allclose(
        gate_matrix("beamsplitter", 5, theta=1.1, phi=0.6), theirs, atol=1e-6
    )


@pytest.mark.parametrize("d", [2, 3, 5])
def test_matrices_match_mqt_qudits(d):
    circuit = pytest.importorskip("mqt.qudits.quantum_circuit").QuantumCircuit(2, [d, d], 0)
    gates = {
        "csum": circuit.csum([0, 1]),
        "fourier": circuit.h(0),
        "shift": circuit.x(0),
        "clock": circuit.z(0),
    }
    for name, gate in gates.items():
        np.testing.assert_allclose(gate_matrix(name, d), gate.to_matrix(identities=0), atol=1e-12)


@pytest.mark.slow
def test_auto_turns_from_csum_where_the_table_is_no_function_of_a_sum():
    compiled = synthesize("cz", levels=4, device=ROOT / "examples/cross-kerr.toml")
    assert compiled.gate_counts["cross_kerr"] == 1
