"""Rotations of a three-level ancilla that do not tell photon numbers apart.

A pulse is optimised to act as an instant rotation at its middle, over the spread of the ancilla's
line. What the line's shift does before and after that instant is then a plain wait, which the echo
of a conditional displacement takes out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.least_squares import minimise
from fockstack.pulses.evolution import adjoint, diagonalise, propagators

_RAISING = np.diag(np.sqrt([1.0, 2.0]), -1)
_QUADRATURES = np.array([_RAISING + _RAISING.T, 1j * (_RAISING - _RAISING.T)])
_SHORTEST_NS = 24
_LENGTHS = 8
_STARTS = 3
_MOST_LINES = 15
_GOOD_ENOUGH = 1e-7
_COHERENT_WEIGHT = 10
"""The errors of a sequence's pulses may add in amplitude, so each counts for more than noise."""


class Transmon(NamedTuple):
    """In rad/ns. Photons move the line by `shift` on average, with the deviation `spread`."""

    anharmonicity: float
    shift: float
    spread: float
    largest_drive: float
    step_ns: float


def evolve(samples: Array, step_ns: float, energies: Array) -> Array:
    """The propagator of held samples, for each set of three energies along the last axis."""
    return np.asarray(propagators(*diagonalise(samples[:, None], energies, (3,)), step_ns)[-1])


@cached
def flip_samples(transmon: Transmon, error_rate: float) -> Array:
    """R(π, 0) in rad/ns, at the length that is best beside noise of this rate in 1/ns."""
    first = max(math.ceil(_SHORTEST_NS / transmon.step_ns), 2)
    first = max(first, math.ceil(2 / (transmon.largest_drive * transmon.step_ns)))
    rng, best, least = np.random.default_rng(0), np.zeros(0), math.inf
    for steps in range(first, first * _LENGTHS, math.ceil(first / 3))[:_LENGTHS]:
        if (noise := error_rate * steps * transmon.step_ns) > least:
            break
        plain = _sine_pulse(transmon, steps, math.pi)
        for start in range(_STARTS):
            jitter = start * plain.real.mean() * rng.normal(size=2 * steps).view(complex)
            samples, error = _optimised(transmon, math.pi, plain + jitter / 2)
            # Another start has to be clearly better than the smooth one.
            if (cost := noise + _COHERENT_WEIGHT * error) < least * (0.8 if start else 1):
                best, least = samples, cost
    return best


@cached
def rotation_samples(transmon: Transmon, theta: float, flip: Array) -> Array:
    """R(θ, 0) in rad/ns, as long as the π pulse `flip`."""
    starts = _sine_pulse(transmon, len(flip), theta), flip * theta / math.pi
    samples, error = _optimised(transmon, theta, starts[0])
    if error > 10 * _GOOD_ENOUGH and (other := _optimised(transmon, theta, starts[1]))[1] < error:
        return other[0]
    return samples


def _sine_pulse(transmon: Transmon, steps: int, theta: float) -> Array:
    shape = np.sin(np.pi * (np.arange(steps) + 0.5) / steps) + 0j
    return np.asarray(shape * theta / (2 * transmon.step_ns * shape.sum()))


def _optimised(transmon: Transmon, theta: float, start: Array) -> tuple[Array, float]:
    """The samples, and their mean process infidelity."""
    anharmonicity, shift, spread, largest, step_ns = transmon
    steps, q = len(start), np.arange(3)
    # The further the lines dephase during the pulse, the more of them it takes to pin it down.
    nodes, shares = hermegauss(min(3 + int(3 * spread * steps * step_ns), _MOST_LINES))
    shifts = np.outer(shift + spread * nodes, q)
    energies = shifts + anharmonicity * (q == 2)
    waits = np.exp(-0.5j * steps * step_ns * shifts)
    cos, sin = math.cos(theta / 2), -1j * math.sin(theta / 2)
    target = waits[:, :, None] * np.array([[cos, sin], [sin, cos], [0, 0]]) * waits[:, None, :2]
    weights = np.sqrt(shares / shares.sum() / 2)[:, None, None]

    def residuals(x: Array, _: bool) -> tuple[Array, Array]:
        """x has each sample's quadratures, which cannot pass full scale, and a global phase."""
        free = x[:-1].reshape(steps, 2)
        size = np.sqrt(1 + (free**2).sum(axis=1))[:, None]
        total, slopes = _with_slopes((largest * free / size) @ [1, 1j], step_ns, energies)
        chain = (
            (np.eye(2) - free[:, None] * (free / size**2)[..., None]) * largest / size[..., None]
        )
        wanted = weights * target * np.exp(1j * x[-1])
        rows = chain @ (weights * slopes[..., :2]).reshape(steps, 2, -1)
        jacobian = np.vstack([rows.reshape(2 * steps, -1), -1j * wanted.ravel()])
        return (weights * total[..., :2] - wanted).ravel().view(float), jacobian.view(float)

    share = start / max(largest, abs(start).max() / 0.9)
    x = np.append((share / np.sqrt(1 - abs(share) ** 2)).view(float), 0)
    x, error = minimise(residuals, x, goal=_GOOD_ENOUGH, stall=0.2, steps=60)
    free = x[:-1].view(complex)
    return largest * free / np.sqrt(1 + abs(free) ** 2), error


def _with_slopes(samples: Array, step_ns: float, energies: Array) -> tuple[Array, Array]:
    """The propagators, and their derivatives as steps × quadratures × lines of matrices."""
    values, vectors = diagonalise(samples[:, None], energies, (3,))
    halves = np.exp(-0.5j * step_ns * values)[..., None]
    # `seen` is the propagator up to the middle of a step, in that step's eigenbasis.
    seen, total = np.empty_like(vectors), np.eye(3, dtype=complex)
    for step, (basis, half) in enumerate(zip(vectors, halves, strict=True)):
        seen[step] = half * (adjoint(basis) @ total)
        total = basis @ (half * seen[step])
    gaps = np.sinc(step_ns * (values[..., None] - values[..., None, :]) / math.tau)[:, None]
    inside = adjoint(vectors)[:, None] @ _QUADRATURES[:, None] @ vectors[:, None]
    to_end = -1j * step_ns * (total @ adjoint(seen))[:, None]
    return total, to_end @ (gaps * inside) @ seen[:, None]
