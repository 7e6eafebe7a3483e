"""The fast engine: populations at the end of the body, from the schedule's samples."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.machine import single_threaded_blas
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast import density
from fockstack.simulation.fast.channels import TooManyStatesError
from fockstack.simulation.fast.displaced import has_diagonal_dephasing
from fockstack.simulation.model import decay
from fockstack.simulation.model.cutoff import levels_kept, with_enough_levels
from fockstack.simulation.model.round_trips import with_round_trips
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import timeline, waits
from fockstack.simulation.sampler.trajectories import OutcomeEstimate, Trajectories, tolerance_for

TRAJECTORIES = 4000


class Populations(NamedTuple):
    """`probabilities` has one axis for each element that was asked for, in that order."""

    probabilities: Array
    method: str
    cutoff: int
    truncation: float
    """The peak population of any mode's highest level."""
    tolerance: float
    standard_error: float = 0.0
    """The largest of any one probability, where they come from trajectories."""


def populations(
    schedule: Schedule,
    kept: Mapping[str, int],
    *,
    noise: bool = True,
    cutoff: int | None = None,
    seed: int = 0,
) -> Populations:
    """The joint probability at `body_ns` of the lowest `kept[name]` levels of some elements."""
    device, schedule = schedule.device, with_round_trips(schedule)
    for name, count in kept.items():
        if name not in device.modes and not (name in device.ancillas and count <= ANCILLA_LEVELS):
            raise InputError(f"{name!r} is not a mode, or an ancilla with {count} levels")

    def attempt(cutoff: int) -> Populations:
        levels = levels_kept(schedule, cutoff)
        simulated = {name: min(kept[name], levels[name]) for name in kept if name in levels}
        system = System(device, levels, noise)
        method, found = _evolve(schedule, system, simulated, seed)
        order = [name for cell in system.cells for name in cell if name in kept]
        order += [name for name in kept if name not in levels]
        held = found.probabilities.reshape([simulated.get(name, 1) for name in order])
        whole = np.zeros(tuple(kept.values()))
        part = held.transpose([order.index(name) for name in kept])
        whole[tuple(map(slice, part.shape))] = part.clip(0)
        tolerance = tolerance_for(schedule, system, found.truncation)
        return Populations(whole, method, cutoff, found.truncation, tolerance, found.standard_error)

    with single_threaded_blas():
        return with_enough_levels(schedule, cutoff, attempt)


def _evolve(
    schedule: Schedule, system: System, kept: Mapping[str, int], seed: int
) -> tuple[str, OutcomeEstimate]:
    if system.noise or not system.cells:
        spans, clocks = timeline(schedule, system)
        effects = decay.effects(system, kept, waits(schedule, system, clocks))
        if has_diagonal_dephasing(schedule, system, spans):
            with suppress(TooManyStatesError):
                found = density.outcomes(schedule, system, spans, effects)
                return "density matrix", OutcomeEstimate(*found)
    ket = Trajectories(schedule, system)
    effects = decay.effects(system, kept, waits(schedule, system, ket.clocks))
    method = "trajectories" if system.noise else "state vector"
    return method, ket.average(effects, seed, TRAJECTORIES)
