"""The compiled core of the quick pulse models: a driven two-level ancilla, line by line."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel
from fockstack.common.phasor import phasor


@kernel
def step_matrices(
    drive: Array, offsets: Array, stark: Array, gains: Array, with_slopes: bool
) -> Array:
    """Each step's propagator on each line, and its derivatives by the sample's two quadratures.

    Everything is in radians per step. With ε = gains[l]·drive[k], line l has the Hamiltonian
    (offsets[l] + stark[l]·|ε|²)·|e⟩⟨e| + ε·|e⟩⟨g| + h.c. The shape is (steps, 3, lines, 2, 2), or
    (steps, 1, lines, 2, 2) without the derivatives.
    """
    parts = 3 if with_slopes else 1
    found = np.empty((len(drive), parts, len(offsets), 2, 2), np.complex128)
    for step in range(len(drive)):
        for line in range(len(offsets)):
            push = gains[line] * drive[step]
            power = push.real**2 + push.imag**2
            half = (offsets[line] + stark[line] * power) / 2
            angle = math.sqrt(power + half * half) + 1e-30
            rotation, turn = phasor(angle), phasor(-half)
            cos, sinc = rotation.real, rotation.imag / angle
            bend = (cos - sinc) / angle**2 if angle > 1e-4 else -1 / 3
            diagonal, flip = complex(cos, sinc * half), -1j * sinc * push
            stay, move, lift = diagonal, flip, 0j
            for part in range(parts):
                if part:
                    change = gains[line] * (1 + 0j if part == 1 else 1j)
                    along = push.real * change.real + push.imag * change.imag
                    shifted = stark[line] * along
                    growth = along + half * shifted
                    stay = complex(-sinc * growth, bend * growth * half + sinc * shifted)
                    move, lift = -1j * (bend * growth * push + sinc * change), -1j * shifted
                found[step, part, line, 0, 0] = turn * (stay + lift * diagonal)
                found[step, part, line, 1, 0] = turn * (move + lift * flip)
                back, remain = flip.conjugate(), diagonal.conjugate()
                found[step, part, line, 0, 1] = -turn * (move.conjugate() + lift * back)
                found[step, part, line, 1, 1] = turn * (stay.conjugate() + lift * remain)
    return found


@kernel
def chain_steps(matrices: Array) -> tuple[Array, Array]:
    """From `step_matrices` to the propagators up to each edge, of shape (steps + 1, lines, 2, 2).

    Also gives the change of the state from |g⟩ with each quadrature of each sample, carried back
    to the start of the pulse, of shape (steps, quadratures, lines, 2).
    """
    steps, parts, lines = matrices.shape[:3]
    totals = np.zeros((steps + 1, lines, 2, 2), np.complex128)
    changes = np.zeros((steps, parts - 1, lines, 2), np.complex128)
    for line in range(lines):
        totals[0, line, 0, 0] = totals[0, line, 1, 1] = 1
    for step in range(steps):
        for line in range(lines):
            for row in range(2):
                for column in range(2):
                    totals[step + 1, line, row, column] = (
                        matrices[step, 0, line, row, 0] * totals[step, line, 0, column]
                        + matrices[step, 0, line, row, 1] * totals[step, line, 1, column]
                    )
            for part in range(1, parts):
                for row in range(2):
                    moved = (
                        matrices[step, part, line, row, 0] * totals[step, line, 0, 0]
                        + matrices[step, part, line, row, 1] * totals[step, line, 1, 0]
                    )
                    for column in range(2):
                        back = totals[step + 1, line, row, column].conjugate()
                        changes[step, part - 1, line, column] += back * moved
    return totals, changes
