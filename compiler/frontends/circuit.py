"""The front end for a lab's own circuits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import frozen
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.compiler.compilation import Compilation
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.frontends.circuits.load import load_circuit
from fockstack.compiler.frontends.options import check_exact_gates, checked_modes, clocked_device
from fockstack.compiler.ir.checks import checked_circuit
from fockstack.compiler.ir.circuit import Circuit, Gate, Pass, Prepare, Swap, barrier, is_barrier
from fockstack.compiler.passes.fuse import VACUUM
from fockstack.compiler.passes.native import NativePass
from fockstack.compiler.pipeline import Pipeline
from fockstack.devices.model import Device


@checks_options
def compile_circuit(
    circuit: Any,
    *,
    device: PathLike | Device = "grid",
    modes: Sequence[str] | None = None,
    keep_phases: bool | None = None,
    simplify: bool = True,
    entangler: str = "auto",
    mixer_gates: str = "auto",
    tolerance: float = 1e-4,
    readout: str = "auto",
    checks: str = "auto",
    passes: Sequence[Pass] = (),
    native_passes: Sequence[NativePass] = (),
    for_target: str | None = None,
    board: PathLike | None = None,
    seed: int = 0,
) -> Compilation:
    """Compile a circuit of gates on qudits to a pulse schedule, from vacuum to the readout.

    Level n of a wire is Fock level n of a mode. The schedule's variables are all the wires, in
    their library's own order: sorted in Cirq, by line in mqt.qudits, and qubit 0 first in Qiskit.

    Args:
        circuit: A Circuit, or a circuit of Cirq, mqt.qudits or Qiskit; or Cirq JSON, DITQASM or
            OpenQASM 2 or 3, as a file or as text.
        device: A built-in device's name, a device file or a Device.
        modes: The mode of each wire, which then stays there. By default the wires are placed on
            the best modes, and swapped together as their gates need.
        keep_phases: Whether the final state must be right with its phases, and not only the
            measured distribution. By default it must, unless the circuit ends in a measurement.
        simplify: Whether to fuse neighbouring gates and to use that the qudits start in vacuum.
            Otherwise each gate is made by itself, and is right for every input.
        entangler: How two-qudit gates are made, or `auto` for the way of least error.
        mixer_gates: How one-qudit gates are made, or `auto` for the way of least error.
        tolerance: The infidelity allowed of each gate's ideal native gates.
        readout: `parity`, `sideband` or `selective`, or `auto` for the scheme of least error.
        checks: `flag` discards shots whose ancilla is found excited, and `reset` resets it
            between gates. `auto` does either where it pays, and `none` neither.
        passes: Your own functions from Circuit to Circuit. They run first.
        native_passes: Your own functions from a block to its native gates.
        for_target: An export target on whose clock the pulses are optimised.
        board: For QICK, the board's description.
        seed: The seed of every random choice.

    Returns:
        The schedule, with its gate counts, its estimated fidelity and the circuit after each pass.

    Raises:
        InputError: The circuit cannot be read, or an option is wrong.
        CompileError: A gate cannot be made. The message has its name and position.

    Examples:
        >>> bell = fockstack.Circuit.from_levels([2, 2]).with_gate("fourier", 0)
        >>> compiled = fockstack.compile_circuit(bell.with_gate("csum", 0, 1))
        >>> round(fockstack.simulate(compiled, noise=False).probabilities["1,1"], 1)
        0.5
    """
    check_exact_gates(mixer_gates, tolerance, seed)
    given = load_circuit(circuit)
    limits.NODES.check(len(given.qudits), "the circuit's number of wires")
    measured = given.measured if keep_phases is None else not keep_phases
    given = checked_circuit(replace(given, measured=False), "the circuit")
    start = [Prepare((w,), frozen(np.eye(n)[0], complex), VACUUM) for w, n in given.inputs.items()]
    gates = start + [replace(g, label=_placed_label(g, n)) for n, g in enumerate(given.gates)]
    given = replace(given, gates=tuple(gates if simplify else _fenced(gates)), measured=measured)
    selector = Selector(
        clocked_device(device, len(given.qudits), for_target, board), entangler, mixer_gates
    )
    if modes is not None:
        given = _on_modes(given, checked_modes(modes, selector.device))
    levels = max(2, *(len(qudit.values) for qudit in given.qudits))
    pipeline = Pipeline(
        selector,
        levels,
        passes,
        native_passes,
        tolerance,
        seed,
        readout=readout,
        checks=checks,
        simplify=simplify,
    )
    return pipeline.compile({"circuit": given}, {}, placed=modes is not None)


def _placed_label(gate: Gate, position: int) -> str:
    """A label that ends in the gate's position, by which listings and errors name it."""
    return gate.label if "#" in gate.label or is_barrier(gate) else f"{gate.label}#{position}"


def _fenced(gates: list[Gate]) -> list[Gate]:
    """With a barrier after every gate, so that not even diagonal gates are merged."""
    fenced: list[Gate] = []
    for gate in gates:
        fenced.append(gate)
        if not isinstance(gate, Swap | Prepare):
            fenced += [barrier(wire) for wire in gate.wires]
    return fenced


def _on_modes(circuit: Circuit, modes: tuple[str, ...]) -> Circuit:
    wires = [qudit.wire for qudit in circuit.qudits]
    wires = list(dict.fromkeys(wires + [wire for gate in circuit.gates for wire in gate.wires]))
    if len(modes) != len(wires):
        raise InputError(f"modes is {list(modes)}, but the circuit has {len(wires)} wires")
    mode_of = dict(zip(wires, modes, strict=True))
    renamed: Any = [tuple(mode_of[wire] for wire in gate.wires) for gate in circuit.gates]
    return replace(
        circuit,
        qudits=tuple(replace(qudit, wire=mode_of[qudit.wire]) for qudit in circuit.qudits),
        gates=tuple(replace(g, wires=on) for g, on in zip(circuit.gates, renamed, strict=True)),
    )
