"""Readings of an ancilla: their misreads, the plays that depend on them, and the shots kept."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.schedule import Acquire
from fockstack.simulation.model.space import System
from fockstack.simulation.model.timeline import Span

ResultRow = tuple[int, ...]
"""The results of the body's readings, in the body's order."""


class Ensemble(NamedTuple):
    """The mean of some observed array over all shots, at the end of the body."""

    overall: Array
    selected: Array
    """The part of `overall` that the kept shots give. Dividing by `kept` normalises it."""
    kept: float
    results: Mapping[ResultRow, float]
    """The probability of each row. Rare rows may be missing."""
    truncation: float
    """The peak population of any mode's highest level."""
    standard_error: float = 0.0
    """The largest of any one probability, where they come from trajectories."""


def mixture(weights: Sequence[float], parts: Sequence[Ensemble]) -> Ensemble:
    if len(parts) == 1:
        return parts[0]
    results: dict[ResultRow, float] = defaultdict(float)
    for weight, part in zip(weights, parts, strict=True):
        for row, probability in part.results.items():
            results[row] += weight * probability
    overall, selected, kept, _, truncations, errors = zip(*parts, strict=True)
    return Ensemble(
        np.tensordot(weights, overall, 1),
        np.tensordot(weights, selected, 1),
        float(np.dot(weights, kept)),
        results,
        float(np.dot(weights, truncations)),
        float(np.linalg.norm(np.multiply(weights, errors))),
    )


def confusion(system: System, reading: Acquire) -> Array:
    """The probability [result, level] of a reading's results. Without noise none is misread."""
    levels = system.levels[reading.acquire]
    if system.noise:
        return system.device.ancillas[reading.acquire].readout.confusion(reading.states, levels)
    return np.eye(reading.states)[:, np.minimum(np.arange(levels), reading.states - 1)]


def is_kept(readings: Sequence[Acquire], results: Array) -> Array:
    """For results [shot, reading], whether each shot passes every `keep`."""
    columns = [index for index, reading in enumerate(readings) if reading.keep is not None]
    return np.asarray((results[:, columns] == [readings[index].keep for index in columns]).all(1))


def as_played(span: Span, results: Mapping[str, int]) -> Span:
    """The span without the plays that these results rule out."""
    plays = (play for play in span.plays if (play.when or {}).items() <= results.items())
    return span._replace(plays=tuple(plays))


def alternatives(
    span: Span, states: Mapping[str, int], known: Mapping[str, int]
) -> Iterator[tuple[Mapping[str, int], Span]]:
    """Each way in which a span may be played, with the results that, beside `known`, lead to it.

    `states` says how many results each reading has. Exactly one alternative fits any shot.
    """
    for play in span.plays:
        wanted = play.when or {}
        unknown = [name for name in wanted if name not in known]
        if unknown and all(known.get(name, result) == result for name, result in wanted.items()):
            for result in range(states[unknown[0]]):
                yield from alternatives(span, states, {**known, unknown[0]: result})
            return
    yield known, as_played(span, known)
