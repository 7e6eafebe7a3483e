"""The elements that a schedule uses, their cells, and the truncated spaces that they span."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import energies, rates
from fockstack.devices.model import Device

Cell = tuple[str, ...]
"""An ancilla with its modes, modes first: elements that dispersive links join."""


def find_cells(device: Device, elements: Iterable[str]) -> list[Cell]:
    cell_of = {name: [name] for name in elements}
    for link in device.dispersive:
        first, second = cell_of.get(link.mode), cell_of.get(link.ancilla)
        if first and second and first is not second:
            first += second
            cell_of.update(dict.fromkeys(second, first))
    cells = (tuple(sorted(cell, key=device.ancillas.__contains__)) for cell in cell_of.values())
    return list(dict.fromkeys(cells))


class Space:
    """A product of truncated elements. Its states are numbered with the last element fastest.

    Spaces with the same numbers are equal whatever their names, and so share their propagators.
    """

    def __init__(self, device: Device, levels: Mapping[str, int], noise: bool) -> None:
        self.names, self.shape = tuple(levels), tuple(levels.values())
        self.size = math.prod(self.shape)
        self.is_mode = tuple(name in device.modes for name in levels)
        self.energies = energies(device, levels).ravel()
        self.numbers = np.indices(self.shape).reshape(len(levels), -1)
        self.rates = np.array([rates(device, name) for name in levels]) * noise
        content = repr((self.shape, self.is_mode)).encode() + self.rates.tobytes()
        self._digest = hashlib.sha256(content + self.energies.tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def stride(self, axis: int) -> int:
        return math.prod(self.shape[axis + 1 :])

    @cached_property
    def ladders(self) -> list[tuple[int, Array]]:
        """Loss and heating: how far each moves a state's number, and its rate from each state."""
        found = []
        for axis, (n, (loss, heating, _)) in enumerate(zip(self.numbers, self.rates, strict=True)):
            found.append((-self.stride(axis), loss * n))
            found.append((self.stride(axis), heating * (n + 1) * (n + 1 < self.shape[axis])))
        return [(move, rate) for move, rate in found if rate.any()]

    @cached_property
    def outflow(self) -> Array:
        """The rate at which loss and heating empty each state."""
        return sum((rate for _, rate in self.ladders), np.zeros(self.size))

    @cached_property
    def jump_rate(self) -> Array:
        """The rate of all jumps from each state, dephasing included."""
        return np.asarray(self.outflow + self.rates[:, 2] @ self.numbers**2)

    @cached_property
    def at_cutoff(self) -> Array:
        """Whether a state has some mode in the highest level that is kept."""
        highest = self.numbers == np.array(self.shape)[:, None] - 1
        return np.asarray(highest[list(self.is_mode)].any(axis=0))


class System:
    """The simulated part of a device: the levels kept of each element, grouped into cells."""

    def __init__(self, device: Device, levels: Mapping[str, int], noise: bool) -> None:
        self.device, self.levels, self.noise = device, dict(levels), noise
        self.cells = find_cells(device, levels)
        self.cell_of = {name: index for index, cell in enumerate(self.cells) for name in cell}
        self.sizes = [math.prod(levels[name] for name in cell) for cell in self.cells]
        self._spaces: dict[tuple[int, ...], Space] = {}

    def cells_driven_by(self, channel: str) -> tuple[int, ...]:
        elements = self.device.channels[channel].elements
        return tuple(dict.fromkeys(self.cell_of[name] for name in elements))

    def space(self, cells: Sequence[int]) -> Space:
        key = tuple(cells)
        if key not in self._spaces:
            levels = {name: self.levels[name] for cell in key for name in self.cells[cell]}
            self._spaces[key] = Space(self.device, levels, self.noise)
        return self._spaces[key]
