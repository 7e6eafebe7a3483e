"""From the results of a schedule's acquisitions to Fock levels."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Acquire, Schedule

LEAKED = -1
"""In place of a level or a value: the mode was in none of the qudit's levels."""


def acquisitions(schedule: Schedule) -> list[Acquire]:
    """The acquisitions in the order of their results: by time, and then as listed."""
    found = [item for item in schedule.readout if isinstance(item, Acquire)]
    return sorted(found, key=lambda item: item.start_ns)


def levels_from_bits(schedule: Schedule, bits: Array) -> Array:
    """Shots × acquisitions to shots × variables, by the schedule's `decoding`.

    For a variable that has no entry there, the first change of result names the level.
    """
    levels = np.full((len(bits), len(schedule.variables)), LEAKED)
    previous = np.zeros_like(levels)
    results = {}
    for item, result in zip(acquisitions(schedule), np.asarray(bits).T, strict=True):
        results[item.name] = result
        if item.variable is None:
            continue
        if item.level is not None:
            changed = result != previous[:, item.variable]
            levels[changed & (levels[:, item.variable] == LEAKED), item.variable] = item.level
        previous[:, item.variable] = result
    for entry in schedule.decoding if results else ():
        row = np.zeros(len(levels), int)
        for name in entry.results:
            row = 2 * row + (results[name] > 0)
        levels[:, entry.variable] = np.array(entry.levels)[row]
    return levels


def values_from_levels(schedule: Schedule, levels: Array) -> Array:
    """Undo the gauge on shots × variables. Levels outside a qudit become `LEAKED`."""
    values = np.full_like(levels, LEAKED)
    for column, variable in enumerate(schedule.variables):
        inside = (levels[:, column] >= 0) & (levels[:, column] < len(variable.values))
        values[inside, column] = np.array(variable.values)[levels[inside, column]]
    return values
