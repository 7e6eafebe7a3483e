"""How much loss serves NDAR best on a problem, from short runs on the paper's noise model."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fockstack.common.progress import track
from fockstack.ndar.analysis.controls import best_so_far
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup, default_loss

LOSSES = (0.0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_MOST_IDEAL_STATES = 2**21
_ROUNDS = 10


class Score(NamedTuple):
    """The best value so far, averaged over rounds and seeds: it rewards finding good ones early."""

    mean: float
    stderr: float


def scan_losses(setup: Setup, fidelity: float, thermal: float) -> dict[float, Score | None]:
    """QAOA mixed with uniform shots, then damped. Runs with nothing valid give no score."""
    problem, first = setup.problem, setup.settings.seed
    fits = math.prod(map(len, problem.domains)) <= _MOST_IDEAL_STATES
    model = setup.changed(
        sampler="ideal" if fits else "uniform",
        fidelity=fidelity,
        thermal=thermal,
        first_loss=0.0,
        # Few enough that a small problem is not solved in the first round, whatever the loss.
        shots=min(max(len(problem.names), 10), 30),
        iterations=_ROUNDS,
        patience=_ROUNDS,
    )
    sampler, seeds = make_sampler(model), min(max(600 // len(problem.names), 5), 50)
    scores: dict[float, Score | None] = {}
    for loss in track(sorted({*LOSSES, default_loss(problem)}), "trying losses"):
        runs = (Loop(model.changed(loss=loss, seed=first + n)) for n in range(seeds))
        curves = [best_so_far(run.finished(sampler)) for run in runs]
        means = np.array([c[~np.isnan(c)].mean() for c in curves if not np.isnan(c[-1])])
        scores[loss] = None
        if len(means) > max(seeds / 2, 1):
            scores[loss] = Score(means.mean(), means.std(ddof=1) / len(means) ** 0.5)
    return scores


def recommend(scores: Mapping[float, Score | None], sign: int) -> float:
    """The least added loss, and so the shortest delay, within a standard error of the best."""
    known = {loss: score for loss, score in scores.items() if loss and score}
    if not known:
        return 0.0
    best = max(known.values(), key=lambda score: sign * score.mean)
    return min(loss for loss, s in known.items() if sign * (best.mean - s.mean) <= best.stderr)


def clearly_better(score: Score | None, other: Score | None, sign: int) -> bool:
    """By two standard errors."""
    if not score or not other:
        return bool(score)
    return bool(sign * (score.mean - other.mean) > 2 * math.hypot(score.stderr, other.stderr))
