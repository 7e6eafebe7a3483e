"""A run of NDAR that can be asked, told, saved and taken up again."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from fockstack.common.display import Displayed
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_bytes, write_atomically
from fockstack.common.models import FrozenDict
from fockstack.common.options import checks_options
from fockstack.common.progress import track
from fockstack.devices.model import Device
from fockstack.ndar.analysis.controls import Comparison, compare
from fockstack.ndar.levels import to_values
from fockstack.ndar.loop import Loop
from fockstack.ndar.receipts import check_counts, check_levels
from fockstack.ndar.record import RECORD_NAME, Batch, Receipt, Record, RunPlan
from fockstack.ndar.rounds import Round
from fockstack.ndar.samplers.protocol import Sampler, Shots
from fockstack.ndar.settings import Settings, options_in
from fockstack.ndar.setup import Setup, require_room
from fockstack.problems.problem import Label, Problem, labelled
from fockstack.problems.readers.load import ProblemLike
from fockstack.pulses.counts import Counts
from fockstack.pulses.schedule import Schedule
from fockstack.qaoa.angles import LayerAngles
from fockstack.qaoa.gauges import GaugeRule


class Run(Displayed):
    """A run of NDAR: `ask` for a schedule and `tell` its counts, until the run has `stopped`.

    It comes from `start` or `load`, or finished from `solve`. With a folder, each step is saved
    whole or not at all: the next schedule is written first, and then the record that names it.

    Attributes:
        folder: Where the record and the schedules are kept, or None.
    """

    def __init__(self, setup: Setup, record: Record, folder: Path | None) -> None:
        self._setup, self._record, self.folder = setup, record, folder
        self._digest = record.plan.digest()
        self._on_disk = self._read_disk()

    @classmethod
    @checks_options
    def start(
        cls,
        problem: ProblemLike,
        k: int | None = None,
        *,
        folder: PathLike | None = None,
        device: PathLike | Device | None = None,
        layers: int | None = None,
        gamma: LayerAngles | None = None,
        beta: LayerAngles | None = None,
        entangler: str | None = None,
        mixer_gates: str | None = None,
        checks: str | None = None,
        readout: str | None = None,
        warm_start: str | None = None,
        warm_strength: float | None = None,
        encoding: str | None = None,
        xy_mixer: str | None = None,
        gate_damping: float | None = None,
        gauge: str | GaugeRule | None = None,
        gauge_placement: str | None = None,
        target: Sequence[int | str] | None = None,
        attractor: Sequence[int] | int | None = None,
        greedy: str | None = None,
        ties: str | None = None,
        invalid: str | None = None,
        loss: float | None = None,
        first_loss: float | None = None,
        loss_in: str | None = None,
        thermal: float | None = None,
        rates: Sequence[Sequence[float]] | None = None,
        dephasing: float | None = None,
        fidelity: float | None = None,
        shots: int | None = None,
        iterations: int | None = None,
        patience: int | None = None,
        target_value: float | None = None,
        tune_shots: int | None = None,
        tune_steps: int | None = None,
        seed: int | None = None,
        minimise: bool | None = None,
        enforce: str | None = None,
        penalty: float | None = None,
    ) -> Self:
        """Begin a run whose counts come from outside, such as from a lab.

        The options are those of `solve`. One left at None has the default in brackets.

        Args:
            problem: A graph or problem file, a networkx graph or a `Problem`.
            k: The number of colours, for a graph.
            folder: Where to keep the record and the schedules. A run that is there is resumed.
            device: A built-in device, a device file or a `Device` ("grid").
            layers: The number of QAOA layers (1, or as many as there are angles).
            gamma: The cost angle of each layer (optimised).
            beta: The mixer angle of each layer (optimised).
            entangler: The decomposition of two-qudit gates, as in `compile_problem` ("auto").
            mixer_gates: The decomposition of one-qudit gates, likewise ("auto").
            checks: Ancilla checks in the circuit: "auto", "none", "flag" or "reset". Shots that
                they discard count as spent ("auto").
            readout: The scheme of the readout: "auto", "parity", "sideband" or "selective"
                ("auto").
            warm_start: Once there is a target, start near it and mix about that start: "qudit",
                "coherent" or "none" ("none").
            warm_strength: The probability that a warm qudit starts off the target (optimised).
            encoding: "qudit", or on qubits "binary", "gray", "one-hot", "01-hot" or "domain-wall"
                ("qudit").
            xy_mixer: The pairs of values that one-hot and 01-hot mix: "ring" or "complete"
                ("ring").
            gate_damping: The probability that each qubit decays after a CX, in Aer (0).
            gauge: "none", "shift", "swap", "ladder", "cheapest", or a function from the problem and
                the target to each variable's order of values ("ladder").
            gauge_placement: "tables" conjugates every gate, and "mixer" only the last ("auto").
            target: An assignment for the first round to aim at (none).
            attractor: The level that noise pulls to, or one for each variable (0).
            greedy: Aim at the best shot of the last "round", or the "best" so far ("round").
            ties: Among equal shots, "move" off the old target, or take "any" ("move").
            invalid: "correct" or "discard" shots that leaked or are infeasible ("correct").
            loss: The probability of losing each photon before readout (0.8 to 0.975 by the
                problem's size, once there is a target).
            first_loss: The loss of the first round, if it differs.
            loss_in: Lose photons in a "delay" on the device, or in "software" ("delay").
            thermal: The bath's mean photon number, in modelled loss (0).
            rates: In modelled loss, the rate from each level to each level, in place of the
                ladder's and in units of its rate from 1 to 0 (none).
            dephasing: The probability that the ideal sampler dephases a qudit or qubit before each
                mixer (0).
            fidelity: The share of the ideal sampler's shots that are not replaced by uniform ones
                (1).
            shots: Shots in each round (100).
            iterations: The most rounds (20).
            patience: The most rounds in a row without a better value (5).
            target_value: Stop at a value as good as this (none).
            tune_shots: Further shots in each round, spent on re-optimising the angles (0).
            tune_steps: The steps that share those shots, with two trials each (2).
            seed: The seed of every random choice (0).
            minimise: Whether smaller values are better (as the problem says).
            enforce: Keep to constraints by "penalty" or "mixer" (as the problem says).
            penalty: The cost of a broken constraint (as the problem says).

        Returns:
            The run, waiting for the counts of its first schedule.

        Raises:
            InputError: The problem or an option is not valid, or `folder` holds another run.

        Examples:
            >>> run = fockstack.Run.start("examples/edge.col", 2, iterations=1)
            >>> run.tell({"level_counts": {"0,1": 7, "1,1": 3}}, round=1)
            >>> run.best_value, run.stopped
            (1.0, 'iterations')
        """
        return cls._open(Setup.of(problem, k, sampler="lab", **options_in(locals())), folder)

    @classmethod
    def load(cls, folder: PathLike, *, gauge: GaugeRule | None = None) -> Self:
        """Open the run in a folder.

        Args:
            folder: A folder that `solve` or `start` wrote.
            gauge: The run's own gauge rule, if it has one, since a function is not saved.

        Returns:
            The run as it was last saved.

        Raises:
            InputError: The folder holds no run, or its record is damaged.
        """
        path = Path(folder) / RECORD_NAME
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no {RECORD_NAME}")
        record = Record.load(path)
        own_rule = gauge if record.plan.settings.gauge == "own" else None
        return cls(replace(record.setup(path), own_rule=own_rule), record, Path(folder))

    def ask(self) -> Schedule:
        """Get the schedule to play next.

        Returns:
            The schedule. Its `info` has its `tag`, its `round` and the `shots` that are wanted.

        Raises:
            InputError: The run has stopped, or takes its shots from a simulator.
        """
        return self._schedule(self._waiting())

    def tell(self, counts: Counts | PathLike | Mapping[str, Any], round: int | None = None) -> None:
        """Take in the counts of the schedule last asked for, or refuse them and change nothing.

        Args:
            counts: The measured Fock levels, as `Counts`, a JSON or CSV file, or the JSON's data.
            round: The round of counts that have no tag or round of their own.

        Raises:
            InputError: The counts are malformed, are of another schedule, or were given before.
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
        levels = counts.levels(len(names), source)
        check_levels(levels, list(map(len, pending.gauge)), source)
        shots = Shots(to_values(pending.gauge, levels), rejected=counts.discarded)
        receipt = Receipt(tag=pending.tag, digest=counts.digest)
        loop = self._loop.told(pending.request(), shots)
        self._move_to(loop, received=(*self._record.received, receipt))

    @property
    def problem(self) -> Problem:
        """The problem that is being solved."""
        return self._setup.problem

    @property
    def device(self) -> Device | None:
        """The device that the schedules are compiled for; None if nothing is compiled."""
        return self._setup.device

    @property
    def settings(self) -> Settings:
        """The options of the run, with their defaults filled in."""
        return self._setup.settings

    @property
    def history(self) -> tuple[Round, ...]:
        """The finished rounds, each with its gauge, angles, counts of shots, best and mean."""
        return self._record.history

    @property
    def controls(self) -> Comparison | None:
        """The same number of samples spent in other ways; None until the run has stopped."""
        return self._record.controls

    @property
    def stopped(self) -> str | None:
        """The option that ended the run: "iterations", "patience" or "target_value"."""
        return self._loop.stopped

    @property
    def best_value(self) -> float | None:
        """The best value of any valid shot; None until there is one."""
        return best.best if (best := self._loop.best) else None

    @property
    def assignment(self) -> dict[str, Label] | None:
        """The best assignment, by the variables' names and in the values of the problem's file."""
        found = best.assignment if (best := self._loop.best) else None
        values = labelled(self.problem, found) if found else None
        return dict(zip(self.problem.names, values, strict=True)) if values else None

    @property
    def schedule(self) -> Schedule | None:
        """The schedule that the run waits for, or else its last one; None if it plays none."""
        latest = self._record.latest
        return self._schedule(latest) if latest and self.settings.on_device else None

    def summary(self) -> dict[str, Any]:
        """Describe the run in plain data.

        Returns:
            What `fockstack solve --json` prints.
        """
        pending = None if self.stopped else self._record.latest
        rounds = (*self.history, *self._record.trials)
        shots, warm = sum(found.spent for found in rounds), self._setup.warm
        rejected = sum(batch.rejected for found in rounds for batch in (found, *found.trials))
        waiting = pending and pending.model_dump(include={"round", "tag", "shots"})
        if waiting and pending and self.folder and self.settings.on_device:
            waiting["schedule"] = str(self.folder / pending.file_name)
        return {
            "best_value": self.best_value,
            "assignment": self.assignment,
            "history": [found.summary() for found in self.history],
            "shots": shots,
            "kept": 1 - rejected / max(shots, 1),
            "evaluations": self._loop.evaluations + sum(t.spent for t in self._record.trials),
            "infeasible": bool(self.controls and self.controls.infeasible),
            "warm_start": warm and {"kind": warm.start.kind, "strength": warm.start.strength},
            "stopped": self.stopped,
            "sampler": self.settings.sampler,
            "device": self.device and self.device.name,
            "controls": self.controls and self.controls.model_dump(mode="json"),
            "next": waiting,
        }

    @classmethod
    def _open(cls, setup: Setup, folder: PathLike | None) -> Self:
        """A new run, or the same run where the folder left it, perhaps with new stopping rules."""
        record, path = Record(plan=RunPlan.of(setup)), None if folder is None else Path(folder)
        if path and (path / RECORD_NAME).exists():
            saved = cls.load(path)
            if difference := saved._record.plan.difference(record.plan):
                remedy = "give the same options to resume it, or choose another folder"
                raise InputError(f"{path} holds a run with {difference}; {remedy}")
            plan = saved._record.plan.model_copy(update={"settings": setup.settings})
            record = saved._record.model_copy(update={"plan": plan})
            own = {"own_rule": setup.own_rule, "own_sampler": setup.own_sampler}
            setup = replace(saved._setup, settings=setup.settings, **own)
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
