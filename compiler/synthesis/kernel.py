"""The compiled core of synthesis: a chain of diagonal phases and fixed changes of basis."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.kernels import kernel


@kernel
def chain_residuals(
    x: Array,
    generators: Array,
    first: Array,
    bases: Array,
    basis_of: Array,
    columns: Array,
    target: Array,
    with_jacobian: bool,
) -> tuple[Array, Array]:
    """U·columns − target, and its derivatives, for U = Π bases[basis_of[k]]·exp(i·Σ x·generator).

    Stage k owns the parameters first[k] to first[k + 1]; a basis index of −1 is the identity.
    With the Jacobian, both come back multiplied by U†, which keeps every inner product and lets
    one forward sweep give all derivatives.
    """
    size, width = columns.shape
    # Plain loops throughout, since NumPy's expressions take several times as long to compile.
    jacobian = np.empty((len(x) if with_jacobian else 0, size, width), np.complex128)
    state, moved = np.empty((size, width), np.complex128), np.empty((size, width), np.complex128)
    total, spare = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    for row in range(size):
        for column in range(width):
            state[row, column] = columns[row, column]
        for column in range(size if with_jacobian else 0):
            total[row, column] = row == column
    for stage in range(len(basis_of)):
        for row in range(size):
            angle = 0.0
            for p in range(first[stage], first[stage + 1]):
                angle += x[p] * generators[p, row]
            factor = complex(math.cos(angle), math.sin(angle))
            for column in range(width):
                state[row, column] *= factor
            for column in range(size if with_jacobian else 0):
                total[row, column] *= factor
        if with_jacobian:
            for p in range(first[stage], first[stage + 1]):
                _pull_back(generators[p], state, total, jacobian[p], moved, spare)
        if basis_of[stage] >= 0:
            np.dot(bases[basis_of[stage]], state, moved)
            state, moved = moved, state
            if with_jacobian:
                np.dot(bases[basis_of[stage]], total, spare)
                total, spare = spare, total
    for row in range(size):
        for column in range(width):
            state[row, column] -= target[row, column]
    if not with_jacobian:
        return state, jacobian
    _adjoint(total, spare)
    np.dot(spare, state, moved)
    return moved, jacobian


@kernel
def _adjoint(matrix: Array, out: Array) -> None:
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            out[row, column] = matrix[column, row].conjugate()


@kernel
def _pull_back(
    generator: Array, state: Array, total: Array, out: Array, moved: Array, spare: Array
) -> None:
    """out = total† · i·diag(generator) · state, row by row when the generator is sparse."""
    size, width = state.shape
    used = 0
    for row in range(size):
        used += generator[row] != 0
        for column in range(width):
            moved[row, column], out[row, column] = 1j * generator[row] * state[row, column], 0
    if 4 * used > size:
        _adjoint(total, spare)
        np.dot(spare, moved, out)
        return
    for row in range(size):
        if generator[row] != 0:
            for other in range(size):
                factor = total[row, other].conjugate()
                for column in range(width):
                    out[other, column] += factor * moved[row, column]
