"""The order of gates on modes that share an ancilla, where each filled one slows the others."""

from collections import defaultdict, deque
from dataclasses import replace

from fockstack.compiler.ir.circuit import Circuit, Prepare


def prepare_late(circuit: Circuit) -> Circuit:
    """Fill a mode only when no other gate can be played. Each wire's gates keep their order."""
    gates, queues, order = circuit.gates, defaultdict[str, deque[int]](deque), []
    for index, gate in enumerate(gates):
        for wire in gate.wires:
            queues[wire].append(index)

    def rank(index: int) -> tuple[bool, int, int]:
        if not isinstance(gates[index], Prepare):
            return False, index, index
        joint = (n for wire in gates[index].wires for n in queues[wire] if len(gates[n].wires) > 1)
        return True, next(joint, len(gates)), index

    while heads := {queue[0] for queue in queues.values() if queue}:
        ready = (n for n in heads if all(queues[wire][0] == n for wire in gates[n].wires))
        order.append(index := min(ready, key=rank))
        for wire in gates[index].wires:
            queues[wire].popleft()
    return replace(circuit, gates=tuple(gates[index] for index in order))
