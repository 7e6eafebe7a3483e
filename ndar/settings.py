"""Every option of a run. The defaults were chosen with benchmarks/remapping.py."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, StrictStr, model_validator

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.models import Count, FieldError, Model, Number
from fockstack.problems.problem import check_choice
from fockstack.qaoa.gauges import RULES

Loss = Annotated[Number, Field(ge=0, lt=1)]
Probability = Annotated[Number, Field(ge=0, le=1)]
STOPPING_RULES = frozenset({"iterations", "patience", "target_value"})
_SAMPLERS = ("device", "ideal", "twin", "uniform")
COMPILE_OPTIONS = ("entangler", "mixer_gates", "gauge_placement", "checks", "readout")
PROBLEM_OPTIONS = ("minimise", "enforce", "penalty")


class Settings(Model):
    """The options of a run, as `solve` describes them.

    Three values stand for what a file cannot hold. `sampler` is "lab" for measured counts and
    "qiskit" for a user's Qiskit sampler, and `gauge` is "own" for a user's function.
    """

    sampler: Literal["device", "ideal", "twin", "uniform", "lab", "qiskit"] = "device"
    layers: Annotated[Count, Field(ge=1, le=limits.LAYERS.most)] | None = None
    gamma: tuple[Number, ...] | None = None
    beta: tuple[Number, ...] | None = None
    entangler: str = "auto"
    mixer_gates: str = "auto"
    checks: Literal["auto", "none", "flag", "reset"] = "auto"
    readout: Literal["auto", "parity", "sideband", "selective"] = "auto"
    warm_start: Literal["none", "qudit", "coherent"] = "none"
    warm_strength: Annotated[Number, Field(gt=0, lt=1)] | None = None

    encoding: Literal["qudit", "binary", "gray", "one-hot", "01-hot", "domain-wall"] = "qudit"
    xy_mixer: Literal["ring", "complete"] = "ring"
    gate_damping: Loss = 0.0

    gauge: Literal["none", "shift", "swap", "ladder", "cheapest", "own"] = "ladder"
    gauge_placement: Literal["auto", "tables", "mixer"] = "auto"
    target: tuple[StrictInt | StrictStr, ...] | None = None
    attractor: tuple[Count, ...] | None = None
    greedy: Literal["round", "best"] = "round"
    ties: Literal["move", "any"] = "move"
    invalid: Literal["correct", "discard"] = "correct"

    loss: Loss | None = None
    first_loss: Loss | None = None
    loss_in: Literal["delay", "software"] = "delay"
    thermal: Annotated[Number, Field(ge=0, le=100)] = 0.0
    rates: tuple[tuple[Annotated[Number, Field(ge=0, le=1e6)], ...], ...] | None = None
    dephasing: Probability = 0.0
    fidelity: Probability = 1.0

    shots: Annotated[Count, Field(ge=1, le=limits.SHOTS.most)] = 100
    iterations: Annotated[Count, Field(ge=1, le=limits.ITERATIONS.most)] = 20
    patience: Annotated[Count, Field(ge=1)] = 5
    target_value: Number | None = None
    tune_shots: Annotated[Count, Field(le=limits.SHOTS.most)] = 0
    tune_steps: Annotated[Count, Field(ge=1, le=100)] = 2
    seed: Count = 0

    @model_validator(mode="after")
    def _options_fit_together(self) -> Self:
        if self.gauge == "none" and self.target is not None:
            raise FieldError("target", "is given, but the gauge 'none' cannot aim at it")
        if 0 < self.tune_shots < 4 * self.tune_steps:
            least = f"{self.tune_steps} steps need at least {4 * self.tune_steps}"
            raise FieldError("tune_shots", f"is {self.tune_shots}, but {least}")
        if self.rates is not None and {len(row) for row in self.rates} != {len(self.rates)}:
            raise FieldError("rates", "must be a square table, from each level to each level")
        if self.warm_start != "none" and self.gauge in ("none", "cheapest"):
            needed = "a warm start needs shift, swap or ladder to put the target at vacuum"
            raise FieldError("gauge", f"is {self.gauge!r}, but {needed}")
        for name, cause in self._unused().items():
            if (value := getattr(self, name)) != type(self).model_fields[name].default:
                raise FieldError(name, f"is {value!r}, but {cause}")
        return self

    def _unused(self) -> dict[str, str]:
        """The options that would have no effect, each with the reason."""
        unused = {}
        if self.warm_start == "none":
            unused["warm_strength"] = "there is no warm start"
        else:
            unused["attractor"] = "a warm start is centred on vacuum"
        if self.rates is not None:
            unused["thermal"] = "the rates take the place of the thermal ladder"
        if self.encoding != "qudit":
            if self.sampler == "lab":
                return {"encoding": "schedules hold qudits; pass solve a Qiskit sampler instead"}
            if self.sampler == "twin":
                return {"encoding": "the twin sampler is for qudits"}
            if self.sampler in ("device", "qiskit"):
                unused |= dict.fromkeys(("dephasing", "fidelity"), "it is for the ideal sampler")
            names = [*COMPILE_OPTIONS, "loss_in", "rates", "warm_start"]
            return unused | dict.fromkeys(names, "it is for qudits, not for a qubit encoding")
        unused |= dict.fromkeys(("xy_mixer", "gate_damping"), "it is for qubit encodings")
        if self.sampler == "qiskit":
            unused["sampler"] = "a Qiskit sampler needs a qubit encoding"
        if self.on_device:
            names = ["dephasing", "fidelity", *["thermal", "rates"] * (self.loss_in == "delay")]
            unused |= dict.fromkeys(names, "a device has its own noise; use the ideal sampler")
        return unused

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From keyword arguments. None is the default, and one number may stand for a list."""
        given = {name: _plain(value) for name, value in options.items() if value is not None}
        for name in ("gamma", "beta", "attractor"):
            if isinstance(given.get(name), int | float):
                given[name] = [given[name]]
        if given.get("gauge") == "own" or given.get("sampler") == "qiskit":
            raise InputError("a gauge rule or Qiskit sampler of your own is passed as an object")
        if callable(given.get("gauge")):
            given["gauge"] = "own"
        else:
            check_choice("gauge", given.get("gauge", "none"), (*RULES, "cheapest"))
        if hasattr(given.get("sampler"), "run"):
            given["sampler"] = "qiskit"
        elif given.get("sampler") != "lab":
            check_choice("sampler", given.get("sampler", "device"), _SAMPLERS)
        # The compiler checks these too, but a sweep compiles late and other samplers never do.
        for name in ("entangler", "mixer_gates"):
            if given.get(name, "auto") != "auto":
                from fockstack.compiler.decompositions import selection  # Slow: it needs Numba.

                known = selection.ENTANGLERS if name == "entangler" else selection.MIXER_GATES
                check_choice(name, given[name], ("auto", *known))
        return cls.from_data(given, "the options")

    @property
    def on_device(self) -> bool:
        """Whether the shots come from pulse schedules."""
        return self.sampler in ("device", "lab") and self.encoding == "qudit"

    @property
    def trials(self) -> int:
        """Batches of shots that each round spends on its angles."""
        return 2 * self.tune_steps if self.tune_shots else 0


def options_in(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a run among a function's `locals()`, but for those that were left at None."""
    names = ("device", *PROBLEM_OPTIONS, *Settings.model_fields)
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def take_problem_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options that change the problem itself, and return those that are set."""
    return {name: v for name in PROBLEM_OPTIONS if (v := options.pop(name, None)) is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(part) for part in value] if isinstance(value, list | tuple) else value
