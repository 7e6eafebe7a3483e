"""Gates that without a jump only give each Fock state a factor, and perhaps exchange two cells.

Real pulses do that but for a small residue W. Leaving W out would be an error of first order in
its angle ε. So one shot in m gets W to the power m, and the others none: the mean is right to
first order, and what remains is an infidelity of (m − 1)·ε².
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.simulation.sampler.steps import CoreStep

GATHERED_ANGLE = 0.05
"""The largest m·ε, in radians. A smaller one is more exact, but makes wider networks."""
_LONGEST_PERIOD = 10**6
_LITTLE_EXCESS = 1e-5


class ClassicalGate(NamedTuple):
    """Tables are over the two cells' levels before the gate."""

    exchanges: bool
    factors: tuple[Array, Array] | Array
    """One for each cell, or else a table of both."""
    survival: list[list[float]]
    period: int
    """One shot in so many takes the `gathered` operator."""
    gathered: Array
    error: float


def classical_gate(step: CoreStep, kind: str) -> ClassicalGate | None:
    """None unless the pulses come close to a gate of this `kind`, as a gate record names it."""
    shape, exchanges = step.shape[1::2], kind == "swap"
    if step.pulses is None or kind not in ("swap", "phase"):
        return None
    if step.new_shape[1::2] != (shape[::-1] if exchanges else shape):
        return None
    exact, columns = step.pulses.no_jump_operator, np.arange(math.prod(shape))
    rows = columns.reshape(shape[::-1]).T.ravel() if exchanges else columns
    table = exact[rows, columns].reshape(shape)
    factors: tuple[Array, Array] | Array = table.astype(np.complex64)
    if exchanges or 1 in shape:
        left, weights, right = np.linalg.svd(table)
        first, second = left[:, 0] * math.sqrt(shape[0]), right[0] * math.sqrt(shape[1])
        table = weights[0] * np.outer(left[:, 0], right[0])
        factors = first.astype(np.complex64), second.astype(np.complex64)
    if abs(table).min() < GATHERED_ANGLE:
        return None
    residue = exact[rows] / table.reshape(-1, 1)
    angle = float(np.linalg.norm(residue - np.eye(len(rows)))) / math.sqrt(len(rows))
    period = int(GATHERED_ANGLE / max(angle, GATHERED_ANGLE / _LONGEST_PERIOD))
    while period > 1:
        gathered = np.empty_like(exact)
        gathered[rows] = table.reshape(-1, 1) * np.linalg.matrix_power(residue, period)
        # A probability of no jump above one is cut off, which is an error too.
        excess = max(float(np.linalg.norm(gathered, 2)) ** 2 - 1, 0) / period
        if excess <= max(angle * GATHERED_ANGLE, _LITTLE_EXCESS):
            error = (period - 1) * angle**2 + excess + max(abs(table).max() ** 2 - 1, 0)
            survival = (abs(table) ** 2).tolist()
            return ClassicalGate(exchanges, factors, survival, period, gathered, float(error))
        period //= 2
    return None
