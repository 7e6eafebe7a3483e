"""Cavity-native gates and their ideal matrices. The first tensor factor is the most significant."""

from dataclasses import dataclass, replace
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
    mode_counts: ClassVar[tuple[int, ...]] = (1, 2)
    amplitude: ClassVar[str] = ""
    """The field, if any, that turns with the mode's phase space."""


@dataclass(frozen=True, eq=False)
class Displacement(NativeGate):
    """The native gate D(α) = exp(αa† − α*a).

    Attributes:
        modes: Its one mode.
        alpha: The amplitude α.
    """

    alpha: complex
    kind, mode_counts, amplitude = "displacement", (1,), "alpha"


@dataclass(frozen=True, eq=False)
class Snap(NativeGate):
    """The native gate SNAP(θ) = Σ exp(+iθₙ)|n⟩⟨n|.

    Attributes:
        modes: One mode, or two that share an ancilla.
        phases: θ in radians, with one axis for each mode. Higher levels are left alone.
    """

    phases: Array
    kind = "snap"


@dataclass(frozen=True, eq=False)
class Beamsplitter(NativeGate):
    """The native gate BS(θ, φ) = exp[−i(θ/2)(exp(iφ)·a₁†a₂ + h.c.)].

    Attributes:
        modes: Two modes with a coupler between them.
        theta: The angle θ, which is π for a full swap.
        phi: The phase φ.
    """

    theta: float
    phi: float = 0.0
    kind, mode_counts = "beamsplitter", (2,)


@dataclass(frozen=True, eq=False)
class CrossKerrWait(NativeGate):
    """exp(−i·angle·n₁n₂), made by waiting."""

    angle: float
    kind, mode_counts = "cross_kerr", (2,)


@dataclass(frozen=True, eq=False)
class SelectiveRotation(NativeGate):
    """Takes |n, g⟩ to ends[n, 0]·|n, g⟩ + ends[n, 1]·|n, e⟩."""

    ends: Array
    kind, mode_counts = "selective_rotation", (1,)


@dataclass(frozen=True, eq=False)
class OptimalControl(NativeGate):
    """One optimised pulse on a mode and its ancilla that makes a whole gate."""

    kind = "optimal_control"


def turned(gate: NativeGate, angle: float) -> NativeGate:
    """R·gate·R† for R = exp(i·angle·n), on a gate of one mode."""
    name = gate.amplitude
    return replace(gate, **{name: getattr(gate, name) * np.exp(1j * angle)}) if name else gate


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


def csum(levels: int, second: int | None = None) -> Array:
    """CSUM|a, b⟩ = |a, a + b mod d⟩, where d is the `second` qudit's size if that differs."""
    size = second or levels
    a, b = np.indices((levels, size)).reshape(2, -1)
    return np.eye(levels * size, dtype=complex)[:, a * size + (a + b) % size]


def swap(levels: int) -> Array:
    return np.eye(levels**2).reshape(levels, levels, -1).swapaxes(0, 1).reshape(levels**2, -1)


def beamsplitter(theta: float, phi: float, levels: int) -> Array:
    """BS(θ, φ) on two modes; exact on the states with n₁ + n₂ < levels."""
    a = lowering(levels)
    hop = np.exp(1j * phi) * np.kron(a.T, a)
    values, vectors = np.linalg.eigh(hop + hop.conj().T)
    return np.asarray(vectors * np.exp(-0.5j * theta * values) @ vectors.conj().T)
