"""The compiled core of synthesis: a chain of diagonal phases and fixed changes of basis."""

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
    jacobian = np.zeros((len(x) if with_jacobian else 0, size, width), np.complex128)
    state = columns.copy()
    total = np.eye(size, dtype=np.complex128)
    for stage in range(len(basis_of)):
        for row in range(size):
            angle = 0.0
            for p in range(first[stage], first[stage + 1]):
                angle += x[p] * generators[p, row]
            factor = complex(np.cos(angle), np.sin(angle))
            for column in range(width):
                state[row, column] *= factor
            if with_jacobian:
                for column in range(size):
                    total[row, column] *= factor
        if with_jacobian:
            for p in range(first[stage], first[stage + 1]):
                _pull_back(generators[p], state, total, jacobian[p])
        if basis_of[stage] >= 0:
            state = np.dot(bases[basis_of[stage]], state)
            if with_jacobian:
                total = np.dot(bases[basis_of[stage]], total)
    state -= target
    if with_jacobian:
        state = np.dot(total.conj().T.copy(), state)
    return state, jacobian


@kernel
def _pull_back(generator: Array, state: Array, total: Array, out: Array) -> None:
    """out = total† · i·diag(generator) · state, row by row when the generator is sparse."""
    size, width = state.shape
    if 4 * np.count_nonzero(generator) > size:
        np.dot(total.conj().T.copy(), 1j * generator.reshape(size, 1) * state, out)
        return
    for row in range(size):
        if generator[row] != 0:
            for other in range(size):
                factor = 1j * generator[row] * total[row, other].conjugate()
                for column in range(width):
                    out[other, column] += factor * state[row, column]
