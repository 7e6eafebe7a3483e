"""The compiled core of number-selective pulses: a driven three-level ancilla, line by line."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel


@kernel
def evolve_lines(
    drive: Array, offsets: Array, anharmonicity: float, with_jacobian: bool
) -> tuple[Array, Array]:
    """The ancilla's states from |g⟩, and the derivatives of the last one.

    Everything is in radians per step. On line l, H = offsets[l]·q + anharmonicity·q(q−1)/2 +
    drive[k]·b† + h.c. Shapes: states (steps + 1, lines, 3), and derivatives (steps, 2, lines, 3)
    by the real and the imaginary part of each sample.
    """
    steps, lines = len(drive), len(offsets)
    states = np.zeros((steps + 1, lines, 3), np.complex128)
    jacobian = np.zeros((steps if with_jacobian else 0, 2, lines, 3), np.complex128)
    matrix, vectors = np.empty((3, 3)), np.empty((3, 3))
    basis = np.empty((3, 3), np.complex128)
    total, midway = np.empty_like(basis), np.empty_like(basis)
    halves = np.empty(3, np.complex128)
    for line in range(lines):
        total[:] = 0
        total[0, 0] = total[1, 1] = total[2, 2] = states[0, line, 0] = 1
        for step in range(steps):
            size = abs(drive[step])
            turn = drive[step] / size if size > 0 else 1 + 0j
            _diagonalise(size, offsets[line], anharmonicity, matrix, vectors)
            for j in range(3):
                basis[0, j] = vectors[0, j]
                basis[1, j] = vectors[1, j] * turn
                basis[2, j] = vectors[2, j] * turn * turn
                halves[j] = complex(np.cos(matrix[j, j] / 2), -np.sin(matrix[j, j] / 2))
            # `midway` is the propagator up to the middle of this step, in the step's eigenbasis.
            for j in range(3):
                for column in range(3):
                    entry = 0j
                    for row in range(3):
                        entry += basis[row, j].conjugate() * total[row, column]
                    midway[j, column] = halves[j] * entry
            if with_jacobian:
                _differentiate(matrix, vectors, halves, turn, midway, jacobian[step, :, line])
            for row in range(3):
                for column in range(3):
                    entry = 0j
                    for j in range(3):
                        entry += basis[row, j] * halves[j] * midway[j, column]
                    total[row, column] = entry
                states[step + 1, line, row] = total[row, 0]
        for step in range(len(jacobian)):
            for part in range(2):
                out = jacobian[step, part, line]
                g, e, f = out[0], out[1], out[2]
                for row in range(3):
                    out[row] = total[row, 0] * g + total[row, 1] * e + total[row, 2] * f
    return states, jacobian


@kernel
def _differentiate(
    matrix: Array, vectors: Array, halves: Array, turn: complex, midway: Array, out: Array
) -> None:
    """The change of the state with one sample, carried back to the start of the pulse."""
    for j in range(3):
        by_real = by_imag = 0j
        for k in range(3):
            gap = (matrix[j, j] - matrix[k, k]) / 2
            sinc = (halves[k] * halves[j].conjugate()).imag / gap if abs(gap) > 1e-6 else 1.0
            up = vectors[1, j] * vectors[0, k] + 2**0.5 * vectors[2, j] * vectors[1, k]
            down = vectors[1, k] * vectors[0, j] + 2**0.5 * vectors[2, k] * vectors[1, j]
            by_real += -1j * sinc * (up * turn.conjugate() + down * turn) * midway[k, 0]
            by_imag += sinc * (up * turn.conjugate() - down * turn) * midway[k, 0]
        for row in range(3):
            out[0, row] += midway[j, row].conjugate() * by_real
            out[1, row] += midway[j, row].conjugate() * by_imag


@kernel
def _diagonalise(
    size: float, offset: float, anharmonicity: float, matrix: Array, vectors: Array
) -> None:
    """Jacobi rotations, which stay accurate where two levels cross. Eigenvalues end in `matrix`."""
    matrix[:] = 0
    vectors[:] = 0
    vectors[0, 0] = vectors[1, 1] = vectors[2, 2] = 1
    matrix[1, 1], matrix[2, 2] = offset, 2 * offset + anharmonicity
    matrix[0, 1] = matrix[1, 0] = size
    matrix[1, 2] = matrix[2, 1] = 2**0.5 * size
    for sweep in range(24):
        p, q, other = (sweep + 1) % 3, (sweep + 2) % 3, sweep % 3
        if abs(matrix[0, 1]) + abs(matrix[0, 2]) + abs(matrix[1, 2]) < 1e-12:
            return
        if abs(matrix[p, q]) < 1e-14:
            continue
        ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
        tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1 + ratio * ratio))
        cosine = 1 / np.sqrt(1 + tangent * tangent)
        sine = tangent * cosine
        matrix[p, p] -= tangent * matrix[p, q]
        matrix[q, q] += tangent * matrix[p, q]
        matrix[p, q] = matrix[q, p] = 0.0
        left, right = matrix[other, p], matrix[other, q]
        matrix[other, p] = matrix[p, other] = cosine * left - sine * right
        matrix[other, q] = matrix[q, other] = sine * left + cosine * right
        for row in range(3):
            left, right = vectors[row, p], vectors[row, q]
            vectors[row, p] = cosine * left - sine * right
            vectors[row, q] = sine * left + cosine * right
