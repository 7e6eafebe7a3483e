"""Where shots come from: the simulated device, ideal QAOA, or no circuit at all."""

import numpy as np

from fockstack.compiler.pipeline import Compiler
from fockstack.compiler.problem import Problem
from fockstack.compiler.statevector import StateVector
from fockstack.ndar.levels import to_levels, to_values
from fockstack.ndar.protocol import Request, Shots
from fockstack.simulation.sampler import sample


class DeviceSampler:
    """Compiles each request to pulses, and samples them under the device's noise."""

    def __init__(self, compiler: Compiler) -> None:
        self.compiler = compiler

    def sample(self, request: Request) -> Shots:
        schedule = self.compiler.compile(request.gauge, loss=request.loss).schedule
        return Shots(sample(schedule, request.shots, request.seed).values)


class ModelSampler:
    """Ideal QAOA or uniform shots, followed by binomial photon loss."""

    def __init__(self, problem: Problem, ideal: bool) -> None:
        self._problem = problem
        self._state = StateVector(problem.hamiltonian) if ideal else None

    def sample(self, request: Request) -> Shots:
        rng, sizes = np.random.default_rng(request.seed), self._problem.hamiltonian.sizes
        if self._state is None:
            drawn = rng.integers(sizes, size=(request.shots, len(sizes)))
        else:
            chances = self._state.probabilities(request.angles.gamma, request.angles.beta)
            picks = rng.choice(chances.size, request.shots, p=chances)
            drawn = np.transpose(np.unravel_index(picks, sizes))
        levels = to_levels(request.gauge, to_values(self._problem.domains, drawn))
        return Shots(to_values(request.gauge, rng.binomial(levels, 1 - request.loss)))
