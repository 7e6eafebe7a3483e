"""Where shots come from: the simulated device, ideal QAOA, or no circuit at all."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.common.progress import track
from fockstack.ndar.levels import to_values
from fockstack.ndar.samplers.noise import damp
from fockstack.ndar.samplers.protocol import Request, Sampler, Shots
from fockstack.ndar.setup import Setup
from fockstack.qaoa.ansatz import Angles, ideal_basis
from fockstack.qaoa.statevector import draw_indices

_BYTES_PER_AMPLITUDE = 16


def make_sampler(setup: Setup) -> Sampler:
    if setup.settings.encoding != "qudit":
        return setup.qubit_sampler()
    return DeviceSampler(setup) if setup.settings.on_device else ModelSampler(setup)


class DeviceSampler:
    """Compiles each request to pulses, and samples them under the device's noise."""

    def __init__(self, setup: Setup) -> None:
        self._setup, domains = setup, setup.problem.domains
        require_memory(
            _BYTES_PER_AMPLITUDE * math.prod(map(len, domains)),
            f"Simulating the device with {len(domains)} qudits",
            "Use --sampler uniform, or run the schedules on hardware with `ndar start`.",
        )

    def sample(self, request: Request) -> Shots:
        from fockstack.simulation.sampler.sample import sample  # Slow: it needs Numba.

        return Shots(sample(self._setup.schedule(request), request.shots, request.seed).values)


class ModelSampler:
    """Ideal QAOA with dephasing, mixed with uniform shots, and then damped on the ladder."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings = setup, setup.settings
        self._fidelity = setup.settings.fidelity if setup.settings.sampler == "ideal" else 0.0
        self._sizes = [len(domain) for domain in setup.problem.domains]
        if self._fidelity:
            self._basis = ideal_basis(setup.problem)

    def sample(self, request: Request) -> Shots:
        rng, setup = np.random.default_rng(request.seed), self._setup
        levels = rng.integers(self._sizes, size=(request.shots, len(self._sizes)))
        survivors = rng.random(request.shots) < self._fidelity
        if survivors.any():
            levels[survivors] = self._qaoa(request.angles, int(survivors.sum()), rng)
        values, thermal = to_values(setup.problem.domains, levels), self._settings.thermal
        return Shots(damp(values, request.gauge, setup.attractor, request.loss, thermal, rng))

    def _qaoa(self, angles: Angles, shots: int, rng: np.random.Generator) -> Array:
        """A random power of the clock Z dephases a qudit fully, in whatever gauge."""
        if not self._settings.dephasing:
            return self._basis.draw(angles.gamma, angles.beta, shots, rng)
        shape = shots, angles.layers, len(self._sizes)
        powers = rng.integers(self._sizes, size=shape)
        powers *= rng.random(shape) < self._settings.dephasing
        histories, counts = np.unique(powers, axis=0, return_counts=True)
        phases = [np.exp(-1j * gamma * self._basis.cost) for gamma in angles.gamma]
        clocks = [np.exp(2j * np.pi * np.arange(d) / d) for d in self._sizes]
        picks = []
        for history, count in zip(track(histories, "dephasing"), counts, strict=True):
            state = self._basis.start()
            for phase, beta, row in zip(phases, angles.beta, history, strict=True):
                kick = self._basis.product(list(map(pow, clocks, row)))
                state = self._basis.mix(state * phase * kick, beta)
            picks.append(draw_indices((abs(state) ** 2).cumsum(), count, rng))
        return self._basis.levels(np.concatenate(picks))
