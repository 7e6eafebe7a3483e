"""Cavity-native gates and their ideal matrices. The first tensor factor is the most significant."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common.arrays import Array, frozen


@dataclass(frozen=True, eq=False)
class NativeGate:
    """A gate on `modes`. `kind` is the name under which it is counted."""

    modes: tuple[str, ...]
    kind: ClassVar[str]


@dataclass(frozen=True, eq=False)
class Displacement(NativeGate):
    """D(α) = exp(αa† − α*a)."""

    alpha: complex
    kind = "displacement"


@dataclass(frozen=True, eq=False)
class Snap(NativeGate):
    """SNAP(θ) = Σ exp(+iθₙ)|n⟩⟨n|, with one axis of `phases` for each mode."""

    phases: Array
    kind = "snap"


@dataclass(frozen=True, eq=False)
class Beamsplitter(NativeGate):
    """BS(θ, φ) = exp[−i(θ/2)(exp(iφ)·a₁†a₂ + h.c.)], a full swap at θ = π."""

    theta: float
    phi: float = 0.0
    kind = "beamsplitter"


def lowering(levels: int) -> Array:
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


@cache
def displacement_basis(levels: int) -> tuple[Array, Array]:
    """λ and V such that D(α) = V·exp(iαλ)·V† for real α."""
    a = lowering(levels)
    values, vectors = np.linalg.eigh(-1j * (a.T - a))
    return frozen(values), frozen(vectors, complex)


def displacement(alpha: complex, levels: int) -> Array:
    """D(α) on a truncated mode; it is right only well below the top level."""
    values, vectors = displacement_basis(levels)
    turned = np.exp(1j * np.angle(alpha) * np.arange(levels))[:, None] * vectors
    return np.asarray(turned * np.exp(1j * abs(alpha) * values) @ turned.conj().T)


def snap(phases: ArrayLike, levels: int) -> Array:
    """SNAP on one mode; levels beyond `phases` are left alone."""
    given = np.asarray(phases, dtype=float)[:levels]
    return np.diag(np.exp(1j * np.pad(given, (0, levels - len(given)))))


def beamsplitter(theta: float, phi: float, levels: int) -> Array:
    """BS(θ, φ) on two modes; exact on the states with n₁ + n₂ < levels."""
    a = lowering(levels)
    hop = np.exp(1j * phi) * np.kron(a.T, a)
    values, vectors = np.linalg.eigh(hop + hop.conj().T)
    return np.asarray(vectors * np.exp(-0.5j * theta * values) @ vectors.conj().T)
