"""The lines that schedules use: their plays, their frequencies, and which phases are tied."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Acquire, Play, Schedule


class LinesInUse(NamedTuple):
    """The names of the channels that are played and of the ancillas that are read, sorted."""

    channels: list[str]
    readouts: list[str]


def plays_of(schedule: Schedule) -> dict[str, list[Play]]:
    """The plays of the body and the readout, by channel."""
    plays = defaultdict(list)
    for item in (*schedule.body, *schedule.readout):
        if isinstance(item, Play):
            plays[item.channel].append(item)
    return dict(plays)


def readings_of(schedule: Schedule) -> list[Acquire]:
    """The acquisitions of the body and the readout: by time, and then as listed."""
    found = [item for item in (*schedule.body, *schedule.readout) if isinstance(item, Acquire)]
    return sorted(found, key=lambda item: item.start_ns)


def lines_in_use(schedules: Sequence[Schedule]) -> LinesInUse:
    channels = {name for schedule in schedules for name in plays_of(schedule)}
    readouts = {read.acquire for schedule in schedules for read in readings_of(schedule)}
    return LinesInUse(sorted(channels), sorted(readouts))


def carrier_hz(device: Device, channel: str) -> int:
    """A coupler's pump is at the difference of its modes, negative if the first is the lower."""
    line = device.channels[channel]
    if not line.carrier_hz:
        joined = " and ".join(f"{device.element(name).frequency_ghz:g}" for name in line.elements)
        raise CompileError(
            f"{channel} joins elements at {joined} GHz, so it has no pump frequency; "
            "give them their real frequencies in the device file"
        )
    return line.carrier_hz


def readout_hz(device: Device, ancilla: str) -> int:
    return round(1e9 * device.ancillas[ancilla].readout.frequency_ghz)


def phase_ties(device: Device, channels: Sequence[str]) -> Array:
    """The projector onto those phases of the channels that change a result.

    Turning an element's frame turns each channel by its step on that element, and changes
    nothing. Phases that no such turn explains, as of a pump against its two modes, are part of the
    gates. A channel whose diagonal entry is 0 may have any phase.
    """
    elements = sorted({name for channel in channels for name in device.channels[channel].elements})
    steps = np.zeros((len(channels), len(elements)))
    for row, channel in enumerate(channels):
        line = device.channels[channel]
        steps[row, [elements.index(name) for name in line.elements]] = line.steps
    return np.asarray((np.eye(len(channels)) - steps @ np.linalg.pinv(steps)).round(12))
