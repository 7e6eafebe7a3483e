"""Trajectories of the whole state, with nothing approximated but the negligible amplitudes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import TooLargeError
from fockstack.common.machine import cores, require_memory
from fockstack.common.parallel.threads import in_threads, shot_streams
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.cutoff import TOLERANCE, TOLERANCE_AFTER_ERRORS
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import timeline
from fockstack.simulation.sampler.jump_kernels import uniforms, walk, walk_and_measure
from fockstack.simulation.sampler.program import Packer, cell_states, key_bits, key_shifts

REMEDY = (
    "Use a smaller problem or fewer colours, or verify the schedule gate by gate with "
    "`fockstack verify`, which works at any size."
)
# A basis state is dropped when it holds less than this share: without noise, and with it.
_EXACT_FLOOR = 1e-18
_NOISY_FLOOR = 1e-8
_BYTES_A_STATE = 150
_KEY_BITS = 62
_BATCH = 16


class OutcomeEstimate(NamedTuple):
    probabilities: Array
    truncation: float
    standard_error: float = 0.0
    """The largest of any one outcome."""


class Trajectories:
    """The body on one ket. The trajectory without jumps is found once, and shared by all shots."""

    chunk = _BATCH

    def __init__(self, schedule: Schedule, system: System) -> None:
        cells = range(len(system.cells))
        # Each qudit strays a little beyond its levels, and one cell at a time spreads out fully.
        spread = math.prod(len(variable.values) + 2 for variable in schedule.variables)
        self.bytes = _BYTES_A_STATE * min(math.prod(system.sizes), spread * max(system.sizes))
        work = f"Simulating the whole state of {len(schedule.variables)} qudits"
        require_memory(self.bytes, work, REMEDY)
        if (bits := sum(key_bits(system, cell) for cell in cells)) > _KEY_BITS:
            limit = f"spans 2^{bits} states, but the limit is 2^{_KEY_BITS}"
            raise TooLargeError(f"{work} on {len(cells)} cells {limit}. {REMEDY}")
        self._system, self._shifts = system, key_shifts(system, cells)
        spans, self.clocks = timeline(schedule, system)
        packer = Packer(schedule, system)
        watched = packer.add(spans, self._shifts, watch=True)
        self._run = packer.add(spans, self._shifts) if system.noise else watched
        self._program = packer.program()
        self._floor = _NOISY_FLOOR if system.noise else _EXACT_FLOOR
        self._keys, self._weights, survival, self.truncation = self._walk(watched, 0.0, 0)
        self._survival = survival if system.noise else 1.0

    def sample(self, streams: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies."""
        draws, cumulative = uniforms(streams), self._weights.cumsum()
        keys = self._keys[np.searchsorted(cumulative, cumulative[-1] * uniforms(streams))]
        tally = np.tile([0, self.truncation, 0.0], (len(streams), 1))
        if len(jumping := np.flatnonzero(draws > self._survival)):
            found, own = np.zeros(len(jumping), int), streams[jumping]
            start = found, draws[jumping], own
            tally[jumping] = walk_and_measure(self._program, self._run, *start, self._floor)
            keys[jumping], streams[jumping] = found, own
        return cell_states(self._system, self._shifts, keys), tally

    def average(self, effects: Sequence[Array], seed: int, trajectories: int) -> OutcomeEstimate:
        """The probability of each cell's outcomes, from fewer `trajectories` if jumps are rare."""
        no_jump = self._outcomes(self._keys, self._weights, effects)
        share = 1 - self._survival
        if share <= 0:
            return OutcomeEstimate(no_jump, self.truncation)
        count = max(math.ceil(trajectories * share), trajectories // 10)
        streams = shot_streams(seed, range(count))
        # One first jump in each equal stretch of the probability.
        draws = self._survival + share * (np.arange(count) + uniforms(streams)) / count

        def run(first: int) -> list[tuple[Array, float]]:
            shots = range(first, min(first + _BATCH, count))
            kets = (self._walk(self._run, draws[shot], streams[shot]) for shot in shots)
            return [(self._outcomes(keys, weights, effects), top) for keys, weights, _, top in kets]

        batches = in_threads(run, range(0, count, _BATCH), cores(), "trajectories")
        found, tops = map(np.array, zip(*(one for batch in batches for one in batch), strict=True))
        error = share * found.std(axis=0, ddof=1).max() / math.sqrt(count)
        truncation = self._survival * self.truncation + share * tops.mean()
        mean = self._survival * no_jump + share * found.mean(axis=0)
        return OutcomeEstimate(mean, truncation, error)

    def _walk(
        self, run: tuple[int, int], threshold: float, stream: int
    ) -> tuple[Array, Array, float, float]:
        vacuum, own = (np.zeros(1, int), np.ones((1, 1), complex)), np.array([stream], np.uint64)
        keys, ket, survival, _, top = walk(self._program, run, *vacuum, threshold, own, self._floor)
        return keys, abs(ket[:, 0]) ** 2, survival, top

    def _outcomes(self, keys: Array, weights: Array, effects: Sequence[Array]) -> Array:
        halves = [weights[None], np.ones((1, len(keys)))]
        for cell, states in cell_states(self._system, self._shifts, keys).items():
            side = 2 * cell >= len(effects)
            halves[side] = (halves[side][:, None] * effects[cell][:, states]).reshape(-1, len(keys))
        return np.asarray(halves[0] @ halves[1].T).reshape([len(effect) for effect in effects])


def tolerance_for(schedule: Schedule, system: System, truncation: float) -> float:
    """The wider tolerance, if it is only noise that fills the highest level."""
    if system.noise and truncation > TOLERANCE >= noiseless_truncation(schedule, system):
        return TOLERANCE_AFTER_ERRORS
    return TOLERANCE


def noiseless_truncation(schedule: Schedule, system: System) -> float:
    return Trajectories(schedule, System(system.device, system.levels, noise=False)).truncation
