"""The compiled core of large displacements: the classical path of a driven Kerr oscillator."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel

_STEP_RAD = 0.03
_STEP_NS = 8


@kernel
def follow(drive: Array, lengths_ns: Array, detunings: Array, kerrs: Array, starts: Array) -> Array:
    """For each branch, H = detuning·n + kerr·n(n−1)/2 + drive·a† + h.c. in rad/ns, by Runge–Kutta.

    Gives five rows, over the branches: α at the end; the phase that the state gathers; the angle
    Θ by which it turns about α; and the integrals of the terms in a†² and a†²a, turning with it.
    """
    found = np.zeros((5, len(starts)), np.complex128)
    for branch in range(len(starts)):
        detuning, kerr, alpha = detunings[branch], kerrs[branch], starts[branch]
        phase, angle, squeezing, cubic = 0.0, 0.0, 0j, 0j
        for index in range(len(drive)):
            push, length = drive[index], lengths_ns[index]
            speed = abs(detuning) + 2 * abs(kerr) * (abs(alpha) + abs(push) * length) ** 2
            parts = max(math.ceil(length * min(max(speed / _STEP_RAD, 1 / _STEP_NS), 100.0)), 1)
            step = length / parts
            for _ in range(parts):
                moving, turning, moved, turned = 0j, 0.0, 0j, 0.0
                for ahead, share in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                    here, weight = alpha + ahead * step * moving, share * step
                    there = angle + ahead * step * turning
                    seen = here * complex(math.cos(there), math.sin(there))
                    photons = here.real**2 + here.imag**2
                    moving = -1j * ((detuning + kerr * photons) * here + push)
                    turning = detuning + 2 * kerr * photons
                    moved += weight * moving
                    turned += weight * turning
                    phase += weight * (kerr / 2 * photons**2 - (push * here.conjugate()).real)
                    squeezing += weight * kerr / 2 * seen * seen
                    cubic += weight * kerr * seen
                alpha += moved
                angle += turned
        found[0, branch], found[1, branch], found[2, branch] = alpha, phase, angle
        found[3, branch], found[4, branch] = squeezing, cubic
    return found
