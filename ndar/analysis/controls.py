"""What a result is set beside: the same number of samples spent in other ways."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from fockstack.common.arrays import Array
from fockstack.common.models import Count, Model, Number
from fockstack.common.progress import track
from fockstack.ndar.loop import Loop, reaches
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup
from fockstack.problems.classical import anneal, prove_optimum

_MOST_CONTROL_SEEDS = 20
_CONTROL_LOOKUPS = 200_000_000
_Z95 = 1.959964


class Arm(Model):
    """One method over several seeds. Intervals hold 95 %, and need at least two seeds.

    `bests` has each seed's best value, or None where it found nothing feasible; `mean` leaves those
    out. `curve` is the mean best so far after each round, once every seed has one. `reached` is the
    share of seeds that did as well as the comparison's `reference`.
    """

    bests: tuple[Number | None, ...]
    mean: Number | None = None
    mean_interval: tuple[Number, Number] | None = None
    reached: Number
    reached_interval: tuple[Number, Number]
    curve: tuple[Number | None, ...]


class Comparison(Model):
    """Methods at `samples` each. `reference` is the `optimum` if proved, else the run's best.

    `uniform` is NDAR with the same loss on random shots, with no circuit. The rest come only from a
    full comparison: `ndar` repeats the run, `qaoa` has no gauge and no added loss, and `annealing`
    is classical, with one move for each sample.
    """

    samples: Count
    optimum: Number | None = None
    reference: Number | None = None
    ndar: Arm | None = None
    qaoa: Arm | None = None
    uniform: Arm
    annealing: Arm | None = None

    @property
    def arms(self) -> dict[str, Arm]:
        return {name: value for name, value in self if isinstance(value, Arm)}


def compare(loop: Loop, seeds: int | None = None) -> Comparison:
    """Every method over `seeds` seeds, for as many rounds as the loop took; or just the control."""
    problem, settings, rounds = loop.setup.problem, loop.setup.settings, len(loop.history)
    samples = sum(found.spent for found in loop.history)
    shots = round(samples / rounds)
    same = loop.setup.changed(iterations=rounds, patience=rounds, target_value=None)
    untuned = same.changed(shots=shots, tune_shots=0)
    # With no circuit nothing is compiled, so no gauge is cheaper than a shift.
    gauge = "shift" if settings.gauge == "cheapest" else settings.gauge
    methods = {"uniform": _ndar(untuned.changed(sampler="uniform", gauge=gauge, gate_damping=0.0))}
    optimum = None
    if seeds is None:
        size = 100 + 10 * len(problem.names) + len(problem.binary)
        lookups = size * (samples + 300 * rounds)  # A gauge costs about as much as 300 shots.
        seeds = min(max(_CONTROL_LOOKUPS // lookups, 1), _MOST_CONTROL_SEEDS)
    else:
        methods["ndar"] = _ndar(same)
        methods["qaoa"] = _ndar(same.changed(gauge="none", target=None, loss=0.0, first_loss=0.0))
        ends = slice(shots - 1, None, shots)
        methods["annealing"] = lambda seed: anneal(problem, rounds * shots, seed)[1][ends]
        if (proved := prove_optimum(problem)) is not None:
            optimum = float(problem.values(proved))
    reference = optimum if optimum is not None else loop.best.best if loop.best else None
    # Not the run's own seed: its length was chosen by what that seed found.
    numbers = range(settings.seed + 1, settings.seed + 1 + seeds)
    arms = {
        name: summarise([method(seed) for seed in track(numbers, name)], reference, problem.sign)
        for name, method in methods.items()
    }
    return Comparison(samples=samples, optimum=optimum, reference=reference, **arms)


def best_so_far(loop: Loop) -> Array:
    """After each round; NaN until there is a valid shot."""
    sign = loop.setup.problem.sign
    bests = np.array([found.best for found in loop.history], dtype=float)
    return np.asarray(sign * np.fmax.accumulate(sign * bests))


def summarise(curves: Sequence[Array], reference: float | None, sign: int) -> Arm:
    """Student's interval for the mean, and Wilson's for the share."""
    bests = _optional(np.array(curves)[:, -1])
    found = np.array([best for best in bests if best is not None])
    interval = None
    if len(found) > 1:
        half = special.stdtrit(len(found) - 1, 0.975) * found.std(ddof=1) / len(found) ** 0.5
        interval = float(found.mean() - half), float(found.mean() + half)
    hits = sum(reference is None or reaches(best, reference, sign) for best in found.tolist())
    count = len(bests)
    centre = hits + _Z95**2 / 2
    half = _Z95 * (hits * (1 - hits / count) + _Z95**2 / 4) ** 0.5
    low, high = (np.array([centre - half, centre + half]) / (count + _Z95**2)).clip(0, 1).tolist()
    return Arm(
        bests=bests,
        mean=float(found.mean()) if len(found) else None,
        mean_interval=interval,
        reached=hits / count,
        reached_interval=(low, high),
        curve=_optional(np.mean(curves, axis=0)),
    )


def _ndar(setup: Setup) -> Callable[[int], Array]:
    sampler = make_sampler(setup)
    return lambda seed: best_so_far(Loop(setup.changed(seed=seed)).finished(sampler))


def _optional(values: Array) -> tuple[float | None, ...]:
    return tuple(None if np.isnan(value) else value for value in values.tolist())
