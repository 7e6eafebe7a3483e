"""A device's Hamiltonian and jump rates. The one place that converts to rad/ns and 1/ns."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.model import Device

KHZ = 2e-6 * math.pi
"""rad/ns in one kHz."""
MHZ = 2e-3 * math.pi
"""rad/ns in one MHz."""
ANCILLA_LEVELS = 3
"""The levels g, e and f, which a model keeps unless it is asked for more."""


class Rates(NamedTuple):
    """Rates in 1/ns of the jump operators a, a† and n: each jump is √rate times its operator."""

    loss: float
    heating: float
    dephasing: float


def rates(device: Device, name: str) -> Rates:
    element = device.element(name)
    t1_ns = 1e3 * element.t1_us
    pure = 1 / (1e3 * element.t2_us) - 1 / (2 * t1_ns) if element.t2_us else 0.0
    thermal = element.thermal_population
    return Rates((1 + thermal) / t1_ns, thermal / t1_ns, 2 * max(pure, 0.0))


def energies(device: Device, levels: Mapping[str, int]) -> Array:
    """The undriven Hamiltonian, which is diagonal, in rad/ns with one axis for each element.

    Elements that `levels` leaves out are in their ground state.
    """
    shape = tuple(levels.values())
    number = dict(zip(levels, np.indices(shape, sparse=True), strict=True))
    pairs = {name: n * (n - 1) / 2 for name, n in number.items()}
    total = np.zeros(shape)
    for name in levels:
        if name in device.ancillas:
            total += MHZ * device.ancillas[name].anharmonicity_mhz * pairs[name]
            continue
        total += KHZ * device.modes[name].kerr_khz * pairs[name]
        for link in device.links(name):
            if link.ancilla in levels:
                shift = link.chi_khz * number[name] + link.chi2_khz * pairs[name]
                total += KHZ * shift * number[link.ancilla]
    for cross in device.cross_kerr if len(levels) > 1 else ():
        first, second = cross.modes
        if first in levels and second in levels:
            total += KHZ * cross.rate_khz * number[first] * number[second]
    return total
