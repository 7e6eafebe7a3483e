"""Circuits of mqt.qudits, and its DITQASM.

The library's own parser is not used: it runs a file's parameters as Python, and loads the files
that they name.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.compiler.frontends.circuits.transcript import Transcript, library
from fockstack.compiler.ir.circuit import Circuit

_GATES = {
    "csum": ("csum", 2, ""),
    "cx": ("cx", 2, "iiif"),
    "h": ("h", 1, ""),
    "ls": ("ls", 2, "f"),
    "ms": ("ms", 2, "f"),
    "pm": ("pm", 1, "i"),
    "rh": ("rh", 1, "ii"),
    "rxy": ("r", 1, "iiff"),
    "rz": ("rz", 1, "iif"),
    "s": ("s", 1, ""),
    "virtrz": ("virtrz", 1, "if"),
    "x": ("x", 1, ""),
    "z": ("z", 1, ""),
}
"""For each gate of DITQASM: the library's method, its wires, and its whole or real parameters."""
_RANDOM = "it draws a new random matrix each time; give that matrix as a custom gate"
_WIRE = r"\w+\s*\[\s*\d{1,9}\s*\]"
_NUMBERS = r"\[([\d\s,]*)\]"
_REGISTER = re.compile(rf"qreg\s+(\w+)\s*\[\s*(\d{{1,9}})\s*\]\s*(?:{_NUMBERS})?")
_GATE = re.compile(
    rf"(\w+)\s*(?:\((.*)\))?\s*((?:{_WIRE}[\s,]*+)+?)(?:ctl\s+((?:{_WIRE}[\s,]*+)+){_NUMBERS})?",
    re.DOTALL,
)
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def from_mqt(circuit: Any) -> Circuit:
    """The wires are in the order of the circuit's lines."""
    names = ["{}[{}]".format(*circuit.inverse_sitemap[n]) for n in range(circuit.num_qudits)]
    transcript = Transcript(names, circuit.dimensions, "")
    for position, gate in enumerate(circuit.instructions):
        transcript.begin(gate.qasm_tag or type(gate).__name__, position)
        controls = gate.control_info["controls"]
        _add(
            transcript, gate, *((controls.indices, controls.ctrl_states) if controls else ((), ()))
        )
    return transcript.circuit()


def read_ditqasm(code: str, source: str) -> Circuit:
    """`code` has no comments."""
    mqt = library("mqt.qudits.quantum_circuit", "mqt", "reading DITQASM")
    levels: dict[str, int] = {}
    operations = []
    for line, statement in _statements(code, source):
        if register := _REGISTER.fullmatch(statement):
            _declare(levels, register[1], register[2], register[3], f"line {line} of {source}")
        elif not re.match(r'(DITQASM\s+2(\.0)?|include\s*"qelib1.inc"|creg\s.*)$', statement):
            operations.append((line, statement))
    transcript = Transcript(list(levels), list(levels.values()), source)
    circuit = mqt.QuantumCircuit(len(levels), transcript.levels, 0)
    index = {name: number for number, name in enumerate(levels)}
    for position, (line, statement) in enumerate(operations):
        name, *rest = re.split(r"(?=[\s(])", statement, maxsplit=1)
        transcript.begin(name, position, f" (line {line})")
        if name not in ("measure", "barrier"):
            _add_statement(transcript, circuit, name, statement, index)
            continue
        wires = _wires(transcript, "".join(rest).split("->")[0], index)
        if name == "barrier":
            transcript.barrier(wires or range(len(levels)))
        for wire in wires if name == "measure" else ():
            transcript.measure(wire)
    return transcript.circuit()


def _add(transcript: Transcript, gate: Any, controls: Sequence[int], states: Sequence[int]) -> None:
    transcript.count()
    # The library writes a two-qudit matrix with the lower line first, whichever is the control.
    targets = sorted(np.atleast_1d(gate.target_qudits).tolist())
    if len(wires := [*controls, *targets]) > 2:
        raise transcript.too_wide(len(wires))
    if gate.qasm_tag == "rdu":
        raise transcript.refusal(_RANDOM)
    try:
        matrix = np.asarray(gate.__array__())
    except Exception as error:  # The library checks a gate's values only when they are used.
        raise transcript.refusal(f"the library gives no matrix for it: {error}") from None
    matrix = matrix.conj().T if gate.dagger else matrix
    if controls:
        size = transcript.levels[controls[0]]
        if len(states) != 1 or not 0 <= states[0] < size:
            raise transcript.refusal(f"it is controlled on {list(states)}, of {size} levels")
        idle = np.eye(len(matrix))
        matrix = block_diag(*(matrix if level == states[0] else idle for level in range(size)))
    transcript.gate(wires, matrix)


def _statements(code: str, source: str) -> Iterator[tuple[int, str]]:
    line, (*whole, rest) = 1, code.split(";")
    for text in whole:
        if text.strip():
            yield line + text[: len(text) - len(text.lstrip())].count("\n"), text.strip()
        line += text.count("\n")
    if rest.strip():
        raise InputError(f"the last statement, {rest.strip()[:40]!r}, has no semicolon ({source})")


def _declare(levels: dict[str, int], name: str, count: str, listed: str | None, where: str) -> None:
    limits.NODES.check(len(levels) + int(count), "the number of qudits", where)
    sizes = _whole_numbers(listed) if listed else [2] * int(count)
    if len(sizes) != int(count):
        raise InputError(f"{name} has {count} qudits, but {len(sizes)} dimensions ({where})")
    if f"{name}[0]" in levels:
        raise InputError(f"the register {name} is declared twice ({where})")
    levels |= {f"{name}[{number}]": size for number, size in enumerate(sizes)}


def _add_statement(
    transcript: Transcript, circuit: Any, name: str, statement: str, index: dict[str, int]
) -> None:
    if name in ("cuone", "cutwo", "cumulti"):
        raise transcript.refusal(
            "its matrix is not in the text, and no other file is read; pass the circuit itself"
        )
    if name not in _GATES:
        unknown = f"it is not a gate of DITQASM{suggestion(name, _GATES)}"
        raise transcript.refusal(_RANDOM if name == "rdu" else unknown)
    if len(statement) > 2000 or (found := _GATE.fullmatch(statement)) is None:
        raise transcript.refusal(f"{statement[:60]!r} is not of the form `name (values) q[0]`")
    method, width, kinds = _GATES[name]
    targets, controls = (_wires(transcript, text or "", index) for text in found.group(3, 4))
    if len(targets) != width:
        raise transcript.refusal(f"it names {len(targets)} wires, but takes {width}")
    if set(controls) & set(targets):
        raise transcript.refusal(
            "its control is its own target. mqt.qudits 0.5 writes every control so, and loses "
            "which it was; correct the line, or pass the circuit itself"
        )
    texts = found[2].strip("[] ").split(",") if found[2] else []
    kinds = kinds * transcript.levels[targets[0]] if name == "pm" else kinds
    if len(texts) != len(kinds) and (texts or name != "cx"):
        raise transcript.refusal(f"it has {len(texts)} values, but takes {len(kinds)}")
    try:
        values = [_parameter(text, kind) for text, kind in zip(texts, kinds, strict=False)]
        arguments = [targets if width == 2 else targets[0], *([values] if values else [])]
        gate = getattr(circuit, method)(*arguments)
    except Exception as error:  # The library refuses values with bare assertions.
        raise transcript.refusal(f"({found[2]}) are not values for it. {error}".strip()) from None
    _add(transcript, gate, controls, _whole_numbers(found[5] or ""))


def _wires(transcript: Transcript, text: str, index: dict[str, int]) -> list[int]:
    """Those named, where a register's bare name stands for all of its qudits."""
    wires = []
    for register, number in re.findall(r"(\w+)\s*(?:\[\s*(\d{1,9})\s*\])?", text):
        start = f"{register}[{int(number)}]" if number else f"{register}["
        if not (named := [start] if number else [n for n in index if n.startswith(start)]) or (
            named[0] not in index
        ):
            raise transcript.refusal(f"{start.rstrip('[')} has not been declared")
        wires += [index[name] for name in named]
    return wires


def _whole_numbers(text: str) -> list[int]:
    return [int(number[:10]) for number in re.findall(r"\d+", text)]


def _parameter(text: str, kind: str) -> float:
    value = _evaluated(ast.parse(text.strip(), mode="eval").body)
    if not math.isfinite(value) or (kind == "i" and (value < 0 or not value.is_integer())):
        raise ValueError(f"{text.strip()} is not a {'level' if kind == 'i' else 'finite number'}.")
    return int(value) if kind == "i" else value


def _evaluated(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int(value) | float(value)):
            return float(value)
        case ast.Name(id="pi" | "π"):
            return math.pi
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluated(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluated(left), _evaluated(right))
    raise ValueError("Only arithmetic on numbers and pi is read.")
