"""QAOA: Π exp(−iβB)·exp(−iγC) on the uniform state, with B = Σ (X + X†)."""

import math
from dataclasses import dataclass

import numpy as np

from fockstack.common.arrays import Array, frozen
from fockstack.common.errors import CompileError, InputError
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Qudit, Unitary
from fockstack.problems.problem import Problem
from fockstack.qaoa.feasible import FeasibleStates, needs_feasible_mixer
from fockstack.qaoa.statevector import Basis, StateVector, mixer_spectrum, shift_basis


@dataclass(frozen=True)
class Angles:
    """One cost angle γ and one mixer angle β for each layer."""

    gamma: tuple[float, ...]
    beta: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("gamma", "beta"):
            values = tuple(map(float, getattr(self, name)))
            if not values or not all(map(math.isfinite, values)):
                raise InputError(f"{name} is {list(values)}, but must be finite, one for a layer")
            object.__setattr__(self, name, values)
        if len(self.gamma) != len(self.beta):
            raise InputError(f"gamma has {len(self.gamma)} angles, but beta has {len(self.beta)}")

    @property
    def layers(self) -> int:
        return len(self.gamma)


def mixer(d: int, beta: float) -> Array:
    """exp(−iβ(X + X†)) on d levels, which is exp(−2iβX) at d = 2."""
    basis = shift_basis(d)
    return frozen(basis.conj().T * np.exp(-1j * beta * mixer_spectrum(d)) @ basis, complex)


def qaoa_circuit(problem: Problem, angles: Angles) -> Circuit:
    """The logical circuit. A qudit has one level for each value of its variable's domain."""
    if needs_feasible_mixer(problem):
        raise CompileError(
            "a mixer that keeps to constraints between variables needs gates on many qudits, "
            "which only the ideal sampler has; use that, or enforce them by penalty"
        )
    cost, names = problem.hamiltonian, problem.names
    wires = list(zip(names, cost.sizes, strict=True))
    gates: list[Gate] = [Prepare((name,), frozen([d**-0.5] * d, complex)) for name, d in wires]
    for gamma, beta in zip(angles.gamma, angles.beta, strict=True):
        for variables, table in cost.terms():
            label = "edge" if len(variables) == 2 else "field"
            gates.append(Phase(tuple(names[i] for i in variables), frozen(-gamma * table), label))
        mixers = {d: mixer(d, beta) for d in set(cost.sizes)}
        gates += [Unitary((name,), mixers[d], "mixer") for name, d in wires]
    qudits = (
        Qudit(name, name, values) for name, values in zip(names, problem.domains, strict=True)
    )
    return Circuit(tuple(qudits), tuple(gates))


def ideal_probabilities(problem: Problem, angles: Angles) -> Array:
    """The noiseless distribution over the problem's values, with one axis for each variable."""
    basis, sizes = ideal_basis(problem), problem.hamiltonian.sizes
    found = np.zeros(math.prod(sizes))
    places = basis.indices if isinstance(basis, FeasibleStates) else slice(None)
    found[places] = basis.probabilities(angles.gamma, angles.beta)
    probabilities = np.zeros(problem.sizes)
    probabilities[np.ix_(*problem.domains)] = found.reshape(sizes)
    return probabilities


def ideal_basis(problem: Problem) -> Basis:
    if needs_feasible_mixer(problem):
        return FeasibleStates(problem)
    return StateVector(problem.hamiltonian)
