"""Qiskit circuits, with each qubit in Fock 0 and 1, and OpenQASM 2 and 3."""

import re
import warnings
from typing import Any

from fockstack.common import limits
from fockstack.common.errors import InputError, warn
from fockstack.compiler.frontends.circuits.transcript import Transcript, library, unreadable
from fockstack.compiler.ir.circuit import Circuit

_STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc")
_SIZES = r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[([^\]]*)\]|\$(\d+)"
_Item = tuple[Any, list[int]]


def from_qiskit(circuit: Any, source: str = "") -> Circuit:
    """The wires are in the order of `circuit.qubits`, so qubit 0 comes first."""
    places = [circuit.find_bit(qubit) for qubit in circuit.qubits]
    names = [
        f"{place.registers[0][0].name}[{place.registers[0][1]}]"
        if place.registers
        else str(place.index)
        for place in places
    ]
    transcript = Transcript(names, [2] * len(names), source)
    for position, item in enumerate(_operations(circuit, list(range(len(names))))):
        transcript.begin(item[0].name, position)
        pending = [item]
        while pending:
            transcript.count()
            pending += reversed(_add(transcript, *pending.pop()))
    return transcript.circuit()


def read_openqasm(code: str, source: str) -> Circuit:
    """`code` has no comments."""
    for name in re.findall(r"""\binclude\s*["']([^"']*)""", code):
        if name not in _STANDARD_INCLUDES:
            allowed = " and ".join(_STANDARD_INCLUDES)
            raise InputError(f"the file includes {name!r}, but only {allowed} are read ({source})")
    total = 0
    for size in map("".join, re.findall(_SIZES, code)):
        if not re.fullmatch(r"\s*\d{1,9}\s*", size):
            raise InputError(f"a register's size is {size[:20]!r}, not a plain number ({source})")
        limits.Limit(0, limits.NODES.most).check(int(size), "a register's size", source)
        total += int(size)
    limits.Limit(0, 100 * limits.NODES.most).check(total, "the registers' total size", source)
    second = re.match(r"\s*OPENQASM\s+2", code) or "qelib1.inc" in code
    if not second:
        library("qiskit_qasm3_import", "qasm3", "reading OpenQASM 3")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            circuit = _second_version(code) if second else _third_version(code)
    except Exception as error:  # The parsers share no class of error.
        raise unreadable(f"valid OpenQASM {2 if second else 3}", error, source) from None
    return from_qiskit(circuit, source)


def _second_version(code: str) -> Any:
    from qiskit import qasm2

    try:
        return qasm2.loads(code, include_path=())
    except (
        qasm2.QASM2ParseError
    ):  # Qiskit writes gates, such as sx and swap, that it leaves undefined.
        extra = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        own = set(re.findall(r"\bgate\s+(\w+)", code))
        kept = [gate for gate in extra if gate.name not in own]
        return qasm2.loads(code, include_path=(), custom_instructions=kept)


def _third_version(code: str) -> Any:
    from qiskit import qasm3

    return qasm3.loads(code)


def _operations(circuit: Any, wires: list[int]) -> list[_Item]:
    index = dict(zip(circuit.qubits, wires, strict=True))
    return [(item.operation, [index[qubit] for qubit in item.qubits]) for item in circuit.data]


def _add(transcript: Transcript, operation: Any, wires: list[int]) -> list[_Item]:
    """Write the operation down, or else return the simpler ones that it consists of."""
    from qiskit.circuit import Barrier, ControlFlowOp, Delay, Measure, Reset
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    if isinstance(operation, ControlFlowOp):
        raise transcript.refusal("it is control flow, and a schedule here runs straight through")
    if symbols := {s.name for p in getattr(operation, "params", ()) for s in _symbols(p)}:
        missing = ", ".join(sorted(symbols))
        raise transcript.refusal(f"it has no value for {missing}; use assign_parameters")
    # A gate of Qiskit's own library knows its exact matrix, which its definition may approximate.
    module = getattr(operation, "base_class", type(operation)).__module__
    exact = ".library." in module and operation.name != "initialize"
    if isinstance(operation, Measure):
        transcript.measure(wires[0])
    elif isinstance(operation, Reset):
        transcript.reset(wires[0])
    elif isinstance(operation, Barrier | Delay):
        (transcript.wait if isinstance(operation, Delay) else transcript.barrier)(wires)
    elif (len(wires) > 2 or not exact) and getattr(operation, "definition", None) is not None:
        if operation.name == "PauliEvolution":
            warn("a PauliEvolution on over two qubits is made by Qiskit's product formula")
        return _operations(operation.definition, wires)
    elif len(wires) > 2:
        raise transcript.too_wide(len(wires))
    elif wires:
        try:
            matrix = Operator(operation).data
        except ValueError as error:
            raise transcript.refusal(f"its values give no matrix: {error}") from None
        except QiskitError:
            raise transcript.refusal("it has neither a matrix nor a definition") from None
        transcript.gate(wires[::-1], matrix)  # In Qiskit the first qubit is the least significant.
    return []


def _symbols(parameter: Any) -> Any:
    return getattr(parameter, "parameters", ())
