"""The strength and angles of a warm start, chosen for the best of a round's shots."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fockstack.common.cache import cached
from fockstack.common.errors import InputError
from fockstack.common.progress import track
from fockstack.problems.problem import Problem, check_choice
from fockstack.problems.tables import Tables, Term
from fockstack.qaoa.angles import LayerAngles, given_angles
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.feasible import needs_feasible_mixer
from fockstack.qaoa.gauges import Gauge
from fockstack.qaoa.lightcone import LightCone
from fockstack.qaoa.one_layer import OneLayer, exact_means
from fockstack.qaoa.starts import WARM_STARTS, Start

_MOST_START_LEAKAGE = 0.004  # No gate is made for the levels above a qudit's.
_MOST_MIXER_LEAKAGE = 0.02
_MOST_CORRELATED_ENTRIES = 30_000
_BETAS = tuple((np.arange(1, 32) * np.pi / 16).round(4).tolist())
_SETTLED_SHARES = (0.5, 0.75, 1.0)


class WarmStart(NamedTuple):
    start: Start
    angles: Angles


def choose_warm_start(
    problem: Problem,
    kind: str,
    strength: float | None = None,
    layers: int | None = None,
    gamma: LayerAngles = None,
    beta: LayerAngles = None,
    shots: int = 100,
) -> WarmStart:
    """What is given, and the rest for the best expected value of the best of `shots` shots.

    The choice depends on no target of a run, so all rounds and seeds share their gates.
    """
    check_choice("warm_start", kind, WARM_STARTS)
    if strength is not None and not (isinstance(strength, int | float) and 0 < strength < 1):
        raise InputError(f"warm_strength is {strength!r}, but must be above 0 and below 1")
    layers, gammas, betas = given_angles(layers, gamma, beta)
    if layers != 1:
        raise InputError(f"layers is {layers}, but a warm start has one layer")
    if needs_feasible_mixer(problem):
        raise InputError("a warm start mixes each qudit alone, so enforce constraints by penalty")
    if not (strength and gammas and betas):
        cost = problem.hamiltonian
        found = _search(cost.sizes, tuple(cost.terms()), kind, shots, strength, gammas, betas)
        strength, gammas, betas = found[0], found[1:2], found[2:]
    return WarmStart(Start(kind, strength), Angles(gammas, betas))


def in_gauge(problem: Problem, gauge: Gauge) -> Tables:
    """The cost Hamiltonian over the levels of a gauge."""
    return problem.penalised.restricted(gauge)


def warm_mean_and_leakage(problem: Problem, gauge: Gauge, warm: WarmStart) -> tuple[float, float]:
    """The noiseless mean value, and the probability that the mixer lifts a qudit out of its levels.

    A leaked qudit counts as a random value, and the second figure is a mean over the qudits.
    """
    cost, start = in_gauge(problem, gauge), warm.start
    (gamma,), (beta,) = warm.angles.gamma, warm.angles.beta
    values = LightCone(cost, list(problem.tables.restricted(gauge).terms()), start.unit_state)
    qudits = LightCone(
        cost, [((i,), np.ones(d)) for i, d in enumerate(cost.sizes)], start.unit_state
    )
    inside = sum(
        np.trace(start.mixer(d, beta) @ states.sum(axis=0) @ start.mixer(d, beta).conj().T).real
        for (d, _), _, states in qudits.reduced(gamma)
    )
    mean = float(exact_means(values, start, gamma, [beta])[0])
    return mean, max(0.0, round(1 - float(inside) / len(gauge), 12))


@cached
def _search(
    sizes: tuple[int, ...],
    terms: tuple[Term, ...],
    kind: str,
    shots: int,
    strength: float | None,
    gammas: Sequence[float] | None,
    betas: Sequence[float] | None,
) -> tuple[float, float, float]:
    """Scan for the highest mean plus as many standard deviations as the best shot lies above it.

    The mean is exact. The deviation is the twin's, and so is the mean on a large problem.
    """
    cost = Tables.of(sizes, terms)
    layers = [OneLayer(cost.restricted(orders)) for orders in _typical_gauges(cost)]
    above = special.ndtri((max(shots, 2) - 0.375) / (max(shots, 2) + 0.25))  # Blom's formula.
    correlated = 0 < len(terms) * max(sizes) ** 4 <= _MOST_CORRELATED_ENTRIES
    given, best = betas, (-math.inf, 0.0, 0.0, 0.0)
    for start in track([Start(kind, s) for s in _strengths(kind, sizes, strength)], "angles"):
        betas = given or [beta for beta in _BETAS if _holds(start, sizes, beta)] or _BETAS[:1]
        cones = [
            LightCone(x.cost, list(x.cost.terms()), start.unit_state) for x in layers if correlated
        ]
        for gamma in gammas or _gammas(cost):
            scores = np.zeros(len(betas))
            for index, layer in enumerate(layers):
                mean, variance = layer.twin_moments(layer.marginals(start, gamma, betas))
                mean = exact_means(cones[index], start, gamma, betas) if cones else mean
                scores += mean + above * np.sqrt(variance)
            if scores.max() > best[0]:
                best = float(scores.max()), start.strength, gamma, betas[int(scores.argmax())]
    return best[1:]


def _holds(start: Start, sizes: Sequence[int], beta: float) -> bool:
    """Whether the mixer keeps a dephased start in its levels. Leaks look like exploration."""
    kept = (np.sum(abs(start.mixer(d, beta) * start.unit_state(d)) ** 2) for d in set(sizes))
    return bool(min(kept) >= 1 - _MOST_MIXER_LEAKAGE)


def _typical_gauges(cost: Tables) -> list[list[list[int]]]:
    """Ladder gauges at stand-ins for a run's targets, early and late.

    In each, a share of the variables of a random assignment have moved to their best values.
    """
    rng, gauges = np.random.default_rng(0), []
    for share in _SETTLED_SHARES:
        target = rng.integers(cost.sizes)
        for i in rng.permutation(len(target))[: round(share * len(target))]:
            target[i] = cost.local(i, target).argmax()
        ranked = (np.argsort(-cost.local(i, target), kind="stable") for i in range(len(target)))
        rows = zip(target.tolist(), ranked, strict=True)
        gauges.append([[own, *order[order != own].tolist()] for own, order in rows])
    return gauges


def _strengths(kind: str, sizes: Sequence[int], given: float | None) -> list[float]:
    if given:
        return [given]
    smallest = min((d for d in sizes if d > 1), default=2)
    ladder = (float(f"{0.5 * 2 ** (-n / 2):.2g}") for n in range(1, 25))
    kept = [s for s in ladder if Start(kind, s).leakage(smallest) <= _MOST_START_LEAKAGE]
    # A few variables at a time do best, so a large problem starts further down.
    return ([s for s in kept if s * len(sizes) <= 8 * len(sizes) ** 0.25] or kept[-1:])[:6]


def _gammas(cost: Tables) -> list[float]:
    """About the inverse of what one variable gains or loses, on a grid that problems share."""
    squares = np.zeros(len(cost.sizes))
    for variables, table in cost.terms():
        squares[list(variables)] += table.var()
    typical = math.sqrt(np.median(squares[squares > 0])) if squares.any() else 1.0
    middle = round(2 * math.log2(0.7 / typical))
    return [float(f"{2 ** (n / 2):.3g}") for n in range(middle - 3, middle + 4)]
