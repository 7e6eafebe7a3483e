"""The pass that gives each qudit a mode, and adds the swaps that bring gates' qudits together."""

from dataclasses import replace
from typing import Any

from fockstack.common.errors import CompileError
from fockstack.common.machine import require_memory
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Swap, Unitary
from fockstack.compiler.layout.plan import plan
from fockstack.compiler.layout.rounds import SWAP
from fockstack.compiler.layout.tasks import ANYWHERE, Task
from fockstack.compiler.layout.topology import Topology
from fockstack.compiler.passes.lowering import naming

_BYTES_PER_PAIR_OF_MODES = 12


def route(circuit: Circuit, topology: Topology, seed: int = 0) -> Circuit:
    """The same circuit on the modes of `topology`, with diagonal gates in a convenient order.

    The plan depends only on the gates' wires and kinds, so every gauge and angle shares one.
    """
    if not circuit.qudits:
        return circuit
    gates, tasks, holders = _tasks(circuit)
    _require_room(len(holders), topology)
    index = {mode: number for number, mode in enumerate(topology.modes)}
    swaps, entanglers = (
        tuple((index[a], index[b], cost) for a, b, cost in links if a in index and b in index)
        for links in (topology.swaps, topology.entanglers)
    )
    controlled = tuple(index[mode] for mode in topology.controlled if mode in index)
    found = plan(tasks, len(holders), topology.rest, controlled, swaps, entanglers, seed)
    if isinstance(found, int):
        with naming(gates[found]):
            raise CompileError(_no_placement(gates[found], topology))
    steps, last_modes = found
    routed: list[Gate] = []
    for task, *modes in steps.tolist():
        gate = Swap(("", "")) if task == SWAP else gates[task]
        wires: Any = tuple(topology.modes[mode] for mode in modes[: len(gate.wires)])
        routed.append(replace(gate, wires=wires))
    qudits = [replace(q, wire=topology.modes[last_modes[holders[q.wire]]]) for q in circuit.qudits]
    return replace(circuit, qudits=tuple(qudits), gates=tuple(routed))


def _tasks(circuit: Circuit) -> tuple[list[Gate], tuple[Task, ...], dict[str, int]]:
    """The gates to run, their tasks, and the qudit that each wire holds at the end."""
    wires = [q.wire for q in circuit.qudits] + [w for gate in circuit.gates for w in gate.wires]
    holders = {wire: number for number, wire in enumerate(dict.fromkeys(wires))}
    gates: list[Gate] = []
    tasks = []
    for gate in circuit.gates:
        qudits = [holders[wire] for wire in gate.wires]
        if not 1 <= len(set(qudits)) == len(qudits) <= 2 - isinstance(gate, Prepare | Unitary):
            raise CompileError(
                f"the gate {gate.label!r} acts on {list(gate.wires)}, "
                "but only gates on one qudit, and diagonal ones on two, can be routed"
            )
        if isinstance(gate, Swap):  # Before placement, a swap is only a change of names.
            holders.update(zip(gate.wires, reversed(qudits), strict=True))
            continue
        diagonal = isinstance(gate, Phase)
        qudits.append(ANYWHERE if diagonal else len(holders))
        gates.append(gate)
        tasks.append(Task(qudits[0], qudits[1], diagonal))
    return gates, tuple(tasks), holders


def _require_room(qudits: int, topology: Topology) -> None:
    modes = len(topology.modes)
    if qudits > modes:
        raise CompileError(
            f"the problem has {qudits} qudits, but {topology.name} can hold only {modes}; "
            "choose a larger device, or grid, which grows with the problem"
        )
    require_memory(
        _BYTES_PER_PAIR_OF_MODES * modes**2, f"routing on {modes} modes", "Use a smaller device."
    )


def _no_placement(gate: Gate, topology: Topology) -> str:
    need = (
        f"{gate.wires[0]} and {gate.wires[1]} can be brought together for their gate"
        if len(gate.wires) == 2
        else f"{gate.wires[0]} can reach a mode with a drive and an ancilla"
    )
    return (
        f"the problem does not fit {topology.name}: no placement was found in which {need} "
        f"(of its {len(topology.modes)} modes {len(topology.controlled)} can be controlled; "
        f"{len(topology.swaps)} pairs can swap and {len(topology.entanglers)} can entangle)"
    )
