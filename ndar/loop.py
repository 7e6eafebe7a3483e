"""Noise-directed adaptive remapping: Algorithm 1 of arXiv:2606.28234."""

import numpy as np

from fockstack.compiler.gauges import choose_gauge
from fockstack.compiler.problem import Problem
from fockstack.compiler.qaoa import Angles
from fockstack.ndar.protocol import Request, Shots
from fockstack.ndar.rounds import Round, score
from fockstack.ndar.settings import Settings


class Loop:
    """`ask` what to sample and `tell` what came out, until `stopped`."""

    def __init__(self, problem: Problem, settings: Settings, angles: Angles) -> None:
        self.problem, self.settings, self.angles = problem, settings, angles
        self.history: list[Round] = []

    @property
    def best(self) -> Round:
        """The first round that reached the best value."""
        return max(self.history, key=lambda found: self.problem.sign * found.best)

    @property
    def stopped(self) -> str | None:
        done = len(self.history)
        if done >= self.settings.iterations:
            return "iterations"
        if done and done - 1 - self.history.index(self.best) >= self.settings.patience:
            return "patience"
        return None

    def ask(self) -> Request:
        settings, number = self.settings, len(self.history) + 1
        last = self.history[-1] if self.history else None
        target = last.assignment if last else settings.target
        current = last.gauge if last else None
        gauge = choose_gauge(self.problem, target, settings.gauge, current=current)
        seed = int(np.random.SeedSequence([settings.seed, number]).generate_state(1)[0])
        loss = settings.loss_in(number)
        return Request(number, target, gauge, self.angles, loss, settings.shots, seed)

    def tell(self, request: Request, shots: Shots) -> None:
        self.history.append(score(self.problem, request, shots))
