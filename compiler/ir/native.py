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


@dataclass(frozen=True, eq=False)
class CrossKerrWait(NativeGate):
    """exp(−i·angle·n₁n₂), made by waiting."""

    angle: float
    kind = "cross_kerr"


@dataclass(frozen=True, eq=False)
class OptimalControl(NativeGate):
    """One optimised pulse on a mode and its ancilla that makes a whole gate."""

    kind = "optimal_control"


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


def displacement_block(alpha: complex, levels: int) -> Array:
    """D(α) of an untruncated mode between its lowest levels; what is missing has leaked."""
    return displacement(alpha, 2 * levels + 20 + round(4 * abs(alpha) ** 2))[:levels, :levels]


def snap(phases: ArrayLike, levels: int) -> Array:
    """SNAP on one mode; levels beyond `phases` are left alone."""
    given = np.asarray(phases, dtype=float)[:levels]
    return np.diag(np.exp(1j * np.pad(given, (0, levels - len(given)))))


def cross_kerr(angle: float, levels: int) -> Array:
    n = np.arange(levels)
    return np.diag(np.exp(-1j * angle * np.outer(n, n).ravel()))


def fourier(levels: int) -> Array:
    """F|n⟩ = Σ exp(2πi·n·m/d)|m⟩/√d."""
    return np.fft.ifft(np.eye(levels), norm="ortho")


def csum(levels: int) -> Array:
    """CSUM|a, b⟩ = |a, a + b mod d⟩."""
    a, b = np.indices((levels, levels)).reshape(2, -1)
    return np.eye(levels**2, dtype=complex)[:, a * levels + (a + b) % levels]


def beamsplitter(theta: float, phi: float, levels: int) -> Array:
    """BS(θ, φ) on two modes; exact on the states with n₁ + n₂ < levels."""
    a = lowering(levels)
    hop = np.exp(1j * phi) * np.kron(a.T, a)
    values, vectors = np.linalg.eigh(hop + hop.conj().T)
    return np.asarray(vectors * np.exp(-0.5j * theta * values) @ vectors.conj().T)
