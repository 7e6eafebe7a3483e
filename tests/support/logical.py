"""A plain simulator of logical circuits, and random circuits and problems to try passes on."""

import itertools

import numpy as np
from scipy.stats import unitary_group

from fockstack.compiler.ir.circuit import Circuit, Phase, Prepare, Qudit, Swap, Unitary
from fockstack.problems.problem import Problem


def final_state(circuit):
    """Amplitudes over Fock levels, one axis for each qudit. Every other wire must end empty."""
    state, axes = np.ones((), dtype=complex), []
    for gate in circuit.gates:
        if isinstance(gate, Swap):
            first, second = gate.wires
            axes = [{first: second, second: first}.get(wire, wire) for wire in axes]
        elif isinstance(gate, Prepare):
            assert gate.wires[0] not in axes, f"{gate.wires[0]} is prepared but not empty"
            state, axes = np.multiply.outer(state, gate.state), [*axes, gate.wires[0]]
        else:
            every, own = list(range(len(axes))), [axes.index(wire) for wire in gate.wires]
            if isinstance(gate, Phase):
                state = np.einsum(state, every, np.exp(1j * gate.phases), own, every)
            else:
                state = np.moveaxis(np.tensordot(gate.matrix, state, (1, own[0])), 0, own[0])
    assert sorted(axes) == sorted(qudit.wire for qudit in circuit.qudits)
    return state.transpose([axes.index(qudit.wire) for qudit in circuit.qudits])


def probabilities(circuit, sizes=None):
    """The distribution over the variables' own values (the gauge undone), one axis for each."""
    values = [qudit.values for qudit in circuit.qudits]
    result = np.zeros(sizes or [max(row) + 1 for row in values])
    result[np.ix_(*values)] = abs(final_state(circuit)) ** 2
    return result


def assert_equivalent(first, second):
    assert [q.name for q in first.qudits] == [q.name for q in second.qudits]
    np.testing.assert_allclose(probabilities(first), probabilities(second), atol=1e-10)


def random_circuit(rng, sizes, gates=20, swaps=False):
    """Random gates on wires "0", "1", ...; with `swaps`, also on one wire that starts empty."""
    names = [str(i) for i in range(len(sizes))]
    wires = [*names, "spare"]  # wires[i] holds qudit i; the last is empty.
    haar = [unitary_group(d, seed=rng).rvs for d in sizes]
    found = [Prepare((name,), draw()[0]) for name, draw in zip(names, haar, strict=True)]
    for kind in rng.choice(["pair", "pair", "field", "unitary", *["swap"] * swaps], gates):
        i, j = rng.choice(len(wires) if kind == "swap" else len(sizes), 2, replace=False)
        if kind == "swap":
            found.append(Swap((wires[i], wires[j])))
            wires[i], wires[j] = wires[j], wires[i]
        elif kind == "pair":
            found.append(Phase((wires[i], wires[j]), rng.normal(size=(sizes[i], sizes[j]))))
        elif kind == "field":
            found.append(Phase((wires[i],), rng.normal(size=sizes[i])))
        else:
            found.append(Unitary((wires[i],), haar[i]()))
    qudits = (Qudit(n, wires[i], tuple(range(sizes[i]))) for i, n in enumerate(names))
    return Circuit(tuple(qudits), tuple(found))


def random_problem(rng, sizes, density=0.7, **options):
    pairs = [p for p in itertools.combinations(range(len(sizes)), 2) if rng.random() < density]
    return Problem(
        names=tuple(f"v{i}" for i in range(len(sizes))),
        sizes=tuple(sizes),
        unary={i: rng.normal(size=d) for i, d in enumerate(sizes) if rng.random() < density},
        binary={(i, j): rng.normal(size=(sizes[i], sizes[j])) for i, j in pairs},
        **options,
    )


def random_gauge(rng, domains):
    return tuple(tuple(rng.permutation(domain).tolist()) for domain in domains)
