"""The readout section, played shot by shot from the levels that the body ended in."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.decoding import LEAKED, acquisitions, levels_from_bits
from fockstack.pulses.schedule import Play, Schedule
from fockstack.simulation.model.cutoff import levels_kept
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span, driven_spans, idle_until, with_idles
from fockstack.simulation.sampler.jump_kernels import uniforms, walk_and_measure
from fockstack.simulation.sampler.program import Packer, cell_states, key_shifts

_FLOOR = 1e-10


class _Step(NamedTuple):
    """Pulses after which some cells are projected; then perhaps an ancilla is acquired."""

    shifts: dict[int, int]
    run: tuple[int, int]
    acquisition: int | None


class ReadoutSampler:
    """An acquisition finds its ancilla's state half way through, and may then name it wrongly."""

    def __init__(self, schedule: Schedule, cutoff: int, noise: bool) -> None:
        self._schedule, self._acquisitions = schedule, acquisitions(schedule)
        system = System(schedule.device, levels_kept(schedule, cutoff, schedule.readout), noise)
        plays = [item for item in schedule.readout if isinstance(item, Play)]
        events: list[tuple[Span, int | None]]
        events = [(span, None) for span in driven_spans(schedule, system, plays)]
        for index, item in enumerate(self._acquisitions):
            middle = item.start_ns + item.duration_ns / 2
            events.append((Span((system.cell_of[item.acquire],), middle, middle), index))
        packer = Packer(schedule, system)
        clocks = dict.fromkeys(range(len(system.cells)), schedule.body_ns)
        held: dict[int, list[Span]] = defaultdict(list)
        self._steps = []
        for span, acquisition in sorted(events, key=lambda event: event[0].start_ns):
            spans = [earlier for cell in span.cells for earlier in held.pop(cell, [])]
            if acquisition is None:
                spans += with_idles([span], clocks)
            else:
                spans += idle_until(span.cells[0], span.start_ns, clocks)
            if acquisition is None and len(span.cells) == 1:
                held[span.cells[0]] = spans
            else:
                shifts = key_shifts(system, span.cells)
                self._steps.append(_Step(shifts, packer.add(spans, shifts), acquisition))
        self._system, self._program = system, packer.program()

    def levels(self, fock: Mapping[str, Array], streams: Array) -> Array:
        """What each shot reads for each variable. One that is never acquired is read perfectly."""
        system, empty = self._system, np.zeros(len(streams), int)
        states = {
            index: np.ravel_multi_index(
                [fock.get(n, empty) for n in cell], system.space([index]).shape
            )
            for index, cell in enumerate(system.cells)
        }
        bits = np.zeros((len(streams), len(self._acquisitions)), int)
        for shifts, run, acquisition in self._steps:
            keys = sum((states[cell] << shift for cell, shift in shifts.items()), empty)
            walk_and_measure(self._program, run, keys, uniforms(streams), streams, _FLOOR)
            states |= cell_states(system, shifts, keys)
            if acquisition is not None:
                ancilla, space = self._acquisitions[acquisition].acquire, system.space([*shifts])
                excited = space.numbers[space.names.index(ancilla), keys] > 0
                error = system.noise * system.device.ancillas[ancilla].readout.error
                bits[:, acquisition] = excited ^ (uniforms(streams) < error)
        levels = levels_from_bits(self._schedule, bits)
        acquired = {item.variable for item in self._acquisitions}
        for index, variable in enumerate(self._schedule.variables):
            if index not in acquired:
                level = fock[variable.mode]
                levels[:, index] = np.where(level < len(variable.values), level, LEAKED)
        return levels
