"""Noiseless QAOA from the product's state vectors, laid out by the problem's values."""

import math

import numpy as np

from fockstack.qaoa.ansatz import ideal_basis
from fockstack.qaoa.feasible import FeasibleStates


def ideal_probabilities(problem, angles):
    """The noiseless distribution over the problem's values, with one axis for each variable."""
    basis, sizes = ideal_basis(problem), problem.hamiltonian.sizes
    found = np.zeros(math.prod(sizes))
    places = basis.indices if isinstance(basis, FeasibleStates) else slice(None)
    found[places] = basis.probabilities(angles.gamma, angles.beta)
    probabilities = np.zeros(problem.sizes)
    probabilities[np.ix_(*problem.domains)] = found.reshape(sizes)
    return probabilities
