"""The paper's noise models, as transition probabilities [after, before] of Fock levels.

Neither model turns coherences into populations, so these are exact just before a measurement.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import constants
from scipy.linalg import expm

from fockstack.common.arrays import Array, frozen
from fockstack.ndar.levels import to_levels, to_values
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.gauges import Gauge, levels_by_distance

Rates = tuple[tuple[float, ...], ...]


@lru_cache(maxsize=256)
def ladder(levels: int, loss: float, thermal: float = 0.0, rates: Rates | None = None) -> Array:
    """exp(tL) with rates j·κ(1 + n̄) down from level j and j·κn̄ up to it, where e^(−κt) = 1 − loss.

    At n̄ = `thermal` = 0 this is binomial damping. Its fixed point is `gibbs`. With `rates`, the
    rate from level i to level j is κ·rates[i][j] instead.
    """
    steps = np.arange(1.0, levels)
    generator = np.diag((1 + thermal) * steps, 1) + np.diag(thermal * steps, -1)
    if rates is not None:
        generator = np.array(rates, dtype=float)[:levels, :levels].T
    generator -= np.diag(generator.sum(axis=0))
    return frozen(expm(-math.log1p(-loss) * generator).clip(0))


def fullest_level(levels: int, rates: Rates) -> int:
    """The level that these rates fill most in the end, from evenly filled ones."""
    settled = np.linalg.matrix_power(ladder(levels, 0.5, 0.0, rates), 2**16)
    return int(settled.sum(axis=1).round(6).argmax())


def gibbs(levels: int, thermal: float) -> Array:
    weights = (thermal / (1 + thermal)) ** np.arange(levels)
    return np.asarray(weights / weights.sum())


def thermal_photons(frequency_ghz: float, temperature_mk: float) -> float:
    """The mean photon number n̄ of a mode in equilibrium."""
    if temperature_mk == 0:
        return 0.0
    ratio = constants.h * frequency_ghz * 1e9 / constants.k / (temperature_mk * 1e-3)
    return math.exp(-ratio) / -math.expm1(-ratio)


def damp(
    values: Array,
    gauge: Gauge,
    attractor: Sequence[int],
    loss: float,
    thermal: float,
    rng: np.random.Generator,
    rates: Rates | None = None,
) -> Array:
    """Shots × variables after each has moved on its ladder, whose foot is the attractor.

    `rates` are between the Fock levels themselves. A leaked qudit stays leaked.
    """
    if loss == 0:
        return values
    ladders = tuple(
        tuple(order[n] for n in levels_by_distance(len(order), 0 if rates else foot))
        for order, foot in zip(gauge, attractor, strict=True)
    )
    sizes, before = np.array([len(order) for order in gauge]), to_levels(ladders, values)
    after, draws = np.zeros_like(before), rng.random(before.shape)
    for size in np.unique(sizes).tolist():
        alike = sizes == size
        for reached in ladder(size, loss, thermal, rates).cumsum(axis=0)[:-1]:
            after[:, alike] += draws[:, alike] >= reached[before[:, alike]]
    return np.where(values == LEAKED, LEAKED, to_values(ladders, after))
