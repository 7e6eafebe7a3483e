"""Trajectories of the whole state, with nothing approximated but the negligible amplitudes."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import TooLargeError
from fockstack.common.machine import cores, require_memory
from fockstack.common.parallel.threads import in_threads, shot_streams
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.model.cutoff import TOLERANCE, TOLERANCE_AFTER_ERRORS
from fockstack.simulation.model.readings import Ensemble, ResultRow, is_kept
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import thermal_starts, timeline
from fockstack.simulation.sampler.jump_kernels import uniforms, walk, walk_and_measure
from fockstack.simulation.sampler.program import Packer, cell_states, key_bits, key_shifts

REMEDY = (
    "Use a smaller problem or fewer colours, or verify the schedule gate by gate with "
    "`fockstack verify`, which works at any size."
)
# A basis state is dropped when it holds less than this share: on one ket, and on many.
_EXACT_FLOOR = 1e-18
_NOISY_FLOOR = 1e-8
_BYTES_A_STATE = 150
_KEY_BITS = 62
_BATCH = 16
_BYTES_OF_BATCHES = 200_000_000
_LEAST_TRAJECTORIES = 8
_SCOUTS = 16
"""Trajectories that watch the cutoff on the paths that other results of the readings lead to."""


class _Ending(NamedTuple):
    """A trajectory's ket, its no-jump norm since the last jump, its peak at the cutoff, and row."""

    keys: Array
    amplitudes: Array
    survival: float
    truncation: float
    results: ResultRow


class Trajectories:
    """The body on one ket. The trajectory without jumps is found once, and shared by all shots.

    It starts in vacuum and reads 0 every time: any other start or result counts as a jump.
    """

    chunk = _BATCH
    reordering_error = 0.0

    def __init__(self, schedule: Schedule, system: System, *, until_end: bool = False) -> None:
        cells, largest = range(len(system.cells)), max(system.sizes, default=1)
        # Each qudit strays a little beyond its levels, and one cell at a time spreads out fully.
        spread = math.prod(len(variable.values) + 2 for variable in schedule.variables)
        self.bytes = _BYTES_A_STATE * min(math.prod(system.sizes), spread * largest)
        work = f"Simulating the whole state of {len(schedule.variables)} qudits"
        require_memory(self.bytes, work, REMEDY)
        if (bits := sum(key_bits(system, cell) for cell in cells)) > _KEY_BITS:
            limit = f"spans 2^{bits} states, but the limit is 2^{_KEY_BITS}"
            raise TooLargeError(f"{work} on {len(cells)} cells {limit}. {REMEDY}")
        self._system, self._shifts = system, key_shifts(system, cells)
        self._readings = schedule.readings
        is_mixed = system.noise or system.thermal or bool(self._readings)
        self.method = "trajectories" if is_mixed else "state vector"
        spans, self.clocks = timeline(schedule, system, until_end=until_end)
        spans = thermal_starts(system, cells) + spans
        packer = Packer(schedule, system)
        self._watched = packer.add(spans, self._shifts, watch=True)
        self._run = packer.add(spans, self._shifts) if is_mixed else self._watched
        self._program, self._columns = packer.program(), packer.result_columns
        self._floor = _NOISY_FLOOR if is_mixed else _EXACT_FLOOR
        self._no_jump = self._walk(self._watched, 0.0, 0)
        self._survival = min(self._no_jump.survival, 1.0) if is_mixed else 1.0

    @cached_property
    def truncation(self) -> float:
        """The peak population of a highest level, where nothing goes wrong."""
        if not self._readings or self._survival > 0.5:
            return self._no_jump.truncation
        draws, streams = (np.arange(_SCOUTS) + 0.5) / _SCOUTS, shot_streams(0, range(_SCOUTS))
        scouts = (self._walk(self._watched, *pair) for pair in zip(draws, streams, strict=True))
        # With noise, the median leaves out the few that an error has sent astray.
        typical = np.median if self._system.noise else np.mean
        return float(typical([scout.truncation for scout in scouts]))

    def sample(self, streams: Array, results: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies. Fills in their `results`."""
        draws, keys = uniforms(streams), np.zeros(len(streams), int)
        cumulative, picks = (abs(self._no_jump.amplitudes) ** 2).cumsum(), uniforms(streams)
        if len(cumulative):
            keys = self._no_jump.keys[np.searchsorted(cumulative, cumulative[-1] * picks)]
        tally = np.tile([0, self._no_jump.truncation, 0.0], (len(streams), 1))
        if len(jumping := np.flatnonzero(draws > self._survival)):
            found, own, read = np.zeros(len(jumping), int), streams[jumping], results[jumping]
            start = found, draws[jumping], own, read
            tally[jumping] = walk_and_measure(self._program, self._run, *start, self._floor)
            keys[jumping], streams[jumping], results[jumping] = found, own, read
        return cell_states(self._system, self._shifts, keys), tally

    def average(
        self, observe: Callable[[Array, Array], Array], seed: int, shots: range
    ) -> Ensemble:
        """The mean of `observe(keys, amplitudes)`, from fewer of the `shots` if jumps are rare."""
        exact, share = _Sums(), 1 - self._survival
        exact.add(self._no_jump, observe, self._is_kept(self._no_jump))
        if share <= 0:
            return Ensemble(exact.overall, exact.selected, exact.kept, exact.rows, exact.truncation)
        count = max(math.ceil(len(shots) * share), len(shots) // 10, _LEAST_TRAJECTORIES)
        streams = shot_streams(seed, range(shots.start, shots.start + count))
        # One first jump in each equal stretch of the probability.
        draws = self._survival + share * (np.arange(count) + uniforms(streams)) / count
        batch = max(_BATCH, 3 * count * exact.overall.nbytes // _BYTES_OF_BATCHES)

        def run(first: int) -> _Sums:
            sums = _Sums()
            for shot in range(first, min(first + batch, count)):
                ending = self._walk(self._run, draws[shot], streams[shot])
                sums.add(ending, observe, self._is_kept(ending))
            return sums

        drawn, total = _Sums(), _Sums()
        for sums in in_threads(run, range(0, count, batch), cores(), "trajectories"):
            drawn.include(sums, 1 / count)
        total.include(exact, self._survival)
        total.include(drawn, share)
        # The kept shots' mean is a ratio, whose error is that of their deviations from it.
        mean = total.selected / (total.kept or 1)
        squares = drawn.squares - 2 * (mean.conj() * drawn.selected).real
        squares += drawn.kept * abs(mean) ** 2 - abs(drawn.selected - drawn.kept * mean) ** 2
        variances = [squares.max() / (total.kept or 1) ** 2, drawn.kept * (1 - drawn.kept)]
        variances += [probability * (1 - probability) for probability in drawn.rows.values()]
        error = share * math.sqrt(max(*variances, 0) / (count - 1))
        return Ensemble(
            total.overall, total.selected, total.kept, total.rows, total.truncation, error
        )

    def outcomes(self, effects: Sequence[Array], keys: Array, amplitudes: Array) -> Array:
        """The probability of each cell's outcomes in a ket, one axis a cell."""
        halves = [abs(amplitudes[None]) ** 2, np.ones((1, len(keys)))]
        for cell, states in cell_states(self._system, self._shifts, keys).items():
            side = 2 * cell >= len(effects)
            product = halves[side][:, None] * effects[cell][:, states]
            halves[side] = product.reshape(math.prod(product.shape[:2]), len(keys))
        return np.asarray(halves[0] @ halves[1].T).reshape([len(effect) for effect in effects])

    def reduced(self, names: Sequence[str], keys: Array, amplitudes: Array) -> Array:
        """The density matrix of some elements in a ket."""
        system, states = self._system, cell_states(self._system, self._shifts, keys)
        levels = {name: system.level(name, states[cell]) for name, cell in system.cell_of.items()}
        shape = [system.levels[name] for name in names]
        own = np.ravel_multi_index([levels.pop(name) for name in names], shape)
        rest = np.zeros(len(keys), int)
        for name, level in levels.items():
            rest = rest * system.levels[name] + level
        distinct, rest = np.unique(rest, return_inverse=True)
        ket = np.zeros((math.prod(shape), len(distinct)), complex)
        ket[own, rest] = amplitudes
        return np.asarray(ket @ ket.conj().T)

    def _is_kept(self, ending: _Ending) -> bool:
        return not self._readings or bool(is_kept(self._readings, np.array([ending.results]))[0])

    def _walk(self, run: tuple[int, int], threshold: float, stream: int) -> _Ending:
        vacuum, own = (np.zeros(1, int), np.ones((1, 1), complex)), np.array([stream], np.uint64)
        read = np.zeros(self._columns, int)
        found = walk(self._program, run, *vacuum, threshold, own, read, self._floor, 0)
        keys, ket, survival, _, top, _ = found
        return _Ending(keys, ket[:, 0], survival, top, tuple(read[: len(self._readings)].tolist()))


class _Sums:
    """Sums over trajectories: of what is observed in all, in the kept ones, and of its square."""

    def __init__(self) -> None:
        self.overall = self.selected = self.squares = np.zeros(())
        self.kept = self.truncation = 0.0
        self.rows: dict[ResultRow, float] = Counter()  # type: ignore[assignment]

    def add(self, ending: _Ending, observe: Callable[[Array, Array], Array], kept: bool) -> None:
        found = observe(ending.keys, ending.amplitudes)
        self.overall, self.selected = self.overall + found, self.selected + kept * found
        self.squares = self.squares + kept * abs(found) ** 2
        self.kept += kept
        self.truncation += ending.truncation
        self.rows[ending.results] += 1

    def include(self, other: "_Sums", weight: float) -> None:
        for name in ("overall", "selected", "squares", "kept", "truncation"):
            setattr(self, name, getattr(self, name) + weight * getattr(other, name))
        for row, count in other.rows.items():
            self.rows[row] += weight * count


def tolerance_for(schedule: Schedule, system: System, truncation: float) -> float:
    """The wider tolerance, if it is only noise that fills the highest level."""
    in_doubt = system.noise and TOLERANCE < truncation <= TOLERANCE_AFTER_ERRORS
    if in_doubt and noiseless_truncation(schedule, system) <= TOLERANCE:
        return TOLERANCE_AFTER_ERRORS
    return TOLERANCE


def noiseless_truncation(schedule: Schedule, system: System) -> float:
    return Trajectories(schedule, System(system.device, system.levels, noise=False)).truncation
