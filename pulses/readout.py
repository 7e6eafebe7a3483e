"""Fock readout from number-selective π pulses and acquisitions of the ancilla.

The ancilla is read once, and again after a π pulse on each level in turn. The first change of
result names the level, so no reset is needed, and no change at all means leakage.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from fockstack.common.errors import CompileError
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.linear import beamsplitter_pulse
from fockstack.pulses.schedule import Acquire, Variable
from fockstack.pulses.selective import flip_pulse, lines_of, require_few_lines

_LEAKED_WEIGHTS = (1e-2, 1e-2, 1e-3, 1e-3)


@dataclass(frozen=True)
class ReadoutSequence:
    """Timed from the start of the schedule. `pulses_ns` is the longest π pulse on each ancilla."""

    pulses: tuple[Pulse, ...]
    acquisitions: tuple[Acquire, ...]
    pulses_ns: dict[str, float]


def fock_readout(device: Device, variables: Sequence[Variable], start_ns: float) -> ReadoutSequence:
    """Variables are read at once, unless they share an ancilla or must be swapped to one."""
    paths = _paths_to_ancillas(device, [variable.mode for variable in variables])
    occupied = {variable.mode: len(variable.values) for variable in variables}
    free: dict[str, float] = defaultdict(lambda: start_ns)
    pulses: list[Pulse] = []
    acquisitions: list[Acquire] = []
    longest: dict[str, float] = defaultdict(float)
    # Nearest first, so that a swap only ever moves aside a qudit that has been read.
    for index, variable in sorted(enumerate(variables), key=lambda v: len(paths[v[1].mode])):
        path = paths[variable.mode]
        ancilla = device.links(path[-1])[0].ancilla
        linked = [link.mode for link in device.links(ancilla)]
        time = max(free[name] for name in (*path, *linked, ancilla))
        for pair in pairwise(path):
            swap = beamsplitter_pulse(device, pair, math.pi)
            pulses += [pulse.delayed(time) for pulse in swap.pulses]
            time += swap.duration_ns
            occupied |= {b: occupied.pop(a) for a, b in (pair, pair[::-1]) if a in occupied}
        levels = {mode: occupied[mode] for mode in (path[-1], *linked) if mode in occupied}
        duration_ns, step_ns = device.ancillas[ancilla].readout.duration_ns, device.timing.step_ns
        for level in (None, *range(len(variable.values))):
            if level is not None:
                flip = _flip(device, ancilla, levels, level)
                pulses += [pulse.delayed(time) for pulse in flip.pulses]
                time += flip.duration_ns
                longest[ancilla] = max(longest[ancilla], flip.duration_ns)
            tone = Acquire(acquire=ancilla, start_ns=time, duration_ns=duration_ns, variable=index)
            acquisitions.append(tone.model_copy(update={"level": level}))
            time += step_ns * math.ceil(duration_ns / step_ns)
        free |= dict.fromkeys((*path, *linked, ancilla), time)
    return ReadoutSequence(tuple(pulses), tuple(acquisitions), dict(longest))


def _flip(device: Device, ancilla: str, levels: dict[str, int], level: int) -> Fragment:
    """A π pulse for one level of the first mode, whatever the other modes hold."""
    require_few_lines(ancilla, levels)
    populations = np.ones(tuple(levels.values()))
    if len(levels) == 1:  # With spectators, leaked levels would crowd the lines that matter.
        populations = np.append(populations, _LEAKED_WEIGHTS)
    lines = lines_of(device, ancilla, tuple(levels), populations)
    return flip_pulse(device, ancilla, lines, lines.fock[:, 0] == level).fragment


def _paths_to_ancillas(device: Device, modes: Sequence[str]) -> dict[str, list[str]]:
    graph = nx.Graph(coupler.modes for coupler in device.couplers.values())
    graph.add_nodes_from(device.modes)
    readable = [mode for mode in device.modes if device.links(mode)]
    paths = nx.multi_source_dijkstra_path(graph, readable) if readable else {}
    for mode in modes:
        if mode not in paths:
            raise CompileError(f"{mode} cannot be read out: no couplers lead from it to an ancilla")
    return {mode: paths[mode][::-1] for mode in modes}
