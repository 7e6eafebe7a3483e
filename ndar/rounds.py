"""What one round found: steps 2 to 4 of the algorithm."""

import numpy as np

from fockstack.common.models import Count, Model, Number
from fockstack.compiler.problem import Problem
from fockstack.ndar.levels import to_values
from fockstack.ndar.protocol import Request, Shots
from fockstack.pulses.decoding import LEAKED


class Round(Model):
    target: tuple[Count, ...] | None = None
    gauge: tuple[tuple[Count, ...], ...]
    loss: Number
    shots: Count
    leaked: Count
    best: Number
    mean: Number
    assignment: tuple[Count, ...]


def score(problem: Problem, request: Request, shots: Shots) -> Round:
    leaked = shots.values == LEAKED
    top = to_values(request.gauge, np.array([len(values) - 1 for values in request.gauge]))
    assignments = np.where(leaked, top, shots.values)
    values = problem.values(assignments)
    best = (problem.sign * values).argmax()
    return Round(
        target=request.target,
        gauge=request.gauge,
        loss=request.loss,
        shots=len(values),
        leaked=int(leaked.any(axis=1).sum()),
        best=float(values[best]),
        mean=float(values.mean()),
        assignment=assignments[best].tolist(),
    )
