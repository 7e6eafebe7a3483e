"""A device's Hamiltonian and jump rates. The one place that converts to rad/ns and 1/ns."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array, frozen
from fockstack.devices.model import Device

KHZ = 2e-6 * math.pi
"""rad/ns in one kHz."""
MHZ = 2e-3 * math.pi
"""rad/ns in one MHz."""
ANCILLA_LEVELS = 3
"""The levels g, e and f, which a model keeps unless it is asked for more."""


class Rates(NamedTuple):
    """Rates in 1/ns of the jump operators a, a† and n: each jump is √rate times its operator.

    They hold for a mode, and for an ancilla's g and e. `jump_elements` has f's own values too.
    """

    loss: float
    heating: float
    dephasing: float


def rates(device: Device, name: str) -> Rates:
    element = device.element(name)
    t1_ns = 1e3 * element.t1_us
    t2_us = element.t2_echo_us or element.t2_us
    pure = 1 / (1e3 * t2_us) - 1 / (2 * t1_ns) if t2_us else 0.0
    thermal = element.thermal_population
    return Rates((1 + thermal) / t1_ns, thermal / t1_ns, 2 * max(pure, 0.0))


class JumpElements(NamedTuple):
    """The matrix elements in 1/√ns of the three jump operators, by the level n that they act on.

    They are ⟨n−1|L|n⟩ for loss, ⟨n+1|L|n⟩ for heating, which is zero on the highest level kept, and
    ⟨n|L|n⟩ for dephasing.
    """

    loss: Array
    heating: Array
    dephasing: Array

    def matrices(self) -> tuple[Array, Array, Array]:
        return np.diag(self.loss[1:], 1), np.diag(self.heating[:-1], -1), np.diag(self.dephasing)


def by_level(levels: int, at_e: float, at_f: float | None) -> Array:
    """A value in proportion to the level, unless f has its own: then q has q/2 times f's."""
    level = np.arange(levels)
    return np.where(level == 1, at_e, level * (at_e if at_f is None else at_f / 2))


def jump_elements(device: Device, name: str, levels: int) -> JumpElements:
    element, ancilla = device.element(name), device.ancillas.get(name)
    f_decay = 1e-3 / ((ancilla and ancilla.t1_f_us) or element.t1_us / 2)
    f_dephasing = None
    if ancilla and ancilla.t2_gf_us:
        f_dephasing = math.sqrt(max(2e-3 / ancilla.t2_gf_us - f_decay, 0.0))
    dephasing = math.sqrt(rates(device, name).dephasing), f_dephasing
    decay = 1e-3 / element.t1_us, f_decay
    return _jump_elements(levels, decay, dephasing, element.thermal_population)


@lru_cache(maxsize=256)
def _jump_elements(
    levels: int, decay: tuple[float, float], dephasing: tuple[float, float | None], thermal: float
) -> JumpElements:
    """From the values at e and at f. The cells of a lattice mostly share them."""
    rate = by_level(levels, *decay)
    loss, heating = np.sqrt((1 + thermal) * rate), np.sqrt(thermal * np.append(rate[1:], 0))
    return JumpElements(frozen(loss), frozen(heating), frozen(by_level(levels, *dephasing)))


def slow_noise(device: Device, name: str) -> float:
    """The standard deviation in rad/ns of a frequency offset that is fixed within each shot.

    It is the part of the Ramsey decay that an echo refocuses, and multiplies the number operator.
    """
    element = device.element(name)
    if not (element.t2_us and element.t2_echo_us):
        return 0.0
    return math.sqrt(2 * max(1 - element.t2_us / element.t2_echo_us, 0)) / (1e3 * element.t2_us)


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
                if link.chi_f_khz is not None:
                    q, beyond_harmonic = number[link.ancilla], link.chi_f_khz / 2 - link.chi_khz
                    total += KHZ * beyond_harmonic * number[name] * q * (q > 1)
    for cross in device.cross_kerr if len(levels) > 1 else ():
        first, second = cross.modes
        if first in levels and second in levels:
            total += KHZ * cross.rate_khz * number[first] * number[second]
    return total
