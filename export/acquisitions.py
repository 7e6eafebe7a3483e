"""The way back: from the acquisitions of an exported program to counts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, read_json
from fockstack.common.models import check_version
from fockstack.common.options import checks_options
from fockstack.export.folder import Export
from fockstack.export.wiring import ReadoutWire, Wiring
from fockstack.pulses.counts import Counts
from fockstack.pulses.decoding import acquisitions, levels_from_bits
from fockstack.pulses.schedule import Schedule

Raw = PathLike | Mapping[str, Any] | None
# Cutting a single Gaussian in two gives 2.7 by this measure.
_LEAST_SEPARATION = 3.2


@checks_options
def read_acquisitions(folder: PathLike, raw: Raw = None) -> Array:
    """The complex results of an exported program, before any threshold.

    Args:
        folder: The folder of the export.
        raw: The file that the program saved, by default acquisitions.json in the folder, or the
            same data as a mapping.

    Returns:
        I + iQ, of shape (shots, acquisitions), with the acquisitions in the order of their times.

    Raises:
        InputError: If the results are incomplete, or come from another export.
    """
    return _read(Path(folder), raw)[1]


@checks_options
def read_counts(folder: PathLike, raw: Raw = None, *, wiring: PathLike | None = None) -> Counts:
    """Turn the results of an exported program into counts of Fock levels.

    Args:
        folder: The folder of the export.
        raw: The file that the program saved, by default acquisitions.json in the folder, or the
            same data as a mapping.
        wiring: A wiring file whose thresholds replace those of the folder's own.

    Returns:
        How often each row of Fock levels was read.

    Raises:
        InputError: If the results are incomplete or come from another export, or if a readout has
            no threshold and its results do not form two clouds.
    """
    schedule, results = _read(Path(folder), raw)
    if not schedule.variables:
        raise InputError(f"the schedule has no variables, so there is nothing to count ({folder})")
    source = wiring or Path(folder) / "wiring.toml"
    wires = Wiring.load(source).readouts
    ancillas = np.array([item.acquire for item in acquisitions(schedule)])
    bits = np.zeros(results.shape, dtype=int)
    for name in dict.fromkeys(ancillas.tolist()):
        if name not in wires:
            raise InputError(f"readouts.{name} is missing, but the schedule uses it ({source})")
        bits[:, ancillas == name] = _discriminate(name, results[:, ancillas == name], wires[name])
    tag = schedule.info.get("tag")
    return Counts.of(levels_from_bits(schedule, bits), tag if isinstance(tag, str) else None)


def _read(folder: Path, raw: Raw) -> tuple[Schedule, Array]:
    export, schedule = Export.load(folder), Schedule.load(folder / "schedule.json")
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
    ancillas = [item.acquire for item in acquisitions(schedule)]
    results = np.zeros((export.shots, len(ancillas)), dtype=complex)
    for label, ancilla in export.readouts.items():
        columns = [column for column, name in enumerate(ancillas) if name == ancilla]
        values = readouts.get(label, readouts.get(f"{label}_results"))
        if values is None:
            raise InputError(f"{label}, the readout of {ancilla}, is missing ({source})")
        results[:, columns] = _numbers(values, (export.shots, len(columns)), f"{label} in {source}")
    return schedule, results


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


def _discriminate(name: str, results: Array, wire: ReadoutWire) -> Array:
    """The bit of each result. Decoding looks only for changes, so either cloud may be called 1."""
    if np.isin(results, (0, 1)).all():
        return np.asarray(results.real)
    if wire.threshold is not None:
        return np.asarray((results * np.exp(-1j * wire.angle_rad)).real > wire.threshold)
    angle = np.angle(((results - results.mean()) ** 2).sum()) / 2
    along = (results * np.exp(-1j * angle)).real
    threshold, separation = _two_clouds(along.ravel())
    if separation < _LEAST_SEPARATION:
        raise InputError(
            f"the results of {name} do not form two clouds (they are {separation:.1f} standard "
            f"deviations apart, and need {_LEAST_SEPARATION}); check the readout, or set "
            f"readouts.{name}.threshold and angle_rad in the wiring"
        )
    warn(
        f"readouts.{name} has no threshold, so the data chose threshold = {threshold:.6g} and "
        f"angle_rad = {angle:.4f}, between clouds {min(separation, 999):.1f} deviations apart"
    )
    return np.asarray(along > threshold)


def _two_clouds(values: Array) -> tuple[float, float]:
    """The cut that leaves the least variance, and the gap of the means in standard deviations."""
    if not np.ptp(values):
        return float(values[0]), 0.0
    ordered = np.sort(values)
    below = np.arange(1, len(ordered))
    above, sums = len(ordered) - below, ordered.cumsum()
    low, high = sums[:-1] / below, (sums[-1] - sums[:-1]) / above
    between = below * above * (high - low) ** 2 / len(ordered) ** 2
    best = int(between.argmax())
    spread = np.sqrt(max(ordered.var() - between[best], 1e-12 * ordered.var()))
    return float(low[best] + high[best]) / 2, float((high[best] - low[best]) / spread)
