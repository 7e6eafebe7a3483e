"""What one round found: steps 2 to 4 of the algorithm."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from fockstack.common.arrays import Array
from fockstack.common.models import Count, Model, Number
from fockstack.ndar.levels import fill_leaks
from fockstack.ndar.samplers.noise import damp
from fockstack.ndar.samplers.protocol import Request, Shots
from fockstack.ndar.setup import Setup
from fockstack.problems.problem import Problem
from fockstack.problems.repair import repair
from fockstack.pulses.decoding import LEAKED

_MOST_BINS = 100


class Round(Model):
    """One batch of shots, and the `trials` of other angles that came before it.

    Of the `shots`, some were `rejected` by a `keep` in the schedule. Of the others, some had a
    `leaked` qudit and some were `infeasible`; each of those was either `corrected` or `discarded`.
    The rest of the figures describe the shots that were left, and are None if there were none,
    except that `best` and its `assignment` may come from a trial.
    `distribution` has the count of each value, or of the centres of 100 bins if there are more.
    """

    round: Count
    target: tuple[Count, ...] | None = None
    gauge: tuple[tuple[Count, ...], ...]
    gamma: tuple[Number, ...]
    beta: tuple[Number, ...]
    loss: Number
    shots: Count
    rejected: Count = 0
    leaked: Count
    infeasible: Count
    corrected: Count
    discarded: Count
    best: Number | None = None
    assignment: tuple[Count, ...] | None = None
    mean: Number | None = None
    stderr: Number | None = None
    distribution: tuple[tuple[Number, Count], ...] = ()
    trials: tuple["Round", ...] = ()

    @model_validator(mode="after")
    def _best_has_its_assignment(self) -> Self:
        if (self.best is None) != (self.assignment is None):
            raise ValueError("it needs both best and assignment, or neither")
        return self

    @property
    def spent(self) -> int:
        """All the shots of the round, those of its trials too."""
        return self.shots + sum(trial.shots for trial in self.trials)

    def summary(self) -> dict[str, Any]:
        """The figures alone, without what grows with the problem."""
        bulky = {"target", "gauge", "assignment", "distribution", "trials"}
        return {
            **self.model_dump(mode="json", exclude=bulky),
            "kept": 1 - self.rejected / max(self.shots, 1),
            "tune_shots": self.spent - self.shots,
        }


def score(setup: Setup, request: Request, shots: Shots, loss: float, seed: int) -> Round:
    """Sort out the invalid shots, after whatever part of `loss` is left to software."""
    problem, settings, rng = setup.problem, setup.settings, np.random.default_rng(seed)
    leaked = (shots.values == LEAKED).any(axis=1)
    rows = shots.values if shots.corrected is None else shots.corrected
    if leaked.any():
        rows = fill_leaks(problem.domains, rows, rng)
    if settings.loss_in == "software":
        rows = damp(
            rows, request.gauge, setup.attractor, loss, settings.thermal, rng, settings.rates
        )
    infeasible = problem.violations(rows) > 0
    invalid = leaked | infeasible
    kept = ~invalid
    if settings.invalid == "correct":
        rows = repair(problem, rows, rng)
        kept = problem.violations(rows) == 0
    avoided = request.target if settings.ties == "move" else None
    return Round(
        round=request.round,
        target=request.target,
        gauge=request.gauge,
        gamma=request.angles.gamma,
        beta=request.angles.beta,
        loss=loss,
        shots=len(rows) + shots.rejected,
        rejected=shots.rejected,
        leaked=int(leaked.sum()),
        infeasible=int((infeasible & ~leaked).sum()),
        corrected=int((invalid & kept).sum()),
        discarded=int((~kept).sum()),
        **(_figures(problem, rows[kept], avoided, rng) if kept.any() else {}),
    )


def _figures(
    problem: Problem, rows: Array, avoided: tuple[int, ...] | None, rng: np.random.Generator
) -> dict[str, Any]:
    values = problem.values(rows)
    scores = problem.sign * values
    # The old target comes last among equals, so that the search walks along a plateau.
    tied = rows[scores == scores.max()]
    if avoided is not None and (moved := (tied != avoided).any(axis=1)).any():
        tied = tied[moved]
    found, counts = np.unique(values, return_counts=True)
    if len(found) > _MOST_BINS:
        place = ((values - found[0]) / np.ptp(found) * _MOST_BINS).astype(int)
        bins, counts = np.unique(place.clip(max=_MOST_BINS - 1), return_counts=True)
        found = found[0] + (bins + 0.5) * np.ptp(found) / _MOST_BINS
    return {
        "best": float(values[scores.argmax()]),
        "assignment": rng.choice(tied).tolist(),
        "mean": float(values.mean()),
        "stderr": float(values.std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else None,
        "distribution": list(zip(found.tolist(), counts.tolist(), strict=True)),
    }
