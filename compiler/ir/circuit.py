"""The logical circuit that passes transform, and its gates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.compiler.ir.named_gates import named_matrix
from fockstack.compiler.ir.numbers import finite_array

_BARRIER = "barrier"


@dataclass(frozen=True, eq=False)
class Prepare:
    """Take empty modes from vacuum to a state.

    Attributes:
        wires: The wires that it acts on.
        state: The amplitude of each Fock level, with one axis for each wire.
        label: Its name in listings, pictures and the schedule.

    Examples:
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

    Examples:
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

    Examples:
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


@dataclass(frozen=True, eq=False)
class SubspaceGate(Unitary):
    """A gate that must be right only on the span of `inputs`. Elsewhere its `matrix` is zero."""

    inputs: Array = field(kw_only=True)


@dataclass(frozen=True, eq=False)
class JointPrepare(Prepare):
    """A state of modes and their ancilla: `state` with it in |g⟩, plus `excited` with it in |e⟩."""

    excited: Array = field(kw_only=True)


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
            are dropped. Otherwise every phase is kept. A wire with no `Prepare` starts in vacuum
            for `compile_circuit`, and in any state of its qudit for `synthesize`.

    Examples:
        >>> circuit = fockstack.Circuit.from_levels([2, 3])
        >>> circuit = circuit.with_gate("fourier", 0).with_gate("csum", 0, 1)
        >>> [(gate.label, gate.wires) for gate in circuit.gates]
        [('fourier', ('0',)), ('csum', ('0', '1'))]
    """

    qudits: tuple[Qudit, ...]
    gates: tuple[Gate, ...]
    measured: bool = True

    @classmethod
    def from_levels(cls, levels: Sequence[int] | Mapping[str, int], measured: bool = False) -> Self:
        """A circuit with no gates yet.

        Args:
            levels: The number of levels of each wire. A list's wires are named 0, 1, and so on.
            measured: Whether only the final measurement matters, and not the state's phases.

        Returns:
            The empty circuit.

        Raises:
            InputError: A number of levels is out of range.
        """
        if not isinstance(levels, Mapping) and np.ndim(levels) != 1:
            raise InputError(
                f"levels is {levels!r}, but must list each wire's levels, as in [3, 3]"
            )
        qudits = []
        for name, size in levels.items() if isinstance(levels, Mapping) else enumerate(levels):
            limits.COLOURS.check_whole(size, f"the number of levels of {name}")
            qudits.append(Qudit(str(name), str(name), tuple(range(size))))
        return cls(tuple(qudits), (), measured)

    def with_gate(self, gate: Any, *wires: int | str, label: str | None = None) -> Self:
        """A new circuit, with one more gate at its end.

        Args:
            gate: A matrix or QuTiP operator; a `Prepare`, `Phase`, `Unitary` or `Swap`; or a name:
                `fourier` (or `hadamard`), `shift`, `clock`, `csum`, `cz`, `swap` or `barrier`.
            *wires: One wire or two, by name or by position; the control, or the most significant,
                first. A gate object has its own, and a barrier by default takes all.
            label: The gate's name in listings, pictures and errors.

        Returns:
            The longer circuit. This one is unchanged.

        Raises:
            InputError: A wire or the name is unknown, or the matrix does not fit the wires.
        """
        sizes = {qudit.wire: len(qudit.values) for qudit in self.qudits}
        names = tuple(_wire_name(wire, list(sizes)) for wire in wires)
        if isinstance(gate, Gate):
            return replace(self, gates=(*self.gates, replace(gate, label=label or gate.label)))
        if isinstance(gate, str) and gate == _BARRIER:
            return replace(self, gates=(*self.gates, *map(barrier, names or sizes)))
        label = label or (gate if isinstance(gate, str) else "unitary")
        where = f"the gate {label} at position {len(self.gates)}"
        if not 1 <= len(set(names)) == len(names) <= 2:
            raise InputError(
                f"{where} acts on {list(names)}, but needs one wire or two that differ"
            )
        levels = tuple(sizes[name] for name in names)
        if isinstance(gate, str):
            matrix = named_matrix(gate, levels)
        else:
            matrix = finite_array(gate.full() if hasattr(gate, "full") else gate, complex, where)
        if matrix.shape != (rows := int(np.prod(levels)), rows):
            raise InputError(f"{where} has shape {matrix.shape}, but its wires need {rows} rows")
        return replace(self, gates=(*self.gates, Unitary(names, matrix, label)))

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


def barrier(wire: str) -> Phase:
    """A gate that does nothing, and across which no gates are fused or merged."""
    return Phase((wire,), np.zeros(1), _BARRIER)


def is_barrier(gate: Gate) -> bool:
    return isinstance(gate, Phase) and gate.label == _BARRIER and not gate.phases.any()


def _wire_name(wire: int | str, names: list[str]) -> str:
    if isinstance(wire, int | np.integer) and 0 <= wire < len(names):
        return names[wire]
    if not isinstance(wire, str) or wire not in names:
        raise InputError(f"the circuit has no wire {wire!r}; it has {', '.join(names[:10])}")
    return wire
