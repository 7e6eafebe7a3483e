"""An export's folder: its manifest, and writing it whole or not at all."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_json
from fockstack.common.models import Count, Model, Name, Number, Table, check_version
from fockstack.export.program import Usage

MANIFEST = "export.json"
MOST_SCHEDULES = 100_000
_OPTIONS = {"wiring.toml": "--wiring", "config.json": "--config", "board.json": "--board"}
"""The files that a lab may edit and pass back."""


class Export(Model):
    """The manifest of an export, saved in its folder as export.json.

    Attributes:
        id: A digest of the schedule, the target and the shots, which the results carry too.
        target: The control system.
        shots: How often each schedule is repeated.
        schedules: How many schedules a shot plays in turn.
        origin_ns: When in the shot the schedule's time zero leaves a port with no cable delay.
        period_ns: The length of a shot, with its reset wait.
        shift_ns: The most that any pulse was moved to reach the grid.
        channels: The channel that each label of the program stands for.
        readouts: The ancilla that each readout label stands for.
        usage: Every limit that was checked, and how much of it the program takes.
        files: The SHA-256 of each file.
    """

    format: Literal["fockstack.export"] = "fockstack.export"
    version: Literal[1] = 1
    id: Name
    target: Name
    shots: Count
    schedules: Annotated[Count, Field(ge=1, le=MOST_SCHEDULES, exclude_if=lambda n: n == 1)] = 1
    origin_ns: Number
    period_ns: Number
    shift_ns: Number
    channels: Table[str]
    readouts: Table[str]
    usage: tuple[Usage, ...]
    files: Table[str] = Field(default_factory=dict)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Read the manifest of an export.

        Args:
            folder: The folder of the export.

        Returns:
            The manifest.

        Raises:
            InputError: If the folder holds no export.
        """
        path = Path(folder) / MANIFEST
        data = read_json(path)
        check_version(data, 1, str(path))
        return cls.from_data(data, str(path))


def schedule_files(count: int) -> list[str]:
    return ["schedule.json"] if count == 1 else [f"schedule-{n}.json" for n in range(count)]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def publish(
    folder: Path,
    files: Mapping[str, bytes],
    check: Callable[[Path], None],
    inputs: Mapping[str, object],
) -> None:
    """Write and `check` the files aside, then move them in, over an earlier export's alone.

    `inputs` has what the user gave for some of the files. Where that is the file in the folder
    itself, a wiring stays as it is, and the others are written again with all that they held.
    """
    try:
        paths = {name: Path(x) for name, x in inputs.items() if isinstance(x, str | os.PathLike)}
        given = {
            name for name, path in paths.items() if path.resolve() == (folder / name).resolve()
        }
        earlier, kept = _earlier_files(folder) | given, given & {"wiring.toml"}
        for name, content in files.items():
            path = folder / name
            if path.exists() and name not in earlier and path.read_bytes() != content:
                other = f", or pass it with {_OPTIONS[name]}" if name in _OPTIONS else ""
                raise InputError(
                    f"{path} is not as an export left it, and would be replaced; move it away or "
                    f"choose another folder{other}"
                )
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        staged = existing / f".{uuid.uuid4().hex}.part"
        staged.mkdir()
        try:
            for name, content in files.items():
                (staged / name).write_bytes(content)
            check(staged)
            if existing != folder:
                folder.parent.mkdir(parents=True, exist_ok=True)
                staged.rename(folder)
                return
            for name in earlier - kept - set(files):
                (folder / name).unlink()
            for name in sorted(set(files) - kept, key=lambda name: name == MANIFEST):
                os.replace(staged / name, folder / name)
        finally:
            shutil.rmtree(staged, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None


def _earlier_files(folder: Path) -> set[str]:
    """The files that an earlier export wrote there, and that nobody has changed since."""
    with suppress(InputError):
        listed = Export.load(folder).files
        found = (path for path in folder.iterdir() if path.name in listed and path.is_file())
        return {MANIFEST} | {p.name for p in found if digest(p.read_bytes()) == listed[p.name]}
    return set()
