"""Run the routines in order, each on the device as those before it left it."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from fockstack.calibration.lab import Acquisition, VirtualLab
from fockstack.calibration.measurement import Estimate, Fit
from fockstack.calibration.routines import NAMES, Routine, routines
from fockstack.calibration.updating import with_measured
from fockstack.calibration.values import resolved
from fockstack.common import limits
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.common.progress import track
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import list_values

_DISAGREEMENT = 6
_SETTING = re.compile(r"^timing\.|\.readout\.(?!error$)")


@dataclass(frozen=True)
class RoutineResult:
    """One routine's outcome. Without a `fit`, it was skipped, and `problem` says why."""

    routine: str
    target: tuple[str, ...]
    fit: Fit | None
    values: Mapping[str, Estimate]
    problem: str = ""

    def to_data(self) -> dict[str, Any]:
        return {
            "routine": self.routine,
            "target": self.target,
            "problem": self.problem,
            "fit": self.fit and self.fit.to_data(),
            "values": {path: estimate._asdict() for path, estimate in self.values.items()},
        }


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` measured.

    Attributes:
        device: The device with the measured values.
        values: Each value with its standard error, by path. Of several estimates, the most precise.
        steps: Each routine's `routine` (its name), `target`, `fit`, `values` and `problem`.
    """

    device: Device
    values: Mapping[str, Estimate]
    steps: tuple[RoutineResult, ...]

    @property
    def passed(self) -> bool:
        """Whether every routine ran and its fit was accepted."""
        return not any(step.problem for step in self.steps)

    @property
    def unmeasured(self) -> list[str]:
        """The values in the device's file, other than settings, that no routine gave."""
        paths = (value.path for value in list_values(self.device) if not value.default)
        return [path for path in paths if path not in self.values and not _SETTING.search(path)]

    def to_data(self) -> dict[str, Any]:
        """Return what `calibrate run --json` prints, as plain data."""
        return {
            "passed": self.passed,
            "parameters": {path: estimate._asdict() for path, estimate in self.values.items()},
            "unmeasured": self.unmeasured,
            "steps": [step.to_data() for step in self.steps],
        }


@checks_options
def calibrate(
    device: PathLike | Device,
    acquire: Acquisition,
    *,
    shots: int = 2000,
    only: Collection[str] | None = None,
) -> Calibration:
    """Measure a device's values, with each routine starting from those before it.

    A routine whose fit fails changes nothing, and those that need it are skipped.

    Args:
        device: The rough device: a built-in name, a file or a `Device`.
        acquire: Called with a list of schedules and a number of shots. It returns, for each
            schedule, the share of shots that read 1. A `VirtualLab` is such a function.
        shots: Shots for each point.
        only: The names of the routines to run. By default, all that the device allows.

    Returns:
        The updated device, each measured value, and each routine's fit.

    Raises:
        InputError: A routine is unknown, or `acquire` returns something other than shares.

    Example:
        >>> lab = fockstack.VirtualLab("yale-snap", seed=1)
        >>> result = fockstack.calibrate("yale-snap", lab, only=["t1"])
        >>> result.passed, list(result.values)
        (True, ['ancillas.q0.t1_us'])
    """
    limits.SHOTS.check(shots, "shots")
    device = load_device(device)
    values: dict[str, Estimate] = {}
    steps: list[RoutineResult] = []
    where = " in the virtual lab" if isinstance(acquire, VirtualLab) else ""
    for routine in track(choose(device, only), "calibrating"):
        if missing := _missing(device, routine, steps):
            steps.append(
                RoutineResult(routine.name, routine.target, None, {}, f"skipped: needs {missing}")
            )
            continue
        experiment = routine.experiment(device)
        measurement = routine.acquire(experiment, acquire, shots)
        with single_threaded_blas():
            fit = routine.fit(experiment, measurement)
            found = routine.update(device, experiment, fit)
        problem = "" if fit.status == "ok" else f"{fit.status}: {fit.reason}"
        steps.append(RoutineResult(routine.name, routine.target, fit, found, problem))
        significant = resolved(device, found)
        better = {
            p: new for p, new in significant.items() if _improves(routine, p, new, values.get(p))
        }
        device = with_measured(device, better, routine.name + where)
        values |= better
    return Calibration(device, values, tuple(steps))


def choose(device: Device, only: Collection[str] | None) -> list[Routine]:
    for name in set(only or ()) - set(NAMES):
        hint = suggestion(name, NAMES)
        raise InputError(f"the routine is {name!r}, but must be one of {', '.join(NAMES)}{hint}")
    chosen = [routine for routine in routines(device) if only is None or routine.name in only]
    if not chosen:
        raise InputError(f"{device.name} has nothing that these routines can measure")
    return chosen


def _missing(device: Device, routine: Routine, steps: list[RoutineResult]) -> str:
    """A failed routine that this one needs."""
    elements = {name for part in routine.target for name in device.channels[part].elements}
    for step in steps:
        if step.problem and step.routine in routine.needs and step.target[0] in elements:
            return f"{step.routine} of {step.target[0]}"
    return ""


def _improves(routine: Routine, path: str, new: Estimate, old: Estimate | None) -> bool:
    if old is None:
        return True
    if abs(new.value - old.value) > _DISAGREEMENT * math.hypot(new.stderr, old.stderr):
        warn(
            f"{routine.name} gives {path} as {new.value:.10g} ± {new.stderr:.2g}, but an earlier "
            f"routine gave {old.value:.10g} ± {old.stderr:.2g}; the more precise one is kept"
        )
    return new.stderr < old.stderr
