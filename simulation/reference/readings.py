"""Readings inside an evolution: each splits the state by a result that later plays may use."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.pulses.schedule import Acquire
from fockstack.simulation.reference.evolution import Cost, Evolution, Watcher, diagonal

RAREST_BRANCH = 1e-8
"""The probability below which a row of results is left out."""
_LIKELY_SURPRISES = 3
"""For estimates of cost: a row that is followed has at most about this many unlikely results."""

Results = Mapping[str | None, int]


class Branch(NamedTuple):
    """The unnormalised states of the shots with these `results`, by the readings' names.

    Density matrices of shots that are no longer told apart add. Kets cannot, so the last axis of
    `states` then holds the batch several times over, once for each history.
    """

    results: Results
    kept: bool
    states: Array


def follow(
    run: Evolution,
    readings: Sequence[Acquire],
    states: Array | None = None,
    *,
    keep: Mapping[str, Array] | None = None,
    watch: Watcher | None = None,
    thermal: bool = False,
    remember: bool = False,
) -> list[Branch]:
    """`run.apply`, with readings on the run's clock. With noise, they are misread too.

    Unless `remember` is set, a result is forgotten once no later play depends on it. A condition on
    a reading that is not among `readings` takes that to have given 0.
    """
    for name in {reading.acquire for reading in readings} - run.levels.keys():
        raise InputError(f"{name} is read, but is not among the elements {list(run.levels)}")
    batch = 1 if states is None else states.shape[-1]
    branches: Sequence[tuple[Results, bool, Array | None]] = [({}, True, states)]
    for start_ns, reading, needed in _segments(run, readings, remember):
        merged: dict[tuple[tuple[tuple[str | None, int], ...], bool], list[Array]] = defaultdict(
            list
        )
        for results, kept, before in branches:
            part = _between(run, start_ns, reading.middle_ns, results)
            after = part.apply(before, keep=_read(run, reading), watch=watch, thermal=thermal)
            batch = after.shape[-1] if before is None else batch
            for result, split in _split(run, reading, after, batch):
                known = {**results, reading.name: result}.items()
                row = tuple(pair for pair in known if pair[0] in needed)
                merged[row, kept and reading.keep in (None, result)].append(split)
        branches = [
            (dict(row), kept, sum(parts[1:], parts[0]) if run.noise else np.concatenate(parts, -1))
            for (row, kept), parts in merged.items()
        ]
    start_ns = max((reading.middle_ns for reading in readings), default=run.start_ns)
    final = []
    for results, kept, before in branches:
        part = _between(run, start_ns, run.stop_ns, results)
        after = part.apply(before, keep=keep, watch=watch, thermal=thermal)
        final.append(Branch(results, kept, after))
    return final


def cost(
    run: Evolution,
    readings: Sequence[Acquire],
    batch: int | None = None,
    *,
    keep: Mapping[str, Array] | None = None,
    remember: bool = False,
) -> Cost:
    """The time and memory that `follow` needs for a batch of this size, or for vacuum."""
    seconds, most_bytes, rows, discards = 0.0, 0, 1, False
    state_bytes = 16 * (batch or 1) * math.prod(run.shape.values())
    last_ns, seen = run.start_ns, []
    for start_ns, reading, needed in _segments(run, readings, remember):
        part = run.between(start_ns, reading.middle_ns, run.drives).cost(batch, _read(run, reading))
        seconds += rows * part.seconds
        seen.append(reading)
        discards |= reading.keep is not None and not remember
        others = [earlier.states - 1 for earlier in seen if earlier.name in needed]
        likely = sum(math.comb(sum(others), count) for count in range(_LIKELY_SURPRISES + 1))
        rows = min(math.prod(count + 1 for count in others), likely) * (1 + discards)
        most_bytes = max(most_bytes, part.bytes + 3 * rows * state_bytes)
        batch, last_ns = batch or 1, reading.middle_ns
    part = (run.between(last_ns, run.stop_ns, run.drives) if readings else run).cost(batch, keep)
    return Cost(seconds + rows * part.seconds, max(most_bytes, part.bytes))


def _segments(
    run: Evolution, readings: Sequence[Acquire], remember: bool
) -> Iterator[tuple[float, Acquire, Collection[str | None]]]:
    """Each reading in time, after the moment of the one before, with the results needed later."""
    start_ns = run.start_ns
    for reading in sorted(readings, key=lambda reading: reading.middle_ns):
        later = (drive for drive in run.drives if drive.stop_ns > reading.middle_ns)
        needed = {name for drive in later for name in drive.when}
        yield start_ns, reading, {r.name for r in readings} if remember else needed
        start_ns = reading.middle_ns


def _between(run: Evolution, start_ns: float, stop_ns: float, results: Results) -> Evolution:
    drives = [
        drive
        for drive in run.drives
        if drive.start_ns < stop_ns
        and drive.stop_ns > start_ns
        and all(results.get(name, 0) == result for name, result in drive.when.items())
    ]
    return run.between(start_ns, stop_ns, drives)


def _read(run: Evolution, reading: Acquire) -> dict[str, Array]:
    """A reading ends the ancilla's coherence, so only its populations need be worked out."""
    return {reading.acquire: diagonal(run.levels[reading.acquire])} if run.noise else {}


def _split(
    run: Evolution, reading: Acquire, states: Array, batch: int
) -> Iterator[tuple[int, Array]]:
    """Each result with its part of `states`, whose axis of the ancilla counts its levels."""
    axis, levels = list(run.levels).index(reading.acquire), run.levels[reading.acquire]
    by_level = np.moveaxis(states, axis, 0)
    if run.noise:
        confusion = run.device.ancillas[reading.acquire].readout.confusion(reading.states, levels)
        others = [diagonal(size) for name, size in run.levels.items() if name != reading.acquire]
        traces = (
            abs(by_level[np.ix_(np.arange(levels), *others)]).reshape(levels, -1, batch).sum(axis=1)
        )
        for result, row in enumerate(confusion):
            if (row @ traces).max() > RAREST_BRANCH:
                part = np.zeros((levels**2, *by_level.shape[1:]), complex)
                part[diagonal(levels)] = (by_level.T * row).T
                yield result, np.moveaxis(part, 0, axis)
        return
    histories = by_level.reshape(*by_level.shape[:-1], -1, batch)
    weights = (abs(histories) ** 2).reshape(levels, -1, *histories.shape[-2:]).sum(axis=1)
    for level, likely in enumerate(weights.max(axis=-1) > RAREST_BRANCH):
        if likely.any():
            part = np.zeros((*by_level.shape[:-1], likely.sum() * batch), complex)
            part[level] = histories[level][..., likely, :].reshape(part.shape[1:])
            yield min(level, reading.states - 1), np.moveaxis(part, 0, axis)
