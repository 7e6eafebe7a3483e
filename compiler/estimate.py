"""The error that a native circuit is expected to have, from its pulses and the device file."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from fockstack.compiler.decompositions.noise import idle_rate
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import acts_on_one
from fockstack.compiler.occupancy import Occupancy
from fockstack.devices.drift import frequency_drift_mhz
from fockstack.devices.hamiltonian import MHZ, slow_noise

_USUAL_RESPONSE = 0.15
"""Where a gate does not give its `response_ns`, this share of its length stands for it."""


class ErrorBudget(NamedTuple):
    """Infidelities to first order, summed over the circuit; the delay and readout are left out.

    `coherent` is what the pulses miss without noise, `gates` is white noise during them, `idling`
    is that between them, `cross_kerr` is the always-on entangling that frames cannot take up,
    and `slow_noise` comes from frequencies that differ from shot to shot.
    """

    coherent: float
    gates: float
    idling: float
    cross_kerr: float
    slow_noise: float

    @property
    def fidelity(self) -> float:
        """Of the state after the last gate, to the ideal one, over all shots."""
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
        slow_noise=_slow_noise_error(circuit, occupancy),
    )


def drift_error(circuit: NativeCircuit) -> float:
    """The infidelity if every gate meets its worst drift, and their errors add in amplitude."""
    total = 0.0
    for block in circuit.blocks:
        if (error := block.realisation.drift_error) is None:
            drifts = [frequency_drift_mhz(circuit.device, q) for q in block.realisation.ancillas]
            error = (MHZ * max(drifts, default=0) * _response_ns(block)) ** 2
        total += math.sqrt(error)
    return total**2


def _response_ns(block: Block) -> float:
    response_ns = block.realisation.response_ns
    return _USUAL_RESPONSE * block.duration_ns if response_ns is None else response_ns


def _slow_noise_error(circuit: NativeCircuit, occupancy: Occupancy) -> float:
    """A qudit's phases add up in each mode until its next gate mixes the levels."""
    device = circuit.device
    total = sum(
        (slow_noise(device, ancilla) * _response_ns(block)) ** 2
        for block in circuit.blocks
        for ancilla in block.realisation.ancillas
    )
    if not any(slow_noise(device, mode) for mode in occupancy.stays):
        return total
    stays = [(mode, stay) for mode, own in occupancy.stays.items() for stay in own]
    mixings: dict[int, set[float]] = defaultdict(lambda: {0.0, circuit.gates_ns})
    for block in (block for block in circuit.blocks if acts_on_one(block.gate)):
        for stay in occupancy.stays[block.gate.wires[0]]:
            if stay.start_ns <= block.middle_ns < stay.stop_ns:
                mixings[stay.qudit].add(block.middle_ns)
    phases: dict[tuple[int, str, float], float] = defaultdict(float)
    for mode, stay in stays:
        spread = slow_noise(device, mode) * math.sqrt((stay.levels**2 - 1) / 12)
        for start_ns, stop_ns in pairwise(sorted(mixings[stay.qudit])):
            phases[stay.qudit, mode, start_ns] += spread * stay.overlap_ns(start_ns, stop_ns)
    return total + sum(math.log1p(2 * phase**2) / 2 for phase in phases.values())
