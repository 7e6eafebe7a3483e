"""Default QAOA angles: those with the best noiseless mean."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import optimize

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.errors import InputError, warn
from fockstack.common.progress import track
from fockstack.problems.problem import Problem
from fockstack.problems.tables import Tables, Term
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.feasible import FeasibleStates, needs_feasible_mixer
from fockstack.qaoa.lightcone import LightCone
from fockstack.qaoa.partial_mixers import Generators, PartialMixerCone, PartialMixerState
from fockstack.qaoa.parts import Part, split
from fockstack.qaoa.statevector import Basis, StateVector

MOST_STATES_OPTIMISED = 2**21
MOST_STATES_AVERAGED = 2**25
_MOST_SEARCH_ENTRIES = 1_000_000
_LARGEST_ANGLE = 1e100  # Its product with a table must stay finite.
LayerAngles = Sequence[float] | float | None
"""One angle for each layer, or None to have them optimised."""
_Given = tuple[float, ...] | None


def choose_angles(
    problem: Problem,
    layers: int | None = None,
    gamma: LayerAngles = None,
    beta: LayerAngles = None,
    mixers: Generators = (),
) -> Angles:
    """The angles that are given, and the best of those that are not.

    One layer is optimised at any size. More are optimised where the state, its components or its
    light cones fit, and never give a lower mean than fewer do. `mixers` take the place of X + X†.
    """
    layers, fixed_gamma, fixed_beta = given_angles(layers, gamma, beta)
    if fixed_gamma and fixed_beta:
        return Angles(fixed_gamma, fixed_beta)
    cost = problem.hamiltonian
    if needs_feasible_mixer(problem):
        return _search_feasible(problem, layers, fixed_gamma, fixed_beta)
    given = cost.sizes, tuple(cost.terms()), mixers
    gammas, betas, known = _search(*given, layers, fixed_gamma, fixed_beta)
    if known < layers:
        too_large = f"the light cones of {len(cost.sizes)} qudits are too large for {layers} layers"
        if fixed_gamma or fixed_beta:
            warn(f"{too_large}; the other angles are a linear ramp through the one-layer optimum")
        else:
            (first_gamma,), (first_beta,), _ = _search(*given, 1, None, None)
            ramp = vars(_linear_ramp(first_gamma, first_beta, layers)).items()
            options = " ".join(f"--{n}={','.join(f'{a:.3g}' for a in each)}" for n, each in ramp)
            warn(
                f"{too_large}, so those after layer {known} are left idle, which is never worse. "
                f"A linear ramp often gains, but cannot be checked here: {options}"
            )
    return Angles(gammas, betas)


def ideal_mean(problem: Problem, angles: Angles) -> float | None:
    """The noiseless mean of the problem's value, without penalties; None if it is out of reach."""
    cost, value = problem.hamiltonian, problem.tables.restricted(problem.domains)
    # Layers at the end that do not mix change no probability.
    layers = max((n + 1 for n, beta in enumerate(angles.beta) if beta), default=1)
    gamma, beta = angles.gamma[:layers], angles.beta[:layers]
    if needs_feasible_mixer(problem):
        states = FeasibleStates(problem)
        return (
            problem.sign * float(states.probabilities(gamma, beta) @ states.cost) + problem.offset
        )
    if layers == 1:
        return float(LightCone(cost, list(value.terms())).at(gamma[0])(beta[0]))
    parts = split(cost, value, layers, MOST_STATES_AVERAGED)
    return None if parts is None else _mean(_states(parts, ()), Angles(gamma, beta))


def given_angles(
    layers: int | None, gamma: LayerAngles, beta: LayerAngles
) -> tuple[int, _Given, _Given]:
    """The number of layers, which `layers` and the given angles must agree on; and those angles."""
    gammas, betas = _given("gamma", gamma), _given("beta", beta)
    count = len(gammas or betas or (0,)) if layers is None else layers
    limits.LAYERS.check_whole(count, "layers")
    for name, given in (("gamma", gammas), ("beta", betas)):
        if given is not None and len(given) != count:
            raise InputError(f"{name} has {len(given)} angles, but must have {count}, one a layer")
    return count, gammas, betas


def _given(name: str, angles: LayerAngles) -> _Given:
    if angles is None:
        return None
    try:
        values = tuple(np.asarray(angles, dtype=float).ravel().tolist())
    except (TypeError, ValueError):
        raise InputError(f"{name} is {angles!r}, but must be numbers, one a layer") from None
    if not all(abs(value) <= _LARGEST_ANGLE for value in values):
        limit = f"every angle must be finite, and within ±{_LARGEST_ANGLE:g}"
        raise InputError(f"{name} is {list(values)}, but {limit}")
    return values


@cached
def _search(
    sizes: tuple[int, ...],
    terms: tuple[Term, ...],
    mixers: Generators,
    layers: int,
    gamma: _Given,
    beta: _Given,
) -> tuple[tuple[float, ...], tuple[float, ...], int]:
    """The angles, and the number of layers up to which their mean could be worked out."""
    cost = Tables.of(sizes, terms)
    if layers == 1:
        best = _one_layer(cost, mixers, gamma[0] if gamma else None, beta[0] if beta else None)
        return (best[0],), (best[1],), 1
    (first_gamma,), (first_beta,), _ = _search(sizes, terms, mixers, 1, None, None)
    ramp, free = _linear_ramp(first_gamma, first_beta, layers), (gamma is None, beta is None)
    angles = Angles(gamma or ramp.gamma, beta or ramp.beta)
    optimised = split(cost, cost, layers, MOST_STATES_OPTIMISED)
    states = list(_states(optimised or (), mixers))
    if not all(free):
        angles = _climb(states, len(sizes), angles, free) if states else angles
        return angles.gamma, angles.beta, 1 if optimised is None else layers
    *earlier, known = _search(sizes, terms, mixers, layers - 1, None, None)
    fewer = Angles(*earlier)
    if optimised is not None:
        angles, known = _deepen(states, len(sizes), fewer, ramp), layers
    elif (parts := split(cost, cost, layers, MOST_STATES_AVERAGED)) is not None:
        angles = max(_padded(fewer), ramp, key=lambda one: _mean(_states(parts, mixers), one))
        known = layers
    else:
        angles = _padded(fewer)
    return angles.gamma, angles.beta, known


def _search_feasible(problem: Problem, layers: int, gamma: _Given, beta: _Given) -> Angles:
    """Climb from small angles, where the mean always rises."""
    states, qudits = [FeasibleStates(problem)], len(problem.names)
    small = 0.2 * math.sqrt(qudits) / (states[0].cost.std() or 1), 0.1
    first = best = _climb(states, qudits, Angles(small[:1], small[1:]), (True, True))
    if gamma or beta:
        ramp = _linear_ramp(first.gamma[0], first.beta[0], layers)
        start = Angles(gamma or ramp.gamma, beta or ramp.beta)
        return _climb(states, qudits, start, (gamma is None, beta is None))
    for count in range(2, layers + 1):
        best = _deepen(states, qudits, best, _linear_ramp(first.gamma[0], first.beta[0], count))
    return best


def _deepen(states: Sequence[Basis], qudits: int, fewer: Angles, ramp: Angles) -> Angles:
    """One layer more than `fewer`: uphill from the ramp or, if that gains nothing, from `fewer`."""
    idle = _padded(fewer)
    if not states:
        return idle
    floor = _mean(states, idle)
    # An idle layer is a stationary point, so the second climb starts a little off it.
    for start in ramp, _padded(fewer, 0.3):
        if _mean(states, found := _climb(states, qudits, start, (True, True))) > floor:
            return found
    return idle


def _padded(angles: Angles, share: float = 0.0) -> Angles:
    """With one more layer, at a share of the last one's angles."""
    return Angles(*((*each, share * each[-1] + 0.0) for each in (angles.gamma, angles.beta)))


def _states(parts: Iterable[Part], mixers: Generators) -> Iterator[Basis]:
    for part in parts:
        state = PartialMixerState(part.cost, mixers) if mixers else StateVector(part.cost)
        state.observed = part.observed.dense()
        yield state


def _mean(states: Iterable[Basis], angles: Angles) -> float:
    return math.fsum(s.probabilities(angles.gamma, angles.beta) @ s.observed for s in states)


def _linear_ramp(gamma: float, beta: float, layers: int) -> Angles:
    """γ rising and β falling about a one-layer optimum, as the optima of a few layers do."""
    progress = (np.arange(layers) + 0.5) / layers
    return Angles(tuple(gamma * (0.5 + 1.2 * progress)), tuple(beta * (1.7 - 1.3 * progress)))


def _one_layer(
    cost: Tables, mixers: Generators, gamma: float | None, beta: float | None
) -> tuple[float, float]:
    terms = [term for term in cost.terms() if np.ptp(term[1]) > 0]
    if not terms:
        return gamma or 0.0, beta or 0.0
    typical = float(np.median([np.ptp(table) for _, table in terms]))
    most = max(50, _MOST_SEARCH_ENTRIES // max(cost.sizes) ** 4)
    if len(terms) > most:  # A fixed sample of the terms locates the optimum of them all.
        terms = [terms[i] for i in np.random.default_rng(0).permutation(len(terms))[:most]]
    cone = PartialMixerCone(cost, terms, mixers) if mixers else LightCone(cost, terms)
    # Positive angles first, so that they win a tie.
    betas = np.concatenate([np.linspace(0, np.pi / 2, 33), np.linspace(-np.pi / 2, 0, 33)[:-1]])

    def best_beta(cost_angle: float) -> tuple[float, float]:
        series = cone.at(cost_angle)
        if beta is not None:
            return beta, float(series(beta))
        return _maximise(lambda angle: float(series(angle)), betas, series(betas))

    if gamma is None:
        gammas = np.geomspace(0.2 / cost.reach(), np.pi / typical, 24)
        if beta is not None:  # Otherwise (γ, β) → (−γ, −β) covers the negative half.
            gammas = np.concatenate([gammas, -gammas])
        means = np.array([best_beta(angle)[1] for angle in track(gammas, "angles")])
        gamma, _ = _maximise(lambda angle: best_beta(angle)[1], gammas, means)
    return gamma, best_beta(gamma)[0]


def _maximise(
    function: Callable[[float], float], grid: Array, values: Array
) -> tuple[float, float]:
    """Refine the highest peaks on a grid. Among equal ones, the earliest in the grid wins."""
    order = np.argsort(grid)
    points, heights = np.pad(grid[order], 1, "edge"), np.pad(values[order], 1, "edge")
    span = np.ptp(values)
    peaks = np.flatnonzero(heights[1:-1] >= np.maximum(heights[:-2], heights[2:]))
    peaks = peaks[heights[peaks + 1] >= values.max() - 0.1 * span]
    best = float(grid[0]), float(values[0])
    if span <= 1e-12 * abs(values).max():
        return best
    for peak in sorted(peaks, key=lambda peak: order[peak]):
        low, high = points[peak], points[peak + 2]
        found = optimize.minimize_scalar(
            lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-6 * (high - low)}
        )
        if -found.fun > best[1] + 1e-7 * span:
            best = float(found.x), float(-found.fun)
    return best


def _climb(
    states: Sequence[Basis], qudits: int, start: Angles, moving: tuple[bool, bool]
) -> Angles:
    """Go uphill in γ, β or both, in units that do not depend on the size of the weights."""
    layers, free = start.layers, np.repeat(moving, start.layers)
    spread = math.hypot(*(state.observed.std() for state in states)) or 1.0
    units = np.repeat([math.sqrt(qudits) / spread, 1.0], layers)[free] / 10
    angles = np.array([*start.gamma, *start.beta])
    offset, steps = (
        sum(state.observed.mean() for state in states),
        track(itertools.count(), "angles"),
    )

    def loss(point: Array) -> tuple[float, Array]:
        next(steps)
        angles[free] = point * units
        given = angles[:layers].tolist(), angles[layers:].tolist()
        means, gradients = zip(*(state.mean_and_gradient(*given) for state in states), strict=True)
        mean, gradient = sum(means), np.sum(gradients, axis=0)
        return (offset - mean) / spread, -gradient[free] * units / spread

    options = {"ftol": 1e-8, "maxiter": 200}
    found = optimize.minimize(
        loss, angles[free] / units, jac=True, method="L-BFGS-B", options=options
    )
    angles[free] = found.x * units
    return Angles(tuple(angles[:layers]), tuple(angles[layers:]))
