"""The readout section, played shot by shot from the levels that the body ended in."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.decoding import acquisitions
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.decay import transitions
from fockstack.simulation.model.readings import confusion
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span, driven_spans, with_idles
from fockstack.simulation.sampler.cores import draw
from fockstack.simulation.sampler.jump_kernels import uniforms, walk_and_measure
from fockstack.simulation.sampler.program import Packer, cell_states, key_shifts

_FLOOR = 1e-10


class _Step(NamedTuple):
    """Pulses after which some cells are projected; then perhaps an ancilla is acquired."""

    shifts: dict[int, int]
    run: tuple[int, int]
    acquisition: int | None


class ReadoutSampler:
    """An acquisition finds its ancilla's level half way through, and may then name it wrongly."""

    def __init__(self, schedule: Schedule, system: System) -> None:
        self._system, self._acquisitions = system, acquisitions(schedule)
        self._first_column, self._body_ns = len(schedule.readings), schedule.body_ns
        number = {id(item): index for index, item in enumerate(self._acquisitions)}
        packer = Packer(schedule, system)
        clocks = dict.fromkeys(range(len(system.cells)), schedule.body_ns)
        held: dict[int, list[Span]] = defaultdict(list)
        self._steps = []
        events = driven_spans(schedule, system, schedule.readout)
        for span in sorted(events, key=lambda span: (span.start_ns, span.reading is None)):
            spans = [earlier for cell in span.cells for earlier in held.pop(cell, [])]
            spans += [part for part in with_idles([span], clocks) if not part.reading]
            if span.reading is None and len(span.cells) == 1:
                held[span.cells[0]] = spans
            else:
                shifts = key_shifts(system, span.cells)
                run = packer.add(spans, shifts)
                self._steps.append(_Step(shifts, run, number.get(id(span.reading))))
        self._program = packer.program()

    def read(self, levels: Mapping[str, Array], streams: Array, results: Array) -> None:
        """Fill in the acquisitions' columns of `results`, for shots that start in these levels."""
        system, empty = self._system, np.zeros(len(streams), int)

        def start(name: str) -> Array:
            if name in levels or not system.device.element(name).thermal_population:
                return levels.get(name, empty)
            # The body left it alone, but it has had that long to warm up.
            warmed = transitions(system, name, self._body_ns) @ system.initial_populations(name)
            return draw(np.tile(warmed, (len(streams), 1)), streams)

        states = {
            index: np.ravel_multi_index([*map(start, cell)], system.space([index]).shape)
            for index, cell in enumerate(system.cells)
        }
        for shifts, run, index in self._steps:
            keys = sum((states[cell] << shift for cell, shift in shifts.items()), empty)
            walk_and_measure(self._program, run, keys, uniforms(streams), streams, results, _FLOOR)
            states |= cell_states(system, shifts, keys)
            if index is not None:
                item = self._acquisitions[index]
                level = system.level(item.acquire, keys)
                # The results in turn from the one after the true one, so that misreads come first.
                true = np.minimum(level, item.states - 1)
                order = (true[:, None] + 1 + np.arange(item.states)) % item.states
                pick = draw(confusion(system, item)[order, level[:, None]], streams)
                results[:, self._first_column + index] = (true + 1 + pick) % item.states
