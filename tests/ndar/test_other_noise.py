"""Rates between any levels, and heat, dephasing and other attractors on qubits."""

import itertools

import networkx as nx
import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Kraus, Statevector

import fockstack
from fockstack.ndar.samplers.noise import ladder
from fockstack.ndar.samplers.protocol import Request
from fockstack.ndar.samplers.qubits import QubitSampler
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.encodings.cost import append_phase
from fockstack.qaoa.encodings.encoding import ENCODINGS

EDGE = fockstack.Problem("ab", (3, 3), {0: [0, 0.4, 1]}, {(0, 1): 1 - np.eye(3)})
RATES = (0, 0.2, 3), (0.1, 0, 1), (0.05, 0, 0)


def test_any_rates_follow_the_master_equation():
    jumps = [
        np.sqrt(RATES[i][j]) * qutip.projection(3, j, i) for i, j in np.argwhere(RATES).tolist()
    ]
    for level in range(3):
        states = qutip.mesolve(
            qutip.qzero(3), qutip.fock_dm(3, level), [0, np.log(4)], jumps
        ).states
        assert ladder(3, 0.75, 0.0, RATES)[:, level] == pytest.approx(states[-1].diag(), abs=1e-5)


def test_the_target_goes_where_the_rates_pull(cli, tmp_path):
    fockstack.save_problem(EDGE, tmp_path / "p.json")
    options = "--sampler", "uniform", "--target", "2,1", "--loss", 0.99, "--iterations", 1
    cli("solve", tmp_path / "p.json", *options, "--rates", "0,0,3;0,0,1;0,0,0", "-o", tmp_path)
    (found,) = fockstack.Run.load(tmp_path).history
    assert [values[2] for values in found.gauge] == [2, 1]
    assert found.mean > 1.9
    with pytest.raises(fockstack.InputError, match="rates has 2 levels, but a qudit has 3"):
        fockstack.solve(EDGE, sampler="ideal", rates=[[0, 0], [1, 0]])


@pytest.mark.parametrize("name", ENCODINGS)
def test_any_valid_string_can_be_the_attractor(name):
    plain = fockstack.encode(EDGE, encoding=name)
    gauged = plain.gauged([2, 0], attractor=[1])
    assert gauged.decode(plain.bits([1, 1])).tolist() == [[2, 0]]
    strings = np.array(list(itertools.product(range(2), repeat=plain.qubits)))[:, ::-1]
    found = np.zeros((2, 4, 4))
    for own, encoding in zip(found, (plain, gauged), strict=True):
        weights = Statevector(encoding.circuit(gamma=0.7, beta=0.4)).probabilities()
        np.add.at(own, tuple(encoding.decode(strings).T), weights)
    assert found[0] == pytest.approx(found[1])
    options = {"target": [2, 0], "loss": 1 - 1e-9, "iterations": 1, "attractor": 1}
    (pulled,) = fockstack.solve(EDGE, encoding=name, sampler="ideal", **options).history
    assert (pulled.mean, pulled.leaked) == (2, 0)


def test_heat_on_qubits_ends_in_the_gibbs_state():
    options = {"encoding": "binary", "sampler": "uniform", "iterations": 1, "shots": 20_000}
    (found,) = fockstack.solve(nx.path_graph(2), 2, thermal=0.5, loss=0.9999, **options).history
    assert found.mean == pytest.approx(2 * 0.25 * 0.75, abs=0.012)


@pytest.mark.parametrize("name", ["gray", "domain-wall"])
def test_dephasing_on_qubits_is_that_of_a_density_matrix(name):
    sampler, strength = QubitSampler(EDGE, name, "ideal", dephasing=0.4), 0.4
    encoding = sampler.encoding
    append_phase(circuit := encoding.initial_state, encoding.cost, 0.9)
    state = DensityMatrix(circuit)
    channel = Kraus(
        [np.eye(2) * (1 - strength) ** 0.5, *(np.diag(v) * strength**0.5 for v in np.eye(2))]
    )
    for qubit in range(encoding.qubits):
        state = state.evolve(channel, [qubit])
    mixer = QuantumCircuit.compose(
        encoding.initial_state.inverse(), encoding.circuit(gamma=0, beta=0.3)
    )
    strings = np.array(list(itertools.product(range(2), repeat=encoding.qubits)))[:, ::-1]
    wanted = state.evolve(mixer).probabilities() @ EDGE.values(encoding.correct(strings))
    shots = sampler.sample(Request(1, None, EDGE.domains, Angles([0.9], [0.3]), 0, 40_000, 0))
    assert EDGE.values(shots.values).mean() == pytest.approx(wanted, abs=0.01)
