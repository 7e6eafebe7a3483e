"""What every reader of a foreign circuit writes to, with the checks that they share."""

import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import frozen
from fockstack.common.errors import CompileError, FockstackError, InputError, warn
from fockstack.compiler.ir.circuit import Circuit, Gate, Qudit, Unitary, barrier
from fockstack.compiler.ir.numbers import finite_array

OPERATIONS = limits.Limit(0, 100_000)
_ROUNDING = 1e-4


class Transcript:
    """Wires are given by their index. `begin` names the operation that errors then speak of."""

    def __init__(self, names: Sequence[str], levels: Sequence[int], source: str) -> None:
        self._where = f" ({source})" if source else ""
        limits.NODES.check(len(names), "the circuit's number of wires", source)
        for name, size in zip(names, levels, strict=True):
            limits.COLOURS.check(size, f"the number of levels of {name}", source)
        self.names, self.levels, self._source = list(names), list(levels), source
        self._values = [tuple(range(size)) for size in levels]
        self._gates: list[Gate] = []
        self._used: set[int] = set()
        self._measured: dict[int, int] = {}
        self._name, self._position, self._place, self._count = "", 0, "", 0
        self._waits = False

    def begin(self, name: str, position: int, place: str = "") -> None:
        self._name, self._position, self._place = name[:60], position, place

    def count(self, operations: int = 1) -> None:
        """Repetitions and nested definitions can make a short file a circuit of any length."""
        self._count += operations
        OPERATIONS.check(self._count, "the circuit's number of operations", self._source)

    def refusal(self, reason: str) -> CompileError:
        return CompileError(f"{self._operation} cannot be made: {reason}{self._where}")

    def too_wide(self, wires: int) -> CompileError:
        return self.refusal(
            f"it acts on {wires} wires and has no decomposition, but the limit is 2"
        )

    def gate(self, wires: Sequence[int], matrix: Any) -> None:
        """The first wire is the most significant."""
        self._touch(wires)
        size = math.prod(self.levels[wire] for wire in wires)
        array = finite_array(matrix, complex, self._operation + self._where)
        if array.shape != (size, size):
            raise self.refusal(
                f"its matrix has shape {array.shape}, but its wires need {size} rows"
            )
        if (miss := abs(array.conj().T @ array - np.eye(size)).max()) > _ROUNDING:
            raise self.refusal(f"it is {miss:.2g} from unitary, and the limit is {_ROUNDING:g}")
        if miss > 1e-12:
            left, _, right = np.linalg.svd(array)
            array = frozen(left @ right, complex)
        names = tuple(self.names[wire] for wire in wires)
        self._gates.append(Unitary(names, array, f"{self._name}#{self._position}"))

    def barrier(self, wires: Sequence[int]) -> None:
        self._gates += [barrier(self.names[wire]) for wire in wires]

    def wait(self, wires: Sequence[int]) -> None:
        if not self._waits:
            warn(f"{self._operation} is kept as a barrier of no length; a Sequence can wait")
        self._waits = True
        self.barrier(wires)

    def reset(self, wire: int) -> None:
        if wire in self._used or wire in self._measured:
            raise self.refusal(f"{self.names[wire]} has been used, and a mode cannot be reset")

    def measure(self, wire: int, inverted: bool = False) -> None:
        """With `inverted`, the results 0 and 1 are exchanged."""
        self._measured.setdefault(wire, self._position)
        self._values[wire] = ((1, 0) if inverted else (0, 1)) + self._values[wire][2:]

    def circuit(self) -> Circuit:
        qudits = map(Qudit, self.names, self.names, self._values)
        return Circuit(tuple(qudits), tuple(self._gates), measured=bool(self._measured))

    @property
    def _operation(self) -> str:
        return f"the gate {self._name} at position {self._position}{self._place}"

    def _touch(self, wires: Sequence[int]) -> None:
        if len(set(wires)) < len(wires):
            raise self.refusal("it names one wire twice")
        for wire in wires:
            if wire in self._measured:
                raise self.refusal(
                    f"it follows the measurement of {self.names[wire]} at position "
                    f"{self._measured[wire]}, but a qudit can be measured only at the end"
                )
        self._used.update(wires)


def library(module: str, extra: str, purpose: str) -> Any:
    """An optional library, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FockstackError(
            f"{purpose} needs {module.split('.')[0]}, which is an extra: "
            f"pip install 'fockstack[{extra}]'"
        ) from None


def unreadable(kind: str, error: BaseException, source: str) -> InputError:
    """For whatever a library's own parser raises."""
    reason = str(error).strip("'\"")[:300] or "its syntax is wrong"
    return InputError(f"not a {kind} circuit: {reason} ({source})")
