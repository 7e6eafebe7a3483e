"""Cirq circuits on qudits of any dimensions, and Cirq's JSON."""

import re
from typing import Any

from fockstack.common.errors import FockstackError, InputError
from fockstack.common.files.text import parse_json
from fockstack.compiler.frontends.circuits.transcript import Transcript, library, unreadable
from fockstack.compiler.ir.circuit import Circuit

_TEXT_KEYS = {"cirq_type", "name", "key", "path", "tags", "parent_path", "repetition_ids"}
_CONTAINERS = {"VAL", "REF", "_ContextualSerialization", "_SerializedKey", "_SerializedContext"}
_VALUES = {"complex", "Duration", "MeasurementKey", "KeyCondition", "ParamResolver", "VirtualTag"}
_VALUES |= {"ProductOfSums", "SumOfProducts", "CliffordTableau", "RoutingSwapTag"}


def from_cirq(circuit: Any, source: str = "") -> Circuit:
    """The wires are in Cirq's default order, which its simulator uses too."""
    qudits = sorted(circuit.all_qubits())
    names = [re.sub(r" \(d=\d+\)$", "", str(qudit)) for qudit in qudits]
    if len(set(names)) < len(names):
        names = [repr(qudit) for qudit in qudits]
    transcript = Transcript(names, [qudit.dimension for qudit in qudits], source)
    index = {qudit: number for number, qudit in enumerate(qudits)}
    placed = ((number, op) for number, moment in enumerate(circuit) for op in moment)
    for position, (moment, operation) in enumerate(placed):
        transcript.begin(_name(operation.untagged), position, f" (moment {moment})")
        pending = [operation]
        while pending:
            transcript.count()
            pending += reversed(_add(transcript, pending.pop().untagged, index))
    return transcript.circuit()


def read_cirq_json(text: str, source: str) -> Circuit:
    cirq = library("cirq", "cirq", "reading Cirq's JSON")
    data = parse_json(text, source)
    try:
        _require_plain(data, source)
        circuit = cirq.read_json(json_text=text)
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise InputError(f"the file holds a {type(circuit).__name__}, not a circuit ({source})")
        return from_cirq(circuit, source)
    except FockstackError:
        raise
    except Exception as error:  # Each of Cirq's constructors has errors of its own.
        raise unreadable("Cirq", error, source) from None


def _add(transcript: Transcript, operation: Any, index: dict[Any, int]) -> list[Any]:
    """Write the operation down, or else return the simpler ones that it consists of."""
    cirq, gate = library("cirq", "cirq", "a Cirq circuit"), operation.gate
    if not index.keys() >= set(operation.qubits):
        raise transcript.refusal("its decomposition needs further qudits")
    wires = [index[qudit] for qudit in operation.qubits]
    if isinstance(operation, cirq.CircuitOperation) and not cirq.is_parameterized(operation):
        if operation.repeat_until is not None:
            raise transcript.refusal("it repeats until a measured result")
        transcript.count(abs(operation.repetitions) * len(operation.circuit))
        return list(operation.mapped_circuit().all_operations())
    if cirq.control_keys(operation):
        raise transcript.refusal("it depends on a measured result")
    if cirq.is_parameterized(operation):
        symbols = ", ".join(sorted(cirq.parameter_names(operation)))
        raise transcript.refusal(f"it has no value for {symbols}; use cirq.resolve_parameters")
    if isinstance(gate, cirq.MeasurementGate) and not gate.confusion_map:
        for wire, inverted in zip(wires, gate.full_invert_mask(), strict=True):
            transcript.measure(wire, inverted)
    elif isinstance(gate, cirq.ResetChannel):
        transcript.reset(wires[0])
    elif isinstance(gate, cirq.WaitGate):
        transcript.wait(wires)
    elif isinstance(gate, cirq.IdentityGate) or not wires:
        pass
    elif not cirq.has_unitary(operation):
        raise transcript.refusal("it is neither unitary nor a plain measurement")
    elif len(wires) <= 2:
        transcript.gate(wires, cirq.unitary(operation))
    elif (parts := cirq.decompose_once(operation, None)) is None:
        raise transcript.too_wide(len(wires))
    else:
        return list(parts)
    return []


def _name(operation: Any) -> str:
    gate = operation if operation.gate is None else operation.gate
    text = str(getattr(gate, "_name", None) or gate)  # A MatrixGate may have a name of its own.
    return text if len(text) <= 24 and "\n" not in text else type(gate).__name__


def _require_plain(data: Any, source: str) -> None:
    """Cirq hands some texts to SymPy, which runs them as code. So texts may only be names."""
    cirq = library("cirq", "cirq", "reading Cirq's JSON")
    parts = cirq.Qid, cirq.Gate, cirq.Operation, cirq.Moment, cirq.AbstractCircuit
    pending = [("", data)]
    while pending:
        key, value = pending.pop()
        if isinstance(value, list):
            pending += [(key, item) for item in value]
        elif isinstance(value, str) and key not in _TEXT_KEYS:
            raise InputError(f"{key} is the text {value[:40]!r}, which is not read ({source})")
        elif isinstance(value, dict):
            kind = value.get("cirq_type")
            if kind is not None and kind not in _CONTAINERS | _VALUES:
                made = cirq.protocols.json_serialization.factory_from_json(kind)
                if not (isinstance(made, type) and issubclass(made, parts)):
                    raise InputError(
                        f"the file holds a {kind}, but only gates with plain numbers are read; "
                        f"resolve any parameters before saving ({source})"
                    )
            if kind == "VAL" and isinstance(value.get("val"), str):
                raise InputError(f"a shared value is a text, which is not read ({source})")
            renames = key == "measurement_key_map" and kind is None
            pending += [("name" if renames else name, item) for name, item in value.items()]
