"""Shots of a schedule: quantum trajectories of its body, then its readout."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, warn
from fockstack.common.machine import memory_limit, single_threaded_blas
from fockstack.common.options import checks_options
from fockstack.common.parallel.threads import in_threads, shot_streams
from fockstack.common.parallel.workers import threads as own_threads
from fockstack.pulses.decoding import values_from_levels
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.simulation.model.cutoff import (
    TOLERANCE,
    TOLERANCE_AFTER_ERRORS,
    levels_kept,
    report_truncation,
    with_enough_levels,
)
from fockstack.simulation.model.decay import transitions
from fockstack.simulation.model.round_trips import with_round_trips
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import waits
from fockstack.simulation.sampler.blocks import cross_kerr_across, gate_blocks
from fockstack.simulation.sampler.cores import Cores, draw
from fockstack.simulation.sampler.readout import ReadoutSampler
from fockstack.simulation.sampler.spread import spread, spreading
from fockstack.simulation.sampler.trajectories import Trajectories

# Cross-Kerr may act between gates while its phase within one is this small, in radians.
_WEAK_CROSS_KERR = 0.02
_LITTLE_LEAKAGE = 0.005
_MOST_QUDITS_WHOLE = 6
_BYTES_FOR_THREADS = 3_000_000_000  # Large states wait for memory, so more threads gain little.


@dataclass(frozen=True)
class Samples(Displayed):
    """Simulated shots. The arrays are shots × variables.

    Attributes:
        levels: The Fock levels as read out, or −1 where no level of the qudit was found.
        values: The values that those levels stand for, or −1.
        fock: The true Fock levels at the end of the body.
        cutoff: The Fock levels kept of each driven mode.
        jumps: The mean number of quantum jumps in a shot, up to each cell's last pulse.
        truncation: The mean of the shots' peak populations of a highest Fock level.
        projections: The mean number of gates in a shot after which a cell was projected outside
            its qudit.
    """

    levels: Array
    values: Array
    fock: Array
    cutoff: int
    jumps: float
    truncation: float
    projections: float


@checks_options
def sample(
    schedule: ScheduleLike,
    shots: int | range,
    seed: int = 0,
    *,
    noise: bool = True,
    cutoff: int | None = None,
    threads: int | None = None,
) -> Samples:
    """Draw shots of a schedule: quantum trajectories of its body, and then of its readout.

    Args:
        schedule: A Schedule, a Compilation or the path of a schedule file.
        shots: How many. A range picks shots by number, and gives what a whole run gives for them.
        seed: With its number, this fixes each shot, whatever the threads or workers.
        noise: Whether there are loss, heating, dephasing and misreads.
        cutoff: Fock levels of each mode. By default they are added until the highest stays empty.
        threads: How many threads draw shots; by default one for each core.

    Returns:
        One row for each shot.

    Raises:
        InputError: An option is out of range, or the schedule cannot be read.
        TooLargeError: One shot does not fit this machine's memory.

    Example:
        >>> edge = fockstack.compile_problem("examples/edge.col", k=2)
        >>> fockstack.sample(edge, 20, seed=1).values.shape
        (20, 2)
    """
    limits.SHOTS.check(len(shots) if isinstance(shots, range) else shots, "shots")
    numbers = shots if isinstance(shots, range) else range(shots)
    if numbers.start < 0 or numbers.step != 1:
        raise InputError(f"shots is {shots}, but must count up by one from zero or above")
    limits.check_seed(seed)
    schedule = as_schedule(schedule)
    if not schedule.variables:
        raise InputError("the schedule has no variables, so there is nothing to sample")
    if workers := spreading.get():
        draw_part = partial(sample, schedule, seed=seed, noise=noise, cutoff=cutoff)
        return spread(workers, draw_part, numbers)
    schedule = with_round_trips(schedule)
    with single_threaded_blas():
        sampler = with_enough_levels(schedule, cutoff, lambda n: _Sampler(schedule, n, noise))
    return sampler.run(shot_streams(seed, numbers), threads or own_threads())


class _Sampler:
    tolerance = TOLERANCE

    def __init__(self, schedule: Schedule, cutoff: int, noise: bool) -> None:
        system = System(schedule.device, levels_kept(schedule, cutoff), noise)
        self._schedule, self._system, self._cutoff = schedule, system, cutoff
        self._body = _body(schedule, system)
        self.truncation = self._body.truncation
        last = waits(schedule, system, self._body.clocks)
        self._decay = {name: transitions(system, name, wait).T for name, wait in last.items()}
        self._readout = ReadoutSampler(schedule, cutoff, noise)

    def run(self, streams: Array, threads: int) -> Samples:
        room = min(memory_limit(), _BYTES_FOR_THREADS)
        threads = max(min(threads, room // self._body.bytes), 1)
        count = threads * math.ceil(len(streams) / (threads * self._body.chunk))
        chunks = np.array_split(streams, min(count, len(streams)))
        parts = in_threads(self._shots, chunks, threads, "sampling")
        levels, fock, tally = map(np.concatenate, zip(*parts, strict=True))
        jumps, truncation, projections = tally.mean(axis=0).tolist()
        if self.truncation <= self.tolerance:  # Otherwise that has been said.
            report_truncation(truncation, self._cutoff, TOLERANCE_AFTER_ERRORS * fock.shape[1])
        values = values_from_levels(self._schedule, levels)
        truncation = max(truncation, self.truncation)
        return Samples(levels, values, fock, self._cutoff, jumps, truncation, projections)

    def _shots(self, streams: Array) -> tuple[Array, Array, Array]:
        states, tally = self._body.sample(streams)
        fock = {}
        for cell, names in enumerate(self._system.cells):
            numbers = self._system.space([cell]).numbers[:, states[cell]]
            for name, level in zip(names, numbers, strict=True):
                fock[name] = draw(self._decay[name][level], streams)
        held = np.column_stack([fock[variable.mode] for variable in self._schedule.variables])
        return self._readout.levels(fock, streams), held, tally


def _body(schedule: Schedule, system: System) -> Cores | Trajectories:
    """Gate by gate where cells meet only in pairs; otherwise the whole state at once."""
    gates = gate_blocks(schedule, system) if len(system.cells) > 1 else None
    if gates is None:
        return Trajectories(schedule, system)
    few = len(schedule.variables) <= _MOST_QUDITS_WHOLE
    phase = cross_kerr_across(system, gates)
    if few and phase > _WEAK_CROSS_KERR:
        return Trajectories(schedule, system)
    cores = Cores(schedule, system, gates)
    if few and cores.leakage > _LITTLE_LEAKAGE:
        return Trajectories(schedule, system)
    many = f"but above {_MOST_QUDITS_WHOLE} qudits the sampler"
    if phase > _WEAK_CROSS_KERR:
        warn(f"cross-Kerr gathers up to {phase:.2g} rad in a gate, {many} applies it between gates")
    if cores.leakage > _LITTLE_LEAKAGE:
        warn(f"a gate leaks {cores.leakage:.2g} coherently, {many} does not let that interfere")
    return cores
