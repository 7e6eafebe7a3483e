"""NDAR on qubits: the samplers against a density matrix, and the commands."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Kraus
from reference import ROOT

from fockstack import InputError, Problem, TooLargeError, load_problem, solve
from fockstack.ndar.analysis.encoding_comparison import compare_encodings
from fockstack.ndar.samplers.protocol import Request
from fockstack.ndar.samplers.qubits import QubitSampler
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.encodings.backends import basic_gates
from fockstack.qaoa.encodings.encoding import ENCODINGS
from fockstack.qaoa.gauges import choose_gauge

EDGE = load_problem(nx.path_graph(2), 3)
ANGLES = Angles((0.9,), (0.3,))
TRIANGLE, WHEEL = (ROOT / "examples" / name for name in ("triangle.col", "wheel.col"))


def request(name, loss, shots=4000):
    target = None if name == "one-hot" else (2, 1)
    return Request(2, target, choose_gauge(EDGE, target, "ladder"), ANGLES, loss, shots, 5)


def damping(chance):
    return Kraus([np.diag([1, (1 - chance) ** 0.5]), np.array([[0, chance**0.5], [0, 0]])])


def exact_chances(encoding, asked, gate_damping):
    """Over each variable's values and "invalid", by Kraus operators on the density matrix."""
    if asked.target:
        encoding = encoding.gauged(asked.target, asked.gauge)
    circuit = basic_gates(encoding.circuit(gamma=ANGLES.gamma, beta=ANGLES.beta).measure_all(False))
    state, read = DensityMatrix.from_int(0, 2**encoding.qubits), {}
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            read[circuit.find_bit(step.clbits[0]).index] = qubits[0]
        elif step.name != "barrier":
            state = state.evolve(step.operation, qubits)
        if chance := {"cx": gate_damping, "measure": asked.loss}.get(step.name):
            for qubit in qubits:
                state = state.evolve(damping(chance), [qubit])
    found = state.probabilities_dict([read[bit] for bit in sorted(read)])
    return histogram(encoding.decode(list(found)), list(found.values()))


def histogram(values, weights):
    table = np.zeros((4, 4))
    np.add.at(table, tuple(values.T), weights)
    return table


@pytest.mark.parametrize("name", ENCODINGS)
@pytest.mark.parametrize(
    ("sampler", "gate_damping"),
    [("ideal", 0), ("device", 0), ("device", 0.04), (StatevectorSampler(seed=1), 0)],
)
def test_shots_follow_the_damped_density_matrix(name, sampler, gate_damping):
    source, asked = QubitSampler(EDGE, name, sampler, gate_damping=gate_damping), request(name, 0.3)
    shots = source.sample(asked)
    expected = exact_chances(source.encoding, asked, gate_damping)
    errors = np.sqrt(expected * (1 - expected) / asked.shots + 1e-18)
    assert (abs(histogram(shots.values, 1 / asked.shots) - expected) <= 4.5 * errors).all()
    assert (shots.corrected >= 0).all()
    assert (shots.corrected == shots.values)[shots.values >= 0].all()
    few = request(name, 0.3, shots=20)
    assert (source.sample(few).corrected == source.sample(few).corrected).all()


@pytest.mark.parametrize("name", sorted(set(ENCODINGS) - {"one-hot"}))
def test_heavy_damping_leaves_the_target(name):
    shots = QubitSampler(EDGE, name).sample(request(name, 1 - 1e-9, shots=20))
    assert shots.values.tolist() == [[2, 1]] * 20


def test_a_sampler_on_a_backend_gets_circuits_for_its_gates_and_links():
    line = [[i, i + 1] for i in range(4)]
    backend = GenericBackendV2(5, ["cz", "rz", "sx", "x"], coupling_map=line, seed=1)
    played = []

    class Watched(BackendSamplerV2):
        def run(self, pubs, *, shots=None):
            played.extend(pubs)
            return super().run(pubs, shots=shots)

    sampler = Watched(backend=backend, options={"seed_simulator": 1})
    options = {"encoding": "domain-wall", "sampler": sampler, "loss": 0.99, "iterations": 1}
    run = solve(EDGE, target=[2, 1], shots=30, **options)
    assert run.history[0].mean > 0.9
    for step in played[0].data:
        qubits = tuple(played[0].find_bit(qubit).index for qubit in step.qubits)
        assert step.name == "barrier" or backend.target.instruction_supported(step.name, qubits)
    with pytest.raises(TooLargeError, match="6 qubits, but the sampler's backend has 5"):
        solve(TRIANGLE, 3, **options)


@pytest.mark.parametrize("name", ENCODINGS)
def test_solve_colours_a_triangle(cli, name):
    found = cli("solve", TRIANGLE, "-k", 3, "--encoding", name, "--iterations", 2, "--json").json
    assert sorted(found["assignment"].values()) == [0, 1, 2]
    assert found["history"][0]["mean"] > 2.3  # Uniform shots give 2.
    assert (found["history"][1]["loss"] == 0) == (name == "one-hot")


def test_one_hot_explains_why_it_cannot_remap(cli):
    outcome = cli("solve", TRIANGLE, "-k", 3, "--encoding", "one-hot", "--gauge", "shift")
    assert outcome.code == 2
    assert "attractor is infeasible" in outcome.err


@pytest.mark.parametrize("sampler", ["device", "ideal", StatevectorSampler()])
def test_too_many_qubits_are_refused_with_the_size(sampler):
    with pytest.raises(TooLargeError, match=r"takes 80 qubits.* needs \S+ bytes"):
        solve(nx.cycle_graph(40), 4, encoding="gray", sampler=sampler)


@pytest.mark.parametrize("name", ENCODINGS)
def test_a_problem_with_nothing_to_choose(name):
    fixed = Problem(("a", "b"), (3, 1), unary={0: [0, 5, 7]}, allowed={0: (1,)})
    assert solve(fixed, encoding=name, iterations=2).best_value == 5


def test_gate_damping_needs_aer():
    with pytest.raises(InputError, match="only the device sampler"):
        solve(EDGE, encoding="binary", sampler="ideal", gate_damping=0.1)


def test_qudits_do_not_import_qiskit():
    run = f"fockstack.solve({str(TRIANGLE)!r}, 3, sampler='ideal', iterations=1)"
    code = f"import sys, fockstack; {run}; print(*sys.modules)"
    assert "qiskit" not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_comparison_measures_the_share_of_valid_shots(cli):
    quick = ("--seeds", 3, "--iterations", 2, "--shots", 600, "--loss", 0.3)
    found = cli("encodings", TRIANGLE, "-k", 3, *quick, "--json").json
    columns = found["encodings"]
    assert list(columns) == ["qudit", *ENCODINGS]
    assert found["optimum"] == 3
    assert all(c["traits"] == c["paper"] and c["qaoa"]["reached"] == 1 for c in columns.values())
    assert [name for name, column in columns.items() if not column["ndar"]] == ["one-hot"]
    shares = {name: column["valid_share_at_loss"] for name, column in columns.items()}
    assert shares.pop("one-hot") == pytest.approx(0.7**3, abs=0.04)
    assert 0.7 < shares.pop("domain-wall") < columns["domain-wall"]["valid_share"] < 1
    assert set(shares.values()) == {1} == {columns["one-hot"]["valid_share"]}


def test_the_table_marks_where_it_differs_from_the_paper(cli):
    quick = ("--seeds", 1, "--iterations", 1, "--gate-damping", 0.02)
    out = cli("encodings", TRIANGLE, "-k", 2, "--encoding", "one-hot,domain-wall", *quick).out
    rows = {line[:28].strip(): line[28:].split() for line in out.splitlines()}
    assert rows["mixer locality"] == ["2", "1*"]
    assert float(rows["valid shots in the runs"][0]) < 0.9
    assert "* domain-wall, mixer locality: the paper's Table I has 2." in out


def test_a_graph_too_large_to_simulate_still_gets_its_table():
    found = compare_encodings(nx.cycle_graph(40), 3, encodings=["01-hot"], seeds=1, iterations=2)
    (column,) = found.encodings.values()
    assert (column.ndar, column.resources.carriers) == (None, 80)
    assert "80 qubits" in column.skipped
    assert column.uniform.mean > 30


@pytest.mark.parametrize(
    ("option", "value"),
    [("--encoding", "grey"), ("--seeds", 0), ("--loss", 1), ("--iterations", 0), ("--layers", 0)],
)
def test_a_bad_option_is_named(cli, option, value):
    outcome = cli("encodings", WHEEL, "-k", 3, option, value)
    assert outcome.code == 2
    assert option.strip("-") in outcome.err
