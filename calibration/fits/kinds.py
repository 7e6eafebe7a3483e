"""The kinds of experiment: each one's axes, its fit, and the device values that it gives."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from fockstack.calibration import values
from fockstack.calibration.fits import cavity, curves, maps, spectra
from fockstack.calibration.fits.fitting import FitOutcome, require_points
from fockstack.calibration.measurement import Fit, FitSettings, Measurement, UnusableError

Axis = Literal["time", "frequency", "amplitude"]


class FitKind(NamedTuple):
    axes: tuple[Axis, ...]
    fit: Callable[[Measurement, FitSettings], FitOutcome]
    values: values.Rule


FILE_KINDS: Mapping[str, FitKind] = {
    "spectroscopy": FitKind(("frequency",), spectra.spectroscopy, values.line),
    "rabi": FitKind(("amplitude",), curves.rabi, values.rabi),
    "ramsey": FitKind(("time",), curves.ramsey, values.ramsey),
    "echo": FitKind(("time",), partial(curves.exponential, "t2_us"), values.lifetimes),
    "t1": FitKind(("time",), partial(curves.exponential, "t1_us"), values.lifetimes),
    "number-splitting": FitKind(("frequency",), spectra.number_splitting, values.shifts),
    "displacement": FitKind(("amplitude",), curves.displacement, values.gain),
    "conditional-displacement": FitKind(
        ("amplitude",), curves.conditional_displacement, values.conditional_gain
    ),
    "wigner": FitKind(("amplitude", "amplitude"), maps.wigner, values.gain),
    "cavity-t1": FitKind(("time",), curves.cavity_t1, values.lifetimes),
    "chevron": FitKind(("time", "frequency"), maps.chevron, values.coupler),
}
KINDS: Mapping[str, FitKind] = {
    **FILE_KINDS,
    # These need what their routines know of the device.
    "ef-spectroscopy": FitKind(("frequency",), spectra.spectroscopy, values.anharmonicity),
    "thermal": FitKind(("amplitude",), curves.thermal, values.thermal),
    "cavity-ramsey": FitKind(("time",), cavity.cavity_ramsey, values.cavity),
    "kerr": FitKind(("time",), cavity.kerr, values.cavity),
    "cross-kerr": FitKind(("time",), cavity.cross_kerr, values.cross_kerr),
}
_LEAST_POINTS = 6
_LEAST_ON_AN_AXIS = 3


def fit_measurement(kind: str, data: Measurement, settings: FitSettings) -> Fit:
    try:
        require_points(len(data.signal), _LEAST_POINTS)
        if np.ptp(data.signal) <= 1e-12 * abs(data.signal).max():
            raise UnusableError("flat", "every point has the same value")
        for axis in data.axes:
            least = _LEAST_ON_AN_AXIS if kind in ("thermal", "chevron") else _LEAST_POINTS - 1
            require_points(len(np.unique(axis)), least)
        with np.errstate(all="ignore"):
            solution, parameters = KINDS[kind].fit(data, settings)
        solution.require_good_shape()
        if not np.isfinite(list(parameters.values())).all():
            raise UnusableError("poor fit", "the points do not fix every parameter")
    except UnusableError as error:
        return Fit(kind, data, settings, error.status, error.reason)
    goodness = solution.r_squared, solution.reduced_chi_square
    return Fit(kind, data, settings, "ok", "", parameters, *goodness, solution.curve)
