"""Where shots come from: the simulated device, ideal QAOA, its classical twin, or no circuit."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, TooLargeError
from fockstack.common.machine import format_bytes, memory_limit
from fockstack.ndar.levels import to_values
from fockstack.ndar.samplers.noise import damp
from fockstack.ndar.samplers.protocol import Request, Sampler, Shots
from fockstack.ndar.setup import Setup
from fockstack.problems.elimination import elimination_order
from fockstack.qaoa.ansatz import Angles, ideal_basis
from fockstack.qaoa.feasible import needs_feasible_mixer
from fockstack.qaoa.gauges import Gauge
from fockstack.qaoa.one_layer import OneLayer, draw_rows
from fockstack.qaoa.starts import Start
from fockstack.qaoa.statevector import Basis
from fockstack.qaoa.warm_start import in_gauge

if TYPE_CHECKING:
    from fockstack.simulation.sampler.sample import Samples

_MOST_STATES = 2**23  # Beyond this, one layer is sampled without its whole state.


def make_sampler(setup: Setup) -> Sampler:
    if setup.settings.encoding != "qudit":
        return setup.qubit_sampler()
    return DeviceSampler(setup) if setup.settings.on_device else ModelSampler(setup)


class DeviceSampler:
    """Compiles each request to pulses, and samples them under the device's noise.

    `device_seconds` adds up how long the device would have played them, without resets.
    """

    def __init__(self, setup: Setup) -> None:
        from fockstack.simulation.sampler.precompile import precompile  # Slow: it needs Numba.

        self._setup, self.device_seconds, cost = setup, 0.0, setup.problem.hamiltonian
        # The sampler holds only the qudits that are entangled at once. This spares a long
        # compilation where even a good order of the gates would leave too many.
        if elimination_order(cost.sizes, cost.binary, memory_limit()) is None:
            raise TooLargeError(
                f"Simulating the device with {len(cost.sizes)} qudits needs more than the "
                f"{format_bytes(memory_limit())} of memory that this machine allows. Use --sampler "
                "twin or uniform, or run the schedules on hardware with `ndar start`."
            )
        precompile()  # While this process searches for the first round's pulses.

    def sample(self, request: Request) -> Shots:
        from fockstack.simulation.sampler.sample import sample  # Slow: it needs Numba.

        schedule = self._setup.schedule(request)
        self.device_seconds += request.shots * schedule.duration_ns / 1e9
        return kept_shots(sample(schedule, request.shots, request.seed))


def kept_shots(samples: "Samples") -> Shots:
    kept = samples.kept
    return Shots(samples.values[kept], rejected=int((~kept).sum()))


class ModelSampler:
    """Ideal QAOA or its twin, with dephasing, mixed with uniform shots, and then damped.

    The twin draws each qudit alone from the circuit's exact marginal, so it has no correlations.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings, problem = setup, setup.settings, setup.problem
        self._fidelity = 0.0 if setup.settings.sampler == "uniform" else setup.settings.fidelity
        self._sizes = [len(domain) for domain in problem.domains]
        self._basis: Basis | None = None
        self._layer: tuple[Gauge, OneLayer] | None = None
        one_layer = setup.angles.layers == 1 and not needs_feasible_mixer(problem)
        if setup.settings.sampler == "twin":
            if not one_layer:
                raise InputError("the twin sampler takes one layer, and constraints by penalty")
        elif self._fidelity and one_layer and (setup.warm or math.prod(self._sizes) > _MOST_STATES):
            self._in_gauge(problem.domains).require_room()
        elif self._fidelity:
            self._basis = ideal_basis(problem)

    def sample(self, request: Request) -> Shots:
        rng, setup, settings = np.random.default_rng(request.seed), self._setup, self._settings
        levels = rng.integers(self._sizes, size=(request.shots, len(self._sizes)))
        survivors, warm = rng.random(request.shots) < self._fidelity, setup.warm_at(request.target)
        gauge = request.gauge if warm else setup.problem.domains  # Only a warm start feels it.
        if count := int(survivors.sum()):
            start = warm.start if warm else Start()
            levels[survivors] = self._circuit(start, gauge, request.angles, count, rng)
        noise = request.loss, settings.thermal, rng, settings.rates
        return Shots(damp(to_values(gauge, levels), request.gauge, setup.attractor, *noise))

    def _circuit(
        self, start: Start, gauge: Gauge, angles: Angles, shots: int, rng: np.random.Generator
    ) -> Array:
        """Measured levels, as shots × qudits."""
        dephasing, gamma, beta = self._settings.dephasing, angles.gamma, angles.beta
        if self._settings.sampler == "twin":
            marginals = self._in_gauge(gauge).marginals(start, gamma[0], beta, dephasing)
            return draw_rows(np.broadcast_to(marginals, (shots, *marginals.shape[1:])), rng)
        if self._basis is None:
            return self._in_gauge(gauge).draw(start, (gamma[0], beta[0]), shots, rng, dephasing)
        if not dephasing:
            return self._basis.draw(gamma, beta, shots, rng)
        # A random power of the clock Z dephases a qudit fully, in whatever gauge.
        shape = shots, angles.layers, len(self._sizes)
        powers = rng.integers(self._sizes, size=shape) * (rng.random(shape) < dephasing)
        clocks = [np.exp(2j * np.pi * np.arange(d) / d) for d in self._sizes]
        return self._basis.draw_kicked(gamma, beta, lambda i, n: clocks[i] ** n, powers, rng)

    def _in_gauge(self, gauge: Gauge) -> OneLayer:
        if self._layer is None or self._layer[0] != gauge:
            self._layer = gauge, OneLayer(in_gauge(self._setup.problem, gauge))
        return self._layer[1]
