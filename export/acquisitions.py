"""The way back: from the acquisitions of an exported program to results and counts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, read_json
from fockstack.common.limits import Limit
from fockstack.common.models import check_version
from fockstack.common.options import checks_options
from fockstack.export.discrimination import discriminate, guess_boundary
from fockstack.export.folder import Export, schedule_files
from fockstack.export.lines import plays_of, readings_of
from fockstack.export.wiring import Wiring
from fockstack.pulses.counts import Counts
from fockstack.pulses.decoding import LEAKED, acquisitions, levels_from_bits
from fockstack.pulses.schedule import Acquire, Schedule

Raw = PathLike | Mapping[str, Any] | None
_CLEAR_EXCESS = 0.1


class MeasuredShots(NamedTuple):
    """What a program measured: `values` is shots × the `readings` of all its schedules in turn."""

    folder: Path
    schedules: list[Schedule]
    readings: list[Acquire]
    values: Array

    def split(self, columns: Array) -> list[Array]:
        """Each schedule's own part of an array that has a column for each reading."""
        counts = [len(readings_of(schedule)) for schedule in self.schedules]
        return np.split(columns, np.cumsum(counts)[:-1], axis=1)

    def checked(self, index: int) -> int:
        last = len(self.schedules) - 1
        Limit(0, last).check_whole(index, f"the index of a schedule in {self.folder}")
        return int(index)


@checks_options
def read_acquisitions(folder: PathLike, raw: Raw = None, *, index: int | None = None) -> Array:
    """The complex results of an exported program, before any threshold.

    Args:
        folder: The folder of the export.
        raw: The file that the program saved, by default acquisitions.json in the folder, or the
            same data as a mapping.
        index: One of the program's schedules, counted from 0. By default all, side by side.

    Returns:
        I + iQ, of shape (shots, acquisitions), with the acquisitions in the order of their times.

    Raises:
        InputError: If the results are incomplete, or come from another export.
    """
    run = read_run(folder, raw)
    return run.values if index is None else run.split(run.values)[run.checked(index)]


@checks_options
def read_results(
    folder: PathLike, raw: Raw = None, *, wiring: PathLike | None = None
) -> list[Array]:
    """The result of each reading of an exported program, as a sweep or a Wigner map needs them.

    Args:
        folder: The folder of the export.
        raw: The file that the program saved, by default acquisitions.json in the folder, or the
            same data as a mapping.
        wiring: A wiring file whose thresholds replace those of the folder's own.

    Returns:
        For each schedule, 0, 1 or 2 in an array of shape (shots, readings), with the readings in
        the order of their times. Shots that a `keep` discards are left out.

    Raises:
        InputError: If the results are incomplete or come from another export, or if a readout has
            no threshold and nothing tells which of its results stand for g.
    """
    run = read_run(folder, raw)
    parts = run.split(_results(run, wiring, either_way=False))
    return [part[_kept(s, part)] for s, part in zip(run.schedules, parts, strict=True)]


@checks_options
def read_counts(
    folder: PathLike, raw: Raw = None, *, wiring: PathLike | None = None, index: int | None = None
) -> Counts:
    """Turn the results of an exported program into counts of Fock levels.

    Args:
        folder: The folder of the export.
        raw: The file that the program saved, by default acquisitions.json in the folder, or the
            same data as a mapping.
        wiring: A wiring file whose thresholds replace those of the folder's own.
        index: Which schedule to count, from 0, if the program has several.

    Returns:
        How often each row of Fock levels was read in the shots that every `keep` accepts, and
        how many shots were discarded.

    Raises:
        InputError: If the results are incomplete or come from another export, or if a readout has
            no threshold and its results cannot give one.
    """
    run = read_run(folder, raw)
    if index is None and len(run.schedules) > 1:
        raise InputError(f"index is missing, but {folder} has {len(run.schedules)} schedules")
    return counts_of(run, wiring, [run.checked(index or 0)])[0]


def counts_of(run: MeasuredShots, wiring: PathLike | None, indices: list[int]) -> list[Counts]:
    if not all(run.schedules[index].variables for index in indices):
        raise InputError(
            f"the schedule has no variables, so there is nothing to count; read_results gives its "
            f"readings ({run.folder})"
        )
    parts, found = run.split(_results(run, wiring, either_way=True)), []
    for index in indices:
        schedule, tag = run.schedules[index], run.schedules[index].info.get("tag")
        kept = _kept(schedule, parts[index])
        levels, discarded = _levels(schedule, parts[index][kept]), int((~kept).sum())
        if not kept.any():
            warn(f"all {discarded} shots fail a keep; check the readouts' thresholds")
        found.append(Counts.of(levels, tag if isinstance(tag, str) else None, discarded))
    return found


def read_run(folder: PathLike, raw: Raw) -> MeasuredShots:
    export, folder = Export.load(folder), Path(folder)
    schedules = [Schedule.load(folder / name) for name in schedule_files(export.schedules)]
    path = folder / "acquisitions.json" if raw is None else raw
    data, source = (path, "the results") if isinstance(path, Mapping) else (read_json(path), path)
    check_version(data, 1, str(source))
    # An OpenPulse back end returns the program's outputs by name, with nothing around them.
    readouts = data.get("readouts", data) if isinstance(data, Mapping) else None
    if not isinstance(readouts, Mapping):
        raise InputError(
            f"not acquisitions: expected an object with a key for each readout ({source})"
        )
    if data.get("export", export.id) != export.id:
        raise InputError(
            f"these acquisitions are from export {data['export']!r}, but {folder} now holds "
            f"{export.id!r}; run its program again ({source})"
        )
    readings = [read for schedule in schedules for read in readings_of(schedule)]
    parts = []
    for label, ancilla in export.readouts.items():
        columns = [column for column, read in enumerate(readings) if read.acquire == ancilla]
        values = readouts.get(label, readouts.get(f"{label}_results"))
        if values is None:
            raise InputError(f"{label}, the readout of {ancilla}, is missing ({source})")
        parts.append(
            (columns, _numbers(values, (export.shots, len(columns)), f"{label} in {source}"))
        )
    results = np.zeros((export.shots, len(readings)), dtype=complex)
    for columns, numbers in parts:
        results[:, columns] = numbers
    return MeasuredShots(folder, schedules, readings, results)


def _numbers(values: object, shape: tuple[int, int], source: str) -> Array:
    """Each result is a pair [I, Q] or one number."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the shots differ in length, so some are cut short ({source})") from None
    if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise InputError(f"some results are not finite numbers; did the run finish? ({source})")
    if array.shape not in (shape, (*shape, 2)):
        raise InputError(
            f"the results have the shape {array.shape}, but the program makes {shape[0]} shots of "
            f"{shape[1]} acquisitions, each a pair [I, Q] ({source})"
        )
    return array if array.ndim == 2 else np.asarray(array @ [1, 1j])


def _results(run: MeasuredShots, wiring: PathLike | None, either_way: bool) -> Array:
    """With `either_way`, the Fock levels may settle which cloud is g, or that either will do."""
    source = wiring or run.folder / "wiring.toml"
    wires, results = Wiring.load(source).readouts, np.zeros(run.values.shape, dtype=int)
    plays = (p for schedule in run.schedules for own in plays_of(schedule).values() for p in own)
    branching = {name for play in plays for name in play.when or ()}
    unsure = {}
    for name in dict.fromkeys(read.acquire for read in run.readings):
        if name not in wires:
            raise InputError(f"readouts.{name} is missing, but the schedule uses it ({source})")
        own = np.array([read.acquire == name for read in run.readings])
        reads = [read for read in run.readings if read.acquire == name]
        values, wire = run.values[:, own], wires[name]
        if np.isin(values, (0, 1, 2)).all():  # The instrument has discriminated them.
            results[:, own] = np.minimum(values.real, [read.states - 1 for read in reads])
            continue
        if wire.threshold is None:
            wire, doubt = guess_boundary(name, values, reads, wire)
            unsure[name] = own, doubt
            if branching.intersection(read.name for read in reads):
                warn(f"if the program had no readouts.{name}.threshold either, it branched wrongly")
        results[:, own] = discriminate(name, values, reads, wire, str(source))
    for name, (own, doubt) in unsure.items():
        if doubt:
            chosen = _likelier(run, name, results, results ^ own) if either_way else None
            if chosen is None:
                raise InputError(f"{doubt} ({source})")
            results = chosen
    return results


def _likelier(run: MeasuredShots, name: str, first: Array, second: Array) -> Array | None:
    """Of the two ways to call an ancilla's clouds, the one that decodes clearly better, if any."""

    def decoded(results: Array) -> Array:
        parts = zip(run.schedules, run.split(results), strict=True)
        return np.concatenate([_levels(s, part[_kept(s, part)]).ravel() for s, part in parts])

    levels = decoded(first), decoded(second)
    if np.array_equal(*levels):
        return first
    invalid = [float(np.mean(found == LEAKED)) if found.size else 1.0 for found in levels]
    if max(invalid) < 2 * min(invalid) + _CLEAR_EXCESS:
        return None
    warn(
        f"g is taken to be the {'lower' if invalid[0] < invalid[1] else 'upper'} cloud of {name} "
        f"along that angle, since the other way {max(invalid):.0%} of the readings name no level"
    )
    return first if invalid[0] < invalid[1] else second


def _kept(schedule: Schedule, results: Array) -> Array:
    kept = np.ones(len(results), dtype=bool)
    for read, column in zip(readings_of(schedule), results.T, strict=True):
        if read.keep is not None:
            kept &= column == read.keep
    return kept


def _levels(schedule: Schedule, results: Array) -> Array:
    columns = {id(read): column for column, read in enumerate(readings_of(schedule))}
    return levels_from_bits(schedule, results[:, [columns[id(r)] for r in acquisitions(schedule)]])
