"""How one variable is held in a register of qubits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from fockstack.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Code:
    """A level is a place in the variable's domain. Row n of `words` stands for level n."""

    words: Array
    """The valid strings, as strings × qubits."""
    levels: Array
    """The level that each valid string stands for."""
    supports: Array
    """Products of Z, as products × qubits. The first is the identity."""
    indicators: Array
    """Levels × products: on valid strings, each row adds up to its level's projector."""
    mixers: tuple[SparsePauliOp, ...]
    """Partial mixers in the order that they act. The terms of each commute."""
    preparation: QuantumCircuit
    """From all zeros to the equal superposition of the valid strings."""

    @property
    def qubits(self) -> int:
        return int(self.words.shape[1])

    @property
    def every_string_valid(self) -> bool:
        return len(self.words) == 1 << self.qubits

    def flipped(self, level: int, home: int = 0) -> Self:
        """The code conjugated by X on some qubits, so that the word of `home` means `level`."""
        flips = self.words[level] ^ self.words[home]
        preparation = self.preparation.copy()
        if flips.any() and not self.every_string_valid:
            preparation.x(np.flatnonzero(flips).tolist())
        return replace(
            self,
            words=self.words ^ flips,
            indicators=self.indicators * signs(self.supports, flips),
            mixers=tuple(
                SparsePauliOp(part.paulis, part.coeffs * signs(part.paulis.z, flips))
                for part in self.mixers
            ),
            preparation=preparation,
        )

    def nearest(self, bits: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each string, the level of the nearest valid one, and whether it is that one."""
        ones = bits.astype(float)
        distances = ones @ ~self.words.T + (1 - ones) @ self.words.T
        nearest = (distances + rng.random(distances.shape) / 2).argmin(axis=1)
        return self.levels[nearest], distances.min(axis=1) == 0

    def generators(self) -> Array:
        """The partial mixers between the valid strings, as mixers × strings × strings."""
        found = np.zeros((len(self.mixers), len(self.words), len(self.words)), dtype=complex)
        for matrix, part in zip(found, self.mixers, strict=True):
            for x, z, coefficient in zip(part.paulis.x, part.paulis.z, part.coeffs, strict=True):
                reached = (self.words[:, None] == self.words ^ x).all(axis=2)
                matrix += coefficient * 1j ** np.sum(x & z) * reached * signs(self.words, z)
        return found


def signs(rows: Array, bits: Array) -> Array:
    """−1 for each row that shares an odd number of ones with `bits`, and otherwise 1."""
    return np.asarray(1 - 2 * ((rows & bits).sum(axis=-1) % 2))
