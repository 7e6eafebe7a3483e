"""Smooth envelopes: a few cosines under a taper, which start and end at zero."""

import math

import numpy as np

from fockstack.common.arrays import Array

_MARKS = 12
_LEAST_STEPS = 40
_STEPS_PER_TERM = 3
_POWER_WEIGHT = 1e-5


class Envelope:
    """Term j of a pulse of duration T oscillates at j/2T, and its coefficient is about its area.

    Attributes:
        basis: The terms, of shape (terms, steps).
        step_ns: How long each sample is held.
        marks: Evenly spaced edges of the steps, at which a search looks at the state.
    """

    def __init__(self, steps: int, step_ns: float, terms: int) -> None:
        time = np.linspace(0, 1, steps)
        ramp = min(max(3 / terms, 5 / steps), 0.5)
        taper = np.sin(np.pi / 2 * np.minimum(np.minimum(time, 1 - time) / ramp, 1)) ** 2
        self.basis: Array = taper * np.cos(np.pi * np.outer(np.arange(terms), time)) / taper.sum()
        self.step_ns = step_ns
        self._stride = math.ceil(steps / _MARKS)
        self.marks: Array = np.append(np.arange(self._stride, steps, self._stride), steps)

    @classmethod
    def fitting(
        cls, duration_ns: float, terms: int, grid_ns: float, anharmonicity: float
    ) -> "Envelope":
        """Few samples, but enough for the terms, held for a whole number of the grid's steps.

        Held samples have images at multiples of their rate, which should miss the e–f line.
        """
        wanted = max(_LEAST_STEPS, _STEPS_PER_TERM * terms)
        longest = max(1, math.floor(duration_ns / wanted / grid_ns))
        holds = grid_ns * np.arange(longest, 0.7 * longest, -1)
        misses = abs(np.sin(anharmonicity * holds / 2))
        step_ns = float(holds[np.argmax(misses >= min(0.8, misses.max()))])
        steps = max(math.ceil(duration_ns / step_ns), 8)
        return cls(steps, step_ns, min(terms, steps - 4))

    @property
    def duration_ns(self) -> float:
        return float(self.basis.shape[1] * self.step_ns)

    def samples(self, coefficients: Array) -> Array:
        """Steps × channels in rad per step, from the quadratures of each term on each channel."""
        return np.asarray(self.basis.T @ coefficients.reshape(len(self.basis), -1)).view(complex)

    def summed(self, changes: Array, basis: Array | None = None) -> Array:
        """From the effect of each step (first axis) to that of each term."""
        flat = np.ascontiguousarray(changes).reshape(len(changes), -1).view(float)
        sums = (self.basis if basis is None else basis) @ flat
        return np.asarray(sums.view(complex).reshape(-1, *changes.shape[1:]))

    def accumulated(self, changes: Array, basis: Array | None = None) -> Array:
        """From the effect of each step (first axis) to that of each term up to each mark."""
        basis = self.basis if basis is None else basis
        flat = np.ascontiguousarray(changes).reshape(len(changes), -1).view(float)
        sums = np.empty((len(self.marks), len(basis), flat.shape[1]))
        for index, stop in enumerate(self.marks):
            part = slice(index * self._stride, stop)
            np.matmul(basis[:, part], flat[part], out=sums[index])
            if index:
                sums[index] += sums[index - 1]
        return sums.view(complex).reshape(*sums.shape[:2], *changes.shape[1:])

    def roughness(self, band: float, bandwidth: float) -> Array:
        """What each term's square costs: more outside the `band` that the pulse has to cover, and
        in proportion to what a line of this `bandwidth` takes from it. Both are in rad/ns."""
        frequencies = np.pi * np.arange(len(self.basis)) / self.duration_ns
        edge = band + 4 * np.pi / self.duration_ns
        attenuation = 2 ** np.minimum((frequencies / bandwidth) ** 2, 20)
        return np.asarray(_POWER_WEIGHT * (1 + (frequencies / edge) ** 4) * attenuation)

    def spectrum(self, frequencies: Array) -> Array:
        """∫ε·exp(iωt)dt of each held term, of shape (terms, frequencies), for ω in rad/ns."""
        angles = frequencies * self.step_ns
        turning = np.exp(1j * np.outer(np.arange(self.basis.shape[1]), angles))
        return np.asarray(self.basis @ turning * np.sinc(angles / math.tau))
