"""The state of a sequence that is being written: its plays, its clock and its frames."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.models import FrozenDict
from fockstack.compiler.sequence.frames import PhaseFrame, padded
from fockstack.compiler.sequence.photons import Photons
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment
from fockstack.pulses.schedule import Acquire, Play, Waveform
from fockstack.pulses.steps import Operation, StepRecord

NOTABLE_ERROR = 1e-2
_NOTABLE_FRAME = 1e-3


def operation(
    kind: Any,
    elements: Iterable[str],
    times_ns: tuple[float, float],
    values: Any = (),
    levels: Iterable[int] = (),
    levels_in: Iterable[int] = (),
) -> Operation:
    return Operation(
        kind=kind,
        elements=tuple(elements),
        start_ns=times_ns[0],
        stop_ns=times_ns[1],
        values=tuple((np.round(np.ravel(values), 10) + 0.0).tolist()),
        levels=tuple(map(int, levels)),
        levels_in=tuple(map(int, levels_in)),
    )


@dataclass
class Timeline:
    """Steps follow one another, unless a `group` is open, whose steps all start at the clock."""

    device: Device
    clock_ns: float = 0.0
    items: list[Play | Acquire] = field(default_factory=list)
    waveforms: dict[str, Waveform] = field(default_factory=dict)
    steps: list[StepRecord] = field(default_factory=list)
    readings: dict[str, Acquire] = field(default_factory=dict)
    frames: dict[str, PhaseFrame] = field(default_factory=lambda: defaultdict(PhaseFrame))
    ready_ns: dict[str, float] = field(default_factory=dict)
    condition: Mapping[str, int] = field(default_factory=dict)
    group: list[tuple[StepRecord, set[str]]] | None = None
    _photons: dict[str, Photons] = field(default_factory=dict)

    def photons(self, mode: str) -> Photons:
        return self._photons.setdefault(mode, Photons(mode))

    def modes_of(self, ancilla: str) -> list[str]:
        return [link.mode for link in self.device.links(ancilla)]

    def filled(self, ancilla: str, tail: float = 1e-6) -> dict[str, Array]:
        """The populations of those of an ancilla's modes that may hold photons."""
        found = {mode: self.photons(mode).populations(tail) for mode in self.modes_of(ancilla)}
        return {mode: weights for mode, weights in found.items() if len(weights) > 1}

    def on_grid(self, time_ns: float) -> float:
        step_ns = self.device.timing.step_ns
        return round(step_ns * math.ceil(time_ns / step_ns - 1e-9), 6)

    def start_ns(self, elements: Iterable[str]) -> float:
        """When the next step on these elements can start: after any ring-down and latency."""
        times = [self.clock_ns, *(self.ready_ns.get(name, 0) for name in elements)]
        for reading in map(self.readings.__getitem__, self.condition):
            wait_ns = self.device.ancillas[reading.acquire].readout.feedback_ns
            times.append(reading.start_ns + reading.duration_ns + wait_ns)
        return self.on_grid(max(times))

    def turned(self, fragment: Fragment) -> Fragment:
        return fragment.rotated(self.device, {name: f.turn for name, f in self.frames.items()})

    def add(
        self,
        label: str,
        elements: Sequence[str],
        fragment: Fragment,
        operations: Iterable[Operation] = (),
        *,
        error: float = 0.0,
        populations_only: bool = False,
        items: Sequence[Play | Acquire] = (),
        exclusive: bool = True,
    ) -> None:
        """Play a fragment at `start_ns(elements)`. The operations and items have absolute times.

        Within a group, `exclusive` steps may not share an element; tones that add may.
        """
        start_ns = self.start_ns(elements)
        for pulse in fragment.pulses:
            limit = self.device.full_scale_mhz(pulse.channel) or 0
            if (peak := abs(pulse.waveform.samples).max()) > limit * (1 + 1e-9):
                raise InputError(
                    f"{label} reaches {peak:.4g} MHz, but full scale on {pulse.channel} is "
                    f"{limit:g} MHz"
                )
        held = set(elements if exclusive else ())
        for other, used in self.group or ():
            if shared := sorted(used & held):
                raise InputError(f"{label} and {other.label} both need {shared[0]} at once")
        if error > NOTABLE_ERROR:
            warn(f"step {len(self.steps) + 1}, {label}, has an error of {error:.2g} without noise")
        self.waveforms |= {pulse.waveform.digest: pulse.waveform for pulse in fragment.pulses}
        for item in (*(pulse.delayed(start_ns).play() for pulse in fragment.pulses), *items):
            if isinstance(item, Acquire):
                self._note_reading(item)
            elif self.condition:
                item = item.model_copy(update={"when": FrozenDict(self.condition)})
            self.items.append(item)
        step = StepRecord(
            label=label,
            start_ns=start_ns,
            stop_ns=start_ns + self.on_grid(fragment.duration_ns),
            operations=tuple(operations),
            populations_only=populations_only,
            coherent_error=min(float(f"{max(error, 0):.3g}"), 1.0),
            when=dict(self.condition) or None,
        )
        if self.group is None:
            self.steps.append(step)
            self.clock_ns = step.stop_ns
        else:
            self.group.append((step, held))

    def close_group(self) -> None:
        """Steps that were played together become one, which is judged if each of them can be."""
        parts, self.group = [step for step, _ in self.group or ()], None
        if not parts:
            return
        judged = all(part.operations and part.when == parts[0].when for part in parts)
        self.steps.append(
            StepRecord(
                label=" and ".join(part.label for part in parts),
                start_ns=min(part.start_ns for part in parts),
                stop_ns=max(part.stop_ns for part in parts),
                operations=tuple(op for part in parts for op in part.operations if judged),
                populations_only=any(part.populations_only for part in parts),
                coherent_error=min(sum(part.coherent_error for part in parts), 1.0),
                when=parts[0].when,
            )
        )
        self.clock_ns = self.steps[-1].stop_ns

    def stir(self, mode: str, label: str, stop_ns: float) -> None:
        """Before a drive changes a mode's photons: nonlinear phases become part of its state."""
        frame = self.frames[mode]
        if frame.phases.any():
            weights = self.photons(mode).populations()
            kept = weights @ np.exp(1j * padded(frame.phases, len(weights)))
            if (error := 1 - abs(kept) ** 2) > _NOTABLE_FRAME:
                warn(
                    f"{label} meets phases that earlier steps left on {mode}, an error of up to "
                    f"{error:.2g}; snap({mode!r}, [0]) before it would take them away"
                )
        frame.restart(stop_ns)

    def leave(self, label: str, turns: Mapping[str, float]) -> None:
        """Add what a step turns the elements by, unless some shots do not play it."""
        for name, turn in turns.items():
            if not self.condition:
                self.frames[name].turn += turn
            elif name in self.device.modes and abs(math.remainder(turn, math.tau)) > 0.03:
                warn(
                    f"{label} turns {name} by {turn:.2g} rad in the shots that play it, and later "
                    "steps cannot allow for that"
                )

    def _note_reading(self, reading: Acquire) -> None:
        assert reading.name is not None
        self.readings[reading.name] = reading
        gap_ns = self.device.ancillas[reading.acquire].readout.gap_ns
        for name in (reading.acquire, *self.modes_of(reading.acquire)):
            self.ready_ns[name] = reading.start_ns + reading.duration_ns + gap_ns
