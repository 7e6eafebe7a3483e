"""The reference simulation: a schedule's samples in QuTiP's Lindblad model of its device."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.reference.evolution import Evolution, diagonal
from fockstack.simulation.reference.readings import cost, follow
from fockstack.simulation.reference.timeline import drives_of


def outcomes(
    schedule: Schedule, levels: Mapping[str, int], noise: bool, thermal: bool = False
) -> dict[tuple[int, ...], Array]:
    """For each row of the body's results as read, the joint probability of each basis state.

    The states are those at `body_ns`, with one axis for each element of `levels`. Rows are in the
    body's order, and include those that are discarded. Only `noise` misreads.
    """
    drives, readings = drives_of(schedule, schedule.plays), schedule.readings
    run = Evolution(schedule.device, levels, drives, schedule.body_ns, noise)
    keep = {name: diagonal(size) for name, size in levels.items()} if noise else {}
    remedy = "Use the fast engine, or simulate without noise." if noise else "Use the sampler."
    run.require_feasible(remedy, cost=cost(run, readings, keep=keep, remember=True))
    found: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(tuple(levels.values())))
    for branch in follow(run, readings, keep=keep, thermal=thermal, remember=True):
        final = np.maximum(branch.states.real, 0) if noise else abs(branch.states) ** 2
        found[tuple(branch.results[reading.name] for reading in readings)] += final.sum(axis=-1)
    return dict(found)


def populations(schedule: Schedule, levels: Mapping[str, int], noise: bool) -> Array:
    """The probability of each basis state at `body_ns`, whatever was read."""
    return np.asarray(sum(outcomes(schedule, levels, noise).values()))
