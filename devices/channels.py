"""Drive lines. Each adds ε(t)·R + h.c. to the Hamiltonian, and knows its R, carrier and limit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common.arrays import Array


@dataclass(frozen=True)
class Channel:
    """The line of one mode or ancilla, whose R is a† or b†.

    Attributes:
        elements: The modes and ancillas that R acts on.
        carrier_hz: The lab frequency at zero detuning. It is negative where R gives up energy.
            Whole hertz keep the relations between carriers exact, so that free-running
            oscillators never drift apart.
        full_scale_mhz: The largest |ε|, or None for a mode that has no line of its own.
        bandwidth_mhz: Where the line's Gaussian low-pass on the envelope is 3 dB down, if given.
        offset_mhz: How far the carrier lies above what the elements' own frames give.
        stark_mhz: How far a play at full scale shifts the channel's resonance.
    """

    name: str
    elements: tuple[str, ...]
    carrier_hz: int
    full_scale_mhz: float | None
    bandwidth_mhz: float | None = None
    offset_mhz: float = 0.0
    stark_mhz: float = 0.0
    steps: ClassVar[tuple[int, ...]] = (1,)
    """How many levels R raises each of the elements by."""

    def factors(self, levels: Mapping[str, int]) -> list[Array]:
        """R as one matrix for each element, given how many levels each keeps."""
        ladders = (np.diag(np.sqrt(np.arange(1.0, levels[name])), -1) for name in self.elements)
        return [up if step > 0 else up.T for up, step in zip(ladders, self.steps, strict=True)]

    def stark_shift_mhz(self, samples_mhz: ArrayLike) -> Array:
        """The shift of the resonance while each sample is held. It is zero but for a sideband."""
        return np.asarray(self.stark_mhz * (np.abs(samples_mhz) / (self.full_scale_mhz or 1)) ** 2)

    def shift(self, per_level: Mapping[str, float]) -> float:
        """What R gains when every level of each element gains a phase, or a frequency."""
        moved = zip(self.elements, self.steps, strict=True)
        return sum(step * per_level.get(name, 0) for name, step in moved)


@dataclass(frozen=True)
class CouplerChannel(Channel):
    """The pump of a beamsplitter, whose R is a₁†a₂."""

    steps: ClassVar[tuple[int, ...]] = (1, -1)


@dataclass(frozen=True)
class SidebandChannel(Channel):
    """A drive of |g, n+1⟩ ↔ |f, n⟩, whose R is |f⟩⟨g|·a on the ancilla and the mode.

    The carrier is f_ge + f_ef − f_mode, so `offset_mhz` is the anharmonicity. Each play also adds
    `stark_shift_mhz` of its sample times q/2 to the Hamiltonian.
    """

    steps: ClassVar[tuple[int, ...]] = (2, -1)

    def factors(self, levels: Mapping[str, int]) -> list[Array]:
        ladder, lowering = super().factors(levels)
        g_to_f = np.zeros_like(ladder)
        g_to_f[2, 0] = 1
        return [g_to_f, lowering]
