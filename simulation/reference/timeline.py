"""A schedule's plays cut into pieces that a solver can take one at a time.

A period is a time during which some elements are coupled to no others. It is made of stretches, in
each of which the same plays are on, and a stretch of steps, in each of which every sample is held.
The solver stops at the end of every step, so it cannot pass over a pulse, however short.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.channels import Channel
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Play, Schedule

Elements = tuple[str, ...]
_SLACK_NS = 1e-9


@dataclass(frozen=True, eq=False)
class TimedDrive:
    """ε(t) = samples[k] · exp(i·phase − i·detuning·t) in rad/ns, on one channel.

    `detuning` counts from the elements' own frames, so a sideband's includes the anharmonicity.
    `when` has the results on which the play depends.
    """

    channel: Channel
    samples: Array
    start_ns: float
    step_ns: float
    detuning: float
    phase: float
    when: Mapping[str, int]

    @property
    def elements(self) -> Elements:
        return self.channel.elements

    @property
    def edges(self) -> Array:
        return self.start_ns + self.step_ns * np.arange(len(self.samples) + 1.0)

    @property
    def stop_ns(self) -> float:
        return self.start_ns + self.step_ns * len(self.samples)


def drives_of(
    schedule: Schedule, plays: Iterable[Play], origin_ns: float = 0.0
) -> list[TimedDrive]:
    """The plays on a clock that starts at `origin_ns`."""
    drives = []
    for play in plays:
        channel, waveform = (
            schedule.device.channels[play.channel],
            schedule.waveforms[play.waveform],
        )
        detuning = MHZ * (play.detuning_mhz + channel.offset_mhz)
        timing = play.start_ns - origin_ns, waveform.step_ns
        carrier = detuning, play.phase_rad - detuning * origin_ns
        drives.append(
            TimedDrive(channel, MHZ * waveform.samples, *timing, *carrier, play.when or {})
        )
    return drives


@dataclass(frozen=True, eq=False)
class Stretch:
    """Step k runs from `edges[k]` to `edges[k + 1]`, in ns from the start of the stretch.

    During it, drive j is `amplitudes[j, k]` · exp(−i·detuning·t) on that same clock.
    """

    drives: tuple[TimedDrive, ...]
    edges: Array
    amplitudes: Array

    @property
    def duration_ns(self) -> float:
        return float(self.edges[-1])

    @property
    def channels(self) -> frozenset[Channel]:
        return frozenset(drive.channel for drive in self.drives)

    @cached_property
    def carriers(self) -> dict[str, float] | None:
        """A frequency for each driven element, in whose frames every held sample stands still.

        None if there are no such frames, as for two tones on one channel.
        """
        names = list(dict.fromkeys(name for drive in self.drives for name in drive.elements))
        if len(self.drives) <= 1:
            return {d.elements[0]: d.detuning / d.channel.steps[0] for d in self.drives}
        steps = np.array([[d.channel.shift({name: 1}) for name in names] for d in self.drives])
        detunings = np.array([drive.detuning for drive in self.drives])
        found = np.linalg.lstsq(steps, detunings)[0]
        exact = abs(steps @ found - detunings).max() < 1e-13
        return dict(zip(names, found.tolist(), strict=True)) if exact else None


@dataclass(frozen=True)
class Period:
    """`final` says that nothing happens to these elements afterwards."""

    elements: Elements
    stretches: tuple[Stretch, ...]
    final: bool


def clusters(device: Device, elements: Sequence[str]) -> list[Elements]:
    """The groups of elements that always-on couplings hold together."""
    pairs = [(link.mode, link.ancilla) for name in elements for link in device.links(name)]
    pairs += [cross.modes for cross in device.cross_kerr if cross.rate_khz]
    return _groups(elements, pairs)


def periods(
    device: Device,
    elements: Sequence[str],
    drives: Sequence[TimedDrive],
    start_ns: float,
    stop_ns: float,
) -> list[Period]:
    """The periods between two times, in an order in which they can be applied."""
    clocks = dict.fromkeys(clusters(device, elements), start_ns)
    bonds = [pair for cluster in clocks for pair in pairwise(cluster)]
    cluster_of = {name: cluster for cluster in clocks for name in cluster}
    bridges = [d for d in drives if cluster_of[d.elements[0]] != cluster_of[d.elements[-1]]]
    found = []

    def add(group: Elements, start: float, stop: float, final: bool = False) -> None:
        found.append(Period(group, tuple(_stretches(group, drives, start, stop)), final))

    for start, stop, active in _intervals(bridges, start_ns, stop_ns):
        for group in _groups(elements, bonds + [drive.elements for drive in active]):
            if group in clocks:
                continue
            for cluster in clocks:
                if cluster[0] in group:
                    add(cluster, clocks[cluster], start)
                    clocks[cluster] = stop
            add(group, start, stop)
    for cluster, clock in clocks.items():
        add(cluster, clock, stop_ns, final=True)
    return [period for period in found if period.stretches or period.final]


def _groups(elements: Sequence[str], pairs: Iterable[Elements]) -> list[Elements]:
    graph = nx.Graph()
    graph.add_nodes_from(elements)
    graph.add_edges_from(pair for pair in pairs if all(name in graph for name in pair))
    parts = nx.connected_components(graph)
    return [tuple(name for name in elements if name in part) for part in parts]


def _intervals(
    drives: Sequence[TimedDrive], start: float, stop: float
) -> Iterator[tuple[float, float, tuple[TimedDrive, ...]]]:
    ends = np.array([(drive.start_ns, drive.stop_ns) for drive in drives]).reshape(-1, 2)
    for left, right in pairwise(_cuts(ends.ravel(), start, stop)):
        middle = (left + right) / 2
        playing = np.flatnonzero((ends[:, 0] < middle) & (middle < ends[:, 1]))
        yield float(left), float(right), tuple(drives[index] for index in playing.tolist())


def _cuts(times: Array, start: float, stop: float) -> Array:
    """The times between two others, and those two. Times that rounding alone parts are one."""
    inner = np.unique(times[(start + _SLACK_NS < times) & (times < stop - _SLACK_NS)])
    return np.unique([start, *inner[np.diff(inner, prepend=start) > _SLACK_NS], stop])


def _stretches(
    group: Elements, drives: Sequence[TimedDrive], start: float, stop: float
) -> Iterator[Stretch]:
    own = [drive for drive in drives if drive.elements[0] in group]
    for left, right, active in _intervals(own, start, stop):
        edges = _cuts(np.concatenate([[], *(drive.edges for drive in active)]), left, right)
        middles = (edges[1:] + edges[:-1]) / 2
        amplitudes = np.empty((len(active), len(middles)), complex)
        for row, drive in zip(amplitudes, active, strict=True):
            held = ((middles - drive.start_ns) // drive.step_ns).astype(int)
            turn = np.exp(1j * (drive.phase - drive.detuning * left))
            row[:] = drive.samples.take(held, mode="clip") * turn
        yield Stretch(active, edges - left, amplitudes)
