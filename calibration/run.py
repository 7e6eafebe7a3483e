"""Run the routines in order, each on the device as those before it left it."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fockstack.calibration.experiments.sweep import Experiment
from fockstack.calibration.journal import Journal, digest
from fockstack.calibration.lab import Acquisition, VirtualLab
from fockstack.calibration.measurement import Estimate, Fit, UnusableError
from fockstack.calibration.routines import NAMES, Routine, routines
from fockstack.calibration.updating import with_measured
from fockstack.calibration.values import resolved
from fockstack.common import limits
from fockstack.common.arrays import Array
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
_SETTING = re.compile(r"^timing\.|\.readout\.(?!error(_[ge])?$)|\.(ramp_ns|bandwidth_mhz)$")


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
        journal: The acquired results, from which `calibrate` resumes.
    """

    device: Device
    values: Mapping[str, Estimate]
    steps: tuple[RoutineResult, ...]
    journal: Journal | None = field(default=None, repr=False, compare=False)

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
        """Give the calibration as plain data.

        Returns:
            What `calibrate run --json` prints.
        """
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
    resume: PathLike | Calibration | None = None,
) -> Calibration:
    """Measure a device's values, with each routine starting from those before it.

    A routine whose fit fails changes nothing, and those that need it are skipped. If `acquire`
    raises after the first routine, the run stops with a warning and returns what it has.

    Args:
        device: The rough device: a built-in name, a file or a `Device`.
        acquire: Called with a list of schedules and a number of shots. It returns, for each
            schedule, the share of shots that read 1. A `VirtualLab` is such a function. With a
            method `iq` of the same form, which gives every shot, the readout is calibrated too.
        shots: Shots for each point.
        only: The names of the routines to run. By default, all that the device allows.
        resume: A file in which every result is kept as it arrives, or the result of a run that
            stopped. With the same other arguments, what it holds is not measured again.

    Returns:
        The updated device, each measured value, and each routine's fit.

    Raises:
        InputError: A routine is unknown, or `acquire` returns something other than shares.

    Examples:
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
    path = None if isinstance(resume, Calibration) else resume
    journal = (isinstance(resume, Calibration) and resume.journal) or Journal.open(path)
    journal.save(path)  # A path that cannot be written is refused before anything is measured.
    for routine in track(_playable(choose(device, only), acquire, only), "calibrating"):
        if missing := _missing(device, routine, steps):
            steps.append(
                RoutineResult(routine.name, routine.target, None, {}, f"skipped: needs {missing}")
            )
            continue
        experiment = routine.experiment(device)
        if (result := journal.find(key := digest(experiment, shots))) is None:
            try:
                result = routine.acquire(experiment, acquire, shots)
            except Exception as error:
                if not steps:
                    raise
                problem = f"the acquisition failed, and the run stopped: {error!r}"
                warn(f"{routine.name}: {problem}; pass the result as resume= to go on")
                steps.append(RoutineResult(routine.name, routine.target, None, {}, problem))
                break
        with_it = (
            journal if key in journal.acquired else journal.with_result(key, routine.name, result)
        )
        with_it.save(path)
        steps.append(step := _analyse(routine, device, experiment, result, shots))
        # Points that gave nothing are measured again when the run is resumed.
        journal = journal if step.problem else with_it
        significant = resolved(device, step.values)
        better = {
            p: new for p, new in significant.items() if _improves(routine, p, new, values.get(p))
        }
        device = with_measured(device, better, routine.name + where)
        values |= better
    journal = journal.model_copy(update={"finished": not any(step.problem for step in steps)})
    journal.save(path)
    return Calibration(device, values, tuple(steps), journal)


def _analyse(
    routine: Routine, device: Device, experiment: Experiment, result: Array, shots: int
) -> RoutineResult:
    with single_threaded_blas():
        fit = routine.fit(experiment, result, shots)
        try:
            found = routine.update(device, experiment, fit)
        except UnusableError as error:
            fit, found = replace(fit, status=error.status, reason=error.reason, parameters={}), {}
    problem = "" if fit.status == "ok" else f"{fit.status}: {fit.reason}"
    return RoutineResult(routine.name, routine.target, fit, found, problem)


def _playable(
    chosen: list[Routine], acquire: Acquisition, only: Collection[str] | None
) -> list[Routine]:
    if hasattr(acquire, "iq"):
        return chosen
    if only and any(routine.needs_single_shots for routine in chosen):
        wanted = (
            "an acquisition with a method iq(schedules, shots), which gives every shot's I + jQ"
        )
        raise InputError(f"the routine readout needs {wanted}")
    return [routine for routine in chosen if not routine.needs_single_shots]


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
    elements = {name for part in routine.target for name in (part, *device.channels[part].elements)}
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
