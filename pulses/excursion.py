"""What a drive does to a mode that it takes far from the origin, without the Fock levels there.

While only one mode is driven, the numbers of all other elements are constants. Each set of them is
a branch, on which the mode is a Kerr oscillator. Its state is followed about the branch's own
classical path, where only the Kerr terms are left; they are weak, and taken in short parts.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from fockstack.common.arrays import Array, frozen
from fockstack.pulses.excursion_kernel import follow

_PART_RAD = 0.02
"""The Kerr phase, for one photon at the edge of the state, that one part may gather."""
_STATE_RADIUS = 3
_LEAST_FAR_ALPHA = 0.5


def frame_path(drive: Array, lengths_ns: Array) -> Array:
    """α at the edges of the steps: where the drive, less its mean, takes an undetuned mode.

    This frame starts and ends at the origin, so nothing outside the pulse need know of it.
    """
    pushes = lengths_ns * (drive - drive @ lengths_ns / lengths_ns.sum())
    return np.append(0, -1j * pushes.cumsum())


def goes_far(path: Array) -> bool:
    """Whether a frame along this path is worth having."""
    return bool(abs(path).max() > _LEAST_FAR_ALPHA)


def mean_squares(path: Array, lengths_ns: Array) -> tuple[float, complex]:
    """The means of |α|² and α² along a path that is straight within each step."""
    middle, change = (path[1:] + path[:-1]) / 2, np.diff(path)
    weights = lengths_ns / lengths_ns.sum()
    photons = weights @ (abs(middle) ** 2 + abs(change) ** 2 / 12)
    return float(photons), complex(weights @ (middle**2 + change**2 / 12))


def propagators(
    drive: Array, lengths_ns: Array, energies: Array, start: complex = 0, end: complex = 0
) -> Array:
    """D(−end)·U·D(start) on each branch. `energies` are branches × the mode's levels, in rad/ns."""
    levels = energies.shape[1]
    n = np.arange(levels)
    detunings = energies[:, 1] - energies[:, 0]
    kerrs = energies[:, 2] - energies[:, 1] - detunings if levels > 2 else 0 * detunings
    reach = abs(start - 1j * (drive * lengths_ns).cumsum()).max(initial=abs(start))
    nonlinear = abs(kerrs).max() * (reach + _STATE_RADIUS) ** 2 * lengths_ns.sum()
    edges = np.append(0, lengths_ns.cumsum())
    alphas, total = np.full(len(energies), start, complex), np.eye(levels, dtype=complex)
    phases = -energies[:, 0] * edges[-1]
    for first, last in pairwise(
        np.linspace(0, edges[-1], math.ceil(nonlinear / _PART_RAD + 1e-9) + 1)
    ):
        lengths = np.diff(edges.clip(first, last))
        own = lengths > 0
        alphas, phase, angle, squeezing, cubic = follow(
            drive[own], lengths[own], detunings, kerrs, alphas
        )
        phases = phases + phase.real
        half = np.exp(-0.25j * (last - first) * np.outer(kerrs, n * (n - 1)))[:, :, None]
        turn = np.exp(-1j * np.outer(angle.real, n))[:, :, None]
        total = turn * half * _weak_terms(squeezing, cubic, half * total)
    phases = phases + (end.conjugate() * alphas).imag
    return np.asarray(np.exp(1j * phases)[:, None, None] * _displaced(alphas - end, total))


def _weak_terms(squeezing: Array, cubic: Array, matrices: Array) -> Array:
    """exp(−iG)·matrices for G = squeezing·a†² + cubic·a†²a + h.c., in Cayley's unitary form."""
    n = np.arange(matrices.shape[1])
    step = np.zeros_like(matrices)
    step[:, n[2:], n[:-2]] = 0.5j * np.outer(squeezing, np.sqrt(n[2:] * n[1:-1]))
    step[:, n[1:], n[:-1]] = 0.5j * np.outer(cubic, np.sqrt(n[1:]) * n[:-1])
    step -= step.conj().swapaxes(1, 2)
    step[:, n, n] = 1
    return np.asarray(2 * np.linalg.solve(step, matrices) - matrices)


def _displaced(alphas: Array, matrices: Array) -> Array:
    values, vectors = _position_basis(matrices.shape[1])
    turn = np.exp(1j * np.outer(np.angle(1j * alphas), np.arange(len(values))))[:, :, None]
    shift = np.exp(-1j * np.outer(abs(alphas), values))[:, :, None]
    inside = shift * (vectors.T @ (turn.conj() * matrices).view(float)).view(complex)
    return np.asarray(turn * (vectors @ inside.view(float)).view(complex))


@cache
def _position_basis(levels: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1.0, levels)), -1))
    return frozen(values), frozen(vectors)
