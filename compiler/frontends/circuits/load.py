"""Tells which library a circuit, or a circuit's text, comes from. No library is imported for it."""

import os
import re
from pathlib import Path
from typing import Any

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_text
from fockstack.compiler.ir.circuit import Circuit

_COMMENTS = re.compile(r'"[^"\n]*"|(//[^\n]*|/\*.*?(?:\*/|\Z))', re.DOTALL)
_QASM_START = r'\s*((OPEN|DIT)QASM\s+\d|include\s*"(stdgates|qelib1)\.inc")'
_CIRQ_START = r'\s*[\[{].*"cirq_type"\s*:'
_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".ditqasm")
_BYTES_PEEKED = 100_000


def is_circuit_file(path: PathLike) -> bool:
    """By the file's name or its first lines. A pipe is left unread."""
    if Path(path).suffix.lower() in _SUFFIXES:
        return True
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            start = file.read(_BYTES_PEEKED).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError:
        return False
    return bool(re.match(_CIRQ_START, start, re.S) or re.match(_QASM_START, _code(start)))


def load_circuit(source: Any) -> Circuit:
    """Our own Circuit, from any library's circuit, from its text or from the path of that text."""
    if isinstance(source, Circuit):
        return source
    if isinstance(source, str) and ("\n" in source or re.match(_QASM_START, source)):
        return _read(source, "the circuit's text")
    if isinstance(source, str | os.PathLike):
        return _read(read_text(source), str(source))
    classes = {(base.__module__.split(".")[0], base.__name__) for base in type(source).__mro__}
    if ("cirq", "AbstractCircuit") in classes:
        from fockstack.compiler.frontends.circuits.from_cirq import from_cirq

        return from_cirq(source)
    if ("qiskit", "QuantumCircuit") in classes:
        from fockstack.compiler.frontends.circuits.from_qiskit import from_qiskit

        return from_qiskit(source)
    if ("mqt", "QuantumCircuit") in classes:
        from fockstack.compiler.frontends.circuits.from_mqt import from_mqt

        return from_mqt(source)
    raise InputError(
        f"the circuit is a {type(source).__name__}, but must be a Circuit, a circuit of Cirq, "
        "mqt.qudits or Qiskit, or a file of Cirq JSON, DITQASM or OpenQASM"
    )


def _read(text: str, source: str) -> Circuit:
    from fockstack.compiler.frontends.circuits import from_cirq, from_mqt, from_qiskit

    if re.match(_CIRQ_START, text, re.S):
        return from_cirq.read_cirq_json(text, source)
    code = _code(text)
    if re.match(r"\s*DITQASM\b", code):
        return from_mqt.read_ditqasm(code, source)
    if re.match(_QASM_START, code) or re.search(r"\b(qubit|qreg)\b", code):
        return from_qiskit.read_openqasm(code, source)
    raise InputError(
        f"not a circuit: it must be Cirq's JSON, or begin with OPENQASM or DITQASM ({source})"
    )


def _code(text: str) -> str:
    """Without comments, but with every line in its place."""
    return _COMMENTS.sub(lambda m: " " + "\n" * m[1].count("\n") if m[1] else m[0], text)
