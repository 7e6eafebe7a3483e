"""Measured points, how they were taken, and what a fit makes of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from fockstack.common.arrays import Array
from fockstack.common.display import Displayed

Status = Literal["ok", "flat", "aliased", "too short", "poor fit"]


class Estimate(NamedTuple):
    value: float
    stderr: float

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


@dataclass(frozen=True)
class FitSettings:
    """What the points alone do not say.

    `detuning_mhz` is how far above the device file's frequency a Ramsey was driven, `level` the
    Fock level probed or prepared, `pulse_ns` the length of a square pulse with the area of a Rabi
    pulse, and `amplitude` a coupler's drive as a share of full scale. A fit holds its parameters
    in `known` at their values, and adds their errors to its own.
    """

    detuning_mhz: float | None = None
    level: int | None = None
    pulse_ns: float | None = None
    amplitude: float | None = None
    known: Mapping[str, Estimate] = field(default_factory=dict)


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

    def to_data(self) -> dict[str, Any]:
        """Return what `calibrate fit --json` prints, as plain data."""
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

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason
