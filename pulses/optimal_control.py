"""One optimised pulse on a mode and its ancilla that makes a whole gate.

The held steps that will be played are optimised, with exact derivatives of each step's propagator,
the ancilla's third level, Kerr and chi2. Population in the top Fock level counts as error.
"""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.least_squares import Residuals, minimise
from fockstack.common.progress import track
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.evolution import adjoint, diagonalise, propagators, raising_operators

_DURATIONS_TRIED = 5


@cached
def optimise_controls(
    energies: Array,
    target: Array,
    exact: bool,
    limits: tuple[float, float],
    duration_ns: float,
    grid_ns: float,
    tolerance: float,
    seed: int,
) -> tuple[Array, float, float]:
    """Drives in rad/ns (steps × mode and ancilla), their step in ns, and their error.

    The duration grows from `duration_ns` until it is enough.
    `energies` is (spectator states, Fock levels, ancilla levels), in the frame of the drives. Each
    spectator state may end with a phase of its own, and unless `exact` so may each level.
    """
    rng = np.random.default_rng(seed)
    best = np.zeros((0, 2), dtype=complex), grid_ns, math.inf
    for _ in track(range(_DURATIONS_TRIED), "optimal control"):
        step_ns = grid_ns * max(1, round(duration_ns / (14 * len(target)) / grid_ns))
        steps = math.ceil(duration_ns / step_ns)
        residuals, phases = control_residuals(energies * step_ns, target, exact, steps)
        x = np.append(rng.normal(0, [0.04, 0.04, 0.15, 0.15], (steps, 4)), np.zeros(phases))
        power = np.append(np.tile([2e-3, 2e-3, 3e-4, 3e-4], steps), np.zeros(phases))
        x, error = minimise(residuals, x, goal=10 * tolerance, stall=0.15, penalty=power, steps=60)
        if error < 0.03:
            x, error = minimise(residuals, x, goal=tolerance / 2, stall=0.1, steps=100)
        drives = x[: 4 * steps].view(complex).reshape(steps, 2) / step_ns
        if (abs(drives) <= limits).all() and error < best[2]:
            best = drives, step_ns, error
        if best[2] <= tolerance:
            break
        duration_ns *= 1.15 if error < 0.01 else 1.35
    return best


def evolve(energies: Array, drives: Array, inputs: int) -> Array:
    """States (steps + 1, spectator states, Fock, ancilla, inputs), from the lowest Fock levels.

    Energies and drives are in radians per step.
    """
    flat = energies.reshape(len(energies), -1)
    totals = propagators(*diagonalise(drives, flat, energies.shape[1:]))
    states = totals[..., : ANCILLA_LEVELS * inputs : ANCILLA_LEVELS]
    return states.reshape(len(totals), *energies.shape, inputs)


def control_residuals(
    energies: Array, target: Array, exact: bool, steps: int
) -> tuple[Residuals, int]:
    """The residuals of `steps` × 4 drive quadratures and free phases, and how many phases."""
    (size, inputs), shape = target.shape, energies.shape[1:]
    flat = energies.reshape(len(energies), -1)
    spectators, dimension = flat.shape
    wanted = np.zeros((spectators, dimension, inputs), dtype=complex)
    wanted[:, : ANCILLA_LEVELS * size : ANCILLA_LEVELS] = target
    free = [np.outer(row, np.ones(dimension)) for row in np.eye(spectators)]
    if not exact:
        free += [
            np.outer(np.ones(spectators), row)
            for row in np.eye(dimension)[ANCILLA_LEVELS::ANCILLA_LEVELS][: size - 1]
        ]
    generators = np.array(free)[..., None]
    raising, scale = raising_operators(shape), 1 / math.sqrt(spectators * inputs)
    watched = np.arange(2, steps, 3)
    earlier = (np.arange(steps)[:, None] < watched)[:, None, None, None, :, None]

    def evaluate(x: Array, with_jacobian: bool) -> tuple[Array, Array]:
        values, vectors = diagonalise(x[: 4 * steps].view(complex).reshape(-1, 2), flat, shape)
        totals = propagators(values, vectors)
        states = totals[..., : ANCILLA_LEVELS * inputs : ANCILLA_LEVELS]
        turned = wanted * np.exp(1j * np.tensordot(x[4 * steps :], generators, 1))
        top = states[watched, :, -ANCILLA_LEVELS:-1].transpose(1, 3, 0, 2)
        residual = scale * np.append(states[-1] - turned, top).view(float)
        if not with_jacobian:
            return residual, residual
        # Each step's derivative in its own eigenbasis, carried back to the start of the pulse.
        inverse = adjoint(vectors)
        middle = np.exp(-0.5j * values)[..., None] * (inverse @ totals[:-1])
        sinc = np.sinc((values[..., :, None] - values[..., None, :]) / (2 * np.pi))
        own = middle[..., : ANCILLA_LEVELS * inputs : ANCILLA_LEVELS]
        changes = []
        for operator in raising:
            up = sinc * (inverse @ operator @ vectors)
            rising, falling = up @ own, adjoint(up) @ own
            changes += [-1j * (rising + falling), rising - falling]
        back = adjoint(middle) @ np.concatenate(changes, axis=-1)
        final = (totals[-1] @ back).reshape(steps, spectators, dimension, 4, inputs)
        rows = totals[watched, :, -ANCILLA_LEVELS:-1].transpose(1, 3, 0, 2)
        leaks = back.swapaxes(-1, -2) @ rows.reshape(spectators, dimension, -1)
        leaks = leaks.reshape(steps, spectators, 4, inputs, len(watched), 2) * earlier
        jacobian = np.zeros((len(x), len(residual) // 2), dtype=complex)
        jacobian[: 4 * steps, : wanted.size] = np.moveaxis(final, 3, 1).reshape(4 * steps, -1)
        jacobian[: 4 * steps, wanted.size :] = leaks.swapaxes(1, 2).reshape(4 * steps, -1)
        jacobian[4 * steps :, : wanted.size] = (-1j * generators * turned).reshape(len(free), -1)
        return residual, scale * jacobian.view(float)

    return evaluate, len(free)
