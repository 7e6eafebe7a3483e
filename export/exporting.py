"""From a schedule to a folder that a lab can run."""

import importlib.util
import json
import math
import sys
import warnings
from collections.abc import Callable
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
from fockstack.export.fitting import fit, lines_of
from fockstack.export.folder import MANIFEST, Export, digest, publish
from fockstack.export.pitfalls import warn_of_pitfalls
from fockstack.export.ports import check_wiring
from fockstack.export.program import Program
from fockstack.export.target import Target
from fockstack.export.targets.laboneq import LabOneQ
from fockstack.export.targets.openpulse import OpenPulse
from fockstack.export.targets.qblox import Qblox
from fockstack.export.targets.qick import Qick
from fockstack.export.targets.qick_board import STAND_INS
from fockstack.export.targets.qua import Qua
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule

_RESET_LIFETIMES = 5
_RESET_US = limits.Limit(1, 10_000_000)
_TARGETS: dict[str, Callable[[], Target]] = {
    kind.name: kind for kind in (Qua, LabOneQ, Qblox, OpenPulse, Qick)
}


@checks_options
def export_schedule(
    schedule: ScheduleLike,
    to: str,
    folder: PathLike,
    *,
    wiring: Wiring | PathLike | None = None,
    board: PathLike | None = None,
    shots: int = 1000,
    reset_us: float | None = None,
    check: bool = True,
) -> Export:
    """Write a schedule as a program for a control system.

    Args:
        schedule: A schedule, a compilation, or the path of a schedule file.
        to: "qua", "laboneq", "qblox", "qick" or "openpulse".
        folder: Where the files go. An earlier export's files there are replaced.
        wiring: The lab's wiring, or its file. By default the lines get placeholder ports.
        board: For QICK, the JSON file of `soccfg.dump_cfg()`. By default a stand-in board.
        shots: How often the schedule is repeated.
        reset_us: The wait after each shot, by default five times the longest T1 in use.
        check: Whether the vendor's package must accept the program too.

    Returns:
        The manifest, which is also saved in the folder as export.json.

    Raises:
        InputError: If an option or the wiring is wrong, or the folder cannot be written.
        CompileError: If the schedule does not fit the control system.

    Example:
        >>> import tempfile
        >>> compiled = fockstack.compile_problem("examples/edge.col", 2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     made = fockstack.export_schedule(compiled, "openpulse", folder, check=False)
        >>> sorted(made.files)
        ['program.qasm', 'schedule.json', 'wiring.toml']
    """
    target = _target(to, board)
    limits.SHOTS.check_whole(shots, "shots")
    shots = int(shots)  # JSON takes no NumPy integer.
    if check and importlib.util.find_spec(target.package) is None:
        raise InputError(
            f"checking a {to} program needs the vendor's package: pip install 'fockstack[{to}]'. "
            "--no-check exports with our own checks alone"
        )
    schedule = as_schedule(schedule)
    if not schedule.body and not schedule.readout:
        raise InputError("the schedule has no pulse and no acquisition, so there is no program")
    reset_us = _reset_us(schedule) if reset_us is None else reset_us
    _RESET_US.check(reset_us, "the reset wait in µs")
    wires, program, contents = _render(schedule, target, wiring, shots, 1e3 * reset_us)
    contents["schedule.json"] = schedule.model_dump_json(exclude_none=True) + "\n"
    identity = digest(f"{contents['schedule.json']} {to} {shots}".encode())[:16]
    if "program.json" in contents:
        header = {"format": "fockstack.acquisitions", "version": 1, "export": identity}
        contents["program.json"]["header"] = header
    files = {name: _encoded(data) for name, data in contents.items()}
    files["wiring.toml"] = wires.to_toml().encode()
    export = Export(
        id=identity,
        target=to,
        shots=shots,
        origin_ns=program.origin_ns,
        period_ns=program.period_ns,
        shift_ns=round(max((drive.shift_ns for drive in program.drives), default=0), 6),
        channels={drive.label: drive.name for drive in program.drives},
        readouts={tone.label: tone.name for tone in program.tones},
        usage=tuple(program.limits.usage),
        files={name: digest(content) for name, content in sorted(files.items())},
    )
    files[MANIFEST] = _encoded(export.to_data())
    own = None if wiring is None or isinstance(wiring, Wiring) else Path(wiring)
    publish(Path(folder), files, lambda staged: _check(target, staged) if check else None, own)
    warn_of_pitfalls(schedule, target, wires)
    if to == "qick" and board in (None, *STAND_INS):
        warn("this program is fitted to a stand-in board; pass your own with --board to run it")
    return export


@checks_options
def default_wiring(device: Device | PathLike, to: str, *, board: PathLike | None = None) -> Wiring:
    """A wiring of every line of a device, with placeholder ports, as a start for your own.

    Args:
        device: A device, a built-in name or a device file.
        to: The control system, as for `export_schedule`.
        board: For QICK, the JSON file of `soccfg.dump_cfg()`.

    Returns:
        A port for each line, and a local oscillator that reaches it.

    Raises:
        CompileError: If the control system has too few ports.

    Example:
        >>> sorted(fockstack.default_wiring("yale-snap", "qblox").readouts)
        ['q0']
    """
    device = load_device(device)
    driven = {name for name, channel in device.channels.items() if channel.full_scale_mhz}
    return wire_up(device, _target(to, board), driven, device.ancillas)


@checks_options
def device_for(device: Device, to: str, *, board: PathLike | None = None) -> Device:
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
    step_ns = _target(to, board).compiler_step_ns(device.timing.step_ns)
    if step_ns == device.timing.step_ns:
        return device
    steps = max(round(device.timing.displacement_ns / step_ns), 1)
    timing = {"timing.step_ns": step_ns, "timing.displacement_ns": math.floor(steps * step_ns)}
    return replace_values(device, timing)


def _target(name: str, board: PathLike | None) -> Target:
    if name not in _TARGETS:
        known = f"must be one of {', '.join(_TARGETS)}{suggestion(name, _TARGETS)}"
        raise InputError(f"the target is {name!r}, but {known}")
    if board is not None and name != "qick":
        raise InputError(f"a board description is for qick, but the target is {name}")
    return _TARGETS[name]() if board is None else Qick(board)


def _wiring_for(schedule: Schedule, target: Target, given: Wiring | PathLike | None) -> Wiring:
    plays, reads = lines_of(schedule)
    if given is None:
        return wire_up(schedule.device, target, plays, reads)
    wiring = given if isinstance(given, Wiring) else Wiring.load(given)
    source = "the wiring" if wiring is given else given
    check_wiring(wiring, target, str(source))
    for table, needed in (("channels", plays), ("readouts", reads)):
        for name in needed:
            if name not in getattr(wiring, table):
                raise InputError(f"{table}.{name} is missing, but the schedule uses it ({source})")
    return wiring


def _render(
    schedule: Schedule, target: Target, given: Wiring | PathLike | None, shots: int, reset_ns: float
) -> tuple[Wiring, Program, dict[str, Any]]:
    refusals = []
    for variant in (target, *target.alternatives()):
        try:
            wiring = _wiring_for(schedule, variant, given)
            program = fit(schedule, variant, wiring, shots, reset_ns)
            return wiring, program, variant.render(program)
        except CompileError as error:
            refusals.append(error)
    raise refusals[0]


def _reset_us(schedule: Schedule) -> float:
    device, (plays, reads) = schedule.device, lines_of(schedule)
    used = {name for channel in (*plays, *reads) for name in device.channels[channel].elements}
    longest_us = _RESET_LIFETIMES * max(device.element(name).t1_us for name in used)
    return min(max(longest_us, _RESET_US.least), _RESET_US.most)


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
