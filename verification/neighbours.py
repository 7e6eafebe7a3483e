"""Always-on cross-Kerr between modes while no gate holds them both.

No gate's simulation sees it. Its mean, with each qudit spread evenly over its levels, turns the
frames; the rest entangles, and can only be estimated. A mode's levels change mid-gate.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest

from fockstack.devices.hamiltonian import KHZ
from fockstack.devices.model import Device
from fockstack.pulses.schedule import GateRecord


class Neighbours:
    def __init__(self, device: Device, gates: Sequence[GateRecord], stop_ns: float) -> None:
        self._stop_ns = stop_ns
        self._gates: dict[str, list[GateRecord]] = defaultdict(list)
        self._rates: dict[str, dict[str, float]] = defaultdict(dict)
        for gate in gates:
            for mode in gate.modes:
                self._gates[mode].append(gate)
        for link in device.cross_kerr:
            for mode, other in (link.modes, link.modes[::-1]):
                self._rates[mode][other] = KHZ * link.rate_khz

    def drift(self, mode: str, previous: GateRecord, following: GateRecord | None) -> float:
        """The phase per photon that a mode gains from one of its gates to the next, or the end."""
        return -sum(
            angle * (levels - 1) / 2
            for other in self._rates[mode]
            for angle, levels in self._exposures(mode, other, previous, following)
        )

    def spreads(self) -> Iterator[float]:
        """For each pair of modes, the standard deviation of the phase that the means leave over."""
        for mode, gates in list(self._gates.items()):
            for other in filter(mode.__lt__, self._rates[mode]):
                yield sum(
                    abs(angle) * _deviation(levels) * _deviation(_levels_after(previous, mode))
                    for previous, following in zip_longest(gates, gates[1:])
                    for angle, levels in self._exposures(mode, other, previous, following)
                )

    def _exposures(
        self, mode: str, other: str, previous: GateRecord, following: GateRecord | None
    ) -> Iterator[tuple[float, int]]:
        """The angle of n₁n₂ that builds up with each number of levels that `other` has in use."""
        start = previous.stop_ns if other in previous.modes else _middle(previous)
        stop = self._stop_ns
        if following is not None:
            stop = following.start_ns if other in following.modes else _middle(following)
        gates = self._gates[other]
        stays = pairwise([*map(_middle, gates), math.inf])
        for gate, (since, until) in zip(gates, stays, strict=True):
            if (overlap := min(stop, until) - max(start, since)) > 0:
                yield self._rates[mode][other] * overlap, _levels_after(gate, other)


def _middle(gate: GateRecord) -> float:
    return (gate.start_ns + gate.stop_ns) / 2


def _levels_after(gate: GateRecord, mode: str) -> int:
    return gate.levels_out[gate.modes.index(mode)]


def _deviation(levels: int) -> float:
    return math.sqrt((levels**2 - 1) / 12)
