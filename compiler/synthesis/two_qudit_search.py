"""The numerical search for a two-qudit gate as A ⊗ B, a diagonal, A ⊗ B, …, A ⊗ B."""

import math
from functools import cache

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.cache import cached
from fockstack.common.least_squares import minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track
from fockstack.compiler.synthesis.chain import fewest

_EXACT = 1e-10
"""The infidelity that a result must reach. It is too small to count in an error budget."""
_MOST_ENTRIES = 36**2
_EFFORT = 1500  # Sets the number of random starts, which falls as each costs more.


def generic_layers(sizes: tuple[int, ...], columns: int) -> int:
    """About how many diagonals a gate with no structure needs, by counting parameters."""
    first, second = sizes
    conditions = 2 * first * second * columns - columns**2 - 1
    per_layer = (first - 1) * (second - 1) + first**2 - first + second**2 - second
    if columns == 4 == first * second:  # Two qubits need three, although the count allows two.
        return 3
    return max(1, math.ceil((conditions - first**2 - second**2 + 2) / per_layer))


@cached
def search_layers(
    outputs: Array, inputs: Array, sizes: tuple[int, ...], seed: int
) -> tuple[Array, ...] | None:
    """A, B and a table of phases in turn, ending with A and B; None if too large or not found."""
    if outputs.size > _MOST_ENTRIES:
        return None

    @cache
    def attempt(count: int) -> tuple[float, list[Array]]:
        return _best_of_starts(outputs, inputs, sizes, count, seed)

    generic = generic_layers(sizes, outputs.shape[1])
    with single_threaded_blas():
        # A gate with hidden structure needs far fewer layers than a generic one.
        special = (attempt(count) for count in range(min(generic, 4)))
        found = next((result for result in special if result[0] <= _EXACT), None)
        error, layers = found or fewest(attempt, generic, generic + 3, _EXACT)
    return tuple(layers) if error <= _EXACT else None


def _best_of_starts(
    outputs: Array, inputs: Array, sizes: tuple[int, ...], count: int, seed: int
) -> tuple[float, list[Array]]:
    rng, best = np.random.default_rng([seed, count]), (math.inf, list[Array]())
    starts = int(np.clip(_EFFORT / outputs.size, 2, 12 if count else 3))
    for _ in track(range(starts), f"trying {count} entanglers"):
        ansatz = LayeredAnsatz(outputs, inputs, sizes, count, rng)
        x, error = minimise(ansatz.residuals, ansatz.start, goal=_EXACT / 1e4, stall=0.1)
        if error < best[0]:
            best = error, ansatz.factors(x)
        if error <= _EXACT:
            break
    return best


class LayeredAnsatz:
    """Each one-qudit gate is a fixed random unitary times exp(iH), whose H has d² parameters."""

    def __init__(
        self,
        outputs: Array,
        inputs: Array,
        sizes: tuple[int, ...],
        count: int,
        rng: np.random.Generator,
    ) -> None:
        from scipy.stats import unitary_group  # It is slow to import, and rarely needed.

        scale = 1 / np.linalg.norm(inputs)
        self._inputs, self._outputs, self._sizes = scale * inputs, scale * outputs, sizes
        self._kinds = [index % 3 for index in range(3 * count + 2)]
        self._bases = [unitary_group.rvs(sizes[k % 2], random_state=rng) for k in self._kinds]
        parts = [
            rng.uniform(-np.pi, np.pi, len(inputs)) if kind == 2 else np.zeros(sizes[kind] ** 2)
            for kind in self._kinds
        ]
        self.start, self._cuts = np.concatenate(parts), np.cumsum(list(map(len, parts)))[:-1]

    def factors(self, x: Array) -> list[Array]:
        return [
            wrapped(part).reshape(self._sizes) if kind == 2 else base @ _exponential(part, False)[0]
            for kind, base, part in zip(self._kinds, self._bases, self._split(x), strict=True)
        ]

    def residuals(self, x: Array, with_jacobian: bool) -> tuple[Array, Array]:
        state, size = self._inputs + 0j, len(self._inputs)
        matrices, changes = [], []
        for kind, base, part in zip(self._kinds, self._bases, self._split(x), strict=True):
            if kind == 2:
                matrix = np.diag(np.exp(1j * part))
                change = 1j * matrix[:, :, None] * state
            else:
                unitary, slopes = _exponential(part, with_jacobian)
                matrix = self._applied(base @ unitary[None], kind, np.eye(size))[0]
                change = self._applied(base @ slopes, kind, state)
            state = matrix @ state
            matrices.append(matrix)
            changes.append(change)
        values = (state - self._outputs).ravel().view(float)
        if not with_jacobian:
            return values, values
        later = np.eye(size, dtype=complex)
        for index in reversed(range(len(matrices))):
            changes[index], later = later @ changes[index], later @ matrices[index]
        return values, np.concatenate(changes).reshape(len(x), -1).view(float)

    def _split(self, x: Array) -> list[Array]:
        return np.split(x, self._cuts)

    def _applied(self, matrices: Array, axis: int, state: Array) -> Array:
        """Each of the one-qudit matrices on the columns of `state`."""
        grouped = state.reshape(self._sizes[0] ** axis, self._sizes[axis], -1)
        return np.asarray((matrices[:, None] @ grouped).reshape(len(matrices), *state.shape))


def _exponential(x: Array, with_slopes: bool) -> tuple[Array, Array]:
    """exp(iH), and its derivative by each parameter, or by none."""
    generators = _generators(math.isqrt(len(x)))
    values, vectors = np.linalg.eigh(np.tensordot(x, generators, 1))
    half, inverse = vectors * np.exp(0.5j * values), vectors.conj().T
    back = np.exp(0.5j * values)[:, None] * inverse
    if not with_slopes:
        return half @ back, generators[:0]
    weights = np.sinc((values[:, None] - values) / (2 * np.pi))
    return half @ back, 1j * half @ (weights * (inverse @ generators @ vectors)) @ back


@cache
def _generators(size: int) -> Array:
    """An orthonormal basis of the Hermitian matrices."""
    units = np.eye(size**2).reshape(-1, size, size)
    return np.asarray(((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2)
