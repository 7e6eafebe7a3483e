"""BFGS for costs that are not sums of squares.

SciPy's BFGS multiplies whole matrices at each step, and its L-BFGS-B forgets too much for the
narrow valleys of a pulse sequence. This one costs two matrix-vector products a step, and can be
resumed, so that a search can drop its poor starts early.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2

from fockstack.common.arrays import Array

Cost = Callable[[Array], tuple[float, Array]]
_WINDOW = 50
_LONGEST_STEP = 1.0


class Descent:
    """The parameters `x`, which should be of order one, and their `cost`."""

    def __init__(self, function: Cost, start: Array) -> None:
        self._function, self.x = function, np.array(start, dtype=float)
        self._inverse = np.eye(len(start), order="F")
        self.cost = np.inf

    def run(self, steps: int, stall: float = 1e-3) -> float:
        """Descend until a few dozen steps together gain less than the share `stall`."""
        self.cost, slope = self._function(self.x)
        costs = [self.cost]
        for _ in range(steps):
            direction = -dsymv(1.0, self._inverse, slope)
            length = min(1.0, _LONGEST_STEP / max(abs(direction).max(), 1e-300))
            if (descent := float(slope @ direction)) >= 0:
                break
            for _ in range(12):
                cost, new_slope = self._function(self.x + length * direction)
                if cost < self.cost + 1e-4 * length * descent:
                    break
                parabola = -descent * length / (2 * (cost - self.cost - length * descent))
                length *= min(max(parabola, 0.1), 0.5)
            else:
                break
            self._learn(length * direction, new_slope - slope, -length * slope)
            self.x, self.cost, slope = self.x + length * direction, cost, new_slope
            costs.append(cost)
            if len(costs) > _WINDOW and cost > (1 - stall) * costs[-1 - _WINDOW]:
                break
        return self.cost

    def _learn(self, step: Array, change: Array, expected: Array) -> None:
        """The update, with Powell's damping where the curvature is too small or negative."""
        curvature, assumed = float(step @ change), float(step @ expected)
        if curvature < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - curvature)
            change, curvature = share * change + (1 - share) * expected, 0.2 * assumed
        image = dsymv(1 / curvature, self._inverse, change)
        partner = (1 + float(change @ image)) / (2 * curvature) * step - image
        self._inverse = dsyr2(1.0, step, partner, a=self._inverse, overwrite_a=True)
