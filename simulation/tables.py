"""Arrays and shots as the tables of a `Simulation`, each under the name of its attribute."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.decoding import LEAKED, acquisitions
from fockstack.pulses.schedule import Acquire, Schedule
from fockstack.simulation.model.readings import Ensemble, ResultRow, is_kept
from fockstack.simulation.sampler.sample import Samples

NOTHING_KEPT = 1e-9
_UNLISTED = 1e-5  # Less than this is only the weight of the states that were dropped.


def reads_only_ancillas(schedule: Schedule) -> bool:
    """Whether the readout section acquires, but names no variable's level."""
    found = acquisitions(schedule)
    decoded = any(item.level is not None for item in found) or schedule.decoding
    return bool(found) and not decoded


def probability_tables(
    schedule: Schedule, found: Ensemble, ancillas: Sequence[str] = ()
) -> dict[str, Any]:
    """From arrays with an axis for each variable's mode, in its qudit's levels or more, and then
    one for each of `ancillas`.
    """
    count = len(schedule.variables)
    inside = tuple(slice(len(variable.values)) for variable in schedule.variables)
    assignments = list(itertools.product(*(variable.values for variable in schedule.variables)))

    def table(joint: Array, prefix: str) -> dict[str, Any]:
        shares = np.reshape(joint[inside], (len(assignments), -1)).sum(axis=1)
        pairs = sorted(zip(assignments, shares.tolist(), strict=True))
        return {
            f"{prefix}probabilities": {_key(values): share for values, share in pairs},
            f"{prefix}leakage": max(1 - float(shares.sum()), 0.0),
        }

    tables = result_tables(schedule, found.kept, found.results)
    tables["standard_error"] = float(found.standard_error) or None
    if _selects(schedule.readings):
        tables |= table(found.overall, "unselected_")
    if found.kept > NOTHING_KEPT:
        joint = found.selected / found.kept
        tables |= table(joint, "")
        tables["ancilla_populations"] = {
            name: marginal(joint, [count + axis]).tolist() for axis, name in enumerate(ancillas)
        } or None
    return tables


def marginal(joint: Array, axes: Sequence[int]) -> Array:
    """The sum over all other axes, with these in this order."""
    moved = np.moveaxis(joint, axes, range(len(axes)))
    return np.asarray(moved.sum(axis=tuple(range(len(axes), joint.ndim))))


def result_tables(
    schedule: Schedule, kept: float, results: Mapping[ResultRow, float]
) -> dict[str, Any]:
    rows = {_key(row): float(results[row]) for row in sorted(results) if row and results[row] > 0}
    unlisted = 1 - sum(results.values())
    return {
        "kept": min(float(kept), 1.0) if _selects(schedule.readings) else 1.0,
        "results": rows,
        "unlisted_results": unlisted if schedule.readings and unlisted > _UNLISTED else None,
    }


def estimated_tables(schedule: Schedule, samples: Samples, most_variables: int) -> dict[str, Any]:
    """What the shots tell of the end of the body."""
    shots, kept = len(samples.fock), is_kept(schedule.readings, samples.results)
    results = {row: count / shots for row, count in _rows(samples.results).items()}
    if len(schedule.variables) > most_variables:
        return result_tables(schedule, kept.mean(), results)
    sizes = [len(variable.values) for variable in schedule.variables]
    inside = (samples.fock < sizes).all(axis=1)
    strides = np.array([math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))], int)
    overall, selected = (
        np.bincount(samples.fock[chosen] @ strides, minlength=math.prod(sizes)).reshape(sizes)
        / shots
        for chosen in (inside, inside & kept)
    )
    shares = selected / (kept.mean() or 1)
    variances = [np.max(shares * (1 - shares)) / max(kept.sum(), 1)]
    variances += [share * (1 - share) / shots for share in (kept.mean(), *results.values())]
    found = Ensemble(overall, selected, kept.mean(), results, 0.0, math.sqrt(max(variances)))
    return probability_tables(schedule, found)


def count_tables(schedule: Schedule, samples: Samples) -> dict[str, Any]:
    """Counts are of the variables, unless the schedule reads out only the ancillas' own states."""
    readout, kept = acquisitions(schedule), samples.kept
    tables: dict[str, Any] = {
        "shots": len(kept),
        "jumps_per_shot": samples.jumps,
        "projections_per_shot": samples.projections,
        "reordering_error": samples.reordering_error or None,
    }
    rows, undecoded = samples.values, reads_only_ancillas(schedule)
    if undecoded:
        tables["readout_counts"] = _counts(samples.readout_results[kept])
    if not schedule.variables or (undecoded and any(i.variable is not None for i in readout)):
        rows = samples.readout_results if readout else samples.results
        tables["counted"] = tuple(
            item.name or item.acquire for item in readout or schedule.readings
        )
    else:
        tables["level_counts"] = _counts(samples.levels[kept])
    tables["counts"] = _counts(rows[kept])
    if _selects([*schedule.readings, *readout]):
        tables |= {"discarded": int((~kept).sum()), "unselected_counts": _counts(rows)}
    return tables


def _selects(readings: Sequence[Acquire]) -> bool:
    return any(reading.keep is not None for reading in readings)


def _rows(rows: Array) -> dict[ResultRow, int]:
    if not rows.size:
        return {(): len(rows)} if len(rows) else {}
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    return dict(zip(map(tuple, distinct.tolist()), counts.tolist(), strict=True))


def _counts(rows: Array) -> dict[str, int]:
    return {_key(row): count for row, count in _rows(rows).items()}


def _key(row: Sequence[int]) -> str:
    return ",".join("x" if entry == LEAKED else str(entry) for entry in row)
