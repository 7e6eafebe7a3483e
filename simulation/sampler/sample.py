"""Shots of a schedule: quantum trajectories of its body, then its readout."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, warn
from fockstack.common.machine import memory_limit, single_threaded_blas
from fockstack.common.options import checks_options
from fockstack.common.parallel.threads import in_threads, shot_streams
from fockstack.common.parallel.workers import threads as own_threads
from fockstack.common.progress import track
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.bandwidth import as_received
from fockstack.pulses.decoding import LEAKED, acquisitions, levels_from_bits, values_from_levels
from fockstack.pulses.schedule import Play, Schedule, ScheduleLike, as_schedule
from fockstack.simulation.model.cutoff import (
    TOLERANCE,
    TOLERANCE_AFTER_ERRORS,
    report_truncation,
    with_enough_levels,
)
from fockstack.simulation.model.decay import transitions
from fockstack.simulation.model.options import ModelOptions
from fockstack.simulation.model.readings import is_kept
from fockstack.simulation.model.round_trips import with_round_trips
from fockstack.simulation.model.slow_noise import offset_nodes, with_offsets
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import waits
from fockstack.simulation.sampler.blocks import cross_kerr_across, gate_blocks
from fockstack.simulation.sampler.choice import gate_by_gate
from fockstack.simulation.sampler.cores import Cores, draw
from fockstack.simulation.sampler.jump_kernels import uniforms
from fockstack.simulation.sampler.networks import Networks
from fockstack.simulation.sampler.precompile import precompile
from fockstack.simulation.sampler.program import result_columns
from fockstack.simulation.sampler.readout import ReadoutSampler
from fockstack.simulation.sampler.spread import spread, spreading
from fockstack.simulation.sampler.trajectories import Trajectories
from fockstack.simulation.sampler.trees import tree_bytes

# Cross-Kerr may act between gates while its phase within one is this small, in radians.
_WEAK_CROSS_KERR = 0.02
_LITTLE_LEAKAGE = 0.005
_MOST_QUDITS_WHOLE = 6
_BYTES_FOR_THREADS = 3_000_000_000  # Large states wait for memory, so more threads gain little.


@dataclass(frozen=True)
class Samples(Displayed):
    """Simulated shots. Every array has a row for each shot, whether or not it is kept.

    Attributes:
        levels: Each variable's Fock level as read out, or −1 where no level of the qudit was found.
        values: The values that those levels stand for, or −1.
        fock: The true Fock levels at the end of the body.
        cutoff: The Fock levels kept of each driven mode.
        jumps: The mean number of quantum jumps in a shot, up to each cell's last pulse.
        truncation: The mean of the shots' peak populations of a highest Fock level.
        projections: The mean number of gates in a shot after which a cell was projected outside
            its qudit.
        kept: Whether each shot passed every `keep`; `values[kept]` are the post-selected shots.
        results: The result of each of the body's readings, in the body's order.
        readout_results: The result of each acquisition of the readout section, in order of time.
        reordering_error: The infidelity that tensor networks add to a shot, summed over its phase
            gates and swaps. It is 0 for narrow circuits, which need none.
    """

    levels: Array
    values: Array
    fock: Array
    cutoff: int
    jumps: float
    truncation: float
    projections: float
    kept: Array = field(default_factory=lambda: np.zeros(0, bool))
    results: Array = field(default_factory=lambda: np.zeros((0, 0), int))
    readout_results: Array = field(default_factory=lambda: np.zeros((0, 0), int))
    reordering_error: float = 0.0

    def __post_init__(self) -> None:
        if not len(self.kept):
            object.__setattr__(self, "kept", np.ones(len(self.levels), bool))


@checks_options
def sample(
    schedule: ScheduleLike,
    shots: int | range,
    seed: int = 0,
    *,
    noise: bool = True,
    cutoff: int | None = None,
    threads: int | None = None,
    initial: str = "vacuum",
    ancilla_levels: int = ANCILLA_LEVELS,
) -> Samples:
    """Draw shots of a schedule: quantum trajectories of its body, and then of its readout.

    Args:
        schedule: A Schedule, a Compilation or the path of a schedule file.
        shots: How many. A range picks shots by number, and gives what a whole run gives for them.
        seed: With its number, this fixes each shot, whatever the threads or workers.
        noise: Whether there are loss, heating, dephasing, slow frequency noise and misreads.
        cutoff: Fock levels of each mode. By default they are added until the highest stays empty.
        threads: How many threads draw shots; by default one for each core.
        initial: `vacuum`, or `thermal` for the device's `thermal_population` in each element.
        ancilla_levels: How many levels each ancilla keeps: 3 for g, e and f, or more.

    Returns:
        One row for each shot.

    Raises:
        InputError: An option is out of range, or the schedule cannot be read.
        TooLargeError: One shot does not fit this machine's memory.

    Examples:
        >>> edge = fockstack.compile_problem("examples/edge.col", k=2)
        >>> fockstack.sample(edge, 20, seed=1).values.shape
        (20, 2)
    """
    limits.SHOTS.check(len(shots) if isinstance(shots, range) else shots, "shots")
    numbers = shots if isinstance(shots, range) else range(shots)
    if numbers.start < 0 or numbers.step != 1:
        raise InputError(f"shots is {shots}, but must count up by one from zero or above")
    limits.check_seed(seed)
    schedule = as_received(as_schedule(schedule))
    options = ModelOptions.checked(noise, initial, ancilla_levels)
    if not (schedule.variables or schedule.readings or acquisitions(schedule)):
        raise InputError("the schedule has no variables and no readings, so nothing to sample")
    if workers := spreading.get():
        model: dict[str, Any] = {"initial": initial, "ancilla_levels": ancilla_levels}
        draw_part = partial(sample, schedule, seed=seed, noise=noise, cutoff=cutoff, **model)
        return spread(workers, draw_part, numbers)
    if threads != 1:
        precompile()
    schedule = with_round_trips(schedule)
    return _draw(schedule, options, cutoff, shot_streams(seed, numbers), threads or own_threads())


def _draw(
    schedule: Schedule, options: ModelOptions, cutoff: int | None, streams: Array, threads: int
) -> Samples:
    """Each shot draws one set of slow offsets, and the shots of each set then go together."""
    nodes = offset_nodes(schedule, readout=True) if options.noise else [(1.0, {})]
    chosen = np.zeros(len(streams), int)
    if len(nodes) > 1:
        edges = np.cumsum([weight for weight, _ in nodes])[:-1]
        chosen = np.searchsorted(edges, uniforms(streams))
    first = with_offsets(schedule, nodes[0][1])
    with single_threaded_blas():
        sampler = with_enough_levels(
            first,
            cutoff,
            partial(_Sampler, first, options),
            lambda n: tree_bytes(first, options.system(first, n)),
        )
    for caveat in sampler.caveats:
        warn(caveat)
    cutoff, by_design, parts = sampler.cutoff, sampler.truncation, []
    used, reordering = np.unique(chosen).tolist(), 0.0
    for node in track(used, "slow noise") if len(nodes) > 1 else used:
        if node:
            with single_threaded_blas():
                sampler = _Sampler(with_offsets(schedule, nodes[node][1]), options, cutoff)
        parts += sampler.run(streams[chosen == node], threads)
        reordering = max(reordering, sampler.reordering_error)
    places = np.argsort(np.argsort(chosen, kind="stable"))
    fock, results, tally = (np.concatenate(column)[places] for column in zip(*parts, strict=True))
    jumps, truncation, projections = tally.mean(axis=0).tolist()
    if by_design <= TOLERANCE:  # Otherwise that has been said.
        report_truncation(truncation, cutoff, TOLERANCE_AFTER_ERRORS * max(fock.shape[1], 1))
    kept = is_kept([*schedule.readings, *acquisitions(schedule)], results)
    in_body, in_readout = np.split(results[:, :-1], [len(schedule.readings)], axis=1)
    levels = _levels_read(schedule, fock, in_readout)
    figures = cutoff, jumps, max(truncation, by_design), projections
    values = values_from_levels(schedule, levels)
    return Samples(levels, values, fock, *figures, kept, in_body, in_readout, reordering)


def _levels_read(schedule: Schedule, fock: Array, results: Array) -> Array:
    """What each shot reads for each variable. One that is never acquired is read perfectly."""
    levels = levels_from_bits(schedule, results)
    acquired = {item.variable for item in acquisitions(schedule)}
    for index, (variable, level) in enumerate(zip(schedule.variables, fock.T, strict=True)):
        if index not in acquired:
            levels[:, index] = np.where(level < len(variable.values), level, LEAKED)
    return levels


class _Sampler:
    """The shots of one set of slow offsets."""

    tolerance = TOLERANCE

    def __init__(self, schedule: Schedule, options: ModelOptions, cutoff: int) -> None:
        system = options.system(schedule, cutoff)
        self._schedule, self._system, self.cutoff = schedule, system, cutoff
        self._options = options
        self._body, self.caveats = _body(schedule, system)
        self.truncation, self.reordering_error = self._body.truncation, self._body.reordering_error
        last = waits(schedule, system, self._body.clocks)
        self._decay = {name: transitions(system, name, wait).T for name, wait in last.items()}
        for name, cell in system.cell_of.items():
            if system.thermal and not self._body.clocks[cell]:  # Nothing has touched it.
                self._decay[name] = np.tile(
                    system.initial_populations(name), (system.levels[name], 1)
                )
        plays = (item for item in schedule.readout if isinstance(item, Play))
        if any(play.channel in schedule.device.modes for play in plays):
            self.caveats.append(
                "the readout section displaces a mode, but is simulated from the Fock populations "
                "at body_ns without their coherences: put the displacement in the body"
            )

    def run(self, streams: Array, threads: int) -> list[tuple[Array, Array, Array]]:
        """For each chunk of shots: the variables' true levels, the results and the tallies."""
        room = min(memory_limit(), _BYTES_FOR_THREADS)
        threads = max(min(threads, room // self._body.bytes), 1)
        count = threads * math.ceil(len(streams) / (threads * self._body.chunk))
        chunks = np.array_split(streams, min(count, len(streams)))
        with single_threaded_blas():
            system = self._options.system(self._schedule, self.cutoff, self._schedule.readout)
            readout = ReadoutSampler(self._schedule, system)
        return in_threads(partial(self._shots, readout), chunks, threads, "sampling")

    def _shots(self, readout: ReadoutSampler, streams: Array) -> tuple[Array, Array, Array]:
        results = np.zeros((len(streams), result_columns(self._schedule)), int)
        states, tally = self._body.sample(streams, results)
        levels = {}
        for name, cell in self._system.cell_of.items():
            levels[name] = draw(self._decay[name][self._system.level(name, states[cell])], streams)
        readout.read(levels, streams, results)
        fock = np.array([levels[variable.mode] for variable in self._schedule.variables], int)
        return fock.reshape(-1, len(streams)).T, results, tally


def _body(schedule: Schedule, system: System) -> tuple[Cores | Networks | Trajectories, list[str]]:
    """Gate by gate where cells meet only in pairs; otherwise whole. Also what to warn of."""
    gates = gate_blocks(schedule, system) if len(system.cells) > 1 else None
    if gates is None:
        return Trajectories(schedule, system), []
    few = len(schedule.variables) <= _MOST_QUDITS_WHOLE
    phase = cross_kerr_across(system, gates)
    if few and phase > _WEAK_CROSS_KERR:
        return Trajectories(schedule, system), []
    cores = gate_by_gate(schedule, system, gates)
    if few and cores.leakage > _LITTLE_LEAKAGE:
        return Trajectories(schedule, system), []
    many = f"but above {_MOST_QUDITS_WHOLE} qudits the sampler"
    caveats = []
    if phase > _WEAK_CROSS_KERR:
        caveats.append(
            f"cross-Kerr gathers up to {phase:.2g} rad in a gate, {many} applies it between gates"
        )
    if cores.leakage > _LITTLE_LEAKAGE:
        caveats.append(
            f"a gate leaks {cores.leakage:.2g} coherently, {many} does not let that interfere"
        )
    return cores, caveats
