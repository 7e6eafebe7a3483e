"""Fit a lab's own file, and put the result into a device file."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fockstack.calibration.files.arrays import read_arrays
from fockstack.calibration.files.selection import Selection
from fockstack.calibration.fits.kinds import FILE_KINDS, KINDS, fit_measurement
from fockstack.calibration.measurement import Estimate, Fit, FitSettings, Measurement
from fockstack.calibration.updating import FileUpdate, save_update, with_measured
from fockstack.calibration.values import resolved
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.devices.loading import load_device

_MOST_POINTS = 250_000
_HIGHEST_LEVEL = 50
_WITH_CALIBRATION_POINTS = ("t1", "echo", "ramsey", "rabi")


@checks_options
def fit_file(
    kind: str,
    path: PathLike,
    *,
    axes: Sequence[str] = (),
    signal: Sequence[str] = (),
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    calibration_points: bool | None = None,
    detuning_mhz: float | None = None,
    level: int | None = None,
    positive_chi: bool = False,
) -> Fit:
    """Fit a measurement in a CSV, NPZ, HDF5 or netCDF file.

    Args:
        kind: The experiment, such as "t1", "ramsey", "rabi" or "chevron".
        path: The file. Its format is told from its content.
        axes: The swept arrays. By default they are found by their names and units.
        signal: The measured array, or I and Q. By default it is found by its name.
        time_unit: The unit of a time axis, such as "us" or "4ns", in place of the file's.
        frequency_unit: The unit of a frequency axis, in place of the file's.
        calibration_points: Whether the last two points are |g⟩ and |e⟩. By default they are taken
            to be if they lie far off the curve of the others.
        detuning_mhz: For a Ramsey, the drive's frequency minus the one in the device file.
        level: For "wigner" and "displacement", the Fock level.
        positive_chi: For "number-splitting", whether photons raise the ancilla's line.

    Returns:
        The fit. Data that cannot give the parameters has a `status` other than "ok".

    Raises:
        InputError: The file cannot be read, or does not say which arrays or units to use.

    Example:
        >>> fit = fockstack.fit_file("t1", "examples/simulated-t1.csv")
        >>> fit.status, list(fit.parameters)
        ('ok', ['t1_us'])
    """
    if kind not in FILE_KINDS:
        known = ", ".join(FILE_KINDS)
        raise InputError(
            f"the kind is {kind!r}, but must be one of {known}{suggestion(kind, FILE_KINDS)}"
        )
    if level is not None and not 0 <= level <= _HIGHEST_LEVEL:
        raise InputError(f"level is {level}, but must be from 0 to {_HIGHEST_LEVEL}")
    if not math.isfinite(detuning_mhz or 0):
        raise InputError(f"the detuning is {detuning_mhz}, but must be a finite number")
    units = {"time": time_unit, "frequency": frequency_unit}
    selection = Selection(read_arrays(path), str(path))
    raw = selection.measurement(FILE_KINDS[kind].axes, axes, signal, units, kind == "wigner")
    if len(raw.signal) > _MOST_POINTS:
        raise InputError(
            f"there are {len(raw.signal)} points, but the most is {_MOST_POINTS}; "
            f"average the shots first ({path})"
        )
    settings = FitSettings(
        detuning_mhz, level, known={"sign": Estimate(1, 0)} if positive_chi else {}
    )
    with single_threaded_blas():
        if calibration_points is None and kind in _WITH_CALIBRATION_POINTS:
            calibration_points = _ends_in_calibration_points(kind, raw, settings)
        data = (
            _normalised(raw, path)
            if calibration_points
            else replace(raw, signal=_projected(raw.signal))
        )
        fit = fit_measurement(kind, data, settings)
        return _better_orientation(fit) if selection.square and kind == "chevron" else fit


@checks_options
def update_device(
    path: PathLike,
    fit: Fit,
    element: str,
    *,
    pulse_ns: float | None = None,
    amplitude: float | None = None,
    source: str | None = None,
) -> FileUpdate:
    """Write a fit's values into a device file, and keep the old file beside it.

    Args:
        path: The device file. Its comments and layout stay.
        fit: A fit whose status is "ok".
        element: What was measured: a name, "MODE,ANCILLA" or "COUPLER,MODE".
        pulse_ns: For a Rabi fit, the length of a square pulse of equal area.
        amplitude: For a chevron, the drive as a share of full scale.
        source: What the file records as the values' source. By default, the kind of fit.

    Returns:
        The file's `path`, the `backup` of the old one, and the `difference` between them.

    Raises:
        InputError: The fit failed, the device has no such element, or an option is missing.
    """
    if fit.status != "ok":
        raise InputError(f"nothing is updated, because the data is {fit.status}: {fit.reason}")
    if pulse_ns is not None and not 0 < pulse_ns < math.inf:
        raise InputError(f"the pulse's length is {pulse_ns:g} ns, but must be more than 0")
    if amplitude is not None and not 0 < amplitude <= 1:
        raise InputError(f"the amplitude is {amplitude:g}, but must be above 0 and at most 1")
    device = load_device(Path(path))
    settings = replace(fit.settings, pulse_ns=pulse_ns, amplitude=amplitude)
    target = (element,) if element in device.modes or "," not in element else element.split(",")
    values = KINDS[fit.kind].values(device, tuple(target), fit.parameters, settings)
    updated = with_measured(device, resolved(device, values), source or f"{fit.kind} fit")
    return save_update(Path(path), updated, path)


def _better_orientation(fit: Fit) -> Fit:
    data = fit.measurement
    (first, row), (second, column) = (np.unique(axis, return_inverse=True) for axis in data.axes)
    if len(first) != len(second):
        return fit
    notes = (*data.notes, "the array is square, and fits better with its dimensions swapped")
    turned = replace(data, axes=(first[column], second[row]), notes=notes)
    other = fit_measurement(fit.kind, turned, fit.settings)
    return max(fit, other, key=lambda candidate: candidate.r_squared or 0)


def _projected(signal: Array) -> Array:
    """I and Q along the line on which they vary most."""
    if not np.iscomplexobj(signal) or not len(signal):
        return signal.real
    along = np.exp(-0.5j * np.angle(np.mean((signal - signal.mean()) ** 2)))
    return np.asarray((signal * along).real)


def _normalised(raw: Measurement, path: PathLike) -> Measurement:
    if len(raw.signal) < 2 or raw.signal[-1] == raw.signal[-2]:
        raise InputError(f"the last two points do not differ, so cannot be |g⟩ and |e⟩ ({path})")
    ground, excited = raw.signal[-2:]
    return replace(
        raw,
        axes=tuple(axis[:-2] for axis in raw.axes),
        signal=((raw.signal[:-2] - ground) / (excited - ground)).real,
        normalised=True,
        notes=(*raw.notes, "the last two points are taken as |g⟩ and |e⟩"),
    )


def _ends_in_calibration_points(kind: str, raw: Measurement, settings: FitSettings) -> bool:
    """Whether the last two points span all the others, and are far from the others' curve."""
    signal = _projected(raw.signal)
    if len(signal) < 8 or abs(signal[-1] - signal[-2]) < 0.7 * np.ptp(signal[:-2]):
        return False
    (axis,) = raw.axes
    rest = fit_measurement(kind, Measurement((axis[:-2],), signal[:-2]), settings)
    if rest.curve is None:
        return False
    misses = abs(signal - rest.curve(axis))
    return bool(misses[-2:].max() > 6 * np.sqrt(np.mean(misses[:-2] ** 2)))
