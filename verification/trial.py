"""Plays on a few elements, in a form that shows when two gates are the same experiment."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import networkx as nx
import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import ANCILLA_LEVELS, energies, jump_elements, slow_noise
from fockstack.devices.model import Device
from fockstack.pulses.excursion import frame_path, goes_far
from fockstack.pulses.schedule import Acquire, Play, Schedule
from fockstack.simulation.reference.evolution import Evolution
from fockstack.simulation.reference.timeline import Elements, TimedDrive, drives_of

_CONDITIONAL_REACH = 0.8
"""About how far a sequence of conditional displacements strays from its frame."""
_FAR = 4
"""A displaced frame pays for a play that goes this many times further than the least it takes."""


def lowest_levels(levels: Iterable[int], ancillas: int = 0) -> tuple[Any, ...]:
    """An index for the lowest `levels` of the first axes, and |g⟩ of the next `ancillas`."""
    return (*map(slice, levels), *[0] * ancillas)


@dataclass(frozen=True, eq=False)
class Trial:
    """Drives from time zero to `duration_ns`, on modes that start in their lowest `levels_in`.

    Turning an element by exp(i·θ·n) only shifts the phases of its drives. The `turns` θ are taken
    out here, so that plays which differ in nothing else are simulated once. `readings` are on
    the trial's clock, and `offsets` move the elements' frequencies, in rad/ns.
    """

    device: Device
    levels_in: Mapping[str, int]
    ancillas: Elements
    drives: tuple[TimedDrive, ...]
    duration_ns: float
    turns: Mapping[str, float]
    readings: tuple[Acquire, ...] = ()
    offsets: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        plays: Sequence[Play],
        levels_in: Mapping[str, int],
        ancillas: Elements,
        start_ns: float,
        stop_ns: float,
        readings: Sequence[Acquire] = (),
    ) -> Self:
        elements = [*levels_in, *ancillas]
        drives = drives_of(schedule, plays, start_ns)
        drives.sort(key=lambda d: (d.start_ns, [elements.index(name) for name in d.elements]))
        signs = np.zeros((len(drives), len(elements)))
        for row, drive in zip(signs, drives, strict=True):
            row[[elements.index(name) for name in drive.elements]] = drive.channel.steps
        # The first drive that fixes an element's phase, or a difference of two, is given phase 0.
        tied, first = nx.utils.UnionFind(), []
        for index, drive in enumerate(drives):
            one, other = (*drive.elements, None)[:2]
            if tied[one] != tied[other]:
                tied.union(one, other)
                first.append(index)
        phases = np.array([drive.phase for drive in drives])
        turns = np.linalg.lstsq(signs[first], phases[first])[0]
        rest = phases - signs @ turns
        turned = tuple(replace(d, phase=phase) for d, phase in zip(drives, rest, strict=True))
        by_name = dict(zip(elements, turns.tolist(), strict=True))
        timed = tuple(r.model_copy(update={"start_ns": r.start_ns - start_ns}) for r in readings)
        return cls(schedule.device, levels_in, ancillas, turned, stop_ns - start_ns, by_name, timed)

    @property
    def modes(self) -> Elements:
        return tuple(self.levels_in)

    @property
    def elements(self) -> Elements:
        return (*self.levels_in, *self.ancillas)

    @property
    def discards(self) -> bool:
        """Whether some reading keeps only one of its results."""
        return any(reading.keep is not None for reading in self.readings)

    @property
    def key(self) -> Hashable:
        """Everything that the outcome depends on, and no name."""
        elements, device = self.elements, self.device
        number = {reading.name: index for index, reading in enumerate(self.readings)}
        drives = tuple(
            (
                tuple(zip(map(elements.index, drive.elements), drive.channel.steps, strict=True)),
                drive.samples.tobytes(),
                round(drive.start_ns, 6),
                drive.step_ns,
                round(drive.detuning, 12),
                complex(np.round(np.exp(1j * drive.phase), 6)),
                float(drive.channel.stark_shift_mhz(1.0)),
                frozenset((number.get(name), result) for name, result in drive.when.items()),
            )
            for drive in self.drives
        )
        pairs = [(a, b) for index, a in enumerate(elements) for b in elements[index:]]
        # Three levels of every pair of elements show each term of the Hamiltonian.
        terms = tuple(energies(device, {a: 3, b: 3}).tobytes() for a, b in pairs)
        noise = tuple(
            (np.array(jump_elements(device, name, 3)).tobytes(), slow_noise(device, name))
            for name in elements
        )
        readings = tuple(
            (
                (elements.index(reading.acquire), round(reading.middle_ns, 6), reading.keep),
                device.ancillas[reading.acquire].readout.confusion(reading.states).tobytes(),
            )
            for reading in self.readings
        )
        sizes = tuple(self.levels_in.values())
        return sizes, round(self.duration_ns, 6), drives, terms, noise, readings

    def levels(self, cutoffs: Mapping[str, int]) -> dict[str, int]:
        """Any drive on an ancilla populates f, so it gets a fourth level unless `cutoffs` says."""
        driven = {name for drive in self.drives for name in drive.elements}
        ancillas = {name: ANCILLA_LEVELS + (name in driven) for name in self.ancillas}
        return {name: cutoffs.get(name) or ancillas[name] for name in self.elements}

    def evolution(self, cutoffs: Mapping[str, int], noise: bool) -> Evolution:
        levels, far = self.levels(cutoffs), any(map(self.is_displaced, self.modes))
        times = self.drives, self.duration_ns
        return Evolution(self.device, levels, *times, noise, offsets=self.offsets, displace=far)

    def embedded(self, columns: Array, cutoffs: Mapping[str, int]) -> Array:
        """Kets on `levels_in` as a batch of kets on the cutoffs, with the ancillas in |g⟩."""
        kets = np.zeros((*self.levels(cutoffs).values(), columns.shape[1]), complex)
        inside = lowest_levels(self.levels_in.values(), len(self.ancillas))
        kets[inside] = columns.reshape(*self.levels_in.values(), -1)
        return kets

    def first_cutoffs(self, levels_out: Sequence[int]) -> tuple[dict[str, int], set[str]]:
        """Fock levels for each mode, and the modes whose photon number has no strict bound.

        Couplers and ancilla drives keep the number of photons, and sidebands count f as one. Only a
        displacement lifts the bound, or an ancilla drive together with a sideband.
        """
        graph = nx.Graph()
        graph.add_nodes_from(self.modes)
        graph.add_edges_from(drive.elements for drive in self.drives if len(drive.elements) == 2)
        lines = {drive.channel.name for drive in self.drives}
        out = dict(zip(self.modes, levels_out, strict=True))
        cutoffs: dict[str, int] = {}
        unbounded: set[str] = set()
        for joined in nx.connected_components(graph):
            group = joined & out.keys()
            photons = sum(self.levels_in[mode] - 1 for mode in group)
            heated = any(self.device.element(name).thermal_population for name in joined)
            if lines & (joined - group):
                photons = max(photons, *(out[mode] - 1 for mode in group)) + 3
                unbounded |= group
            if reach := math.hypot(*map(self._reach, group)):
                photons = math.ceil((math.sqrt(photons) + reach + 2.5) ** 2)
                unbounded |= group
            cutoffs |= dict.fromkeys(group, photons + 1 + heated)
        return {mode: max(cutoffs[mode], levels) for mode, levels in out.items()}, unbounded

    def is_displaced(self, mode: str) -> bool:
        """Whether some play on a mode is solved in a displaced frame."""
        return any(drive.elements == (mode,) and _is_displaced(drive) for drive in self.drives)

    def _reach(self, mode: str) -> float:
        """The largest |α| that one play on a mode gives to vacuum, in the frame it is solved in."""
        own = [drive for drive in self.drives if drive.elements == (mode,)]
        paths = [(abs(np.cumsum(d.samples)) * d.step_ns, _is_displaced(d)) for d in own]
        reaches = (max(path[-1], _CONDITIONAL_REACH) if far else path.max() for path, far in paths)
        return float(max(reaches, default=0.0))


def _is_displaced(drive: TimedDrive) -> bool:
    return goes_far(frame_path(drive.samples, np.full(len(drive.samples), drive.step_ns)) / _FAR)
