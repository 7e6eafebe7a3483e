"""Try each way to use a control system until one fits, and try advice before giving it."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fockstack.common.errors import CompileError, InputError
from fockstack.common.files.access import PathLike
from fockstack.common.progress import showing
from fockstack.export.default_wiring import wire_up
from fockstack.export.fitting import fit
from fockstack.export.lines import lines_in_use
from fockstack.export.ports import check_wiring, completed
from fockstack.export.program import Program, TooDenseError
from fockstack.export.segments import mean_between
from fockstack.export.target import Target
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire, Play, Schedule, Waveform

_LONGER_STEPS_NS = (16, 32, 48, 64, 96, 128)
_MOST_STEPS_TRIED = 5000
"""More would take long to try, and hardly any program memory holds them."""


class Rendered(NamedTuple):
    """`wiring` is as the user would write it, and `completed` as the program uses it."""

    wiring: Wiring
    completed: Wiring
    program: Program
    files: dict[str, Any]


def render(
    schedules: Sequence[Schedule],
    target: Target,
    wiring: Wiring | PathLike | None,
    shots: int,
    waits_ns: Sequence[float],
) -> Rendered:
    given = _given_wiring(schedules, target, wiring)
    try:
        return _first_that_fits(schedules, target, given, shots, waits_ns)
    except TooDenseError as error:
        refusal = error

    def fits(step_ns: float) -> bool:
        waveforms = (w for schedule in schedules for w in schedule.waveforms.values())
        if sum(min(len(w.i), w.duration_ns / step_ns) for w in waveforms) > _MOST_STEPS_TRIED:
            return False
        coarse = [_in_steps_of(schedule, step_ns) for schedule in schedules]
        try:
            with warnings.catch_warnings(action="ignore"), showing(None):
                _first_that_fits(coarse, target, given, shots, waits_ns)
        except CompileError:
            return False
        return True

    *shorter, longest = map(target.compiler_step_ns, _LONGER_STEPS_NS)
    if not fits(longest):
        raise refusal
    board = " and your --board" * (target.name == "qick")
    raise CompileError(
        f"{refusal}. Pulses as long as these would fit in steps of "
        f"{next(filter(fits, shorter), longest):.0f} ns: set timing.step_ns and "
        f"timing.displacement_ns to that or more in {schedules[0].device.name}, and compile with "
        f"--for {target.name}{board}"
    )


def _given_wiring(
    schedules: Sequence[Schedule], target: Target, given: Wiring | PathLike | None
) -> Wiring | None:
    device, lines = schedules[0].device, lines_in_use(schedules)
    for name in (
        name for name in (*lines.channels, *lines.readouts) if name not in device.channels
    ):
        raise InputError(
            f"a later schedule uses {name}, which the device of the first lacks; the schedules of "
            "one program must be for one machine"
        )
    wiring = given if given is None or isinstance(given, Wiring) else Wiring.load(given)
    source = "the wiring" if wiring is given else str(given)
    if (wiring := target.adopt(wiring, device, lines, source)) is None:
        return None
    check_wiring(wiring, target, source)
    whole = completed(wiring, target, device, lines.channels)
    for table, needed in lines._asdict().items():
        for name in needed:
            if name not in getattr(whole, table):
                raise InputError(f"{table}.{name} is missing, but the schedule uses it ({source})")
    return wiring


def _first_that_fits(
    schedules: Sequence[Schedule],
    target: Target,
    given: Wiring | None,
    shots: int,
    waits_ns: Sequence[float],
) -> Rendered:
    """A default wiring gives sidebands ports of their own if they cannot share their ancilla's."""
    device, lines, refusals = schedules[0].device, lines_in_use(schedules), []
    may_part = given is None and not device.sidebands.keys().isdisjoint(lines.channels)
    tried: list[object] = []
    for share in (True, False)[: 1 + may_part]:
        for variant in (target, *target.alternatives()):
            try:
                wiring = given or wire_up(device, variant, lines, share)
                whole = completed(wiring, variant, device, lines.channels)
                way = wiring, [variant.grid(wire, False) for wire in whole.channels.values()]
                if way in tried:
                    continue
                tried.append(way)
                program = fit(schedules, variant, whole, shots, waits_ns)
                return Rendered(wiring, whole, program, variant.render(program))
            except CompileError as error:
                refusals.append(error)
    raise refusals[0]


def _in_steps_of(schedule: Schedule, step_ns: float) -> Schedule:
    """A stand-in for the schedule compiled with longer steps: as many pulses, about as long."""
    waveforms = {}
    for name, waveform in schedule.waveforms.items():
        if waveform.step_ns >= step_ns:  # Its steps stay as many, and end on the new grid.
            length_ns = step_ns * math.floor(waveform.step_ns / step_ns)
            waveforms[name] = Waveform.of(waveform.samples, length_ns)
            continue
        edges = step_ns * np.arange(max(math.floor(waveform.duration_ns / step_ns), 1) + 1)
        samples = mean_between(waveform.samples, waveform.step_ns, edges)
        waveforms[name] = Waveform.of(samples, step_ns)

    def moved(items: Sequence[Play | Acquire]) -> tuple[Play | Acquire, ...]:
        starts = (step_ns * math.ceil(item.start_ns / step_ns - 1e-6) for item in items)
        return tuple(
            x.model_copy(update={"start_ns": t}) for x, t in zip(items, starts, strict=True)
        )

    sections = {"body": moved(schedule.body), "readout": moved(schedule.readout)}
    return schedule.model_copy(update={"waveforms": waveforms, **sections})
