"""The known phases by which an element's real state differs from the one that was asked for."""

from dataclasses import dataclass, field

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import energies
from fockstack.devices.model import Device


@dataclass
class PhaseFrame:
    """Level n carries exp(i·(turn·n + phases[n])), and the Kerr phase gathered from `since_ns`.

    The turn only shifts the phases of later drives. The rest commutes with no drive on the mode, so
    only a SNAP or a synthesised gate can take it away.
    """

    turn: float = 0.0
    phases: Array = field(default_factory=lambda: np.zeros(1))
    since_ns: float = 0.0

    def add(self, phases: Array) -> None:
        """Add phases by level; the line through the first two goes into the turn."""
        turn = float(phases[1] - phases[0]) if len(phases) > 1 else 0.0
        size = max(len(phases), len(self.phases))
        rest = phases - phases[0] - turn * np.arange(len(phases))
        self.turn, self.phases = self.turn + turn, padded(self.phases, size) + padded(rest, size)

    def nonlinear(self, device: Device, mode: str, levels: int, now_ns: float) -> Array:
        kerr = energies(device, {mode: levels}) * (now_ns - self.since_ns)
        return np.asarray(padded(self.phases, levels) - kerr)

    def restart(self, now_ns: float) -> None:
        """Keep only the turn."""
        self.phases, self.since_ns = np.zeros(1), now_ns


def padded(values: Array, size: int) -> Array:
    """The first `size` values, with zeros for any that are lacking."""
    return np.pad(values, (0, size))[:size]
