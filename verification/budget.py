"""Infidelity by source, to first order in the jump rates.

A jump L at time t costs the variance ⟨L†L⟩ − |⟨L⟩|² in the noiseless state. Taken in the state of a
gate's input entangled with a copy, its integral is the jump's share of the process infidelity.
"""

import math
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import jump_elements, rates, slow_noise
from fockstack.devices.model import Device
from fockstack.simulation.reference.timeline import Elements

SOURCES = (
    "coherent",
    "ancilla_decay",
    "ancilla_dephasing",
    "heating",
    "cavity_loss",
    "cavity_dephasing",
    "slow_noise",
    "misreads",
    "idling",
)
_MODE_SOURCES = ("cavity_loss", "heating", "cavity_dephasing")
_ANCILLA_SOURCES = ("ancilla_decay", "heating", "ancilla_dephasing")


class ErrorTally:
    """Sums each source's error as kets evolve. `peaks[name][n]` is the most that level n held.

    Where readings split the kets, each part counts by its share of their whole squared `norm`.
    """

    def __init__(
        self, device: Device, levels: Mapping[str, int], norm: float | None = None
    ) -> None:
        self._device, self._norm = device, norm
        # One level more, so that heating out of the highest counts too.
        self._jumps = {
            e: np.array(jump_elements(device, e, n + 1))[:, :n] for e, n in levels.items()
        }
        self.errors = dict.fromkeys(_MODE_SOURCES + _ANCILLA_SOURCES, 0.0)
        self.peaks = {name: np.zeros(size) for name, size in levels.items()}

    def __call__(
        self, elements: Elements, duration_ns: float, path: Array, alphas: Mapping[str, Array]
    ) -> None:
        simpson = np.ones(len(path))
        simpson[1:-1:2], simpson[2:-1:2] = 4, 2
        weights = duration_ns * simpson / simpson.sum()
        for axis, name in enumerate(elements, 1):
            kets = np.moveaxis(path, axis, 1).reshape(len(path), path.shape[axis], -1)
            populations = np.vecdot(kets, kets).real
            norm = populations[0].sum()
            populations /= norm
            share = norm / (self._norm or norm)
            loss, heating, dephasing = self._jumps[name]
            neighbours = np.vecdot(kets[:, :-1], kets[:, 1:]) / norm
            variances = [
                populations @ loss**2 - abs(neighbours @ loss[1:]) ** 2,
                populations @ heating**2 - abs(neighbours @ heating[:-1]) ** 2,
                populations @ dephasing**2 - (populations @ dephasing) ** 2,
            ]
            if name in alphas:
                spread = _displaced_spread(kets / np.sqrt(norm), alphas[name])
                variances[2] = rates(self._device, name).dephasing * spread
            sources = _MODE_SOURCES if name in self._device.modes else _ANCILLA_SOURCES
            for source, variance in zip(sources, variances, strict=True):
                self.errors[source] += float(share) * max(float(weights @ variance), 0.0)
            np.maximum(self.peaks[name], share * populations.max(axis=0), out=self.peaks[name])


def _displaced_spread(kets: Array, alphas: Array) -> Array:
    """The variance of n in a displaced frame, where it is n + αa† + α*a and a constant."""
    n = np.arange(kets.shape[1])[:, None]
    hops = alphas[:, None, None] * np.sqrt(n[1:])
    moved = n * kets
    moved[:, 1:] += hops * kets[:, :-1]
    moved[:, :-1] += hops.conj() * kets[:, 1:]
    squares, means = (np.vecdot(left, moved).real.sum(axis=1) for left in (moved, kets))
    return np.asarray(squares - means**2)


def idle_error(device: Device, mode: str, levels: int, duration_ns: float) -> float:
    """The first-order process infidelity of a qudit that rests in a mode."""
    loss, heating, dephasing = rates(device, mode)
    mean, variance = (levels - 1) / 2, (levels**2 - 1) / 12
    white = duration_ns * (loss * mean + heating * (mean + 1) + dephasing * variance)
    return white + math.log1p(2 * variance * (slow_noise(device, mode) * duration_ns) ** 2) / 2
