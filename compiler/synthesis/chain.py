"""One ansatz for SNAPs with displacements and with beamsplitters.

Each native gate is a fixed change of basis around a diagonal phase that is linear in its
parameters, so a circuit is a chain of such stages and its Jacobian is analytic.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.least_squares import Residuals
from fockstack.compiler.synthesis.kernel import chain_residuals

T = TypeVar("T")


class PhaseStage(NamedTuple):
    """exp(i·Σ xₚ·generators[p]), a diagonal, and then the chain's basis of this index, if any."""

    generators: Array
    basis: int = -1


class Chain:
    """Stages in the order in which they act, with their unitary changes of basis."""

    def __init__(self, bases: Sequence[Array], stages: Sequence[PhaseStage]) -> None:
        self._bases = np.ascontiguousarray(bases, dtype=complex)
        self._generators = np.concatenate([stage.generators for stage in stages], dtype=float)
        self._first = np.cumsum([0, *(len(stage.generators) for stage in stages)])
        self._basis_of = np.array([stage.basis for stage in stages])
        self.parameters = len(self._generators)

    def split(self, x: Array) -> list[Array]:
        """Views of the parameters of each stage."""
        return np.split(x, self._first[1:-1])

    def residuals(self, columns: Array, target: Array) -> Residuals:
        """Distance of U·columns from `target`, scaled so that its square is near the infidelity."""
        scale = 1 / np.linalg.norm(columns)
        start, end = (np.ascontiguousarray(scale * m, dtype=complex) for m in (columns, target))
        arrays = self._generators, self._first, self._bases, self._basis_of, start, end

        def evaluate(x: Array, with_jacobian: bool) -> tuple[Array, Array]:
            values, jacobian = chain_residuals(x, *arrays, with_jacobian)
            return values.ravel().view(float), jacobian.reshape(-1, start.size).view(float)

        return evaluate

    def apply(self, x: Array, columns: Array) -> Array:
        """U·columns in plain NumPy: the reference for the kernel."""
        state = np.asarray(columns, dtype=complex)
        for part, rows, basis in zip(
            self.split(x), self.split(self._generators), self._basis_of, strict=True
        ):
            state = np.exp(1j * part @ rows)[:, None] * state
            state = state if basis < 0 else self._bases[basis] @ state
        return state


def cutoff(levels: int) -> int:
    """Fock levels that are enough to follow a qudit through displacements or ECD gates."""
    return 2 * levels + 12


def infidelity(actual: Array, target: Array) -> float:
    """Process infidelity on the columns of `target`; leakage counts as error."""
    return max(0.0, float(1 - abs(np.vdot(target, actual) / np.vdot(target, target)) ** 2))


def fewest(
    attempt: Callable[[int], tuple[float, T]], guess: int, most: int, tolerance: float
) -> tuple[float, T]:
    """The attempt with the fewest gates that meets the tolerance, or else the best one.

    Walks down from a guess that works, and up from one that does not.
    """
    count = min(guess, most)
    best = attempt(count)
    if best[0] <= tolerance:
        while count > 0 and (shorter := attempt(count - 1))[0] <= tolerance:
            count, best = count - 1, shorter
    while best[0] > tolerance and count < most:
        count += 1
        best = min(best, attempt(count), key=lambda result: result[0])
    return best
