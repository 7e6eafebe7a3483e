"""What a calibration has acquired so far, so that a run that was cut short can be resumed."""

import datetime
import hashlib
import json
from pathlib import Path
from typing import Literal, Self

import numpy as np

from fockstack.calibration.experiments.sweep import Experiment
from fockstack.common.arrays import Array
from fockstack.common.errors import warn
from fockstack.common.files.access import PathLike, read_json, write_atomically
from fockstack.common.models import Model, Number, Table
from fockstack.devices.values import list_values


class Acquired(Model):
    """The shares that read 1, or with `q`, the I and Q of every shot in a row."""

    routine: str
    date: str
    values: tuple[Number, ...]
    q: tuple[Number, ...] | None = None


class Journal(Model):
    """Results by a digest of what was played. Fits are deterministic, so a run that is given the
    same results makes the same schedules again, up to the point where it stopped.
    """

    format: Literal["fockstack.calibration-journal"]
    version: Literal[1]
    finished: bool = False
    acquired: Table[Acquired]

    @classmethod
    def open(cls, path: PathLike | None) -> Self:
        """A file that is missing, or whose run was finished, starts a new journal."""
        if path is not None and Path(path).exists():
            journal = cls.from_data(read_json(path), str(path))
            if not journal.finished:
                return journal
        empty = {"format": "fockstack.calibration-journal", "version": 1, "acquired": {}}
        return cls.from_data(empty, "a new journal")

    def find(self, key: str) -> Array | None:
        if (entry := self.acquired.get(key)) is None:
            return None
        if entry.date != datetime.date.today().isoformat():
            warn(f"{entry.routine} is not measured again, but taken from the run of {entry.date}")
        return np.array(entry.values) if entry.q is None else entry.values + 1j * np.array(entry.q)

    def with_result(self, key: str, routine: str, result: Array) -> Self:
        entry = Acquired(
            routine=routine,
            date=datetime.date.today().isoformat(),
            values=tuple(result.real.ravel().tolist()),
            q=tuple(result.imag.ravel().tolist()) if np.iscomplexobj(result) else None,
        )
        return self.model_copy(update={"acquired": {**self.acquired, key: entry}})

    def save(self, path: PathLike | None) -> None:
        if path is not None:
            write_atomically(path, json.dumps(self.to_data()) + "\n")


def digest(experiment: Experiment, shots: int) -> str:
    """Of the pulses, and of the device's values, which set their carriers and gains."""
    values = [(value.path, value.value) for value in list_values(experiment.schedules[0].device)]
    played = [(schedule.body, schedule.readout) for schedule in experiment.schedules]
    return hashlib.sha256(repr((shots, values, played)).encode()).hexdigest()[:32]
