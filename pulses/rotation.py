"""Smooth rotations of an ancilla that do not tell photon numbers apart.

A pulse is optimised to act as an instant rotation at its middle, over the spread of the ancilla's
line. What the line's shift does before and after that instant is then a plain wait, which the echo
of a conditional displacement takes out. It has to be right with four levels and with three, and
when the anharmonicity moves, so it cannot rely on what happens in f.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.least_squares import minimise
from fockstack.pulses.evolution import (
    EXACT_LEVELS,
    adjoint,
    diagonalise,
    propagators,
    raising_operators,
)

(_RAISING,) = raising_operators((EXACT_LEVELS,))
_QUADRATURES = np.array([_RAISING + _RAISING.T, 1j * (_RAISING - _RAISING.T)])
_SHORTEST_NS = 24
_FEWEST_STEPS = 6
_LENGTHS = 10
_MOST_TERMS = 12
_MOST_LINES = 15
_GOOD_ENOUGH = 1e-7
_ANHARMONICITY_MOVE = 6e-3
"""In rad/ns: about 1 MHz."""
_OUT_OF_REACH = 1e4
_COHERENT_WEIGHT = 30
"""The errors of a sequence's pulses may add in amplitude, so each counts for more than noise."""


class Transmon(NamedTuple):
    """In rad/ns. Photons move the line by `shift` on average, with the deviation `spread`."""

    anharmonicity: float
    shift: float
    spread: float
    largest_drive: float
    step_ns: float


def evolve(samples: Array, step_ns: float, energies: Array) -> Array:
    """The propagator of held samples, for each set of energies along the last axis."""
    steps = diagonalise(samples[:, None], energies, energies.shape[-1:])
    return np.asarray(propagators(*steps, step_ns)[-1])


@cached
def flip_samples(transmon: Transmon, error_rate: float) -> Array:
    """R(π, 0) in rad/ns, at the length that is best beside noise of this rate in 1/ns."""
    least_ns = max(_SHORTEST_NS, 3.3 / transmon.largest_drive)
    first = max(math.ceil(least_ns / transmon.step_ns), _FEWEST_STEPS)
    best, least = np.zeros(0), math.inf
    for steps in range(first, first * _LENGTHS, math.ceil(first / 4))[:_LENGTHS]:
        if (noise := error_rate * steps * transmon.step_ns) > least:
            break
        samples, error = _optimised(transmon, math.pi, _bell(transmon, steps, math.pi))
        if (cost := noise + _COHERENT_WEIGHT * error) < least:
            best, least = samples, cost
    return best


@cached
def rotation_samples(transmon: Transmon, theta: float, flip: Array) -> Array:
    """R(θ, 0) in rad/ns, as long as the π pulse `flip`."""
    samples, error = _optimised(transmon, theta, flip * theta / math.pi)
    if error > 10 * _GOOD_ENOUGH:
        other, other_error = _optimised(transmon, theta, _bell(transmon, len(flip), theta))
        return other if other_error < error else samples
    return samples


def _terms(steps: int) -> Array:
    """Shapes whose first and last samples are zero, with zero slope, one a row."""
    angles = np.linspace(0, np.pi, steps)
    orders = np.arange(1, min(steps - 2, _MOST_TERMS) + 1)
    return np.asarray(np.sin(angles) * np.sin(np.outer(orders, angles)))


def _bell(transmon: Transmon, steps: int, theta: float) -> Array:
    shape = _terms(steps)[0] + 0j
    return np.asarray(shape * theta / (2 * transmon.step_ns * shape.sum()))


def _optimised(transmon: Transmon, theta: float, start: Array) -> tuple[Array, float]:
    """The samples, and their mean process infidelity."""
    anharmonicity, shift, spread, largest, step_ns = transmon
    steps, q = len(start), np.arange(EXACT_LEVELS)
    # The further the lines dephase during the pulse, the more of them it takes to pin it down.
    nodes, shares = hermegauss(min(3 + int(3 * spread * steps * step_ns), _MOST_LINES))
    shifts = np.outer(shift + spread * np.append(nodes, [0, 0, 0]), q)
    energies = shifts + anharmonicity * q * (q - 1) / 2
    energies[-3:-1] += np.outer([-_ANHARMONICITY_MOVE, _ANHARMONICITY_MOVE], q * (q - 1) / 2)
    energies[-1, -1] = _OUT_OF_REACH
    waits = np.exp(-0.5j * steps * step_ns * shifts)
    cos, sin = math.cos(theta / 2), -1j * math.sin(theta / 2)
    rotation = np.eye(EXACT_LEVELS, 2) @ np.array([[cos, sin], [sin, cos]])
    target = waits[:, :, None] * rotation * waits[:, None, :2]
    weights = np.sqrt(np.append(shares / shares.sum(), [0.1, 0.1, 0.5]) / 2)[:, None, None]
    terms = largest * _terms(steps)

    def drive(x: Array) -> tuple[Array, Array]:
        """The samples, each cut off at the largest drive, and by how much they exceeded it."""
        samples = x[:-1].view(complex) @ terms
        excess = np.maximum(abs(samples) / largest, 1)
        return samples / excess, excess - 1

    def residuals(x: Array, _: bool) -> tuple[Array, Array]:
        """x has each term's quadratures, and a global phase."""
        samples, excess = drive(x)
        total, slopes = _with_slopes(samples * (1 + excess), step_ns, energies)
        wanted = weights * target * np.exp(1j * x[-1])
        rows = terms @ (weights * slopes[..., :2]).reshape(steps, -1)
        jacobian = np.vstack([rows.reshape(len(x) - 1, -1), -1j * wanted.ravel()]).view(float)
        outward = (excess > 0) * terms * samples / largest**2
        by_excess = np.stack([outward.real, outward.imag], axis=1).reshape(-1, steps)
        values = np.append((weights * total[..., :2] - wanted).ravel().view(float), excess)
        return values, np.hstack([jacobian, np.pad(by_excess, [(0, 1), (0, 0)])])

    x = np.append(np.linalg.lstsq(terms.T + 0j, start)[0].view(float), 0)
    roughness = np.append(np.repeat(1e-8 * np.arange(len(terms)) ** 4, 2), 0)
    x, error = minimise(residuals, x, goal=_GOOD_ENOUGH, stall=0.2, steps=60, penalty=roughness)
    return drive(x)[0], error


def _with_slopes(samples: Array, step_ns: float, energies: Array) -> tuple[Array, Array]:
    """The propagators, and their derivatives as steps × quadratures × lines of matrices."""
    values, vectors = diagonalise(samples[:, None], energies, (EXACT_LEVELS,))
    totals = propagators(values, vectors, step_ns)
    # The propagator up to the middle of a step, in that step's eigenbasis.
    midway = np.exp(-0.5j * step_ns * values)[..., None] * (adjoint(vectors) @ totals[:-1])
    gaps = np.sinc(step_ns * (values[..., None] - values[..., None, :]) / math.tau)[:, None]
    inside = adjoint(vectors)[:, None] @ _QUADRATURES[:, None] @ vectors[:, None]
    to_end = -1j * step_ns * (totals[-1] @ adjoint(midway))[:, None]
    return totals[-1], to_end @ (gaps * inside) @ midway[:, None]
