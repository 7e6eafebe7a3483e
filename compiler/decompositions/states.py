"""What pulses do to every qudit state of a few modes, beside what they should do."""

import math
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.errors import CompileError

_MOST_AMPLITUDES = 4_000_000


class QuditStates:
    """`actual` and `ideal` have one axis for each mode and a last one over the input states.

    `actual` reaches each mode's cutoff, and `ideal` only its qudit levels.
    """

    def __init__(self, levels: Mapping[str, int], cutoffs: Mapping[str, int]) -> None:
        self.cutoffs = dict(cutoffs)
        inputs = math.prod(levels.values())
        if (size := inputs * math.prod(cutoffs.values())) > _MOST_AMPLITUDES:
            raise CompileError(
                f"a gate among {', '.join(levels)} takes {size} amplitudes to follow, but the "
                f"limit is {_MOST_AMPLITUDES}; put fewer qudits on one ancilla"
            )
        self.ideal: Array = np.eye(inputs, dtype=complex).reshape(*levels.values(), inputs)
        self.actual: Array = np.zeros((*cutoffs.values(), inputs), dtype=complex)
        self.actual[self._qudit_levels()] = self.ideal

    def apply(self, modes: tuple[str, ...], matrix: Array) -> None:
        self.actual = self._applied(self.actual, modes, matrix, [self.cutoffs[m] for m in modes])

    def scale(self, modes: tuple[str, ...], factors: Array) -> None:
        """Apply a diagonal with one axis for each of `modes`."""
        self.actual = self.actual * self._spread(modes, factors)

    def expect(self, modes: tuple[str, ...], matrix: Array, levels: tuple[int, ...]) -> None:
        """Record that the pulses are meant to make `matrix`, which leaves `modes` with `levels`."""
        self.ideal = self._applied(self.ideal, modes, matrix, list(levels))

    def expect_phases(self, modes: tuple[str, ...], phases: Array) -> None:
        self.ideal = self.ideal * self._spread(modes, np.exp(1j * phases))

    def populations(self, modes: tuple[str, ...]) -> Array:
        """Averaged over the inputs; `modes` must be in the order of `cutoffs`."""
        return np.asarray((abs(self.actual) ** 2).sum(self._others(modes)) / self.actual.shape[-1])

    def mean_given(self, modes: tuple[str, ...], values: Array) -> Array:
        """A diagonal observable, with every other mode averaged over its own populations."""
        mean = values[..., None]
        for mode in self.cutoffs.keys() - modes:
            weights = self.populations((mode,))
            weighted = mean * self._spread((mode,), weights / weights.sum())
            mean = weighted.sum(self._axes((mode,))[0], keepdims=True)
        return mean.reshape([self.cutoffs[mode] for mode in modes])

    def amplitude(self, mode: str) -> complex:
        """⟨a⟩, averaged over the inputs."""
        state = np.moveaxis(self.actual, self._axes((mode,))[0], -1)
        lowered = state[..., 1:] * np.sqrt(np.arange(1, state.shape[-1]))
        return complex(np.vdot(state[..., :-1], lowered) / self.actual.shape[-1])

    def overlaps(self) -> Array:
        """⟨ideal|actual⟩ on each qudit state, summed over the inputs."""
        return np.asarray((self.ideal.conj() * self.actual[self._qudit_levels()]).sum(-1))

    def fit(self) -> tuple[dict[str, Array], float]:
        """The diagonal on each mode that best takes ideal to actual, and the infidelity left."""
        rest = self.overlaps()[..., None]
        peak = tuple(map(int, np.unravel_index(abs(rest).argmax(), rest.shape)))
        frames = {mode: np.zeros(n) for mode, n in zip(self.cutoffs, rest.shape, strict=False)}
        for sweep in range(3):
            for axis, mode in enumerate(frames):
                # Sums cancel while the other frames are unknown, so the first sweep reads one line.
                line = np.moveaxis(rest, axis, -1)[peak[:axis] + peak[axis + 1 :]]
                sums = rest.sum(self._others((mode,))) if sweep else line
                change = np.angle(sums * sums[peak[axis]].conj() + 0)  # An empty level gets none.
                frames[mode] += change
                rest = rest * self._spread((mode,), np.exp(-1j * change))
        fidelity = abs(rest.sum() / np.vdot(self.ideal, self.ideal)) ** 2
        error = max(0.0, 1 - float(fidelity))
        return {mode: wrapped(f - f[0]) for mode, f in frames.items()}, error

    def _qudit_levels(self) -> tuple[slice, ...]:
        return tuple(slice(size) for size in self.ideal.shape)

    def _axes(self, modes: tuple[str, ...]) -> list[int]:
        return [list(self.cutoffs).index(mode) for mode in modes]

    def _others(self, modes: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(set(range(self.actual.ndim)) - set(self._axes(modes)))

    def _spread(self, modes: tuple[str, ...], values: Array) -> Array:
        padded = values.reshape(values.shape + (1,) * (self.actual.ndim - len(modes)))
        return np.moveaxis(padded, range(len(modes)), self._axes(modes))

    def _applied(
        self, state: Array, modes: tuple[str, ...], matrix: Array, sizes: list[int]
    ) -> Array:
        axes, front = self._axes(modes), range(len(modes))
        moved = np.moveaxis(state, axes, front)
        product = matrix @ moved.reshape(matrix.shape[1], -1)
        return np.moveaxis(product.reshape(*sizes, *moved.shape[len(modes) :]), front, axes)
