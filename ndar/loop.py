"""Noise-directed adaptive remapping: Algorithm 1 of arXiv:2606.28234."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fockstack.ndar.rounds import Round, score
from fockstack.ndar.samplers.protocol import Request, Sampler, Shots
from fockstack.ndar.setup import Setup
from fockstack.ndar.tuning import next_trial, tuned
from fockstack.problems.optimum import reaches
from fockstack.qaoa.ansatz import Angles

_SAMPLING, _SCORING, _TUNING = range(3)


@dataclass(frozen=True, eq=False)
class Loop:
    """The finished rounds, and the `trials` of angles in the one under way.

    All that follows depends on these and the seed alone, so a run can be taken up at any point.
    """

    setup: Setup
    history: tuple[Round, ...] = ()
    trials: tuple[Round, ...] = ()

    @property
    def best(self) -> Round | None:
        """The first round to reach the best value, if any had a valid shot."""
        return self._best_of(self.history)

    @property
    def stopped(self) -> str | None:
        """The option that ends the run here, if one does."""
        settings, best = self.setup.settings, self.best
        wanted, sign = settings.target_value, self.setup.problem.sign
        if best and wanted is not None and reaches(best.best, wanted, sign):
            return "target_value"
        if len(self.history) >= settings.iterations:
            return "iterations"
        if len(self.history) - (best.round if best else 0) >= settings.patience:
            return "patience"
        return None

    @property
    def evaluations(self) -> int:
        """Looks at the cost so far: one for each shot, and those that ranked a ladder's values.

        For each new target, the ladder tries every other value of each variable that has several.
        """
        settings, targets = self.setup.settings, [None, *(found.target for found in self.history)]
        ranked = settings.gauge == "ladder" and settings.encoding in ("qudit", "one-hot", "01-hot")
        each = sum(len(domain) - 1 for domain in self.setup.problem.domains if len(domain) > 2)
        gauges = sum(old != new for old, new in itertools.pairwise(targets))
        return sum(found.spent for found in self.history) + ranked * each * gauges

    def ask(self) -> Request:
        """The next batch of shots to take."""
        setup, settings, trials = self.setup, self.setup.settings, self.trials
        last = self.history[-1] if self.history else None
        target = self._target()
        if trials:
            gauge = trials[-1].gauge
        elif last and last.target == target:
            gauge = last.gauge
        else:
            gauge = setup.gauge(target, last.gauge if last else None)
        warm = setup.warm_at(target)
        first = warm.angles if warm else setup.angles
        start = (
            Angles(last.gamma, last.beta) if last and setup.warm_at(last.target) == warm else first
        )
        angles, shots = tuned(start, trials, setup.problem.sign), settings.shots
        if len(trials) < settings.trials:
            angles = next_trial(angles, first, trials, self._seed(_TUNING))
            shots = (settings.tune_shots + len(trials)) // settings.trials
        loss = setup.loss(not last, target is not None) if settings.loss_in == "delay" else 0.0
        number, seed = len(self.history) + 1, self._seed(_SAMPLING)
        return Request(number, target, gauge, angles, loss, shots, seed)

    def told(self, request: Request, shots: Shots) -> Self:
        """The loop after these shots."""
        loss = self.setup.loss(not self.history, request.target is not None)
        found = score(self.setup, request, shots, loss, self._seed(_SCORING))
        if len(self.trials) < self.setup.settings.trials:
            return replace(self, trials=(*self.trials, found))
        best = self._best_of([found, *self.trials]) or found
        update = {"best": best.best, "assignment": best.assignment, "trials": self.trials}
        return replace(self, history=(*self.history, found.model_copy(update=update)), trials=())

    def finished(self, sampler: Sampler) -> Self:
        """The loop once it has stopped."""
        loop = self
        while not loop.stopped:
            request = loop.ask()
            loop = loop.told(request, sampler.sample(request))
        return loop

    def _target(self) -> tuple[int, ...] | None:
        """The greedy choice. A round with no valid shot leaves the target where it was."""
        settings = self.setup.settings
        if settings.gauge == "none":
            return None
        if settings.greedy == "best":
            chosen = self._best_of(reversed(self.history))
        else:
            chosen = next((found for found in reversed(self.history) if found.assignment), None)
        return chosen.assignment if chosen else self.setup.start

    def _best_of(self, rounds: Iterable[Round]) -> Round | None:
        best, sign = None, self.setup.problem.sign
        for found in rounds:
            if found.best is not None and not (best and reaches(best.best, found.best, sign)):
                best = found
        return best

    def _seed(self, purpose: int) -> int:
        key = len(self.history), len(self.trials), purpose
        sequence = np.random.SeedSequence(self.setup.settings.seed, spawn_key=key)
        return int(sequence.generate_state(1)[0])
