"""Where a device's noise pulls a compiled circuit, and how that changes with delay and heat."""

import math
from collections.abc import Sequence

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, TooLargeError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import Count, Model, Number
from fockstack.common.options import checks_options
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.passes.scheduling import add_damping
from fockstack.devices.model import Device
from fockstack.ndar.analysis.loss_scan import LOSSES, clearly_better, recommend, scan_losses
from fockstack.ndar.samplers.noise import gibbs, ladder, thermal_photons
from fockstack.ndar.settings import options_in
from fockstack.ndar.setup import Setup
from fockstack.problems.readers.load import ProblemLike
from fockstack.qaoa.angles import LayerAngles
from fockstack.qaoa.gauges import GaugeRule
from fockstack.simulation.sampler.sample import sample

_LEVELS = 64
_MOST_THERMAL_PHOTONS = 5  # Beyond this the thermal tail outgrows `_LEVELS`.


class Pull(Model):
    """Level populations, averaged over the qudits; `leaked` is what lies outside their levels.

    `strength` is the share of the noiseless population outside level 0 that has moved into it:
    1 if all ends in vacuum, and negative if the noise pushes away from there.
    """

    populations: tuple[Number, ...]
    leaked: Number
    strength: Number


class Delay(Model):
    """One loss: the delay that gives it, its pull before readout, and how NDAR fares with it.

    `vacuum_by_temperature` is the population of level 0 if the delay is spent at each temperature.
    `score` is the best value so far, averaged over the rounds and seeds of short modelled runs.
    """

    loss: Number
    delay_us: Number
    pull: Pull
    vacuum_by_temperature: tuple[Number, ...]
    score: Number | None
    score_stderr: Number | None


class Attractor(Model, Displayed):
    """Where a device's noise pulls a compiled circuit. It comes from `find_attractor`.

    Attributes:
        device: The device's name.
        estimated_fidelity: The compiler's estimate of the circuit's fidelity to the ideal state.
        shot_us: The length of a schedule with no delay.
        attractor: The level most often read for each variable after a very long delay.
        circuit: The pull of the gates alone; None if the device is too large to simulate.
        circuit_strength_stderr: The standard error of that pull's strength.
        limit: The pull of a schedule with the very long delay and its readout, or None likewise.
        temperatures_mk: The temperatures that were tried.
        gibbs_vacuum: The population of level 0 in equilibrium at each of them.
        delays: For each loss, its delay, its pull and the score of NDAR with it.
        recommended_loss: The least loss whose score is within a standard error of the best.
        beats_no_loss: Whether NDAR at that loss scores clearly better than the circuit alone.
    """

    device: str
    estimated_fidelity: Number
    shot_us: Number
    attractor: dict[str, Count]
    circuit: Pull | None
    circuit_strength_stderr: Number | None
    limit: Pull | None
    temperatures_mk: tuple[Number, ...]
    gibbs_vacuum: tuple[Number, ...]
    delays: tuple[Delay, ...]
    recommended_loss: Number
    beats_no_loss: bool


@checks_options
def find_attractor(
    problem: ProblemLike,
    k: int | None = None,
    *,
    device: PathLike | Device = "grid",
    shots: int = 500,
    temperatures_mk: Sequence[float] = (20, 50, 100, 200),
    sampler: str | None = None,
    layers: int | None = None,
    gamma: LayerAngles | None = None,
    beta: LayerAngles | None = None,
    entangler: str | None = None,
    mixer_gates: str | None = None,
    checks: str | None = None,
    readout: str | None = None,
    encoding: str | None = None,
    xy_mixer: str | None = None,
    gate_damping: float | None = None,
    gauge: str | GaugeRule | None = None,
    gauge_placement: str | None = None,
    target: Sequence[int | str] | None = None,
    attractor: Sequence[int] | int | None = None,
    greedy: str | None = None,
    ties: str | None = None,
    invalid: str | None = None,
    loss: float | None = None,
    first_loss: float | None = None,
    loss_in: str | None = None,
    thermal: float | None = None,
    dephasing: float | None = None,
    fidelity: float | None = None,
    iterations: int | None = None,
    patience: int | None = None,
    target_value: float | None = None,
    tune_shots: int | None = None,
    tune_steps: int | None = None,
    seed: int | None = None,
    minimise: bool | None = None,
    enforce: str | None = None,
    penalty: float | None = None,
) -> Attractor:
    """Find where a device's noise pulls a compiled circuit, and which loss suits NDAR.

    It samples the compiled pulses, and takes the levels that they end in through each delay
    exactly. The options are those of `solve`. One left at None has the default in brackets.

    Args:
        problem: A graph or problem file, a networkx graph or a `Problem`.
        k: The number of colours, for a graph.
        device: A built-in device, a device file or a `Device`.
        shots: The shots of each simulated schedule.
        temperatures_mk: Temperatures of the modes during the delay, to try beside their own.
        sampler: "device" simulates the pulses with their noise, "ideal" the noiseless circuit,
            "twin" each qudit alone from that circuit's marginals, and "uniform" no circuit. A qubit
            encoding also takes a Qiskit `SamplerV2` ("device").
        layers: The number of QAOA layers (1, or as many as there are angles).
        gamma: The cost angle of each layer (optimised).
        beta: The mixer angle of each layer (optimised).
        entangler: The decomposition of two-qudit gates, as in `compile_problem` ("auto").
        mixer_gates: The decomposition of one-qudit gates, likewise ("auto").
        checks: Ancilla checks in the circuit: "auto", "none", "flag" or "reset". Shots that they
            discard count as spent ("auto").
        readout: The scheme of the readout: "auto", "parity", "sideband" or "selective" ("auto").
        encoding: "qudit", or on qubits "binary", "gray", "one-hot", "01-hot" or "domain-wall"
            ("qudit").
        xy_mixer: The pairs of values that one-hot and 01-hot mix: "ring" or "complete" ("ring").
        gate_damping: The probability that each qubit decays after a CX, in Aer (0).
        gauge: "none", "shift", "swap", "ladder", "cheapest", or a function from the problem and the
            target to each variable's order of values ("ladder").
        gauge_placement: "tables" conjugates every gate, and "mixer" only the last ("auto").
        target: An assignment for the first round to aim at (none).
        attractor: The level that noise pulls to, or one for each variable (0).
        greedy: Aim at the best shot of the last "round", or the "best" so far ("round").
        ties: Among equal shots, "move" off the old target, or take "any" ("move").
        invalid: "correct" or "discard" shots that leaked or are infeasible ("correct").
        loss: The probability of losing each photon before readout (0.8 to 0.975 by the problem's
            size, once there is a target).
        first_loss: The loss of the first round, if it differs.
        loss_in: Lose photons in a "delay" on the device, or in "software" ("delay").
        thermal: The bath's mean photon number, in modelled loss (0).
        dephasing: The probability that the ideal sampler dephases a qudit or qubit before each
            mixer (0).
        fidelity: The share of the ideal sampler's shots that are not replaced by uniform ones (1).
        iterations: The most rounds (20).
        patience: The most rounds in a row without a better value (5).
        target_value: Stop at a value as good as this (none).
        tune_shots: Further shots in each round, spent on re-optimising the angles (0).
        tune_steps: The steps that share those shots, with two trials each (2).
        seed: The seed of every random choice (0).
        minimise: Whether smaller values are better (as the problem says).
        enforce: Keep to constraints by "penalty" or "mixer" (as the problem says).
        penalty: The cost of a broken constraint (as the problem says).

    Returns:
        The attractor, the pull at each loss, and the loss to use.

    Raises:
        InputError: The problem or an option is not valid.

    Examples:
        >>> fockstack.find_attractor("examples/edge.col", 2, shots=50).attractor
        {'1': 0, '2': 0}
    """
    options = options_in({**locals(), "shots": None})  # These shots are not those of a round.
    limits.Limit(2, limits.SHOTS.most).check(shots, "shots")
    with single_threaded_blas():
        setup = Setup.of(problem, k, **options)
        circuit = _DelayedCircuit(
            setup.compiler(setup.angles), temperatures_mk, shots, setup.settings.seed
        )
        fidelity = circuit.compilation.estimated_fidelity
        scores = scan_losses(setup, fidelity, float(np.mean(circuit.own_bath)))
        best = recommend(scores, setup.problem.sign)
        final = circuit.read_out(max(LOSSES))
        return Attractor(
            device=circuit.compiler.device.name,
            estimated_fidelity=fidelity,
            shot_us=circuit.compilation.schedule.duration_ns / 1e3,
            attractor=dict(zip(setup.problem.names, final.argmax(axis=1).tolist(), strict=True)),
            circuit=circuit.pull(circuit.start) if circuit.sampled else None,
            circuit_strength_stderr=circuit.stderr if circuit.sampled else None,
            limit=circuit.pull(final) if circuit.sampled else None,
            temperatures_mk=tuple(map(float, temperatures_mk)),
            gibbs_vacuum=tuple(np.mean([gibbs(_LEVELS, n)[0] for n in b]) for b in circuit.baths),
            delays=tuple(circuit.delay(at, *(s or (None, None))) for at, s in scores.items()),
            recommended_loss=best,
            beats_no_loss=clearly_better(scores[best], scores[0], setup.problem.sign),
        )


class _DelayedCircuit:
    """Populations are qudits × Fock levels; `start` has those at the end of the gates."""

    def __init__(
        self, compiler: Compiler, temperatures_mk: Sequence[float], shots: int, seed: int
    ) -> None:
        self.compiler, self.compilation = compiler, compiler.compile()
        self._shots, self._seed, schedule = shots, seed, self.compilation.schedule
        self._modes = [compiler.device.modes[variable.mode] for variable in schedule.variables]
        self.own_bath = [mode.thermal_population for mode in self._modes]
        self.baths = [self._bath(temperature) for temperature in temperatures_mk]
        sizes = np.array([[len(variable.values)] for variable in schedule.variables])
        self._inside = np.arange(_LEVELS) < sizes
        self.sampled, self.start, self.stderr = False, self._inside / sizes, 0.0
        self._excited = 1 - self.start[:, 0].mean()
        try:
            noisy, clean = (sample(schedule, shots, seed, noise=on).fock for on in (True, False))
        except TooLargeError:
            warn("the device is too large to simulate, so the delays start from uniform levels")
            return
        self.sampled, self.start, self._excited = True, _populations(noisy), (clean > 0).mean()
        spread = math.hypot(*((fock > 0).mean(axis=1).std(ddof=1) for fock in (noisy, clean)))
        self.stderr = spread / shots**0.5 / (self._excited or 1)

    def pull(self, populations: Array) -> Pull:
        inside = (populations * self._inside).mean(axis=0)[self._inside.any(axis=0)]
        strength = 1 - (1 - inside[0]) / self._excited if self._excited else 0.0
        return Pull(populations=inside.tolist(), leaked=max(1 - inside.sum(), 0), strength=strength)

    def delay(self, loss: float, score: float | None, stderr: float | None) -> Delay:
        return Delay(
            loss=loss,
            delay_us=self._delay_us(loss),
            pull=self.pull(self._after(loss, self.own_bath)),
            vacuum_by_temperature=tuple(self._after(loss, b)[:, 0].mean() for b in self.baths),
            score=score,
            score_stderr=stderr,
        )

    def read_out(self, loss: float) -> Array:
        if not self.sampled:
            return self._after(loss, self.own_bath)
        schedule = self.compiler.compile(loss=loss).schedule
        return _populations(sample(schedule, self._shots, self._seed).levels)

    def _bath(self, temperature_mk: float) -> list[float]:
        limits.Limit(0, 1000).check(temperature_mk, "a temperature in mK")
        photons = [thermal_photons(mode.frequency_ghz, temperature_mk) for mode in self._modes]
        if max(photons) > _MOST_THERMAL_PHOTONS:
            limit = f"the limit is {_MOST_THERMAL_PHOTONS}"
            raise InputError(f"{temperature_mk:g} mK gives {max(photons):.3g} photons, but {limit}")
        return photons

    def _delay_us(self, loss: float) -> float:
        circuit = self.compilation.stages["frames"]
        assert isinstance(circuit, NativeCircuit)
        return add_damping(circuit, loss).delay_ns / 1e3

    def _after(self, loss: float, bath: Sequence[float]) -> Array:
        """Each mode loses at its own rate during the one delay."""
        delay_us = self._delay_us(loss)
        losses = (min(-math.expm1(-delay_us / mode.t1_us), 1 - 1e-12) for mode in self._modes)
        steps = zip(losses, bath, self.start, strict=True)
        return np.array([ladder(_LEVELS, own, photons) @ before for own, photons, before in steps])


def _populations(levels: Array) -> Array:
    return np.array([(levels == n).mean(axis=0) for n in range(_LEVELS)]).T
