"""Running one point, and the file that keeps its result."""

from pathlib import Path
from typing import Literal, Self

from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import read_json, write_atomically
from fockstack.common.models import Count, Model, Number, check_version
from fockstack.ndar.analysis.controls import compare
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup
from fockstack.ndar.sweeps.grid import Point
from fockstack.problems.problem import Label, labelled

_VERSION = 1


class Figures(Model):
    """The table's columns for one run. Those of its best shot are None if none was valid."""

    best_value: Number | None = None
    uniform_best: Number | None = None
    """The mean best of NDAR with no circuit, at as many samples."""
    best_round: Count | None = None
    rounds: Count
    samples: Count
    first_mean: Number | None = None
    last_mean: Number | None = None
    leaked_share: Number
    estimated_fidelity: Number | None = None
    assignment: tuple[Label, ...] | None = None


class Finished(Model):
    format: Literal["fockstack.sweep-point"] = "fockstack.sweep-point"
    version: Literal[1] = 1
    key: str
    figures: Figures
    warnings: tuple[str, ...] = ()

    def save(self, folder: Path) -> None:
        write_atomically(_path(folder, self.key), self.model_dump_json(exclude_none=True) + "\n")

    @classmethod
    def find(cls, folder: Path, key: str) -> Self | None:
        """None if the point has yet to run, or its file is damaged."""
        path, data = _path(folder, key), None
        if not path.exists():
            return None
        try:
            data = read_json(path)
            found = cls.from_data(data, str(path))
        except InputError:
            check_version(data, _VERSION, str(path))
        else:
            if found.key == key:
                return found
        warn(f"{path} is damaged, so its point runs again")
        return None


def run_point(point: Point) -> Figures:
    """What `solve` finds with the point's options."""
    setup = Setup.of(point.problem, device=point.device, **point.settings.model_dump())
    loop = Loop(setup).finished(make_sampler(setup))
    best, rounds, fidelity = loop.best, loop.history, None
    if setup.settings.on_device:
        # Its last digits depend on whether this process compiled its kernels or loaded them.
        fidelity = round(setup.compiler(setup.angles).compile().estimated_fidelity, 9)
    return Figures(
        best_value=best.best if best else None,
        uniform_best=compare(loop).uniform.mean,
        best_round=best.round if best else None,
        rounds=len(rounds),
        samples=sum(found.spent for found in rounds),
        first_mean=rounds[0].mean,
        last_mean=rounds[-1].mean,
        leaked_share=sum(found.leaked for found in rounds)
        / max(sum(found.shots - found.rejected for found in rounds), 1),
        estimated_fidelity=fidelity,
        assignment=labelled(setup.problem, best.assignment) if best and best.assignment else None,
    )


def _path(folder: Path, key: str) -> Path:
    return folder / "points" / f"{key}.json"
