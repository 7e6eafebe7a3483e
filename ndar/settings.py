"""Every option of a run. The defaults were chosen with benchmarks/ndar_defaults.py."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fockstack.common import limits
from fockstack.common.models import Count, Model, Number

DEFAULT_LOSS = 0.8
Loss = Annotated[Number, Field(ge=0, lt=1)]


class Settings(Model):
    sampler: Literal["device", "ideal", "uniform"] = "device"
    layers: Count | None = None
    gamma: tuple[Number, ...] | None = None
    beta: tuple[Number, ...] | None = None
    entangler: str = "auto"
    mixer_gates: str = "auto"
    gauge_placement: Literal["auto", "tables", "mixer"] = "auto"

    gauge: Literal["none", "shift", "swap", "ladder"] = "ladder"
    target: tuple[Count, ...] | None = None
    loss: Loss | None = None
    first_loss: Loss | None = None

    shots: Count = 100
    iterations: Count = 10
    patience: Annotated[Count, Field(ge=1)] = 4
    seed: Count = 0

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        limits.SHOTS.check(self.shots, "shots")
        limits.ITERATIONS.check(self.iterations, "iterations")
        return self

    def loss_in(self, round_number: int) -> float:
        """By default loss is added only once there is a target for it to pull towards."""
        if round_number == 1 and self.first_loss is not None:
            return self.first_loss
        if self.loss is not None:
            return self.loss
        aimed = self.gauge != "none" and (round_number > 1 or self.target is not None)
        return DEFAULT_LOSS if aimed else 0.0
