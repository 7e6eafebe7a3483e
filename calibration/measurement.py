"""Measured points, how they were taken, and what a fit makes of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.display import Displayed

Status = Literal["ok", "flat", "aliased", "too short", "poor fit"]
_LEAST_REPEATS = 10


class Estimate(NamedTuple):
    value: float
    stderr: float

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.stderr * abs(factor))

    def widened(self, error: float) -> "Estimate":
        return Estimate(self.value, math.hypot(self.stderr, error))

    def rounded(self) -> "Estimate":
        """The value to a hundredth of the error or finer, so that rounding adds nothing to it."""
        digits = 2 - math.floor(math.log10(self.stderr)) if self.stderr > 0 else 15
        return Estimate(round(float(self.value), digits), float(f"{self.stderr:.2g}"))


@dataclass(frozen=True, eq=False)
class Measurement:
    """One signal for each point. Times are in µs, and frequencies in MHz.

    `errors` are standard errors, where they are known. `normalised` says that calibration points
    have made the signal 0 for |g⟩ and 1 for |e⟩. `unit` is that of an amplitude axis.
    """

    axes: tuple[Array, ...]
    signal: Array
    errors: Array | None = None
    normalised: bool = False
    unit: str = ""
    notes: tuple[str, ...] = ()

    def only(self, rows: Array | slice) -> "Measurement":
        errors = None if self.errors is None else self.errors[rows]
        axes = tuple(axis[rows] for axis in self.axes)
        return replace(self, axes=axes, signal=self.signal[rows], errors=errors)


def principal_direction(signal: Array) -> complex:
    """The direction in the IQ plane along which a signal varies most."""
    if not np.iscomplexobj(signal) or not len(signal):
        return 1.0
    return complex(np.exp(0.5j * np.angle(np.mean((signal - signal.mean()) ** 2))))


def averaged(data: Measurement, groups: Array) -> Measurement:
    """One point for each group, in the order of their first values. Many repeats give its error."""
    _, first, group, counts = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) == len(groups):
        return data
    means = np.zeros(len(first), data.signal.dtype)
    np.add.at(means, group, data.signal / counts[group])
    squares = np.bincount(
        group, ((data.signal - means[group]) / principal_direction(means)).real ** 2
    )
    pooled, errors = squares.sum() / (counts - 1).sum(), None
    if counts.min() >= _LEAST_REPEATS and pooled > 1e-18 * np.mean(abs(means) ** 2):
        # Shots that happen to be all alike do not make their point exact.
        errors = np.sqrt((squares + 3 * pooled) / (counts + 2) / counts)
    some = "" if counts.min() == counts.max() else "up to "
    notes = (*data.notes, f"averaged {some}{counts.max()} values at each point")
    points = replace(data.only(first), signal=means, errors=errors, notes=notes)
    return points.only(np.argsort(first))


@dataclass(frozen=True)
class FitSettings:
    """What the points alone do not say.

    `detuning_mhz` is how far above the device file's frequency a Ramsey was driven, `level` the
    Fock level probed or prepared, `pulse_ns` the length of a square pulse with the area of a Rabi
    pulse, and `amplitude` a coupler's drive as a share of full scale. A fit holds its parameters
    in `known` at their values, and adds their errors to its own. With `mixed_decay`, a
    Ramsey's decay is always fitted as part exponential and part Gaussian.

    `corrected` says that a simulation will take out the plain model's misfit, so that model is not
    extended. The fit of that simulation is not `judged`.
    """

    detuning_mhz: float | None = None
    level: int | None = None
    pulse_ns: float | None = None
    amplitude: float | None = None
    known: Mapping[str, Estimate] = field(default_factory=dict)
    mixed_decay: bool = False
    corrected: bool = False
    judged: bool = True


@dataclass(frozen=True, eq=False)
class Fit(Displayed):
    """A measurement and what a model makes of it.

    Attributes:
        kind: The experiment, such as "t1".
        measurement: The points: `axes` in µs or MHz, `signal`, and `notes` on how they were read.
        settings: How the measurement was taken.
        status: "ok", or else "flat", "aliased", "too short" or "poor fit", with no parameters.
        reason: What is wrong, unless the status is "ok".
        parameters: Each `value` with its `stderr`, by a name that ends in its unit.
        r_squared: The share of the signal's variance that the curve explains.
        reduced_chi_square: The misfit in units of the points' errors, where they are known.
        curve: Gives the fitted signal at any values of the axes.
        model: What the points asked for beyond the plain model, such as "a sloping baseline".
    """

    kind: str
    measurement: Measurement = field(repr=False)
    settings: FitSettings = field(repr=False)
    status: Status
    reason: str = ""
    parameters: Mapping[str, Estimate] = field(default_factory=dict)
    r_squared: float | None = None
    reduced_chi_square: float | None = None
    curve: Callable[..., Array] | None = field(default=None, repr=False)
    model: tuple[str, ...] = ()

    def to_data(self) -> dict[str, Any]:
        """Give the fit as plain data.

        Returns:
            What `calibrate fit --json` prints.
        """
        return {
            "kind": self.kind,
            "status": self.status,
            "reason": self.reason,
            "parameters": {name: found._asdict() for name, found in self.parameters.items()},
            "points": len(self.measurement.signal),
            "r_squared": self.r_squared,
            "reduced_chi_square": self.reduced_chi_square,
            "notes": self.measurement.notes,
        }


class UnusableError(Exception):
    """The points cannot give the parameters. It never leaves the package: it becomes a `Fit`."""

    def __init__(
        self, status: Status, reason: str, curve: Callable[..., Array] | None = None
    ) -> None:
        super().__init__(reason)
        self.status, self.reason, self.curve = status, reason, curve
