"""QAOA: Π exp(−iβB)·exp(−iγC) on the uniform state, with B = Σ (X + X†)."""

import math
from dataclasses import dataclass

import numpy as np

from fockstack.common.arrays import Array, frozen
from fockstack.common.errors import InputError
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


def ideal_basis(problem: Problem) -> Basis:
    if needs_feasible_mixer(problem):
        return FeasibleStates(problem)
    return StateVector(problem.hamiltonian)
