"""What a result is set beside: the same start and budget, spent in other ways."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fockstack.common.arrays import Array
from fockstack.common.models import Count, Model, Number
from fockstack.common.progress import track
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.qudits import DeviceSampler, make_sampler
from fockstack.ndar.setup import Setup
from fockstack.problems.classical import anneal, search_for
from fockstack.problems.optimum import Search, reaches, search_exactly

_MOST_CONTROL_SEEDS = 20
_CONTROL_LOOKUPS = 200_000_000
_MOST_SECONDS = 5.0
_Z95 = 1.959964


class Arm(Model):
    """One method over several seeds. Intervals hold 95 %, and need at least two seeds.

    `bests` has each seed's best value, or None where it found nothing feasible; `mean` leaves those
    out. `curve` is the mean best so far after each round, once every seed has one. `reached` is the
    share of seeds that did as well as the comparison's `reference`. `evaluations` is the mean
    number of looks at the cost that a seed took; one that is limited by time has `seconds` instead.
    """

    bests: tuple[Number | None, ...]
    mean: Number | None = None
    mean_interval: tuple[Number, Number] | None = None
    reached: Number
    reached_interval: tuple[Number, Number]
    curve: tuple[Number | None, ...]
    evaluations: Number | None = None
    seconds: Number | None = None


class Comparison(Model):
    """The run took `samples` shots. `reference` is the `optimum` if proved, else the run's best.

    `uniform` is NDAR on random shots, with no circuit, and `twin` is the classical twin of a warm
    start. The rest come only from a full comparison: `ndar` repeats the run, `qaoa` has no gauge
    and no added loss, `annealing` has as many evaluations, and `classical` as much wall time.
    `infeasible` is true if no assignment can meet the constraints.
    """

    samples: Count
    optimum: Number | None = None
    reference: Number | None = None
    infeasible: bool = False
    ndar: Arm | None = None
    qaoa: Arm | None = None
    twin: Arm | None = None
    uniform: Arm
    annealing: Arm | None = None
    classical: Arm | None = None

    @property
    def arms(self) -> dict[str, Arm]:
        return {name: value for name, value in self if isinstance(value, Arm)}


class _Runs(NamedTuple):
    """For each seed, the best value after each round; and what a seed spent, on average."""

    curves: list[Array]
    evaluations: float | None = None
    seconds: float | None = None


def compare(loop: Loop, seeds: int | None = None) -> Comparison:
    """Every method over `seeds` seeds, for as many rounds as the loop took; or only controls."""
    setup, rounds = loop.setup, len(loop.history)
    problem, settings, full = setup.problem, setup.settings, seeds is not None
    samples, own = sum(found.spent for found in loop.history), loop.best.best if loop.best else None
    if seeds is None:
        size = 100 + 10 * len(problem.names) + len(problem.binary)
        # A gauge costs about as much as 300 shots, and a twin's marginals as 3000.
        lookups = size * (samples + (3000 if setup.warm else 300) * rounds)
        seeds = min(max(_CONTROL_LOOKUPS // lookups, 1), _MOST_CONTROL_SEEDS)
    # Not the run's own seed: its length was chosen by what that seed found.
    numbers = range(settings.seed + 1, settings.seed + 1 + seeds)
    same = setup.changed(iterations=rounds, patience=rounds, target_value=None)
    untuned = same.changed(shots=round(samples / rounds), tune_shots=0)
    # With no circuit nothing is compiled, so no gauge is cheaper than a shift.
    gauge = "shift" if settings.gauge == "cheapest" else settings.gauge
    uniform = untuned.changed(sampler="uniform", gauge=gauge, gate_damping=0.0)
    found = {}
    if setup.warm:
        uniform = uniform.changed(loss=None, first_loss=None)  # It can only search by its loss.
        if settings.sampler != "twin":
            found["twin"] = _ndar(untuned.changed(sampler="twin"), numbers, "twin")
    found["uniform"] = _ndar(uniform, numbers, "uniform")
    exact = search_exactly(problem) if full or own is None else Search(None, False)
    proved = float(problem.values(exact.assignment)) if exact.proved and exact.assignment else None
    if full:
        found |= _rivals(same, numbers, proved) if exact != (None, True) else {}
    bests = [own, *(curve[-1] for runs in found.values() for curve in runs.curves)]
    optimum = unbeaten(proved, bests, problem.sign)
    reference = own if optimum is None else optimum
    # A start that is given is known to every method, whether or not it samples it again.
    given = math.nan if setup.start is None else float(problem.values(setup.start))
    better = np.fmin if problem.minimise else np.fmax
    arms = {
        name: summarise(
            [better(c, given) for c in runs.curves], reference, problem.sign
        ).model_copy(
            update={
                "evaluations": runs.evaluations,
                "seconds": runs.seconds if name == "classical" else None,
            }
        )
        for name, runs in found.items()
    }
    infeasible = exact.proved and exact.assignment is None
    return Comparison(
        samples=samples, optimum=optimum, reference=reference, infeasible=infeasible, **arms
    )


def unbeaten(optimum: float | None, values: Iterable[float | None], sign: int) -> float | None:
    """The optimum, unless some value shows that its proof was wrong by more than rounding."""
    if optimum is None:
        return None
    best = sign * max(sign * v for v in (optimum, *values) if v is not None and not math.isnan(v))
    return float(best) if reaches(optimum, best, sign) else None


def _rivals(setup: Setup, numbers: range, optimum: float | None) -> dict[str, _Runs]:
    """NDAR again, and the methods that get its evaluations or its time."""
    problem, rounds = setup.problem, setup.settings.iterations
    found = {"ndar": (ndar := _ndar(setup, numbers, "ndar"))}
    each = math.ceil((ndar.evaluations or 1) / rounds)
    if setup.settings.sampler not in ("uniform", "twin"):
        plain = setup.changed(gauge="none", target=None, loss=0.0, first_loss=0.0)
        found["qaoa"] = _ndar(
            plain.changed(shots=each - setup.settings.tune_shots), numbers, "qaoa"
        )
    traces = (
        anneal(problem, rounds * each, n, setup.start)[1] for n in track(numbers, "annealing")
    )
    found["annealing"] = _Runs([trace[each - 1 :: each] for trace in traces], rounds * each)
    seconds, curves = min(ndar.seconds or 0.0, _MOST_SECONDS), []
    for seed in track(numbers, "classical"):
        best = search_for(problem, seconds, seed, setup.start, optimum)
        curves.append(
            np.append([math.nan] * (rounds - 1), problem.values(best) if best else math.nan)
        )
    return found | {"classical": _Runs(curves, seconds=seconds)}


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


def _ndar(setup: Setup, numbers: range, name: str) -> _Runs:
    """Its time is that which the pulses take on a device, and otherwise that of this machine."""
    sampler, began = make_sampler(setup), time.perf_counter()
    loops = [Loop(setup.changed(seed=seed)).finished(sampler) for seed in track(numbers, name)]
    seconds = time.perf_counter() - began
    seconds = sampler.device_seconds if isinstance(sampler, DeviceSampler) else seconds
    evaluations = float(np.mean([loop.evaluations for loop in loops]))
    return _Runs(list(map(best_so_far, loops)), evaluations, seconds / len(loops))


def _optional(values: Array) -> tuple[float | None, ...]:
    return tuple(None if np.isnan(value) else value for value in values.tolist())
