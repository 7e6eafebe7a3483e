"""Fit a lab's own file, and put the result into a device file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fockstack.calibration.files.formats import read_arrays
from fockstack.calibration.files.points import lay_out
from fockstack.calibration.files.selection import SignalRequest, select_arrays
from fockstack.calibration.files.shots import read_shots
from fockstack.calibration.fits.calibration_points import (
    count_calibration_points,
    normalised,
    projected,
)
from fockstack.calibration.fits.kinds import FILE_KINDS, KINDS, fit_measurement
from fockstack.calibration.measurement import Estimate, Fit, FitSettings, averaged
from fockstack.calibration.updating import FileUpdate, save_update, with_measured
from fockstack.calibration.values import resolved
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
    select: Mapping[str, str | float] | None = None,
    average: Sequence[str] = (),
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    calibration_points: bool | None = None,
    detuning_mhz: float | None = None,
    level: int | None = None,
    positive_chi: bool = False,
) -> Fit:
    """Fit a measurement in a lab's own file, and judge the fit by its residuals.

    It reads tables, Excel, NumPy, MATLAB, JSON, netCDF and HDF5, with the layouts of QUAlibrate,
    Quantify, Qibocal, Labber, PycQED, plottr and QCoDeS.

    Args:
        kind: The experiment, such as "t1", "ramsey", "rabi" or "chevron".
        path: The file. Its format is told from its content.
        axes: The swept arrays, a matrix's columns by number, or "START:STOP:UNIT" for an axis that
            the file lacks. By default they are those that the file declares, or are found by name.
        signal: The measured array, or I and Q. By default it is found by its name.
        select: The label to pick along each other dimension, such as `{"qubit": "q2"}`.
        average: Dimensions that hold repetitions, though their names do not say so.
        time_unit: The unit of a time axis, such as "us" or "4ns", in place of the file's.
        frequency_unit: The unit of a frequency axis, in place of the file's.
        calibration_points: Whether the last two or four points are |g⟩ and |e⟩. By default they are
            taken to be if they lie far off the curve of the others.
        detuning_mhz: For a Ramsey, the drive's frequency minus the one in the device file.
        level: For "wigner" and "displacement", the Fock level.
        positive_chi: For "number-splitting", whether photons raise the ancilla's line.

    Returns:
        The fit. Data that cannot give the parameters has a `status` other than "ok".

    Raises:
        InputError: The file cannot be read, or does not say which arrays, labels or units to
            use.

    Examples:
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
    request = SignalRequest(
        str(path),
        FILE_KINDS[kind].axes,
        _listed(axes),
        _listed(signal),
        {dimension: str(label) for dimension, label in (select or {}).items()},
        _listed(average),
        {"time": time_unit, "frequency": frequency_unit},
    )
    with np.errstate(all="ignore"), single_threaded_blas():
        arrays = read_arrays(path, request.select)
        if kind == "readout":
            return fit_measurement(kind, read_shots(arrays, request), FitSettings())
        raw, square = lay_out(select_arrays(arrays, request), paired=kind == "wigner")
        if len(raw.signal) > _MOST_POINTS:
            raise request.error(
                f"there are {len(raw.signal)} points, but the most is {_MOST_POINTS}"
            )
        sign = {"sign": Estimate(1, 0)} if positive_chi and kind == "number-splitting" else {}
        settings = FitSettings(detuning_mhz, level, known=sign)
        count = 0
        if calibration_points or (calibration_points is None and kind in _WITH_CALIBRATION_POINTS):
            count = count_calibration_points(kind, raw, settings) or 2 * bool(calibration_points)
        data = normalised(raw, count, path) if count else projected(raw)
        data = averaged(
            data, np.unique(np.transpose(data.axes), axis=0, return_inverse=True)[1].ravel()
        )
        fit = fit_measurement(kind, data, settings)
        return _better_orientation(fit) if square and kind == "chevron" else fit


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
        amplitude: For a chevron of a coupler or a sideband, the drive as a share of full scale.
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
    if not values:
        raise InputError(
            "nothing is updated: the fit gives no T2, and a frequency takes --detuning-mhz"
        )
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


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]
