"""Experiments as files, for a lab that plays them by its own means."""

import csv
import io
from collections.abc import Collection
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fockstack.calibration.fits.kinds import KINDS
from fockstack.calibration.run import choose
from fockstack.common.files.access import PathLike, write_atomically
from fockstack.common.options import checks_options
from fockstack.common.progress import track
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device

_HEADINGS = {
    "time": "time (us)",
    "frequency": "detuning (MHz)",
    "amplitude": "amplitude",
    "state": "prepared",
}


@checks_options
def write_experiments(
    device: PathLike | Device, folder: PathLike, *, only: Collection[str] | None = None
) -> list[Path]:
    """Write a folder for each routine, with a schedule for each point and the table `points.csv`.

    Args:
        device: A built-in name, a file or a `Device`.
        folder: Where to write.
        only: The names of the routines. By default, all that the device allows.

    Returns:
        The tables' paths. Their column `population` is left empty, for the results.

    Raises:
        InputError: A routine is unknown, or the folder cannot be written.
    """
    device, tables = load_device(device), []
    for routine in track(choose(device, only), "writing experiments"):
        experiment = routine.experiment(device)
        place = Path(folder) / quote("_".join((routine.name, *routine.target)), safe="")
        headings = [_HEADINGS[axis] for axis in KINDS[routine.kind].axes]
        if headings == ["amplitude"] * 2:
            headings = ["re alpha", "im alpha"]
        results = ["I", "Q"] if routine.needs_single_shots else ["population"]
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["schedule", *headings, *results])
        for index, point in enumerate(np.transpose(experiment.axes)):
            name = f"point{index:03}.json"
            experiment.schedules[index].save(place / name)
            table.writerow([name, *(f"{value:.10g}" for value in point), *[""] * len(results)])
        tables.append(place / "points.csv")
        write_atomically(tables[-1], text.getvalue())
    return tables
