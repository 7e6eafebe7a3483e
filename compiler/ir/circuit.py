"""The logical circuit that passes transform, and its gates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fockstack.common.arrays import Array


@dataclass(frozen=True, eq=False)
class Prepare:
    """Take empty modes from vacuum to a state.

    Attributes:
        wires: The wires that it acts on.
        state: The amplitude of each Fock level, with one axis for each wire.
        label: Its name in listings, pictures and the schedule.

    Example:
        >>> import numpy as np
        >>> fockstack.Prepare(("a",), np.array([0.6, 0.8])).columns.shape
        (2, 1)
    """

    wires: tuple[str, ...]
    state: Array
    label: str = "prepare"

    @property
    def columns(self) -> Array:
        """The state, as a matrix of one column."""
        return self.state.reshape(-1, 1)


@dataclass(frozen=True, eq=False)
class Phase:
    """The diagonal gate exp(i·phases) on one or two qudits.

    Attributes:
        wires: The wires that it acts on.
        phases: The phase of each level in radians, with one axis for each wire.
        label: Its name in listings, pictures and the schedule.

    Example:
        >>> import numpy as np
        >>> fockstack.Phase(("a", "b"), 0.9 * np.eye(3)).columns.shape
        (9, 9)
    """

    wires: tuple[str, ...]
    phases: Array
    label: str = "phase"

    @property
    def columns(self) -> Array:
        """The gate's matrix."""
        return np.diag(np.exp(1j * self.phases.ravel()))


@dataclass(frozen=True, eq=False)
class Unitary:
    """Any gate, given as a matrix.

    Attributes:
        wires: The wires that it acts on, the most significant first.
        matrix: Column n is where Fock level n goes.
        label: Its name in listings, pictures and the schedule.

    Example:
        >>> fockstack.Unitary(("a",), fockstack.gate_matrix("fourier", 3), "fourier").label
        'fourier'
    """

    wires: tuple[str, ...]
    matrix: Array
    label: str = "unitary"

    @property
    def columns(self) -> Array:
        """The gate's matrix."""
        return self.matrix


@dataclass(frozen=True, eq=False)
class Swap:
    """Exchange the contents of two modes, either of which may be empty.

    Before placement it only exchanges the wires' names, and costs nothing.

    Attributes:
        wires: The two wires.
        label: Its name in listings, pictures and the schedule.
    """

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
    """Logical gates on qudits: what every front end makes, and what a pass takes and returns.

    A wire is named after its variable until placement, and after a mode of the device from then on.

    Attributes:
        qudits: Each variable's `name`, its `wire` at the end, and the `values` of its levels.
        gates: The gates, in the order in which they act.
        measured: Whether only the final measurement matters, so that phases which it cannot see
            are dropped. Otherwise every phase is kept, and a wire with no `Prepare` holds any
            state of its qudit from the start.

    Example:
        >>> circuit = fockstack.compile_problem("examples/edge.col", 2).stages["qaoa"]
        >>> [gate.label for gate in circuit.gates]
        ['prepare', 'prepare', 'edge', 'mixer', 'mixer']
    """

    qudits: tuple[Qudit, ...]
    gates: tuple[Gate, ...]
    measured: bool = True

    @property
    def inputs(self) -> dict[str, int]:
        """The number of levels of each wire that holds a qudit before the first gate."""
        prepared = {wire for g in self.gates if isinstance(g, Prepare) for wire in g.wires}
        given = () if self.measured else self.qudits
        return {qudit.wire: len(qudit.values) for qudit in given if qudit.wire not in prepared}


Pass = Callable[[Circuit], Circuit]


def acts_on_one(gate: Gate) -> bool:
    """Whether this is a preparation or a unitary of one qudit, which can take up a frame."""
    return isinstance(gate, Prepare | Unitary) and len(gate.wires) == 1
