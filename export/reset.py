"""What ends a shot: a wait, or an active reset of readings, conditional π pulses and sidebands."""

import math
from collections import defaultdict
from collections.abc import Collection
from itertools import count, pairwise
from typing import NamedTuple

import networkx as nx

from fockstack.common import limits
from fockstack.common.errors import warn
from fockstack.devices.hamiltonian import MHZ, energies
from fockstack.devices.model import Device
from fockstack.export.lines import lines_in_use, readings_of
from fockstack.pulses.fragment import Fragment
from fockstack.pulses.linear import beamsplitter_pulse
from fockstack.pulses.schedule import Acquire, Play, Schedule
from fockstack.pulses.sideband import sideband_pulse, transition_pulse

RESET_US = limits.Limit(1, 10_000_000)
_PHOTONS = limits.Limit(1, 50)
_LIFETIMES = 5
_PASSES = 2
_GUESSED_PHOTONS = 3
_LOSSY_SHARE = 0.1
"""A mode with at most this share of another's T1 can take its photons and lose them."""
_RACK_STEP_NS = 8
_GUARD_NS = 48
"""After a conditional pulse, so that no rack has to take the next pulse into its branch."""
_STAGGER_NS = 280
"""Between the ends of two ancillas' readings, since some racks carry one result at a time."""


class ActiveReset(NamedTuple):
    """`schedule` ends in the reset, from `start_ns`. It clears `elements` of up to `photons`."""

    schedule: Schedule
    start_ns: float
    elements: frozenset[str]
    photons: int


def elements_in_use(schedule: Schedule) -> set[str]:
    channels, readouts = lines_in_use([schedule])
    return {name for n in (*channels, *readouts) for name in schedule.device.channels[n].elements}


def default_wait_us(schedule: Schedule, cleared: Collection[str] = ()) -> float:
    """Five times the longest T1 of the elements that the schedule uses and no reset has cleared."""
    left = elements_in_use(schedule).difference(cleared)
    longest_us = max((schedule.device.element(name).t1_us for name in left), default=0)
    return min(max(_LIFETIMES * longest_us, RESET_US.least), RESET_US.most)


def with_active_reset(schedule: Schedule, photons: int | None = None) -> ActiveReset:
    """Follow the readout with a reset of the ancillas in use, and of each mode that has a way."""
    device, used = schedule.device, elements_in_use(schedule)
    paths = _paths_to_drains(device, [mode for mode in device.modes if mode in used])
    if photons is None:
        sizes = [len(variable.values) for variable in schedule.variables]
        photons = max(max(sizes, default=_GUESSED_PHOTONS + 1) - 1, 1)
        if paths and not sizes:
            warn(f"the schedule has no variables, so its reset assumes up to {photons} photons")
    _PHOTONS.check_whole(photons, "the number of photons to reset")
    drains = {path[-1]: _sideband_of(device, path[-1]) for path in paths.values()}
    ancillas = {device.sidebands[channel].ancilla for channel in drains.values() if channel}
    ancillas |= used.intersection(device.ancillas)
    writer = _Writer(schedule, dict.fromkeys(used - set(paths) - ancillas, photons))
    for ancilla in sorted(ancillas):
        # The first pair of readings clears e, so that the next pulse does not take it to f.
        writer.clear_e(ancilla)
        writer.clear_f(ancilla)
    for _ in range(_PASSES):
        for path in paths.values():
            writer.swap_along(path)
            if (channel := drains[path[-1]]) is None:
                writer.wait(path[-1], 1e3 * _LIFETIMES * device.modes[path[-1]].t1_us)
                continue
            for rung in reversed(range(photons)):
                writer.take_photon(channel, rung)
    # A lossy mode still holds the last swap's photons, so the shot's wait has to cover it.
    cleared = ancillas.union(*paths.values()) - {mode for mode in drains if not drains[mode]}
    return ActiveReset(writer.schedule(), writer.start_ns, frozenset(cleared), int(photons))


def _sideband_of(device: Device, mode: str) -> str | None:
    own = (name for name, sideband in device.sidebands.items() if sideband.mode == mode)
    return max(own, key=lambda name: device.sidebands[name].full_scale_mhz, default=None)


def _paths_to_drains(device: Device, modes: list[str]) -> dict[str, list[str]]:
    """Each mode's way through couplers to a sideband or a lossy mode, if any, nearest first.

    A photon is then only ever swapped through modes that have been emptied.
    """
    graph = nx.Graph(coupler.modes for coupler in device.couplers.values())
    graph.add_nodes_from(device.modes)
    drains = [mode for mode in device.modes if _sideband_of(device, mode)]
    found = nx.multi_source_dijkstra_path(graph, drains) if drains else {}
    paths = {mode: found[mode][::-1] for mode in modes if mode in found}
    for mode in (mode for mode in modes if mode not in paths):
        lossiest = min(graph[mode], key=lambda name: device.modes[name].t1_us, default=mode)
        if device.modes[lossiest].t1_us <= _LOSSY_SHARE * device.modes[mode].t1_us:
            paths[mode] = [mode, lossiest]
    return dict(sorted(paths.items(), key=lambda item: len(item[1])))


class _Writer:
    """Appends each step as soon as its elements are free. `left` has the photons that stay."""

    def __init__(self, schedule: Schedule, left: dict[str, int]) -> None:
        self._schedule, self._device, self._left = schedule, schedule.device, left
        reads = readings_of(schedule)
        ends = [
            schedule.stop_ns(r) + self._device.ancillas[r.acquire].readout.gap_ns for r in reads
        ]
        self.start_ns = self._on_grid(max([schedule.duration_ns, *ends]))
        self._free: dict[str, float] = defaultdict(lambda: self.start_ns)
        self._items: list[Play | Acquire] = []
        self._waveforms, self._ends_ns = dict(schedule.waveforms), list[float]()
        self._durations = {read.acquire: read.duration_ns for read in reads}
        taken = {read.name for read in reads}
        self._names = (name for name in map("reset{}".format, count()) if name not in taken)
        self._flips: dict[tuple[str, int], Fragment] = {}

    def schedule(self) -> Schedule:
        readout = (*self._schedule.readout, *self._items)
        fields = dict(self._schedule) | {"waveforms": self._waveforms, "readout": readout}
        return Schedule(**{key: fields[key] for key in Schedule.model_fields})

    def clear_e(self, ancilla: str) -> None:
        """Twice, since a decay between the first reading and its pulse is flipped back up."""
        readout = self._device.ancillas[ancilla].readout
        duration_ns = self._durations.get(ancilla, readout.duration_ns)
        for _ in range(2):
            cell, name = self._cell(ancilla), next(self._names)
            start_ns = max(self._free[element] for element in cell)
            while any(abs(start_ns + duration_ns - end) < _STAGGER_NS for end in self._ends_ns):
                start_ns += self._device.timing.step_ns
            read = Acquire(acquire=ancilla, name=name, start_ns=start_ns, duration_ns=duration_ns)
            self._items.append(read)
            self._ends_ns.append(start_ns + duration_ns)
            ready_ns = self._on_grid(start_ns + duration_ns + readout.feedback_ns)
            self._free |= dict.fromkeys(cell, ready_ns)
            self._play(self._flip(ancilla, 0), cell, {name: 1})

    def clear_f(self, ancilla: str) -> None:
        """A pulse on e and f leaves g alone, so it needs no reading that tells f from e."""
        self._play(self._flip(ancilla, 1), self._cell(ancilla))
        self.clear_e(ancilla)

    def take_photon(self, channel: str, rung: int) -> None:
        """|g, rung + 1⟩ goes to |f, rung⟩, and other numbers of photons go there in part."""
        ancilla, mode = self._device.channels[channel].elements
        levels = energies(self._device, {ancilla: 3, mode: rung + 2}) / MHZ
        shift_mhz = levels[2, rung] - levels[0, rung + 1] - levels[2, 0]
        pulse = sideband_pulse(self._device, channel, math.pi, rung, float(shift_mhz))
        self._play(pulse, {mode, *self._cell(ancilla)})
        self.clear_f(ancilla)

    def swap_along(self, path: list[str]) -> None:
        for pair in pairwise(path):
            ancillas = {link.ancilla for mode in pair for link in self._device.links(mode)}
            self._play(beamsplitter_pulse(self._device, pair, math.pi), {*pair, *ancillas})

    def wait(self, mode: str, duration_ns: float) -> None:
        self._free[mode] = self._on_grid(self._free[mode] + duration_ns)

    def _flip(self, ancilla: str, lower: int) -> Fragment:
        if (ancilla, lower) not in self._flips:
            links = self._device.links(ancilla)
            shift_mhz = sum(x.chi_khz * self._left.get(x.mode, 0) for x in links) / 2e3
            spread_mhz = max((abs(link.chi_khz) / 1e3 for link in links), default=0)
            lines = {"shift_mhz": shift_mhz, "spread_mhz": spread_mhz}
            self._flips[ancilla, lower] = transition_pulse(self._device, ancilla, lower, **lines)
        return self._flips[ancilla, lower]

    def _play(
        self, fragment: Fragment, elements: set[str], when: dict[str, int] | None = None
    ) -> None:
        start_ns = max(self._free[element] for element in elements)
        for pulse in fragment.pulses:
            self._waveforms[pulse.waveform.digest] = pulse.waveform
            play = pulse.delayed(start_ns).play()
            self._items.append(Play(**{**dict(play), "when": when}))
        stop_ns = start_ns + fragment.duration_ns + _GUARD_NS * bool(when)
        self._free |= dict.fromkeys(elements, self._on_grid(stop_ns))

    def _cell(self, ancilla: str) -> set[str]:
        return {ancilla, *(link.mode for link in self._device.links(ancilla))}

    def _on_grid(self, time_ns: float) -> float:
        step_ns = self._device.timing.step_ns
        if step_ns == int(step_ns):  # On a rack's grid too, a repeated pulse is one waveform.
            step_ns = math.lcm(int(step_ns), _RACK_STEP_NS)
        return step_ns * math.ceil(time_ns / step_ns - 1e-9)
