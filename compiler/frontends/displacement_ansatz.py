"""QAOA with a bare displacement, exp(−iβ(a + a†)), in place of each mixer.

It needs no ancilla, but it only resembles the mixer and it leaks out of the qudit, so it is an
ansatz of its own. Its means count a leaked qudit as holding a uniformly random value.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fockstack.common.arrays import Array, frozen
from fockstack.common.errors import InputError, warn
from fockstack.compiler.ir.circuit import Circuit, Gate, Unitary
from fockstack.compiler.ir.native import displacement_block
from fockstack.problems.problem import Problem
from fockstack.qaoa.angles import choose_angles
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import Gauge
from fockstack.qaoa.lightcone import LightCone

_Given = Sequence[float] | float | None
_LARGEST_BETA = 10  # A hundred photons, far beyond any qudit's levels.


def with_displacements(circuit: Circuit, betas: Sequence[float]) -> Circuit:
    """Replace the mixers. This follows the gauge pass: a displacement knows only Fock levels."""
    layer: Counter[str] = Counter()
    gates: list[Gate] = []
    for gate in circuit.gates:
        if isinstance(gate, Unitary) and gate.label == "mixer" and len(gate.matrix) > 1:
            block = displacement_block(-1j * betas[layer[gate.wires[0]]], len(gate.matrix))
            layer.update(gate.wires)
            gate = replace(gate, matrix=frozen(block, complex))
        gates.append(gate)
    return replace(circuit, gates=tuple(gates))


def own_angles(problem: Problem, layers: int | None, gamma: _Given, beta: _Given) -> Angles:
    """The angles that are given, and for the others the best of one layer with no gauge."""
    from scipy.optimize import minimize

    usual = choose_angles(problem, layers, gamma, beta)
    if max(map(abs, usual.beta)) > _LARGEST_BETA:
        limit = f"a displacement mixer's must be within ±{_LARGEST_BETA}"
        raise InputError(f"beta is {list(usual.beta)}, but {limit}")
    if gamma is not None and beta is not None:
        return usual
    cost = problem.hamiltonian
    cone = LightCone(cost, list(cost.terms()))

    free = np.array([gamma is None, beta is None])
    layered = np.array([usual.gamma, usual.beta])

    def scaled(factors: Array) -> Array:
        return np.asarray(np.where(free, factors, 1)[:, None] * layered)

    best = minimize(lambda x: -_mean(cone, *scaled(x).mean(1)), np.ones(2), method="Nelder-Mead")
    if usual.layers > 1:
        warn("the displacement mixer's angles are the usual ones, scaled as suits one layer")
    return Angles(*map(tuple, scaled(best.x)))


def mean_and_leakage(problem: Problem, gauge: Gauge, angles: Angles) -> tuple[float | None, float]:
    """The noiseless mean value, and the mean chance that a qudit has leaked.

    Beyond one layer there is no mean, and the leakage is that of evenly filled levels.
    """
    sizes = [len(values) for values in gauge]
    if angles.layers > 1:
        kept = [np.prod([np.trace(_kept(b, d)).real / d for b in angles.beta]) for d in sizes]
        return None, 1 - float(np.mean(kept))
    (gamma,), (beta,) = angles.gamma, angles.beta
    places = zip(problem.domains, gauge, strict=True)
    cost = problem.hamiltonian.restricted([[d.index(v) for v in values] for d, values in places])
    mean = _mean(LightCone(cost, list(problem.tables.restricted(gauge).terms())), gamma, beta)
    qudits = LightCone(cost, [((i,), np.ones(d)) for i, d in enumerate(sizes)]).reduced(gamma)
    inside = sum(np.vdot(_kept(beta, d), states.sum(0)).real for (d, _), _, states in qudits)
    return mean, 1 - float(inside) / len(sizes)


def _mean(cone: LightCone, gamma: float, beta: float) -> float:
    total = 0.0
    for (m, n), tables, states in cone.reduced(gamma):
        operands = _outcomes(beta, m), _outcomes(beta, n), states.reshape(-1, m, n, m, n)
        probabilities = np.einsum("xpa,yqb,tabpq->txy", *operands, optimize=True)
        total += float(np.vdot(tables, probabilities).real)
    return total


def _kept(beta: float, size: int) -> Array:
    """The POVM element for staying within the qudit's levels."""
    block = displacement_block(-1j * beta, size) if size > 1 else np.eye(1)
    return np.asarray(block.conj().T @ block)


def _outcomes(beta: float, size: int) -> Array:
    """The POVM element of each level, with an equal share of the leakage."""
    block = displacement_block(-1j * beta, size) if size > 1 else np.eye(1)
    leaked = np.eye(size) - _kept(beta, size)
    return np.asarray(block.conj()[:, :, None] * block[:, None, :] + leaked / size)
