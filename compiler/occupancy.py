"""Which qudit sits in which mode when, and what always-on cross-Kerr does to it there."""

import math
from collections import defaultdict
from dataclasses import dataclass

from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Swap
from fockstack.devices.hamiltonian import KHZ


@dataclass
class Stay:
    """A qudit's time in one mode, counted from and to the middle of the gates that move it."""

    qudit: int
    levels: int
    start_ns: float
    stop_ns: float = math.inf

    def overlap_ns(self, start_ns: float, stop_ns: float) -> float:
        return max(0.0, min(stop_ns, self.stop_ns) - max(start_ns, self.start_ns))


class Occupancy:
    def __init__(self, circuit: NativeCircuit) -> None:
        self.stays: dict[str, list[Stay]] = defaultdict(list)
        self.neighbours: dict[str, list[tuple[str, float]]] = defaultdict(list)
        for link in circuit.device.cross_kerr:
            for mode, other in (link.modes, link.modes[::-1]):
                self.neighbours[mode].append((other, KHZ * link.rate_khz))
        current: dict[str, Stay] = {}
        for index, block in enumerate(circuit.blocks):
            gate, now, arriving = block.gate, block.middle_ns, {}
            if isinstance(gate, Swap):
                for source, to in (gate.wires, gate.wires[::-1]):
                    if (stay := current.pop(source, None)) is not None:
                        stay.stop_ns = now
                        arriving[to] = Stay(stay.qudit, stay.levels, now)
            for mode in () if isinstance(gate, Swap) else gate.wires:
                levels, stay = len(block.realisation.frames[mode]), current.get(mode)
                if stay is None:
                    arriving[mode] = Stay(2 * index + len(arriving), levels, now)
                elif stay.levels != levels:
                    stay.stop_ns, arriving[mode] = now, Stay(stay.qudit, levels, now)
            current |= arriving
            for mode, stay in arriving.items():
                self.stays[mode].append(stay)

    def exposures(
        self, mode: str, previous: Block, following: Block | float
    ) -> list[tuple[Stay, float]]:
        """The angle K·t of n₁n₂ with each other qudit, from one block on `mode` to the next.

        A block's pulses already account for the modes in it. For other modes, the time runs from
        middle to middle. `following` may be the time at which the circuit ends.
        """
        found = []
        for other, rate in self.neighbours[mode]:
            start_ns = previous.stop_ns if other in previous.modes else previous.middle_ns
            if isinstance(following, Block):
                stop_ns = following.start_ns if other in following.modes else following.middle_ns
            else:
                stop_ns = following
            found += [
                (stay, rate * stay.overlap_ns(start_ns, stop_ns)) for stay in self.stays[other]
            ]
        return found

    def mean_drift(self, mode: str, previous: Block, following: Block) -> float:
        """The phase per photon that the other qudits' mean photon numbers give `mode` meanwhile."""
        exposures = self.exposures(mode, previous, following)
        return -sum(angle * (stay.levels - 1) / 2 for stay, angle in exposures)
