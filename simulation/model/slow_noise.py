"""Slow frequency noise: an average over a few sets of offsets, each fixed within a shot.

An element that is off by δ sees its drives detuned by −δ, so no engine needs to know of it.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import minimize

from fockstack.common.arrays import Array
from fockstack.common.errors import warn
from fockstack.devices.hamiltonian import MHZ, slow_noise
from fockstack.pulses.schedule import Acquire, Play, Schedule

Offsets = Mapping[str, float]
"""How far each element's frequency is off, in MHz."""

_TOLERANCE = 2e-3
"""The error allowed in the mean of the fastest fringe that one element's offset could give."""
_NEGLIGIBLE_RAD = 0.02
_MOST_GAUSS_POINTS = 8
_GRID_REACH = 4.0  # In standard deviations.
_FEW_POINTS, _MANY_POINTS = 16, 128
_ECHO_TIMES = 7  # White noise leaves 1e-3 of a coherence after so many.
_LARGE_PHASE_RAD = 1.5
_LEAST_FITTED_RAD = 0.7  # So that the fit gets a quiet element's variance right too.
_NOTICEABLE = 0.02


def offset_nodes(
    schedule: Schedule, *, readout: bool = False, until_end: bool = False
) -> list[tuple[float, Offsets]]:
    """Weights and offsets whose mean stands for the Gaussian one, heaviest first.

    They serve the body's populations; with `readout` the shots too, and with `until_end` the
    coherences at `body_ns`.
    """
    phases = _phase_spreads(schedule, schedule.readout if readout else (), until_end)
    if not phases:
        return [(1.0, {})]
    weights, points = _joint_rule(list(phases.values()))
    points = points * [slow_noise(schedule.device, name) / MHZ for name in phases]
    order = np.argsort(-weights, kind="stable")
    return [(float(weights[k]), dict(zip(phases, points[k].tolist(), strict=True))) for k in order]


def with_offsets(schedule: Schedule, offsets_mhz: Offsets) -> Schedule:
    """The schedule as seen from frames that turn with the elements' shifted frequencies."""
    if not any(offsets_mhz.values()):
        return schedule

    def seen(item: Play | Acquire) -> Play | Acquire:
        if isinstance(item, Acquire):
            return item
        shift = schedule.device.channels[item.channel].shift(offsets_mhz)
        return item.model_copy(update={"detuning_mhz": item.detuning_mhz - shift})

    body, readout = (tuple(map(seen, items)) for items in (schedule.body, schedule.readout))
    return schedule.model_copy(update={"body": body, "readout": readout})


def _phase_spreads(
    schedule: Schedule, readout: Sequence[Play | Acquire], until_end: bool
) -> dict[str, float]:
    """The standard deviation of the largest phase that each element's offset could turn.

    Only the time between its plays counts, and a reading ends an ancilla's coherence.
    """
    device = schedule.device
    noisy = {name for name in (*device.modes, *device.ancillas) if slow_noise(device, name)}
    if not noisy:
        return {}
    qudits = [len(variable.values) for variable in schedule.variables]
    qudits += [size for gate in schedule.gates for size in gate.levels_out]
    reach = defaultdict(lambda: max(qudits, default=7) - 1.0, dict.fromkeys(device.ancillas, 2.0))
    since: dict[str, float] = {}
    longest: dict[str, float] = defaultdict(float)
    for item in sorted((*schedule.body, *readout), key=lambda item: item.start_ns):
        if isinstance(item, Acquire):
            since.pop(item.acquire, None)
            continue
        for name in noisy.intersection(device.channels[item.channel].elements):
            exposed_ns = schedule.stop_ns(item) - since.setdefault(name, item.start_ns)
            longest[name] = max(longest[name], exposed_ns)
        if item.channel in noisy and item.channel in device.modes:
            waveform = schedule.waveforms[item.waveform]
            alpha = MHZ * waveform.step_ns * abs(waveform.samples.cumsum()).max()
            reach[item.channel] = max(reach[item.channel], 3 * float(alpha))
    for name, start_ns in since.items() if until_end else ():
        longest[name] = max(longest[name], schedule.body_ns - start_ns)
    spreads = {}
    for name in sorted(longest):
        coherent_ns = _ECHO_TIMES * 1e3 * (device.element(name).t2_echo_us or 0)
        spreads[name] = slow_noise(device, name) * min(reach[name] * longest[name], coherent_ns)
    return {name: spread for name, spread in spreads.items() if spread > _NEGLIGIBLE_RAD}


def _rule(phase_rad: float) -> tuple[Array, Array]:
    """Weights and points for a standard normal x that average cos(θ·x) up to θ = `phase_rad`."""
    for count in range(2, _MOST_GAUSS_POINTS + 1):
        if phase_rad ** (2 * count) / math.perm(2 * count, count) < _TOLERANCE:
            points, weights = np.polynomial.hermite_e.hermegauss(count)
            return weights / weights.sum(), points
    step = math.tau / (phase_rad + _GRID_REACH)  # An even grid then aliases no fringe.
    even = step * np.arange(-(count := math.ceil(_GRID_REACH / step)), count + 1)
    density = np.exp(-(even**2) / 2)
    return density / density.sum(), even


def _joint_rule(phases_rad: Sequence[float]) -> tuple[Array, Array]:
    """Weights, and points [node, element] in standard deviations.

    Elements that need only ±σ share the rows of a Hadamard matrix, whose columns are uncorrelated.
    Each of the others multiplies the nodes by its own rule, while the nodes stay few.
    """
    rules = [_rule(phase) for phase in phases_rad]
    weak = [axis for axis, (weights, _) in enumerate(rules) if len(weights) == 2]
    strong = [axis for axis in range(len(rules)) if axis not in weak]
    signs = hadamard(1 << len(weak).bit_length())[:, 1 : len(weak) + 1]
    count = len(signs) * math.prod(len(rules[axis][0]) for axis in strong)
    affordable = _FEW_POINTS if max(phases_rad) < _LARGE_PHASE_RAD else _MANY_POINTS
    if count > 1.5 * affordable and (len(strong) > 1 or len(signs) > 4):
        points = _fitted_points(affordable // 2, phases_rad)
        if (error := _worst_fringe(points, phases_rad)) > _NOTICEABLE:
            warn(
                f"slow noise on {len(rules)} elements is a mean over {affordable} sets of offsets, "
                f"which misses the decay of a coherence between two of them by up to {error:.2f}"
            )
        return np.full(affordable, 1 / affordable), points
    weights, points = np.full(count, 1 / len(signs)), np.empty((count, len(rules)))
    choices = itertools.product(signs, *(zip(*rules[axis], strict=True) for axis in strong))
    for node, (row, *others) in enumerate(choices):
        points[node, weak] = row
        for axis, (weight, point) in zip(strong, others, strict=True):
            weights[node] *= weight
            points[node, axis] = point
    return weights, points


def _fitted_points(pairs: int, phases_rad: Sequence[float]) -> Array:
    """Points in opposite pairs, moved until their mean fringes are nearest to the Gaussian ones.

    Over fringes whose phases are normal with the spreads s, the mean square error is a sum of
    Gaussians in the points (their maximum mean discrepancy), so it has a cheap gradient.
    """
    count, rng = len(phases_rad), np.random.default_rng(0)
    spreads = np.maximum(phases_rad, _LEAST_FITTED_RAD) / math.sqrt(2 * count)
    widening = 1 + spreads**2

    def error(flat: Array) -> tuple[float, Array]:
        half = flat.reshape(pairs, count)
        gaps = half[:, None] - np.concatenate([half, -half])
        among = np.exp(-(gaps**2) @ spreads**2 / 2)
        with_normal = np.exp(-(half**2) @ (spreads**2 / widening) / 2) / np.sqrt(widening).prod()
        slope = with_normal[:, None] * half / widening - (among[..., None] * gaps).mean(axis=1)
        return among.mean() - 2 * with_normal.mean(), (2 * slope * spreads**2 / pairs).ravel()

    start, options = rng.normal(size=pairs * count), {"maxiter": 300, "ftol": 0, "gtol": 1e-9}
    half = minimize(error, start, jac=True, method="L-BFGS-B", options=options).x.reshape(pairs, -1)
    return np.concatenate([half, -half])


def _worst_fringe(points: Array, phases_rad: Sequence[float]) -> float:
    """The largest error in the mean fringe of two elements, each at half its largest phase."""
    spreads = np.array(phases_rad) / 2
    turned, decay = np.exp(1j * points * spreads), np.exp(-(spreads**2) / 2)
    means = np.array([turned.T @ turned, turned.T @ turned.conj()]) / len(points)
    return float(np.triu(abs(means - np.outer(decay, decay)), 1).max())
