"""The fast engine: populations and states at the end of the body, from the schedule's samples."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.machine import require_memory, single_threaded_blas
from fockstack.common.models import suggestion
from fockstack.common.progress import track
from fockstack.devices.hamiltonian import ANCILLA_LEVELS, MHZ
from fockstack.pulses.bandwidth import as_received
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.fast import channels
from fockstack.simulation.fast.branches import Branches
from fockstack.simulation.fast.displaced import has_diagonal_dephasing
from fockstack.simulation.model import decay
from fockstack.simulation.model.cutoff import with_enough_levels
from fockstack.simulation.model.options import ModelOptions
from fockstack.simulation.model.readings import Ensemble, mixture
from fockstack.simulation.model.round_trips import with_round_trips
from fockstack.simulation.model.slow_noise import Offsets, offset_nodes, with_offsets
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import timeline, waits
from fockstack.simulation.sampler.trajectories import Trajectories, tolerance_for
from fockstack.simulation.sampler.trees import tree_bytes

TRAJECTORIES = 4000
_TYPICAL_BRANCHES = 4
_COPIES_OF_A_STATE = 40


class BodyResult(NamedTuple):
    """What an engine found at `body_ns`, and how."""

    ensemble: Ensemble
    method: str
    system: System
    cutoff: int
    tolerance: float
    slow_noise_points: int

    @property
    def truncation(self) -> float:
        return self.ensemble.truncation

    @property
    def standard_error(self) -> float:
        return self.ensemble.standard_error

    @property
    def probabilities(self) -> Array:
        """The observed array among the shots that are kept."""
        return self.ensemble.selected / (self.ensemble.kept or 1)


class OffsetRun(NamedTuple):
    """The body with one set of slow offsets, which its schedule already has in it."""

    schedule: Schedule
    system: System
    offsets_mhz: Offsets
    shots: range
    """The numbers of the trajectories that it may use."""
    most_states: int
    """The largest density matrix that costs less than those."""
    may_grow: bool
    """Whether the run is repeated with more levels if it fills the highest."""


def populations(
    schedule: Schedule,
    kept: Mapping[str, int],
    *,
    noise: bool = True,
    cutoff: int | None = None,
    seed: int = 0,
    initial: str = "vacuum",
    ancilla_levels: int = ANCILLA_LEVELS,
) -> BodyResult:
    """The joint probability at `body_ns` of the lowest `kept[name]` levels of some elements.

    It has one axis for each element, in that order. A count of 0 stands for all its levels.
    """
    device, options = schedule.device, ModelOptions.checked(noise, initial, ancilla_levels)
    for name, count in kept.items():
        if name not in device.modes and not (name in device.ancillas and count <= ancilla_levels):
            raise InputError(f"{name!r} is not a mode, or an ancilla with {count} levels")
    solve = partial(_populations, kept, seed)
    warm = [name for name in kept if device.element(name).thermal_population]
    return over_slow_noise(schedule, options, cutoff, solve, warm)


def state(
    schedule: Schedule, names: Sequence[str], options: ModelOptions, cutoff: int | None, seed: int
) -> BodyResult:
    """The density matrix of some elements at `body_ns`, each in the frame of its own frequency."""
    known = [*schedule.device.modes, *schedule.device.ancillas]
    for name in names:
        if name not in known:
            hint = suggestion(str(name), known) or f"; it has {', '.join(known[:12])}"
            raise InputError(f"the state of {name!r} is wanted, but the device lacks it{hint}")
        if names.count(name) > 1:
            raise InputError(f"the state of {name!r} is wanted twice, but one factor is all it has")
    solve = partial(_state, names, seed)
    return over_slow_noise(schedule, options, cutoff, solve, names, until_end=True)


def over_slow_noise(
    schedule: Schedule,
    options: ModelOptions,
    cutoff: int | None,
    solve: Callable[[OffsetRun], tuple[str, Ensemble]],
    observed: Sequence[str] = (),
    *,
    until_end: bool = False,
) -> BodyResult:
    """The mean of `solve` over the slow offsets. The first set of them settles the cutoff."""
    schedule = with_round_trips(as_received(schedule))
    nodes = offset_nodes(schedule, until_end=until_end) if options.noise else [(1.0, {})]
    matrices = len(nodes) * (_TYPICAL_BRANCHES if schedule.readings else 1)
    most_states = int(channels.MOST_STATES / math.sqrt(matrices))

    def run(system: System, node: int, most_states: int) -> tuple[str, Ensemble]:
        weight, offsets = nodes[node]
        shots = range(node * TRAJECTORIES, math.ceil((node + weight) * TRAJECTORIES))
        seen = with_offsets(schedule, offsets)
        return solve(
            OffsetRun(seen, system, offsets, shots, most_states, cutoff is None and not node)
        )

    def attempt(cutoff: int) -> BodyResult:
        system = options.system(schedule, cutoff, observed=observed)
        method, found = run(system, 0, most_states)
        tolerance = tolerance_for(schedule, system, found.truncation)
        return BodyResult(found, method, system, cutoff, tolerance, len(nodes))

    def size(cutoff: int) -> int:
        return tree_bytes(schedule, options.system(schedule, cutoff, observed=observed))

    with single_threaded_blas():
        first = with_enough_levels(schedule, cutoff, attempt, size)
        if len(nodes) == 1:
            return first
        most_states = 0 if first.method == "trajectories" else channels.MOST_STATES
        others = track(range(1, len(nodes)), "slow noise")
        parts = [first.ensemble, *(run(first.system, node, most_states)[1] for node in others)]
    return first._replace(ensemble=mixture([weight for weight, _ in nodes], parts))


def _populations(kept: Mapping[str, int], seed: int, run: OffsetRun) -> tuple[str, Ensemble]:
    schedule, system, levels = run.schedule, run.system, run.system.levels
    kept = {name: count or levels.get(name, 1) for name, count in kept.items()}
    simulated = {name: min(kept[name], levels[name]) for name in kept if name in levels}
    order = [name for cell in system.cells for name in cell if name in kept]
    order += [name for name in kept if name not in levels]

    def arranged(by_cell: Array) -> Array:
        part = by_cell.reshape([simulated.get(name, 1) for name in order])
        part = part.transpose([order.index(name) for name in kept])
        whole = np.zeros(tuple(kept.values()))
        whole[tuple(map(slice, part.shape))] = part.clip(0)
        return whole

    spans, clocks = timeline(schedule, system)
    effects = decay.effects(system, simulated, waits(schedule, system, clocks))
    method, found = "density matrix", None
    if _is_mixed(run) and has_diagonal_dephasing(schedule, system, spans):
        with suppress(channels.TooManyStatesError):
            found = Branches(schedule, system, run.most_states).populations(spans, effects)
    if found is None:
        kets = Trajectories(schedule, system)
        method, found = kets.method, _average(run, kets, partial(kets.outcomes, effects), seed)
    overall, selected = arranged(found.overall), arranged(found.selected)
    return method, found._replace(overall=overall, selected=selected)


def _state(names: Sequence[str], seed: int, run: OffsetRun) -> tuple[str, Ensemble]:
    schedule, system = run.schedule, run.system
    size = math.prod(system.levels[name] for name in names)
    work, remedy = f"A density matrix of {size:,} states", "Ask for fewer modes, or a lower cutoff."
    require_memory(_COPIES_OF_A_STATE * 16 * size**2, work, remedy)
    spans, _ = timeline(schedule, system, until_end=True)
    method, found = "density matrix", None
    if _is_mixed(run) and has_diagonal_dephasing(schedule, system, spans):
        with suppress(channels.TooManyStatesError):
            found = Branches(schedule, system, run.most_states).state(spans, names)
    if found is None:
        kets = Trajectories(schedule, system, until_end=True)
        method, found = kets.method, _average(run, kets, partial(kets.reduced, names), seed)
    # Back from the frames that turn with the offsets.
    energies = (MHZ * run.offsets_mhz.get(n, 0) * np.arange(system.levels[n]) for n in names)
    turn = reduce(np.kron, (np.exp(-1j * schedule.body_ns * own) for own in energies))
    turn = np.outer(turn, turn.conj())
    return method, found._replace(overall=turn * found.overall, selected=turn * found.selected)


def _average(
    run: OffsetRun, kets: Trajectories, observe: Callable[[Array, Array], Array], seed: int
) -> Ensemble:
    """Spends no trajectories on a cutoff that is seen to fail even without jumps."""
    top = kets.truncation if run.may_grow else 0.0
    if top > tolerance_for(run.schedule, run.system, top):
        return kets.average(observe, seed, range(0))._replace(truncation=top)
    return kets.average(observe, seed, run.shots)


def _is_mixed(run: OffsetRun) -> bool:
    """Whether one ket will not do."""
    system = run.system
    return system.noise or system.thermal or bool(run.schedule.readings) or not system.cells
