"""Two-qudit gates in parts, multiplied out by a plain simulator of logical circuits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.stats import unitary_group

from fockstack import Circuit, Phase, Prepare, Swap, Unitary, gate_matrix
from fockstack.compiler.ir import native
from fockstack.compiler.passes.decompose import Decomposer
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.compiler.synthesis import two_qudit, two_qudit_search


def haar(size, seed=0):
    return unitary_group.rvs(size, random_state=seed)


def operator(circuit):
    """From the wires that are not prepared, as columns, to all of them."""
    wires, inputs = [qudit.wire for qudit in circuit.qudits], circuit.inputs
    shape = [inputs.get(wire, 1) for wire in wires]
    state = np.eye(math.prod(shape)).reshape(*shape, -1)
    for gate in circuit.gates:
        axes, front = [wires.index(wire) for wire in gate.wires], range(len(gate.wires))
        if isinstance(gate, Swap):
            state = state.swapaxes(*axes)
        elif gate.label != "barrier":
            state = np.moveaxis(state, axes, front)
            own = state.shape[:2] if len(axes) == 2 else (-1,)
            own = gate.state.shape if isinstance(gate, Prepare) else own
            moved = gate.columns @ state.reshape(gate.columns.shape[1], -1)
            state = np.moveaxis(moved.reshape(*own, *state.shape[len(axes) :]), front, axes)
    return state.reshape(-1, state.shape[-1])


def entanglers_of(circuit, can_swap=True, sign=1):
    """Also checks that the decomposed circuit is the same operation."""
    found = merge_diagonals(Decomposer(sign, lambda wires: can_swap, True, 0)(circuit))
    assert all(len(g.wires) == 1 for g in found.gates if isinstance(g, Prepare | Unitary))
    wanted, made = operator(circuit), operator(found)
    assert abs(np.vdot(wanted, made)) / wanted.shape[1] == pytest.approx(1, abs=1e-9)
    return [gate for gate in found.gates if isinstance(gate, Phase) and len(gate.wires) == 2]


def alone(matrix, sizes):
    return Circuit.from_levels(sizes).with_gate(matrix, 0, 1)


def from_vacuum(circuit, wires=None):
    start = [Prepare((q.wire,), np.eye(len(q.values))[0]) for q in circuit.qudits[:wires]]
    return replace(circuit, gates=(*start, *circuit.gates))


XX = np.kron(*[np.eye(3, k=1) + np.eye(3, k=-1)] * 2)


@pytest.mark.parametrize(
    ("matrix", "sizes", "count"),
    [
        (np.kron(haar(2), haar(3)), (2, 3), 0),
        (native.swap(3) @ np.kron(haar(3), haar(3, 1)), (3, 3), 0),
        (gate_matrix("cz", 4), (4, 4), 1),
        (native.csum(4, 3), (4, 3), 1),
        (native.swap(3) @ native.csum(3) @ native.swap(3), (3, 3), 1),
        (native.swap(3) @ native.csum(3), (3, 3), 1),
        (block_diag(haar(4), np.eye(8)), (3, 4), 1),
        (block_diag(haar(2), haar(2, 1), haar(2, 2)), (3, 2), 2),
        (expm(0.7j * XX), (3, 3), 1),
        (haar(4), (2, 2), 3),
        (haar(6), (3, 2), 3),
        pytest.param(haar(9), (3, 3), 4, marks=pytest.mark.slow),
    ],
)
def test_a_gate_takes_few_entanglers(matrix, sizes, count):
    assert len(entanglers_of(alone(matrix, sizes))) == count


@pytest.mark.parametrize("sign", [1, -1])
def test_csum_becomes_the_controlled_phase_that_the_device_prefers(sign):
    (gate,) = entanglers_of(alone("csum", (3, 3)), sign=sign)
    wanted = np.exp(sign * 2j * np.pi / 3 * np.outer(range(3), range(3)))
    np.testing.assert_allclose(np.exp(1j * gate.phases), wanted, atol=1e-9)


def test_a_swap_with_no_coupler_is_three_entanglers():
    assert len(entanglers_of(alone("swap", (3, 3)), can_swap=False)) == 3


@pytest.mark.parametrize("sizes", [(3, 2), (3, 5), (7, 6)])
def test_the_cosine_sine_decomposition_makes_what_the_search_does_not(sizes, monkeypatch):
    monkeypatch.setattr(two_qudit, "search_layers", lambda *arguments: None)
    assert len(entanglers_of(alone(haar(math.prod(sizes)), sizes))) <= min(sizes) * (max(sizes) + 1)


def test_the_search_has_the_jacobian_of_its_residuals():
    rng = np.random.default_rng(0)
    ansatz = two_qudit_search.LayeredAnsatz(haar(6)[:, :2], haar(6, 1)[:, :2], (2, 3), 2, rng)
    x, step = rng.normal(size=(2, len(ansatz.start)))
    ahead, behind = (ansatz.residuals(x + h * step, False)[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(
        step @ ansatz.residuals(x, True)[1], (ahead - behind) / 2e-6, atol=1e-7
    )


def test_gates_in_a_row_are_one_gate_unless_a_barrier_parts_them():
    once = alone("csum", (2, 2))
    assert entanglers_of(once.with_gate("csum", 0, 1)) == []
    assert len(entanglers_of(once.with_gate("barrier").with_gate("csum", 0, 1))) == 2
    twice = alone("cz", (2, 2)).with_gate("barrier").with_gate("cz", 1, 0)
    assert len(entanglers_of(twice)) == 2


def test_a_known_input_saves_entanglers():
    assert len(entanglers_of(from_vacuum(alone(haar(12), (3, 4))))) == 1
    assert len(entanglers_of(from_vacuum(alone(haar(9), (3, 3)), 1))) <= 3


@pytest.mark.parametrize("seed", range(8))
def test_a_random_circuit_keeps_its_operator(seed):
    rng = np.random.default_rng(seed)
    sizes = [2, 2, 3]
    circuit = Circuit.from_levels(sizes)
    for kind in rng.integers(7, size=14):
        a, b = rng.permutation(3)[:2].tolist()
        table = Phase((str(a), str(b)), rng.normal(size=(sizes[a], sizes[b])))
        choices = [("csum", a, b), (table,), ("swap", 0, 1), (Swap(("1", "0")),), ("barrier", a)]
        choices += [("clock", a), (haar(sizes[a], rng), a)]
        circuit = circuit.with_gate(*choices[kind])
    entanglers_of(from_vacuum(circuit, seed % 4))
