"""The run record: one file that holds all that a run needs to go on, or to be reported."""

import hashlib
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, read_json
from fockstack.common.models import Count, Model, Number, Positive, check_version
from fockstack.devices.model import DEVICE_VERSION, Device
from fockstack.ndar.analysis.controls import Comparison
from fockstack.ndar.rounds import Round
from fockstack.ndar.samplers.protocol import Request
from fockstack.ndar.settings import STOPPING_RULES, Settings
from fockstack.ndar.setup import Setup
from fockstack.problems.readers.problem_file import ProblemFile
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import check_attractor, check_gauge
from fockstack.qaoa.starts import Start
from fockstack.qaoa.warm_start import WarmStart

RECORD_NAME = "run.json"
_VERSION = 2


class RunPlan(Model):
    """What a run was asked to do, and the angles it started from.

    `warm` has the strength, γ and β of a warm start. `penalty` is that of a version 1 record whose
    problem gives none: the default has changed since, and the angles were chosen for the old one.
    """

    problem: ProblemFile
    device: Device | None = None
    settings: Settings
    gamma: tuple[Number, ...]
    beta: tuple[Number, ...]
    warm: tuple[Annotated[Number, Field(gt=0, lt=1)], Number, Number] | None = None
    penalty: Positive | None = None

    @classmethod
    def of(cls, setup: Setup) -> Self:
        problem, angles = ProblemFile.of(setup.problem), setup.angles
        given = {"device": setup.device, "settings": setup.settings}
        warm = setup.warm and (
            setup.warm.start.strength,
            *setup.warm.angles.gamma,
            *setup.warm.angles.beta,
        )
        return cls(problem=problem, **given, gamma=angles.gamma, beta=angles.beta, warm=warm)

    def difference(self, other: "RunPlan") -> str | None:
        """What keeps `other` from continuing this run. Only the stopping rules may differ."""
        for name, value in self.settings:
            if name not in STOPPING_RULES and value != (new := getattr(other.settings, name)):
                return f"{name} {value!r}, not {new!r}"
        if self.problem != other.problem:
            return "another problem"
        ours, theirs = (plan.device and plan.device.to_data() for plan in (self, other))
        return None if ours == theirs else "another device"

    def digest(self) -> str:
        return _digest(self.model_dump_json(exclude={"settings": set(STOPPING_RULES)}))


class Batch(Model):
    """Shots that were asked for, and the `tag` that their counts must repeat.

    `trial` numbers the batches of a round that tunes its angles.
    """

    tag: str
    round: Count
    trial: Count | None = None
    target: tuple[Count, ...] | None = None
    gauge: tuple[tuple[Count, ...], ...]
    gamma: tuple[Number, ...]
    beta: tuple[Number, ...]
    loss: Number
    shots: Count
    seed: Count

    @classmethod
    def of(cls, request: Request, trial: int | None, run_digest: str) -> Self:
        fields = {name: value for name, value in vars(request).items() if name != "angles"}
        batch = cls(tag="", trial=trial, **fields, **vars(request.angles))
        tag = f"{batch.name}-{_digest(run_digest + batch.model_dump_json())}"
        return batch.model_copy(update={"tag": tag})

    @property
    def name(self) -> str:
        return f"round-{self.round:03}" + (f"-{self.trial}" if self.trial else "")

    @property
    def file_name(self) -> str:
        return f"{self.name}.json"

    def request(self) -> Request:
        aim = self.round, self.target, self.gauge
        return Request(*aim, Angles(self.gamma, self.beta), self.loss, self.shots, self.seed)


class Receipt(Model):
    """Counts that were taken in, so that they are not taken twice."""

    tag: str
    digest: str


class Record(Model):
    """`latest` is the batch that the run waits for, or its last one once it has stopped."""

    format: Literal["fockstack.run"] = "fockstack.run"
    version: Literal[2] = 2
    plan: RunPlan
    history: tuple[Round, ...] = ()
    trials: tuple[Round, ...] = ()
    latest: Batch | None = None
    received: tuple[Receipt, ...] = ()
    controls: Comparison | None = None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        data = read_json(path)
        if not isinstance(data, dict) or data.get("format") != "fockstack.run":
            raise InputError(f'not a run record: format should be "fockstack.run" ({path})')
        check_version(data, _VERSION, str(path))
        if isinstance(plan := data.get("plan"), dict):
            check_version(plan.get("device"), DEVICE_VERSION, f"the device in {path}")
        record = cls.from_data(
            {**data, "version": _VERSION} if data.get("version") == 1 else data, str(path)
        )
        stated = record.plan.problem
        if (
            data.get("version") == 1
            and not stated.penalty
            and (stated.constraints or stated.enforce == "penalty")
        ):
            earlier = record.setup(path).problem.tables.reach() or 1.0
            return record.model_copy(
                update={"plan": record.plan.model_copy(update={"penalty": earlier})}
            )
        return record

    def setup(self, source: PathLike) -> Setup:
        """What the plan describes. Refuses rounds that do not fit its problem."""
        plan = self.plan
        try:
            problem = plan.problem.to_problem()
            problem = replace(problem, penalty=plan.penalty) if plan.penalty else problem
            check_attractor(problem, plan.settings.attractor)
            if (plan.warm is None) != (
                plan.settings.warm_start == "none"
            ) and plan.settings.sampler != "uniform":
                raise InputError("plan.warm must be there just when the run has a warm start")
            if self.latest is None:
                raise InputError("latest is missing")
            batches: list[Round | Batch] = [*self.history, *self.trials, self.latest]
            for batch in batches:
                check_gauge(problem, batch.gauge)
                for assignment in filter(None, (batch.target, getattr(batch, "assignment", None))):
                    problem.check_assignment(assignment, f"round {batch.round}")
            if [found.round for found in self.history] != list(range(1, len(self.history) + 1)):
                raise InputError("the rounds of history must count up from 1")
            angles = Angles(plan.gamma, plan.beta)
        except InputError as error:
            raise InputError(f"{error} ({source})") from None
        warm = None
        if plan.warm:
            start = Start(plan.settings.warm_start, plan.warm[0])
            warm = WarmStart(start, Angles(plan.warm[1:2], plan.warm[2:]))
        return Setup(problem, plan.device, plan.settings, angles, warm)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
