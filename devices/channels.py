"""Drive lines. Each adds ε(t)·R + h.c. to the Hamiltonian, and knows its R, carrier and limit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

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
    """

    name: str
    elements: tuple[str, ...]
    carrier_hz: int
    full_scale_mhz: float | None
    steps: ClassVar[tuple[int, ...]] = (1,)
    """How many levels R raises each of the elements by."""

    def factors(self, levels: Mapping[str, int]) -> list[Array]:
        """R as one matrix for each element, given how many levels each keeps."""
        ladders = (np.diag(np.sqrt(np.arange(1.0, levels[name])), -1) for name in self.elements)
        return [up if step > 0 else up.T for up, step in zip(ladders, self.steps, strict=True)]

    def shift(self, per_level: Mapping[str, float]) -> float:
        """What R gains when every level of each element gains a phase, or a frequency."""
        moved = zip(self.elements, self.steps, strict=True)
        return sum(step * per_level.get(name, 0) for name, step in moved)


@dataclass(frozen=True)
class CouplerChannel(Channel):
    """The pump of a beamsplitter, whose R is a₁†a₂."""

    steps: ClassVar[tuple[int, ...]] = (1, -1)
