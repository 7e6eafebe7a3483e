"""Where a device's noise pulls a compiled circuit, and how that changes with delay and heat."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, TooLargeError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import Count, Model, Number
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.passes.scheduling import add_damping
from fockstack.devices.model import Device
from fockstack.ndar.analysis.loss_scan import LOSSES, clearly_better, recommend, scan_losses
from fockstack.ndar.samplers.noise import gibbs, ladder, thermal_photons
from fockstack.ndar.setup import Setup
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
    """`attractor` is the level most often read for each variable after a very long delay.

    `circuit` is the pull of the gates alone, and `limit` that of a schedule with that long delay
    and its readout. Both are None if the device is too large to simulate.
    `shot_us` is the length of a schedule with no delay. `beats_no_loss` says whether NDAR at the
    `recommended_loss` scores clearly better than the circuit alone.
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


def find_attractor(
    problem: Any,
    k: int | None = None,
    *,
    device: PathLike | Device = "grid",
    shots: int = 500,
    temperatures_mk: Sequence[float] = (20, 50, 100, 200),
    **options: Any,
) -> Attractor:
    """Sample the compiled pulses, and take the levels they end in through each delay exactly.

    `options` are those of `solve` that shape the circuit, and `seed`.
    """
    limits.Limit(2, limits.SHOTS.most).check(shots, "shots")
    with single_threaded_blas():
        setup = Setup.of(problem, k, device=device, **options)
        study = _Study(setup.compiler(setup.angles), temperatures_mk, shots, setup.settings.seed)
        fidelity = study.compilation.estimated_fidelity
        scores = scan_losses(setup, fidelity, float(np.mean(study.own_bath)))
        loss = recommend(scores, setup.problem.sign)
        final = study.read_out(max(LOSSES))
        return Attractor(
            device=study.compiler.device.name,
            estimated_fidelity=fidelity,
            shot_us=study.compilation.schedule.duration_ns / 1e3,
            attractor=dict(zip(setup.problem.names, final.argmax(axis=1).tolist(), strict=True)),
            circuit=study.pull(study.start) if study.sampled else None,
            circuit_strength_stderr=study.stderr if study.sampled else None,
            limit=study.pull(final) if study.sampled else None,
            temperatures_mk=tuple(map(float, temperatures_mk)),
            gibbs_vacuum=tuple(np.mean([gibbs(_LEVELS, n)[0] for n in b]) for b in study.baths),
            delays=tuple(study.delay(at, *(s or (None, None))) for at, s in scores.items()),
            recommended_loss=loss,
            beats_no_loss=clearly_better(scores[loss], scores[0], setup.problem.sign),
        )


class _Study:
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
