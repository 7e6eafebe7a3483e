"""From a schedule to a folder that a lab can run."""

import importlib.util
import json
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from fockstack.common import limits
from fockstack.common.errors import CompileError, FockstackWarning, InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.common.progress import track
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import replace_values
from fockstack.export.default_wiring import wire_up
from fockstack.export.folder import (
    MANIFEST,
    MOST_SCHEDULES,
    Export,
    digest,
    publish,
    schedule_files,
)
from fockstack.export.lines import LinesInUse
from fockstack.export.pitfalls import warn_of_pitfalls
from fockstack.export.rendering import render
from fockstack.export.reset import RESET_US, default_wait_us, with_active_reset
from fockstack.export.target import Target
from fockstack.export.targets.laboneq import LabOneQ
from fockstack.export.targets.openpulse import OpenPulse
from fockstack.export.targets.qblox import Qblox
from fockstack.export.targets.qick import Qick
from fockstack.export.targets.qick_board import STAND_INS, BoardLike
from fockstack.export.targets.qua import Qua
from fockstack.export.targets.qua_lab import ConfigLike, LabQua
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule

_TARGETS: dict[str, Callable[[], Target]] = {
    kind.name: kind for kind in (Qua, LabOneQ, Qblox, OpenPulse, Qick)
}


@checks_options
def export_schedule(
    schedule: ScheduleLike | Sequence[ScheduleLike],
    to: str,
    folder: PathLike,
    *,
    wiring: Wiring | PathLike | None = None,
    config: ConfigLike | None = None,
    board: BoardLike | None = None,
    shots: int = 1000,
    reset_us: float | None = None,
    active_reset: bool = False,
    reset_photons: int | None = None,
    check: bool = True,
) -> Export:
    """Write a schedule, or many, as one program for a control system.

    Args:
        schedule: A schedule, a compilation, or the path of a schedule file. With a list of them,
            each shot plays them all in turn, and they share their waveforms.
        to: "qua", "laboneq", "qblox", "qick" or "openpulse".
        folder: Where the files go. An earlier export's files there are replaced.
        wiring: The lab's wiring, or its file. By default the lines get placeholder ports.
        config: For QUA, the lab's own config as a dict or a JSON file. Our pulses are added to a
            copy of it, and the wiring then only names its elements.
        board: For QICK, the JSON file of `soccfg.dump_cfg()` or its data. By default a stand-in.
        shots: How often each schedule is repeated.
        reset_us: The wait after each schedule. By default it is five times the longest T1 of the
            elements in use that no active reset has cleared.
        active_reset: Whether to end each schedule by resetting its ancillas with feedback, and
            its modes through sidebands or couplers where the device has them.
        reset_photons: The most photons that the active reset takes from a mode. By default it is
            the highest level of a variable.
        check: Whether the vendor's package must accept the program too.

    Returns:
        The manifest, which is also saved in the folder as export.json.

    Raises:
        InputError: If an option or the wiring is wrong, or the folder cannot be written.
        CompileError: If the schedule does not fit the control system.

    Examples:
        >>> import tempfile
        >>> compiled = fockstack.compile_problem("examples/edge.col", 2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     made = fockstack.export_schedule(compiled, "openpulse", folder, check=False)
        >>> sorted(made.files)
        ['program.extern.qasm', 'program.qasm', 'schedule.json', 'wiring.toml']
    """
    target = target_named(to, board, config)
    limits.SHOTS.check_whole(shots, "shots")
    shots = int(shots)  # JSON takes no NumPy integer.
    if check and importlib.util.find_spec(target.package) is None:
        raise InputError(
            f"checking a {to} program needs the vendor's package: pip install 'fockstack[{to}]'. "
            "--no-check exports with our own checks alone"
        )
    if reset_us is not None:
        RESET_US.check(reset_us, "the reset wait in µs")
    if reset_photons is not None and not active_reset:
        raise InputError(
            f"reset_photons is {reset_photons}, but there is no active reset to use it"
        )
    schedules, waits_ns = [], []
    for one in _as_schedules(schedule):
        reset = with_active_reset(one, reset_photons) if active_reset else None
        schedules.append(reset.schedule if reset else one)
        waits_ns.append(
            1e3 * (reset_us or default_wait_us(schedules[-1], reset.elements if reset else ()))
        )
    wires, completed, program, contents = render(schedules, target, wiring, shots, waits_ns)
    texts = [one.model_dump_json(exclude_none=True) + "\n" for one in schedules]
    contents |= dict(zip(schedule_files(len(texts)), texts, strict=True))
    identity = digest(f"{''.join(texts)} {to} {shots}".encode())[:16]
    if "program.json" in contents:
        header = {"format": "fockstack.acquisitions", "version": 1, "export": identity}
        contents["program.json"]["header"] = header
    files = {name: _encoded(data) for name, data in contents.items()}
    files["wiring.toml"] = wires.to_toml().encode()
    export = Export(
        id=identity,
        target=to,
        shots=shots,
        schedules=len(schedules),
        origin_ns=program.origin_ns,
        period_ns=program.period_ns,
        shift_ns=round(max((drive.shift_ns for drive in program.drives), default=0), 6),
        channels={drive.label: drive.name for drive in program.drives},
        readouts={tone.label: tone.name for tone in program.tones},
        usage=tuple(program.limits.usage),
        files={name: digest(content) for name, content in sorted(files.items())},
    )
    files[MANIFEST] = _encoded(export.to_data())
    inputs = {"wiring.toml": wiring, "config.json": config, "board.json": board}
    publish(Path(folder), files, lambda staged: _check(target, staged) if check else None, inputs)
    warn_of_pitfalls(schedules, program, target, completed)
    if to == "qick" and board in (None, *STAND_INS):
        warn("this program is fitted to a stand-in board; pass your own with --board to run it")
    return export


@checks_options
def default_wiring(device: Device | PathLike, to: str, *, board: BoardLike | None = None) -> Wiring:
    """A wiring of every line of a device, with placeholder ports, as a start for your own.

    Args:
        device: A device, a built-in name or a device file.
        to: The control system, as for `export_schedule`.
        board: For QICK, the JSON file of `soccfg.dump_cfg()`.

    Returns:
        A port for each line, and a local oscillator that reaches it.

    Raises:
        CompileError: If the control system has too few ports.

    Examples:
        >>> sorted(fockstack.default_wiring("yale-snap", "qblox").readouts)
        ['q0']
    """
    device = load_device(device)
    driven = [name for name, channel in device.channels.items() if channel.full_scale_mhz]
    return wire_up(device, target_named(to, board), LinesInUse(driven, list(device.ancillas)))


@checks_options
def device_for(device: Device, to: str, *, board: BoardLike | None = None) -> Device:
    """Put a device's timing on a control system's clock, so that pulses need no resampling.

    Args:
        device: The device to compile for.
        to: The control system, as for `export_schedule`.
        board: For QICK, the JSON file of `soccfg.dump_cfg()`.

    Returns:
        The same device, with the nearest `timing.step_ns` that the control system can play.

    Raises:
        InputError: If the control system or the board is not known.
    """
    step_ns = target_named(to, board).compiler_step_ns(device.timing.step_ns)
    if step_ns == device.timing.step_ns:
        return device
    steps = max(round(device.timing.displacement_ns / step_ns), 1)
    timing = {"timing.step_ns": step_ns, "timing.displacement_ns": math.floor(steps * step_ns)}
    return replace_values(device, timing)


def target_named(name: str, board: BoardLike | None, config: ConfigLike | None = None) -> Target:
    if name not in _TARGETS:
        known = f"must be one of {', '.join(_TARGETS)}{suggestion(name, _TARGETS)}"
        raise InputError(f"the target is {name!r}, but {known}")
    if board is not None and name != "qick":
        raise InputError(f"a board description is for qick, but the target is {name}")
    if config is not None and name != "qua":
        raise InputError(f"a config is for qua, but the target is {name}")
    if config is not None:
        return LabQua(config)
    return _TARGETS[name]() if board is None else Qick(board)


def _as_schedules(given: ScheduleLike | Sequence[ScheduleLike]) -> list[Schedule]:
    many = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    limits.Limit(1, MOST_SCHEDULES).check(len(many), "the number of schedules")
    schedules = [as_schedule(one) for one in many]
    for number, schedule in enumerate(schedules):
        if not schedule.body and not schedule.readout:
            which = f"schedule {number}" if len(many) > 1 else "the schedule"
            raise InputError(f"{which} has no pulse and no acquisition, so there is no program")
    return schedules


def _encoded(content: Any) -> bytes:
    return (content if isinstance(content, str) else json.dumps(content) + "\n").encode()


def _check(target: Target, folder: Path) -> None:
    # Some packages greet on standard output, or warn of their own dependencies.
    with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("default", FockstackWarning)
        for _ in track([target], f"checking with {target.package}"):
            try:
                target.check(folder)
            except Exception as error:  # Each vendor raises kinds of its own.
                raise CompileError(
                    f"{target.package} rejects the program: {type(error).__name__}: {error}"
                ) from error
