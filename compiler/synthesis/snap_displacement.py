"""Any state or unitary of one qudit as D·SNAP·D···SNAP·D."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import null_space

from fockstack.common.arrays import Array, wrapped
from fockstack.common.cache import cached
from fockstack.common.least_squares import Residuals, minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track
from fockstack.compiler.ir.native import displacement
from fockstack.compiler.synthesis.chain import fewest, infidelity
from fockstack.compiler.synthesis.snap_kernel import snap_memory, snap_residuals

_GIVE_UP = ((4, 100), (24, 3))
"""After this many starts, stop unless the best is within this factor of the tolerance."""
_RECHECK_LEVELS = 10


class SnapSequence(NamedTuple):
    """D(alphas[0]), SNAP(phases[0]), D(alphas[1]), … in the order in which they act.

    The product is diag(exp(i·frame))·target, with `infidelity` rechecked at a larger cutoff.
    """

    alphas: Array
    phases: Array
    frame: Array
    infidelity: float


class SnapAnsatz(NamedTuple):
    """Real displacements between rotations of phase space, which stand for their directions.

    Each SNAP sets `addressed` of the `levels` that are followed, and `final` phases end the chain.
    """

    snaps: int
    addressed: int
    levels: int
    final: int

    @classmethod
    def of(cls, size: int, snaps: int, free_frame: bool) -> Self:
        addressed = max(8, size + 4 + size // 3)
        return cls(snaps, addressed, addressed + 5 + size // 3, size if free_frame else 1)

    @property
    def is_alpha(self) -> Array:
        inner = [0] * (1 + self.addressed) + [1]
        return np.array([0, 1, *inner * self.snaps, *[0] * (1 + self.final)], dtype=float)

    def split(self, x: Array) -> list[Array]:
        """The parameters of the diagonals and of the displacements, in turn."""
        alphas = np.flatnonzero(self.is_alpha)
        return np.split(x, np.column_stack([alphas, alphas + 1]).ravel())

    def residuals(self, target: Array, inputs: Array | None = None) -> Residuals:
        """The distance from `target`, scaled so that its square is near the infidelity."""
        wanted, count = np.eye(self.levels, len(target)) @ target, len(self.is_alpha)
        start = np.eye(self.levels, dtype=complex)
        if inputs is not None:
            start[: len(inputs), : len(inputs)] = np.hstack([inputs, null_space(inputs.conj().T)])
        memory, shape = snap_memory(start, wanted, count), (2, *wanted.T.shape)
        jacobian = memory[0][: 2 * wanted.size * count].reshape(-1, count).T

        def evaluate(x: Array, with_jacobian: bool) -> tuple[Array, Array]:
            values = np.empty(shape)
            snap_residuals(x, with_jacobian, values, self.snaps, self.addressed, *memory)
            return values.ravel(), jacobian

        return evaluate


def synthesize_snaps(
    target: Array,
    *,
    inputs: Array | None = None,
    tolerance: float = 1e-4,
    free_frame: bool = False,
    snaps: int | None = None,
    seed: int = 0,
) -> SnapSequence:
    """The shortest sequence found that takes the lowest Fock levels to the columns of `target`.

    Other `inputs`, as orthonormal columns, may take the place of those levels.
    One column is a state made from vacuum. With `free_frame` each level may end with any phase.
    `snaps` fixes their number. If the tolerance is out of reach, the best sequence is returned.
    """
    columns = np.asarray(target, dtype=complex).reshape(len(target), -1)
    return SnapSequence(*_search(np.round(columns, 12), inputs, tolerance, free_frame, snaps, seed))


@cached
def _search(
    target: Array,
    inputs: Array | None,
    tolerance: float,
    free_frame: bool,
    snaps: int | None,
    seed: int,
) -> tuple[Array, Array, Array, float]:
    def attempt(count: int) -> tuple[float, SnapSequence]:
        ansatz = SnapAnsatz.of(len(target), count, free_frame)
        residuals = ansatz.residuals(target, inputs)
        found = best_of_starts(ansatz, residuals, target, tolerance, seed, inputs)
        return found.infidelity, found

    size, width = target.shape
    guess = 2 if width == 1 else width if size < 4 else width + 1 + size // 9
    with single_threaded_blas():
        if snaps is not None:
            return attempt(snaps)[1]
        return fewest(attempt, guess, 3 * size + 4, tolerance)[1]


def best_of_starts(
    ansatz: SnapAnsatz,
    residuals: Residuals,
    target: Array,
    tolerance: float,
    seed: int,
    inputs: Array | None = None,
) -> SnapSequence:
    """The best of some random starts, ending with the first that meets the tolerance."""
    (size, width), count, is_alpha = target.shape, ansatz.snaps, ansatz.is_alpha
    free_frame = ansatz.final > 1
    rng = np.random.default_rng([seed, count])
    found: list[SnapSequence] = []
    # Each random start is expensive for large d, where poor local minima are rare: try fewer.
    starts = 96 if size <= 3 else 24 if size * width <= 64 else 2
    for start in track(range(starts), f"trying {count} SNAPs"):
        x = rng.uniform(-np.pi, np.pi, len(is_alpha))
        x = np.where(is_alpha, x * 0.25, x)
        # Small displacements mean few photons: less loss, and fewer lines for each SNAP pulse.
        x, error = minimise(
            residuals, x, goal=tolerance, stall=0.1, penalty=1e-3 * is_alpha / (count + 1)
        )
        if error < 100 * tolerance:
            x, error = minimise(residuals, x, goal=tolerance / 1e4, stall=0.05)
        elif width == 1 and error < 0.05:  # Short of the tolerance, but cheap to refine.
            x, error = minimise(residuals, x, goal=0, stall=1e-3)
        first = np.eye(ansatz.levels + _RECHECK_LEVELS, width if inputs is None else size)
        first = first if inputs is None else first @ inputs
        found.append(_sequence(ansatz.split(x), target, first, free_frame))
        least = min(sequence.infidelity for sequence in found)
        hopeless = any(start + 1 >= n and least > far * tolerance for n, far in _GIVE_UP)
        # A state has few local optima, so one that keeps coming back is the best there is.
        settled = width == 1 and sum(s.infidelity < 1.02 * least for s in found) >= 4
        if least <= tolerance or hopeless or settled:
            break
    return min(found, key=lambda sequence: sequence.infidelity)


def _sequence(parts: list[Array], target: Array, inputs: Array, free_frame: bool) -> SnapSequence:
    """Turn the chain's parameters into gates, and play them at the larger cutoff of `inputs`."""
    size, levels = len(target), len(inputs)
    alphas = np.concatenate(parts[1::2]).astype(complex)
    phases = np.zeros((len(alphas) - 1, levels))
    for row, part in zip(phases, parts[2:-1:2], strict=True):
        row[: len(part) - 1] = part[1:]
        row += part[0] * np.arange(levels)
    # The two outer rotations pass through the outer displacements into the SNAPs.
    before, after = parts[0][0], parts[-1][0]
    alphas[0] *= np.exp(-1j * before)
    if len(phases):
        alphas[-1] *= np.exp(1j * after)
        phases[0] += before * np.arange(levels)
        phases[-1] += after * np.arange(levels)
    state = displacement(alphas[0], levels) @ inputs
    for index, alpha in enumerate(alphas[1:]):
        state = displacement(alpha, levels) @ (np.exp(1j * phases[index])[:, None] * state)
    overlaps = np.sum(target.conj() * state[:size], axis=1)
    frame = wrapped(np.angle(overlaps * overlaps[0].conj())) if free_frame else np.zeros(size)
    error = infidelity(state[:size], np.exp(1j * frame)[:, None] * target)
    return SnapSequence(alphas, wrapped(phases), frame, error)
