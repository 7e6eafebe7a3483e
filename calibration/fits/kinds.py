"""The kinds of experiment: each one's axes, its fit, and the device values that it gives."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from fockstack.calibration import values
from fockstack.calibration.fits import cavity as fits_cavity
from fockstack.calibration.fits import curves as fits_curves
from fockstack.calibration.fits import maps as fits_maps
from fockstack.calibration.fits import spectra as fits_spectra
from fockstack.calibration.fits.fitting import Found, require_points
from fockstack.calibration.measurement import Fit, Measurement, Settings, UnusableError

Axis = Literal["time", "frequency", "amplitude"]


class Kind(NamedTuple):
    axes: tuple[Axis, ...]
    fit: Callable[[Measurement, Settings], Found]
    values: values.Rule


FILE_KINDS: Mapping[str, Kind] = {
    "spectroscopy": Kind(("frequency",), fits_spectra.spectroscopy, values.line),
    "rabi": Kind(("amplitude",), fits_curves.rabi, values.rabi),
    "ramsey": Kind(("time",), fits_curves.ramsey, values.ramsey),
    "echo": Kind(("time",), fits_curves.echo, values.lifetimes),
    "t1": Kind(("time",), fits_curves.t1, values.lifetimes),
    "number-splitting": Kind(("frequency",), fits_spectra.number_splitting, values.shifts),
    "displacement": Kind(("amplitude",), fits_curves.displacement, values.gain),
    "conditional-displacement": Kind(
        ("amplitude",), fits_curves.conditional_displacement, values.conditional_gain
    ),
    "wigner": Kind(("amplitude", "amplitude"), fits_maps.wigner, values.gain),
    "cavity-t1": Kind(("time",), fits_curves.cavity_t1, values.lifetimes),
    "chevron": Kind(("time", "frequency"), fits_maps.chevron, values.coupler),
}
KINDS: Mapping[str, Kind] = {
    **FILE_KINDS,
    # These need what their routines know of the device.
    "ef-spectroscopy": Kind(("frequency",), fits_spectra.spectroscopy, values.anharmonicity),
    "thermal": Kind(("amplitude",), fits_curves.thermal, values.thermal),
    "cavity-ramsey": Kind(("time",), fits_cavity.cavity_ramsey, values.cavity),
    "kerr": Kind(("time",), fits_cavity.kerr, values.cavity),
    "cross-kerr": Kind(("time",), fits_cavity.cross_kerr, values.cross_kerr),
}
_LEAST_POINTS = 6
_LEAST_ON_AN_AXIS = 3


def fit_measurement(kind: str, data: Measurement, settings: Settings) -> Fit:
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
