"""The error that a native circuit is expected to have, from its pulses and the device file."""

import math
from collections import defaultdict
from typing import NamedTuple

from fockstack.compiler.decompositions.noise import idle_rate
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.occupancy import Occupancy


class ErrorBudget(NamedTuple):
    """Infidelities to first order, summed over the circuit; the delay and readout are left out.

    `coherent` is what the pulses miss without noise, `gates` is noise during them, `idling` is
    noise between them, and `cross_kerr` is the always-on entangling that frames cannot take up.
    """

    coherent: float
    gates: float
    idling: float
    cross_kerr: float

    @property
    def fidelity(self) -> float:
        """Of the state after the last gate, to the ideal one."""
        return math.exp(-sum(self))


def estimate(circuit: NativeCircuit) -> ErrorBudget:
    occupancy = Occupancy(circuit)
    last: dict[str, Block] = {}
    angles: dict[tuple[int, int], float] = defaultdict(float)
    idling = 0.0

    def rest(mode: str, following: Block | float) -> float:
        previous = last[mode]
        levels = len(previous.realisation.frames[mode])
        if levels == 1:
            return 0.0
        begun = (s for s in reversed(occupancy.stays[mode]) if s.start_ns <= previous.stop_ns)
        if (own := next(begun, None)) is not None:
            for stay, angle in occupancy.exposures(mode, previous, following):
                # Each pair is met from both ends. The root is the spread of n₁n₂ about its means.
                spread = math.sqrt((levels**2 - 1) * (stay.levels**2 - 1)) / 12
                angles[min(own.qudit, stay.qudit), max(own.qudit, stay.qudit)] += angle * spread / 2
        until_ns = following.start_ns if isinstance(following, Block) else following
        return idle_rate(circuit.device, mode, levels) * (until_ns - previous.stop_ns)

    for block in circuit.blocks:
        idling += sum(rest(mode, block) for mode in block.modes if mode in last)
        last |= dict.fromkeys(block.modes, block)
    end_ns = circuit.gates_ns
    idling += sum(rest(mode, end_ns) for mode in last)
    return ErrorBudget(
        coherent=sum(block.realisation.coherent_error for block in circuit.blocks),
        gates=sum(block.realisation.noise_error for block in circuit.blocks),
        idling=idling,
        cross_kerr=sum(math.log1p(angle**2) for angle in angles.values()),
    )
