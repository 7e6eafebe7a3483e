"""Conditional displacements and ancilla rotations. The ancilla is the most significant factor."""

from dataclasses import dataclass

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.ir.native import NativeGate, displacement


@dataclass(frozen=True, eq=False)
class Rotation(NativeGate):
    """R(θ, φ) = exp[−i(θ/2)(exp(iφ)·|e⟩⟨g| + h.c.)] on the ancilla of `modes`."""

    theta: float
    phi: float
    kind = "rotation"


@dataclass(frozen=True, eq=False)
class Ecd(NativeGate):
    """ECD(β) = D(β/2)|e⟩⟨g| + D(−β/2)|g⟩⟨e| (Eickbusch et al., arXiv:2111.06414)."""

    beta: complex
    kind, mode_counts, amplitude = "ecd", (1,), "beta"


@dataclass(frozen=True, eq=False)
class Cnod(NativeGate):
    """Two displacements that leave |g⟩ alone, with a flip between them: `cnod(beta, levels)`.

    The conditional-not displacement of Diringer et al., arXiv:2301.09831.
    """

    beta: complex
    kind, mode_counts, amplitude = "cnod", (1,), "beta"


def rotation(theta: float, phi: float) -> Array:
    cos, sin = np.cos(theta / 2), -1j * np.sin(theta / 2)
    return np.array([[cos, sin * np.exp(-1j * phi)], [sin * np.exp(1j * phi), cos]])


def ecd(beta: complex, levels: int) -> Array:
    half, nothing = displacement(beta / 2, levels), np.zeros((levels, levels))
    return np.block([[nothing, half.conj().T], [half, nothing]])


def cnod(beta: complex, levels: int) -> Array:
    """Its product equals ECD(β); the two gates differ in their pulses and their paths."""

    def unless_ground(alpha: complex) -> Array:
        stay, move = np.eye(levels), displacement(alpha, levels)
        return np.asarray(np.kron(np.diag([1, 0]), stay) + np.kron(np.diag([0, 1]), move))

    flip = np.kron([[0, 1], [1, 0]], np.eye(levels))
    return np.asarray(unless_ground(beta / 2) @ flip @ unless_ground(-beta / 2))
