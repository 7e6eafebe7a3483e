"""Joins plays that take a mode far out and back into one, which a displaced frame can follow."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import MHZ
from fockstack.pulses.schedule import Acquire, Play, Schedule, Waveform

_FAR = 3.0
"""The plain frame holds a smaller amplitude in few enough levels."""
_MOST_STEPS = 20_000


def with_round_trips(schedule: Schedule) -> Schedule:
    """The same drives. Plays are joined only if they share a carrier, a grid and a condition."""
    device, waveforms = schedule.device, dict(schedule.waveforms)
    on_modes: dict[str, list[Play]] = defaultdict(list)
    for play in schedule.plays:
        if play.channel in device.modes:
            on_modes[play.channel].append(play)
    used = {play.waveform for plays in on_modes.values() for play in plays}
    if all(abs(_area(waveforms[name])) <= _FAR for name in used):
        return schedule
    body = [i for i in schedule.body if isinstance(i, Acquire) or i.channel not in on_modes]
    for plays in on_modes.values():
        for first, *rest in _trips(schedule, sorted(plays, key=lambda play: play.start_ns)):
            if not rest:
                body.append(first)
                continue
            step_ns = waveforms[first.waveform].step_ns
            whole = Waveform.of(_joined(schedule, [first, *rest]), step_ns)
            waveforms[whole.digest] = whole
            body.append(first.model_copy(update={"waveform": whole.digest, "phase_rad": 0.0}))
    return schedule.model_copy(update={"body": tuple(body), "waveforms": waveforms})


def _trips(schedule: Schedule, plays: list[Play]) -> Iterator[list[Play]]:
    while plays:
        count = _trip_length(schedule, plays)
        yield plays[:count]
        del plays[:count]


def _trip_length(schedule: Schedule, plays: Sequence[Play]) -> int:
    """How many plays it takes until the mode is near again; one, if they cannot be joined."""
    first, alpha = plays[0], 0j
    step_ns = schedule.waveforms[first.waveform].step_ns
    for count, play in enumerate(plays, 1):
        waveform = schedule.waveforms[play.waveform]
        offset = (play.start_ns - first.start_ns) / step_ns
        alike = (waveform.step_ns, play.detuning_mhz, play.when) == (
            step_ns,
            first.detuning_mhz,
            first.when,
        )
        if not alike or abs(offset - round(offset)) > 1e-9 or offset > _MOST_STEPS:
            break
        # On the carrier's own line, which a conditional displacement keeps between the mode's two.
        alpha += _area(waveform) * np.exp(1j * play.phase_rad)
        if abs(alpha) <= _FAR:
            return count
    return 1


def _joined(schedule: Schedule, plays: Sequence[Play]) -> Array:
    start_ns, step_ns = plays[0].start_ns, schedule.waveforms[plays[0].waveform].step_ns
    total = np.zeros(round((max(map(schedule.stop_ns, plays)) - start_ns) / step_ns), complex)
    for play in plays:
        samples = schedule.waveforms[play.waveform].samples * np.exp(1j * play.phase_rad)
        total[round((play.start_ns - start_ns) / step_ns) :][: len(samples)] += samples
    return total


def _area(waveform: Waveform) -> complex:
    return complex(MHZ * waveform.step_ns * waveform.samples.sum())
