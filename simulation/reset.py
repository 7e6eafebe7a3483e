"""What the end of a shot leaves in each mode and ancilla, after a wait or an active reset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.limits import Limit
from fockstack.common.machine import single_threaded_blas
from fockstack.common.options import checks_options
from fockstack.common.progress import showing, track
from fockstack.devices.hamiltonian import ANCILLA_LEVELS, MHZ, jump_elements
from fockstack.devices.model import Device
from fockstack.export.reset import (
    RESET_US,
    ActiveReset,
    default_wait_us,
    elements_in_use,
    with_active_reset,
)
from fockstack.pulses.schedule import Acquire, Play, Schedule, ScheduleLike, as_schedule
from fockstack.simulation.fast.branches import Branches
from fockstack.simulation.model import decay
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import timeline, waits

_MOST_STATES = 100
_MOST_STATES_OF_A_CHAIN = 1000


@dataclass(frozen=True)
class ResetComparison:
    """A shot that ends in a wait, beside one that ends in an active reset.

    Both start with each mode that the schedule uses equally likely to hold 0 to `photons`, and
    each ancilla equally likely in g, e and f.

    Attributes:
        photons: The most photons that a mode starts with.
        passive_us: The length of a shot that ends in the default wait.
        active_us: The length of a shot that ends in the active reset and its wait.
        passive: The probability that each element is not in its ground state after the wait.
        active: The same after the active reset, with noise and misreads.
        apart: The modes that were too many to simulate with all others, which were left empty.
    """

    photons: int
    passive_us: float
    active_us: float
    passive: Mapping[str, float]
    active: Mapping[str, float]
    apart: tuple[str, ...]

    def to_data(self) -> dict[str, Any]:
        """Turn the comparison into plain data.

        Returns:
            What `export --active-reset --json` prints under `reset`.
        """
        return dict(vars(self))


@checks_options
def simulate_reset(
    schedule: ScheduleLike, *, reset_photons: int | None = None, reset_us: float | None = None
) -> ResetComparison:
    """Simulate what the active reset of `export_schedule` leaves, beside what a wait leaves.

    The reset's own pulses and readings go through the master equation. Slow frequency noise is
    left out, and so is any heating by the readout tone.

    Args:
        schedule: A schedule without a reset, a compilation, or the path of a schedule file.
        reset_photons: The most photons in a mode, by default the highest level of a variable.
        reset_us: The wait after the active reset, by default as in `export_schedule`.

    Returns:
        The length of a shot and the excitation left in each element, for both.

    Raises:
        InputError: If an option is out of range, or the reset is too large to simulate.
    """
    schedule = as_schedule(schedule)
    device, reset = schedule.device, with_active_reset(schedule, reset_photons)
    passive_us = default_wait_us(schedule)
    wait_us = default_wait_us(reset.schedule, reset.elements) if reset_us is None else reset_us
    RESET_US.check(wait_us, "the reset wait in µs")
    used = elements_in_use(schedule)
    names = [n for n in (*device.modes, *device.ancillas) if n in used or n in reset.elements]
    starts = {name: _start(device, name, reset.photons, name in used) for name in names}
    after: dict[str, Array] = {}
    apart = []
    for name in track(names, "simulating the reset"):
        if name not in after:
            group, whole = _group(reset, name, starts)
            found = _play(reset, {n: starts[n] for n in group})
            after |= {n: p for n, p in found.items() if n not in after and (whole or n == name)}
            apart += [name] * (not whole and name in device.modes)
    return ResetComparison(
        reset.photons,
        schedule.duration_ns / 1e3 + passive_us,
        reset.schedule.duration_ns / 1e3 + wait_us,
        {name: _excited_after(device, name, starts[name], passive_us) for name in names},
        {name: _excited_after(device, name, after[name], wait_us) for name in names},
        tuple(apart),
    )


def _start(device: Device, name: str, photons: int, is_used: bool) -> Array:
    """A mode keeps a level more than it starts with, since a sideband can also add a photon."""
    filled = ANCILLA_LEVELS if name in device.ancillas else photons + 1
    levels = np.arange(filled + (name in device.modes))
    weights = levels < filled if is_used else levels == 0
    return np.asarray(weights / weights.sum())


def _group(reset: ActiveReset, name: str, starts: Mapping[str, Array]) -> tuple[list[str], bool]:
    """What to simulate an element with, and whether that is all that bears on it.

    It is what carries its photons away, and then its neighbours for as long as they fit.
    """
    device = reset.schedule.device
    steps = [x for x in reset.schedule.readout if x.start_ns >= reset.start_ns]
    graph = nx.Graph(
        elements
        for step in steps
        if isinstance(step, Play) and len(elements := device.channels[step.channel].elements) == 2
    )
    graph.add_nodes_from(starts)
    reached = nx.shortest_path(graph, name)
    drains = [path for end, path in reached.items() if end in device.ancillas]
    group = list(drains[0] if drains else [name, *graph[name]])
    graph.add_edges_from(
        (x.ancilla, x.mode) for x in device.dispersive if {x.ancilla, x.mode} <= set(starts)
    )
    if len(group) == 1 and name in device.modes:  # Nothing touches it, so it only decays.
        return group, True
    others = [other for other in nx.shortest_path(graph, name) if other not in group]
    for other in others:
        if math.prod(len(starts[n]) for n in (*group, other)) > _MOST_STATES:
            return group, False
        group.append(other)
    return group, True


class _MixedStart(System):
    """A system whose elements start with given populations."""

    def __init__(self, device: Device, starts: Mapping[str, Array]) -> None:
        super().__init__(device, {name: len(start) for name, start in starts.items()}, True, True)
        self._starts = starts

    def initial_populations(self, name: str) -> Array:
        return self._starts[name]


class _MergedBranches(Branches):
    """No row of results is wanted, so histories are added up as soon as no play needs them."""

    def __init__(self, schedule: Schedule, system: System, most_states: int) -> None:
        super().__init__(schedule, system, most_states)
        self._branches = [branch._replace(listed=False) for branch in self._branches]


def _play(reset: ActiveReset, starts: Mapping[str, Array]) -> dict[str, Array]:
    """The populations of some elements after the steps of the reset that concern only them."""
    whole, zero_ns = reset.schedule, reset.start_ns
    device, body = whole.device, list[Play | Acquire]()
    states = math.prod(map(len, starts.values()))
    Limit(1, _MOST_STATES_OF_A_CHAIN).check(states, "the number of states in the reset of one mode")
    for step in (step for step in whole.readout if step.start_ns >= zero_ns):
        line = step.channel if isinstance(step, Play) else step.acquire
        if set(device.channels[line].elements) <= set(starts):
            moved: dict[str, Any] = {"start_ns": step.start_ns - zero_ns}
            if isinstance(step, Play):
                moved["phase_rad"] = step.phase_rad - MHZ * step.detuning_mhz * zero_ns
            body.append(step.model_copy(update=moved))
    length_ns = max(whole.duration_ns - zero_ns, 0) + 1e-6
    schedule = Schedule(device=device, waveforms=whole.waveforms, body=body, body_ns=length_ns)
    system = _MixedStart(device, starts)
    with single_threaded_blas(), showing(None):
        spans, clocks = timeline(schedule, system)
        effects = decay.effects(system, system.levels, waits(schedule, system, clocks))
        joint = _MergedBranches(schedule, system, states).populations(spans, effects).overall
    order = [name for cell in system.cells for name in cell]
    joint = joint.real.reshape([system.levels[name] for name in order])
    return {
        name: np.moveaxis(joint, axis, 0).reshape(len(starts[name]), -1).sum(axis=1)
        for axis, name in enumerate(order)
    }


def _excited_after(device: Device, name: str, populations: Array, wait_us: float) -> float:
    from scipy.linalg import expm

    jumps = jump_elements(device, name, len(populations))
    rates = np.diag(jumps.loss[1:] ** 2, 1) + np.diag(jumps.heating[:-1] ** 2, -1)
    return float(
        (expm(1e3 * wait_us * (rates - np.diag(rates.sum(axis=0)))) @ populations)[1:].sum()
    )
