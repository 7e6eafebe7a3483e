"""An acquisition function that plays schedules on a connection that the lab has opened."""

import importlib
import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError, InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.export.acquisitions import Raw, read_results, read_run
from fockstack.export.exporting import export_schedule, target_named
from fockstack.export.lines import readings_of
from fockstack.export.targets.qua_lab import ConfigLike
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule


class ConnectedLab:
    """An acquisition function for `calibrate` that plays schedules on the lab's own rack.

    A sweep is one upload if it fits, and is otherwise halved until the parts do. Fockstack opens
    and closes no connection. This has been tried only on simulators and mocks.

    Args:
        connection: What the lab has connected. For "qua" it is a `QuantumMachinesManager`, for
            "laboneq" a `Session`, for "qblox" each `Cluster` under its address in the wiring, and
            for "qick" the pair `(soc, soccfg)`. For "openpulse" it is a function that runs the
            text of a program and returns its outputs by name.
        to: The control system, as for `export_schedule`.
        wiring: The lab's wiring or its file, with a threshold for each readout.
        config: For QUA, the lab's own config as a dict or a JSON file.
        reset_us: The wait after each shot, as for `export_schedule`.
        active_reset: Whether each shot ends in an active reset.
        reset_photons: The most photons that the active reset takes from a mode.

    Attributes:
        uploads: How many programs have been run.
    """

    @checks_options
    def __init__(
        self,
        connection: Any,
        to: str,
        wiring: Wiring | PathLike,
        *,
        config: ConfigLike | None = None,
        reset_us: float | None = None,
        active_reset: bool = False,
        reset_photons: int | None = None,
    ) -> None:
        board = None
        if to == "qick":
            if not (isinstance(connection, Sequence) and len(connection) == 2):
                raise InputError("the connection to a qick board must be the pair (soc, soccfg)")
            board = json.loads(connection[1].dump_cfg())
        target_named(to, board, config)
        self._connection, self._to, self.uploads = connection, to, 0
        self._wiring = wiring if isinstance(wiring, Wiring) else Wiring.load(wiring)
        self._options: dict[str, Any] = {"config": config, "board": board, "reset_us": reset_us}
        self._options |= {"active_reset": active_reset, "reset_photons": reset_photons}

    def __call__(self, schedules: Sequence[ScheduleLike], shots: int) -> Array:
        """For each schedule, the share of the kept shots whose last reading is not 0."""
        shares = []
        for number, found in enumerate(self.results(schedules, shots)):
            if not found.size:
                raise InputError(f"schedule {number} has no reading, or no shot of it was kept")
            shares.append(np.mean(found[:, -1] > 0))
        return np.array(shares)

    def results(self, schedules: Sequence[ScheduleLike], shots: int) -> list[Array]:
        """Play the schedules, and return the result of every reading.

        Args:
            schedules: Schedules, compilations or paths, all for one machine.
            shots: How often to play each.

        Returns:
            For each schedule, 0, 1 or 2 in an array of shape (kept shots, readings), with the
            readings in the order of their times. Those of an active reset are left out.

        Raises:
            InputError: If a readout has no threshold in the wiring.
            CompileError: If a schedule does not fit the control system even by itself.
        """
        waiting, found = [as_schedule(schedule) for schedule in schedules], list[Array]()
        for read in (read for schedule in waiting for read in readings_of(schedule)):
            wire = self._wiring.readouts.get(read.acquire)
            if key := wire.missing_threshold(read.states) if wire else "threshold":
                raise InputError(
                    f"readouts.{read.acquire}.{key} is missing, so its results could not be told "
                    "apart (the wiring)"
                )
        for folder, raw, batch in self._runs(waiting, shots):
            parts = zip(batch, read_results(folder, raw), strict=True)
            found += [results[:, : len(readings_of(schedule))] for schedule, results in parts]
        return found

    def iq(self, schedules: Sequence[ScheduleLike], shots: int) -> Array:
        """Play the schedules, and return their last readings before any threshold.

        Args:
            schedules: Schedules, compilations or paths, each with a reading.
            shots: How often to play each.

        Returns:
            I + iQ in the units of the wiring's thresholds, of shape (schedules, shots).

        Raises:
            InputError: If a schedule has no reading.
            CompileError: If a schedule does not fit the control system even by itself.
        """
        waiting, found = [as_schedule(schedule) for schedule in schedules], []
        if not all(map(readings_of, waiting)):
            raise InputError("a schedule has no reading, so it has no result to return")
        for folder, raw, batch in self._runs(waiting, shots):
            run = read_run(folder, raw)
            parts = zip(batch, run.split(run.values), strict=True)
            found += [values[:, len(readings_of(schedule)) - 1] for schedule, values in parts]
        return np.array(found)

    def _runs(
        self, schedules: list[Schedule], shots: int
    ) -> Iterator[tuple[Path, Raw, list[Schedule]]]:
        """Each upload's folder, its results unless they are saved there, and its schedules."""
        done, size = 0, len(schedules)
        while batch := schedules[done : done + size]:
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    options = {"wiring": self._wiring, "shots": shots, **self._options}
                    export_schedule(batch, self._to, scratch, check=False, **options)
                except CompileError:
                    if len(batch) == 1:
                        raise
                    size = -(-len(batch) // 2)
                    continue
                raw = self._run(Path(scratch))
                done, self.uploads = done + len(batch), self.uploads + 1
                yield Path(scratch), raw, batch

    def _run(self, folder: Path) -> Raw:
        if self._to == "openpulse":
            outputs: Raw = self._connection((folder / "program.qasm").read_text(encoding="utf-8"))
            return outputs
        driver = importlib.import_module(f"fockstack.export.drivers.{self._to}")
        driver.run(*(self._connection if self._to == "qick" else [self._connection]), folder)
        return None
