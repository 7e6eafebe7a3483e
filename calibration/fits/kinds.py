"""The kinds of experiment: each one's axes, its fit, and the device values that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from fockstack.calibration import values
from fockstack.calibration.fits import cavity, decays, drives, f_level, maps, readout, spectra
from fockstack.calibration.fits.judging import FitOutcome, require_points
from fockstack.calibration.measurement import Fit, FitSettings, Measurement, UnusableError

Axis = Literal["time", "frequency", "amplitude", "state"]


class FitKind(NamedTuple):
    axes: tuple[Axis, ...]
    fit: Callable[[Measurement, FitSettings], FitOutcome] | None
    values: values.Rule


FILE_KINDS: Mapping[str, FitKind] = {
    "spectroscopy": FitKind(("frequency",), spectra.spectroscopy, values.line),
    "rabi": FitKind(("amplitude",), drives.rabi, values.rabi),
    "ramsey": FitKind(("time",), decays.ramsey, values.ramsey),
    "echo": FitKind(("time",), decays.echo, values.echo),
    "t1": FitKind(("time",), decays.t1, values.lifetimes),
    "number-splitting": FitKind(("frequency",), spectra.number_splitting, values.shifts),
    "displacement": FitKind(("amplitude",), drives.displacement, values.gain),
    "conditional-displacement": FitKind(
        ("amplitude",), drives.conditional_displacement, values.conditional_gain
    ),
    "wigner": FitKind(("amplitude", "amplitude"), maps.wigner, values.gain),
    "cavity-t1": FitKind(("time",), decays.cavity_t1, values.lifetimes),
    "chevron": FitKind(("time", "frequency"), maps.chevron, values.coupler),
    "readout": FitKind(("state",), None, values.misreads),
}
KINDS: Mapping[str, FitKind] = {
    **FILE_KINDS,
    # These need what their routines know of the device.
    "ef-spectroscopy": FitKind(("frequency",), spectra.spectroscopy, values.anharmonicity),
    "thermal": FitKind(("amplitude",), drives.thermal, values.thermal),
    "cavity-ramsey": FitKind(("time",), cavity.cavity_ramsey, values.cavity),
    "kerr": FitKind(("time",), cavity.kerr, values.cavity),
    "cross-kerr": FitKind(("time",), cavity.cross_kerr, values.cross_kerr),
    "cavity-thermal": FitKind(("amplitude",), drives.cavity_thermal, values.cavity_thermal),
    "f-t1": FitKind(("time",), decays.t1, values.f_lifetime),
    "gf-ramsey": FitKind(("time",), f_level.gf_ramsey, values.f_level),
    "chi-f": FitKind(("time",), f_level.chi_f, values.shifts),
    "sideband-spectroscopy": FitKind(("frequency",), spectra.spectroscopy, values.sideband),
    "sideband-chevron": FitKind(("time", "frequency"), maps.chevron, values.sideband),
    "weak-sideband-chevron": FitKind(("time", "frequency"), maps.chevron, values.weak_sideband),
}
_LEAST_POINTS = 6
_LEAST_ON_AN_AXIS = 3


def fit_measurement(kind: str, data: Measurement, settings: FitSettings) -> Fit:
    if (model := KINDS[kind].fit) is None:  # Single shots have no curve.
        return readout.readout(data, settings)
    try:
        require_points(len(data.signal), _LEAST_POINTS)
        if np.ptp(data.signal) <= 1e-12 * abs(data.signal).max():
            raise UnusableError("flat", "every point has the same value")
        for axis in data.axes:
            least = (
                _LEAST_ON_AN_AXIS if kind.endswith(("thermal", "chevron")) else _LEAST_POINTS - 1
            )
            require_points(len(np.unique(axis)), least)
        with np.errstate(all="ignore"):
            fit, parameters = model(data, settings)
        if not np.isfinite(list(parameters.values())).all():
            raise UnusableError("poor fit", "the points do not fix every parameter")
    except UnusableError as error:
        return Fit(kind, data, settings, error.status, error.reason, curve=error.curve)
    data, solution = replace(data, notes=(*data.notes, *fit.notes)), fit.solution
    goodness = solution.r_squared, solution.reduced_chi_square
    return Fit(kind, data, settings, "ok", "", parameters, *goodness, solution.curve, fit.model)
