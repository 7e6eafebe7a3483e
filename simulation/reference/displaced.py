"""The QuTiP model in a displaced frame: every a of the driven mode becomes a + α(t).

Nothing is left out. The generator is a polynomial in α and α*, and α is linear within each step.
"""

import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import qutip as qt

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import Rates
from fockstack.devices.model import Device
from fockstack.pulses.excursion import frame_path, goes_far
from fockstack.simulation.reference.timeline import Stretch

Polynomial = dict[tuple[int, int], Any]
"""The operator that multiplies α^j · α*^k, for each (j, k)."""


class Frame(NamedTuple):
    """α of `mode` at the edges of a stretch's steps."""

    mode: str
    path: Array


def frame_of(device: Device, stretch: Stretch) -> Frame | None:
    """For the mode that goes furthest out and back, unless the plain frame serves as well."""
    lengths, mean_drives = np.diff(stretch.edges), defaultdict[str, Array](lambda: np.zeros(1))
    for drive, amplitudes in zip(stretch.drives, stretch.amplitudes, strict=True):
        if (mode := drive.channel.name) in device.modes:
            carrier = np.exp(-1j * drive.detuning * (stretch.edges[1:] - lengths / 2))
            mean = amplitudes * carrier * np.sinc(drive.detuning * lengths / (2 * np.pi))
            mean_drives[mode] = mean_drives[mode] + mean
    frames = [Frame(mode, frame_path(mean, lengths)) for mode, mean in mean_drives.items()]
    far = (frame for frame in frames if goes_far(frame.path))
    return max(far, key=lambda frame: abs(frame.path).max(), default=None)


def displaced_hamiltonian(lower: Any, detuning: Any, kerr: Any) -> Polynomial:
    """detuning·a†a + kerr·a†²a²/2, where both are operators on the other elements."""
    down, up = _shifted(lower)
    number, pairs = _product(up, down), _product(_product(up, up), _product(down, down))
    total = {powers: kerr * operator / 2 for powers, operator in pairs.items()}
    return total | {powers: total[powers] + detuning * n for powers, n in number.items()}


def displaced_dissipator(lower: Any, rates: Rates) -> Polynomial:
    down, up = _shifted(lower)
    number = _product(up, down)
    del number[1, 1]  # A real number added to a Hermitian jump changes nothing.
    total: Polynomial = defaultdict(int)
    for rate, jump in zip(rates, (down, up, number), strict=True):
        pairs = itertools.product(jump.items(), repeat=2) if rate else ()
        for ((j, k), left), ((p, q), right) in pairs:
            decay = right.dag() * left / 2
            term = qt.sprepost(left, right.dag()) - qt.spre(decay) - qt.spost(decay)
            total[j + q, k + p] += rate * term
    return total


def monomial(frame: Frame, edges: Array, powers: tuple[int, int]) -> Array:
    """α^j · α*^k in each step, as coefficients of the powers of the time from its middle."""
    line = np.array([(frame.path[1:] + frame.path[:-1]) / 2, np.diff(frame.path) / np.diff(edges)])
    total = np.ones((1, len(edges) - 1), complex)
    for middle, slope in [line] * powers[0] + [line.conj()] * powers[1]:
        total = np.pad(total * middle, [(0, 1), (0, 0)]) + np.pad(total * slope, [(1, 0), (0, 0)])
    return total.T


def _shifted(lower: Any) -> tuple[Polynomial, Polynomial]:
    one = qt.qeye_like(lower)
    return {(0, 0): lower, (1, 0): one}, {(0, 0): lower.dag(), (0, 1): one}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    total: Polynomial = defaultdict(int)
    for ((j, k), left), ((p, q), right) in itertools.product(first.items(), second.items()):
        total[j + p, k + q] += left * right
    return dict(total)
