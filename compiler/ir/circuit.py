"""The circuit that passes transform, and its logical gates."""

from collections.abc import Callable
from dataclasses import dataclass

from fockstack.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Prepare:
    """Take an empty mode to `state`."""

    wires: tuple[str, ...]
    state: Array
    label: str = "prepare"


@dataclass(frozen=True, eq=False)
class Phase:
    """The diagonal gate exp(i·phases) on one or two qudits; `phases` has one axis for each."""

    wires: tuple[str, ...]
    phases: Array
    label: str = "phase"


@dataclass(frozen=True, eq=False)
class Unitary:
    """Any gate on one qudit."""

    wires: tuple[str, ...]
    matrix: Array
    label: str = "unitary"


@dataclass(frozen=True, eq=False)
class Swap:
    """Exchange the contents of two modes, either of which may be empty."""

    wires: tuple[str, str]
    label: str = "swap"


Gate = Prepare | Phase | Unitary | Swap


@dataclass(frozen=True)
class Qudit:
    """A variable: it ends on `wire`, where Fock level n stands for `values[n]`."""

    name: str
    wire: str
    values: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """Gates from vacuum to a measurement of every qudit.

    A wire is named after its variable until placement, and after a mode of the device from then on.
    """

    qudits: tuple[Qudit, ...]
    gates: tuple[Gate, ...]


Pass = Callable[[Circuit], Circuit]
