"""Any state or unitary of one qudit as D·SNAP·D···SNAP·D."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import null_space

from fockstack.common.arrays import Array, wrapped
from fockstack.common.cache import cached
from fockstack.common.least_squares import NormalEquations, Residuals, minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.common.progress import track
from fockstack.common.small_matrices import normal_memory
from fockstack.compiler.ir.native import displacement
from fockstack.compiler.synthesis.chain import fewest, infidelity
from fockstack.compiler.synthesis.snap_kernel import (
    slope_memory,
    snap_memory,
    snap_normal_equations,
    snap_residuals,
)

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
    def phases(self) -> int:
        """How many phases of single levels begin the parameters; one common phase ends them."""
        return self.snaps * self.addressed + self.final * (self.final > 1)

    @property
    def is_alpha(self) -> Array:
        counts = self.phases + self.snaps + 2, self.snaps + 1, self.final == 1
        return np.repeat([0.0, 1.0, 0.0], counts)

    def split(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The phases [SNAP, level], the turns, the displacements, and the final phases."""
        inner, alphas = self.snaps * self.addressed, self.phases + self.snaps + 2
        final = x[inner : self.phases] if self.final > 1 else x[-1:]
        snaps = x[:inner].reshape(self.snaps, self.addressed)
        return snaps, x[self.phases : alphas], x[alphas : alphas + self.snaps + 1], final

    def random_start(self, rng: np.random.Generator) -> Array:
        """Any phases and small displacements, drawn in the order in which they act."""
        x = np.empty(len(self.is_alpha))
        snaps, turns, alphas, final = self.split(x)
        for stage, phases in enumerate([x[:0], *snaps, final]):
            for part in (turns[stage : stage + 1], phases, alphas[stage : stage + 1]):
                part[:] = rng.uniform(-np.pi, np.pi, len(part))
        alphas /= 4
        return x

    def residuals(self, target: Array, inputs: Array | None = None) -> Residuals:
        """The distance from `target`, scaled so that its square is near the infidelity."""
        wanted, width = np.eye(self.levels, len(target)) @ target, target.shape[1]
        start = np.eye(self.levels, dtype=complex)
        if inputs is not None:
            start[: len(inputs), : len(inputs)] = np.hstack([inputs, null_space(inputs.conj().T)])
        memory, known = snap_memory(start, wanted, self.snaps), b""
        normal = NormalEquations(normal_memory(len(self.is_alpha)))
        slopes = *memory[2:], *slope_memory(start, width, self.snaps, self.phases)
        values, shape = memory[3][2].view(float).ravel(), (self.levels, width, self.addressed)

        def evaluate(x: Array, with_jacobian: bool) -> tuple[Array, NormalEquations]:
            nonlocal known
            if known != (known := x.tobytes()):  # A step's trial is where the next one starts.
                snap_residuals(x, self.addressed, *memory)
            if with_jacobian:
                snap_normal_equations(normal.matrix, shape, *slopes)
            return values, normal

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
        x = ansatz.random_start(rng)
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
        found.append(_sequence(*ansatz.split(x)[:3], target, first, free_frame))
        least = min(sequence.infidelity for sequence in found)
        hopeless = any(start + 1 >= n and least > far * tolerance for n, far in _GIVE_UP)
        # A state has few local optima, so one that keeps coming back is the best there is.
        settled = width == 1 and sum(s.infidelity < 1.02 * least for s in found) >= 4
        if least <= tolerance or hopeless or settled:
            break
    return min(found, key=lambda sequence: sequence.infidelity)


def _sequence(
    snaps: Array, turns: Array, alphas: Array, target: Array, inputs: Array, free_frame: bool
) -> SnapSequence:
    """Turn the chain's parameters into gates, and play them at the larger cutoff of `inputs`."""
    size, levels = len(target), len(inputs)
    alphas, phases = alphas.astype(complex), np.outer(turns[1:-1], np.arange(levels))
    phases[:, : snaps.shape[1]] += snaps
    # The two outer rotations pass through the outer displacements into the SNAPs.
    before, after = turns[0], turns[-1]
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
