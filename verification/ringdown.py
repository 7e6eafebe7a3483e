"""Pulses that come too soon after a reading, while the resonator's photons shift the ancilla."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from fockstack.common.wording import counted
from fockstack.pulses.schedule import Acquire, Play, Schedule
from fockstack.verification.windows import SLACK_NS


class EarlyPulse(NamedTuple):
    """A play that starts `gap_ns` after the end of a reading, where `needed_ns` should pass."""

    play: Play
    reading: Acquire
    gap_ns: float
    needed_ns: float


def check_ringdown(schedule: Schedule) -> tuple[list[str], list[str]]:
    """Problems and notes. A gap fails only against a ring-down that the device file states."""
    problems, unstated = [], []
    for early in _early_pulses(schedule):
        play, reading, gap_ns, needed_ns = early
        where = f"the pulse on {play.channel} at {play.start_ns:.12g} ns"
        if gap_ns < -SLACK_NS:
            if reading in schedule.readings:  # The readout's own check finds the others.
                problems.append(f"{where} plays during the reading {reading.name!r}")
        elif schedule.device.ancillas[reading.acquire].readout.ringdown_ns is None:
            unstated.append(early)
        else:
            problems.append(
                f"{where} starts {gap_ns:g} ns after a reading of {reading.acquire}, "
                f"but its ring-down takes {needed_ns:g} ns"
            )
    if not unstated:
        return problems, []
    first = min(unstated, key=lambda early: early.gap_ns)
    return problems, [
        f"the resonator has as little as {max(first.gap_ns, 0):g} ns to ring down before "
        f"{counted(len(unstated), 'pulse')}, where {first.needed_ns:g} ns is assumed to be needed; "
        "its photons are not simulated, so compile again for a lab"
    ]


def _early_pulses(schedule: Schedule) -> Iterator[EarlyPulse]:
    device, items = schedule.device, (*schedule.body, *schedule.readout)
    readings: dict[str, list[Acquire]] = defaultdict(list)
    for item in sorted(items, key=lambda item: item.start_ns):
        if isinstance(item, Acquire):
            readings[item.acquire].append(item)
    for play in (item for item in items if isinstance(item, Play)):
        elements = device.channels[play.channel].elements
        near = {*elements, *(link.ancilla for name in elements for link in device.links(name))}
        for ancilla in sorted(near & readings.keys()):
            own, stop_ns = readings[ancilla], schedule.stop_ns(play) - SLACK_NS
            if count := bisect_left(own, stop_ns, key=lambda reading: reading.start_ns):
                gap_ns = play.start_ns - schedule.stop_ns(own[count - 1])
                if gap_ns < (needed_ns := device.ancillas[ancilla].readout.gap_ns) - SLACK_NS:
                    yield EarlyPulse(play, own[count - 1], gap_ns, needed_ns)
