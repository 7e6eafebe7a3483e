"""A run of NDAR that can be asked, told, saved and taken up again."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from fockstack.common.display import Displayed
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_bytes, write_atomically
from fockstack.common.models import FrozenDict
from fockstack.common.progress import track
from fockstack.devices.model import Device
from fockstack.ndar.analysis.controls import Comparison, compare
from fockstack.ndar.levels import to_values
from fockstack.ndar.loop import Loop
from fockstack.ndar.receipts import check_counts
from fockstack.ndar.record import RECORD_NAME, Batch, Plan, Receipt, Record
from fockstack.ndar.rounds import Round
from fockstack.ndar.samplers.protocol import Sampler, Shots
from fockstack.ndar.settings import Settings
from fockstack.ndar.setup import Setup, require_room
from fockstack.problems.problem import Problem
from fockstack.pulses.counts import Counts
from fockstack.pulses.schedule import Schedule
from fockstack.qaoa.gauges import GaugeRule


class Run(Displayed):
    """`ask` for a schedule and `tell` its counts, until the run has `stopped`.

    It comes from `start` or `load`, or finished from `solve`. With a folder, each step is saved
    whole or not at all: the next schedule is written first, and then the record that names it.
    """

    def __init__(self, setup: Setup, record: Record, folder: Path | None) -> None:
        self._setup, self._record, self.folder = setup, record, folder
        self._digest = record.plan.digest()
        self._on_disk = self._read_disk()

    @classmethod
    def start(
        cls, problem: Any, k: int | None = None, *, folder: PathLike | None = None, **options: Any
    ) -> Self:
        """Begin a run whose counts come from outside. The options are those of `ndar start`."""
        if (sampler := options.pop("sampler", None)) is not None:
            raise InputError(f"sampler is {sampler!r}, but this run is told its counts; use solve")
        return cls._open(Setup.of(problem, k, sampler="lab", **options), folder)

    @classmethod
    def load(cls, folder: PathLike, *, gauge: GaugeRule | None = None) -> Self:
        """The run in a folder. A gauge rule of your own is not saved, so pass it again."""
        path = Path(folder) / RECORD_NAME
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no {RECORD_NAME}")
        record = Record.load(path)
        own_rule = gauge if record.plan.settings.gauge == "own" else None
        return cls(replace(record.setup(path), own_rule=own_rule), record, Path(folder))

    def ask(self) -> Schedule:
        """The schedule to play next. Its `info` has its `tag`, `round` and `shots`."""
        return self._schedule(self._waiting())

    def tell(self, counts: Counts | PathLike | Mapping[str, Any], round: int | None = None) -> None:
        """Take in the counts of the schedule last asked for, or refuse them and change nothing.

        Counts with no tag or round of their own need `round`.
        """
        pending, names, source = self._waiting(), self.problem.names, "the counts"
        if isinstance(counts, Mapping):
            counts = Counts.from_data(counts)
        elif not isinstance(counts, Counts):
            source, counts = str(counts), Counts.load(counts, names)
        try:
            check_counts(counts, round, pending, self._record.received)
        except InputError as error:
            raise InputError(f"{error} ({source})") from None
        require_room(self.problem, counts.shots)
        shots = Shots(to_values(pending.gauge, counts.levels(len(names), source)))
        receipt = Receipt(tag=pending.tag, digest=counts.digest)
        loop = self._loop.told(pending.request(), shots)
        self._move_to(loop, received=(*self._record.received, receipt))

    @property
    def problem(self) -> Problem:
        return self._setup.problem

    @property
    def device(self) -> Device | None:
        return self._setup.device

    @property
    def settings(self) -> Settings:
        return self._setup.settings

    @property
    def history(self) -> tuple[Round, ...]:
        return self._record.history

    @property
    def controls(self) -> Comparison | None:
        """Set once the run has stopped."""
        return self._record.controls

    @property
    def stopped(self) -> str | None:
        """The option that ended the run: "iterations", "patience" or "target_value"."""
        return self._loop.stopped

    @property
    def best_value(self) -> float | None:
        """None until there is a valid shot."""
        return best.best if (best := self._loop.best) else None

    @property
    def assignment(self) -> dict[str, int] | None:
        """The best assignment, by the variables' names."""
        found = best.assignment if (best := self._loop.best) else None
        return dict(zip(self.problem.names, found, strict=True)) if found else None

    @property
    def schedule(self) -> Schedule | None:
        """The schedule that the run waits for, or else its last one; None if it plays none."""
        latest = self._record.latest
        return self._schedule(latest) if latest and self.settings.on_device else None

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        pending = None if self.stopped else self._record.latest
        rounds = (*self.history, *self._record.trials)
        waiting = pending and pending.model_dump(include={"round", "tag", "shots"})
        if waiting and pending and self.folder and self.settings.on_device:
            waiting["schedule"] = str(self.folder / pending.file_name)
        return {
            "best_value": self.best_value,
            "assignment": self.assignment,
            "history": [found.summary() for found in self.history],
            "shots": sum(found.spent for found in rounds),
            "stopped": self.stopped,
            "sampler": self.settings.sampler,
            "device": self.device and self.device.name,
            "controls": self.controls and self.controls.model_dump(mode="json"),
            "next": waiting,
        }

    @classmethod
    def _open(cls, setup: Setup, folder: PathLike | None) -> Self:
        """A new run, or the same run where the folder left it, perhaps with new stopping rules."""
        record, path = Record(plan=Plan.of(setup)), None if folder is None else Path(folder)
        if path and (path / RECORD_NAME).exists():
            saved = cls.load(path)
            if difference := saved._record.plan.difference(record.plan):
                remedy = "give the same options to resume it, or choose another folder"
                raise InputError(f"{path} holds a run with {difference}; {remedy}")
            plan = saved._record.plan.model_copy(update={"settings": setup.settings})
            record = saved._record.model_copy(update={"plan": plan})
            setup = replace(setup, angles=saved._setup.angles)
        run = cls(setup, record, path)
        run._move_to(run._loop)
        return run

    def _finish(self, sampler: Sampler, seeds: int | None) -> None:
        """Sample until the run stops; then the full comparison, if it has `seeds`."""
        for _ in track(itertools.takewhile(lambda _: not self.stopped, itertools.count()), "round"):
            for _ in range(len(self._record.trials), self.settings.trials + 1):
                assert self._record.latest
                request = self._record.latest.request()
                self._move_to(self._loop.told(request, sampler.sample(request)))
        if seeds:
            self._move_to(self._loop, controls=compare(self._loop, seeds))

    @property
    def _loop(self) -> Loop:
        return Loop(self._setup, self.history, self._record.trials)

    def _waiting(self) -> Batch:
        if self.settings.sampler != "lab":
            sampler = f"the {self.settings.sampler} sampler"
            raise InputError(f"this run takes its shots from {sampler}; resume it with solve")
        if self.stopped or not self._record.latest:
            rule = f"its rule {self.stopped} ended it after round {len(self.history)}"
            raise InputError(f"the run takes no more counts: {rule}")
        return self._record.latest

    def _move_to(self, loop: Loop, **changes: Any) -> None:
        """Whatever can fail comes before anything changes."""
        record, place = self._record, (len(loop.history) + 1, len(loop.trials) + 1)
        latest, controls = record.latest, None
        if loop.stopped:
            controls = record.controls or compare(loop)
        elif not latest or (latest.round, latest.trial or 1) != place:
            trial = place[1] if self.settings.trials else None
            latest = Batch.of(loop.ask(), trial, self._digest)
        state = {"history": loop.history, "trials": loop.trials, "latest": latest}
        record = record.model_copy(update={**state, "controls": controls, **changes})
        if self.folder:
            self._save(self.folder, record)
        self._record = record

    def _save(self, folder: Path, record: Record) -> None:
        latest, schedule = record.latest, None
        assert latest
        path = folder / latest.file_name
        if self.settings.on_device and (latest is not self._record.latest or not path.exists()):
            schedule = self._schedule(latest)
        if self._read_disk() != self._on_disk:
            raise InputError(f"another process has moved the run on; load it again ({folder})")
        if schedule:
            schedule.save(path)
        content = (record.model_dump_json(exclude_none=True) + "\n").encode()
        write_atomically(folder / RECORD_NAME, content)
        self._on_disk = content

    def _read_disk(self) -> bytes | None:
        path = self.folder and self.folder / RECORD_NAME
        return read_bytes(path) if path and path.exists() else None

    def _schedule(self, batch: Batch) -> Schedule:
        """The one that was saved, where there is one: that is what the lab plays."""
        path = self.folder and self.folder / batch.file_name
        if path and batch is self._record.latest and path.exists():
            schedule = Schedule.load(path)
            if schedule.info.get("tag") == batch.tag:
                return schedule
        schedule = self._setup.schedule(batch.request())
        info = {**schedule.info, **batch.model_dump(include={"tag", "round", "shots"})}
        return schedule.model_copy(update={"info": FrozenDict(info)})
