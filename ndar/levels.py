"""Between Fock levels and the problem's values, on shots × variables."""

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.gauges import Gauge


def to_values(gauge: Gauge, levels: Array) -> Array:
    """A level outside its qudit becomes `LEAKED`."""
    table = _padded(gauge)
    return np.asarray(table[np.arange(len(gauge)), levels.clip(LEAKED, table.shape[1] - 1)])


def to_levels(gauge: Gauge, values: Array) -> Array:
    table = _padded(gauge)
    inverse = np.full((len(gauge), table.max() + 2), LEAKED)
    variable, level = np.nonzero(table != LEAKED)
    inverse[variable, table[variable, level]] = level
    return np.asarray(inverse[np.arange(len(gauge)), values])


def fill_leaks(domains: Gauge, values: Array, rng: np.random.Generator) -> Array:
    """Give each leaked variable a random one of its qudit's values."""
    drawn = rng.integers([len(domain) for domain in domains], size=values.shape)
    return np.where(values == LEAKED, to_values(domains, drawn), values)


def _padded(gauge: Gauge) -> Array:
    """The last column is all `LEAKED`, and the index `LEAKED` (−1) reaches it too."""
    width = 1 + max(map(len, gauge))
    return np.array([values + (LEAKED,) * (width - len(values)) for values in gauge])
