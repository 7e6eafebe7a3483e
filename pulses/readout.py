"""The readout section of a schedule: every variable's swaps, pulses, acquisitions and decoding."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from fockstack.common.errors import CompileError, InputError
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import suggestion
from fockstack.devices.hamiltonian import KHZ, rates
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.linear import beamsplitter_pulse
from fockstack.pulses.readout_choice import Joint, QuditReadout, Situation, best_readout
from fockstack.pulses.readout_model import ReadoutModel
from fockstack.pulses.readout_record import Decoding
from fockstack.pulses.readout_schemes import SCHEMES
from fockstack.pulses.schedule import Acquire, Variable

_EXCITED_BY_GATES = 0.03
_EXCITED_AFTER_CHECK = 0.001
"""How often an ancilla is taken to be in e when the body ends, besides its thermal population."""


@dataclass(frozen=True)
class ReadoutSequence:
    """Timed from the start of the schedule."""

    pulses: tuple[Pulse, ...]
    acquisitions: tuple[Acquire, ...]
    decoding: tuple[Decoding, ...]

    @property
    def error(self) -> float:
        """The expected number of variables that a valid shot names wrongly."""
        return sum(entry.wrong for entry in self.decoding)


def schemes_for(readout: str) -> tuple[str, ...]:
    """The schemes that a value of the `readout` option allows."""
    if readout != "auto" and readout not in SCHEMES:
        known = ", ".join(["auto", *SCHEMES])
        hint = suggestion(readout, SCHEMES)
        raise InputError(f"readout is {readout!r}, but must be one of {known}{hint}")
    return tuple(SCHEMES) if readout == "auto" else (readout,)


def fock_readout(
    device: Device,
    variables: Sequence[Variable],
    start_ns: float,
    scheme: str = "auto",
    ground: Collection[str] = (),
) -> ReadoutSequence:
    """Variables are read at once, unless they share an ancilla or must be swapped to one.

    The ancillas in `ground` have just been found in g, so they need not be read first.
    """
    paths = _paths_to_ancillas(device, [variable.mode for variable in variables])
    builder = _Builder(device, start_ns, {v.mode: len(v.values) for v in variables}, ground)
    queues: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for index, variable in enumerate(variables):
        loss = rates(device, variable.mode).loss * (len(variable.values) - 1) / 2
        queues[device.links(paths[variable.mode][-1])[0].ancilla].append((index, loss))
    turns = []
    for queue in queues.values():
        # Nearest first, so that a swap only ever moves aside a qudit that has been read.
        queue.sort(key=lambda item: (len(paths[variables[item[0]].mode]), -item[1]))
        for place, (index, _) in enumerate(queue, 1):
            swaps = any(len(paths[variables[i].mode]) > 1 for i, _ in queue[place : place + 1])
            turns.append((index, sum(loss for _, loss in queue[place:]), swaps))
    with single_threaded_blas():
        for index, waiting, swaps in sorted(turns, key=lambda t: len(paths[variables[t[0]].mode])):
            builder.read(index, paths[variables[index].mode], waiting, swaps, schemes_for(scheme))
    decoding = tuple(sorted(builder.decoding, key=lambda entry: entry.variable))
    return ReadoutSequence(tuple(builder.pulses), tuple(builder.acquisitions), decoding)


def rough_readout_error(device: Device, levels: Mapping[str, int]) -> float:
    """A closed-form guess at `ReadoutSequence.error` for qudits with these levels in these modes.

    It counts the photons lost while they wait, and the ancilla's errors where it is shared.
    """
    paths = _paths_to_ancillas(device, list(levels))
    clocks: dict[str, float] = defaultdict(float)
    error = 0.0
    for mode in sorted(levels, key=lambda mode: (len(paths[mode]), -rates(device, mode).loss)):
        link, size = device.links(paths[mode][-1])[0], levels[mode]
        readout = device.ancillas[link.ancilla].readout
        others = [k for k in device.links(link.ancilla) if k.mode in levels and k is not link]
        states = math.prod(levels[k.mode] for k in others if len(paths[mode]) == 1)
        pulse_ns = 5e5 * states / max(abs(link.chi_khz), 1e-3)
        if sideband := device.sideband_between(link.ancilla, link.mode):
            rate_khz = 1e3 * device.sidebands[sideband].full_scale_mhz
            spread_khz = sum(abs(k.chi_khz) * (levels[k.mode] - 1) for k in others) * (states > 1)
            pulse_ns = min(pulse_ns, 6e5 * (1 + (spread_khz / rate_khz) ** 2) / rate_khz)
        read_ns = size * (pulse_ns + readout.duration_ns + readout.gap_ns)
        waited = clocks[link.ancilla] * rates(device, mode).loss
        error += (size - 1) / 2 * (waited + read_ns / 2 * rates(device, link.mode).loss)
        error += min(pulse_ns * sum(rates(device, link.ancilla)) / 8, 0.5) + readout.error / 4
        clocks[link.ancilla] += read_ns
    return error


class _Builder:
    """Adds the variables one by one, each as early as its elements are free."""

    def __init__(
        self, device: Device, start_ns: float, occupied: dict[str, int], ground: Collection[str]
    ) -> None:
        self.pulses: list[Pulse] = []
        self.acquisitions: list[Acquire] = []
        self.decoding: list[Decoding] = []
        self._device, self._start_ns = device, start_ns
        self._occupied, self._ground = occupied, ground
        self._free: dict[str, float] = defaultdict(lambda: start_ns)
        self._last: dict[str, tuple[str, QuditReadout]] = {}
        self._time_ns = start_ns
        # One invalid result spoils a whole shot, so with more variables doubt is more costly.
        self._invalid_cost = float(np.clip(0.03 * len(occupied), 0.06, 0.2))

    def read(
        self,
        index: int,
        path: list[str],
        waiting: float,
        swap_follows: bool,
        schemes: tuple[str, ...],
    ) -> None:
        device, occupied = self._device, self._occupied
        ancilla = device.links(path[-1])[0].ancilla
        # No pulse may touch a mode while the resonator of any ancilla on it rings down.
        cell = {link.mode for link in device.links(ancilla)} | {ancilla, *path}
        self._time_ns = max(self._free[name] for name in cell)
        names, before = self._before(ancilla)
        decay = rates(device, path[0]).loss * (self._time_ns - self._start_ns)
        for pair in pairwise(path):
            swap = self._play(beamsplitter_pulse(device, pair, math.pi))
            # Dephasing during a swap leaves photons behind.
            each = (rates(device, mode) for mode in pair)
            decay += swap.duration_ns * sum(r.loss / 2 + r.dephasing / 8 for r in each)
            if path[-1] in pair:  # So does the shift by an ancilla that was left excited.
                detuning = KHZ * device.links(path[-1])[0].chi_khz * swap.duration_ns / math.pi
                crossing = np.pi / 2 * np.sinc(math.hypot(1, detuning) / 2)
                decay += float(np.sum(before[0], axis=0)[1:].sum() * (1 - crossing**2))
            moved = {b: occupied.pop(a) for a, b in (pair, pair[::-1]) if a in occupied}
            occupied |= moved
        linked = (link.mode for link in device.links(ancilla) if link.mode != path[-1])
        spectators = {mode: occupied[mode] for mode in linked if occupied.get(mode, 1) > 1}
        model = ReadoutModel(device, path[-1], occupied[path[-1]], spectators)
        lost = round(-math.expm1(-decay), 4)
        situation = Situation(*before, lost, round(waiting, 12), self._invalid_cost, swap_follows)
        found = best_readout(model, situation, schemes)
        readout, step_ns = device.ancillas[ancilla].readout, device.timing.step_ns
        for number, step in enumerate(found.steps):
            self._play(step)
            names.append(f"read{index}_{number}")
            self.acquisitions.append(
                Acquire(
                    acquire=ancilla,
                    name=names[-1],
                    start_ns=self._time_ns,
                    duration_ns=readout.duration_ns,
                    variable=index,
                )
            )
            self._time_ns += step_ns * math.ceil((readout.duration_ns + readout.gap_ns) / step_ns)
        self._play(found.closing)
        self._free |= dict.fromkeys(cell, self._time_ns)
        self._last[ancilla] = names[-1], found
        self.decoding.append(
            Decoding(
                variable=index,
                results=tuple(names),
                levels=tuple(found.table.tolist()),
                scheme=found.scheme,
                confusion=tuple(map(tuple, (found.confusion.round(5) + 0).tolist())),
                coherent_error=float(f"{np.clip(found.coherent_error, 0, 1):.3g}"),
            )
        )

    def _before(self, ancilla: str) -> tuple[list[str], tuple[Joint, Joint, bool]]:
        """The ancilla's last acquisition, if any, and the first three values of a `Situation`."""
        if ancilla in self._last:
            name, previous = self._last[ancilla]
            return [name], (previous.ancilla, previous.ideal_ancilla, False)
        unknown = ancilla not in self._ground
        thermal = self._device.ancillas[ancilla].thermal_population
        excited = _EXCITED_BY_GATES + thermal if unknown else _EXCITED_AFTER_CHECK
        return [], (((1 - excited, excited, 0),), ((1, 0, 0),), unknown)

    def _play(self, fragment: Fragment) -> Fragment:
        self.pulses += [pulse.delayed(self._time_ns) for pulse in fragment.pulses]
        self._time_ns += fragment.duration_ns
        return fragment


def _paths_to_ancillas(device: Device, modes: Sequence[str]) -> dict[str, list[str]]:
    graph = nx.Graph(coupler.modes for coupler in device.couplers.values())
    graph.add_nodes_from(device.modes)
    readable = [mode for mode in device.modes if device.links(mode)]
    paths = nx.multi_source_dijkstra_path(graph, readable) if readable else {}
    for mode in modes:
        if mode not in paths:
            raise CompileError(f"{mode} cannot be read out: no couplers lead from it to an ancilla")
    return {mode: paths[mode][::-1] for mode in modes}
