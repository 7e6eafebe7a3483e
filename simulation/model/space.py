"""The elements that a schedule uses, their cells, and the truncated spaces that they span."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import energies, jump_elements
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
        by_level = [noise * np.array(jump_elements(device, *item)) for item in levels.items()]
        self.jumps = np.array([own[:, n] for own, n in zip(by_level, self.numbers, strict=True)])
        """[axis, operator, state]: the matrix elements of loss, heating and dephasing."""
        self.rates = np.array([_rates(own) for own in by_level])
        """[axis, operator]: their rates for one quantum, from f's own if that gives more."""
        self.is_noisy = bool(self.rates.any())
        content = repr((self.shape, self.is_mode)).encode() + np.hstack(by_level).tobytes()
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
        for axis, (loss, heating, _) in enumerate(self.jumps):
            found += [(-self.stride(axis), loss**2), (self.stride(axis), heating**2)]
        return [(move, rate) for move, rate in found if rate.any()]

    @cached_property
    def outflow(self) -> Array:
        """The rate at which loss and heating empty each state."""
        return sum((rate for _, rate in self.ladders), np.zeros(self.size))

    @cached_property
    def jump_rate(self) -> Array:
        """The rate of all jumps from each state, dephasing included."""
        return np.asarray(self.outflow + (self.jumps[:, 2] ** 2).sum(axis=0))

    @cached_property
    def at_cutoff(self) -> Array:
        """Whether a state has some mode in the highest level that is kept."""
        highest = self.numbers == np.array(self.shape)[:, None] - 1
        return np.asarray(highest[list(self.is_mode)].any(axis=0))


def _rates(elements: Array) -> list[float]:
    loss, heating, dephasing = elements[:, :3].tolist()
    scaled = [
        (loss[n] ** 2 / n, heating[n - 1] ** 2 / n, (dephasing[n] / n) ** 2)
        for n in range(1, len(loss))
    ]
    return [max(own) for own in zip((0.0,) * 3, *scaled, strict=True)]


class System:
    """The simulated part of a device: the levels kept of each element, grouped into cells."""

    def __init__(
        self, device: Device, levels: Mapping[str, int], noise: bool, thermal: bool = False
    ) -> None:
        self.device, self.levels, self.noise, self.thermal = device, dict(levels), noise, thermal
        self.cells = find_cells(device, levels)
        self.cell_of = {name: index for index, cell in enumerate(self.cells) for name in cell}
        self.sizes = [math.prod(levels[name] for name in cell) for cell in self.cells]
        self._spaces: dict[tuple[int, ...], Space] = {}

    def cells_driven_by(self, channel: str) -> tuple[int, ...]:
        elements = self.device.channels[channel].elements
        return tuple(dict.fromkeys(self.cell_of[name] for name in elements))

    def level(self, name: str, states: Array) -> Array:
        """An element's level in each of these states of its cell."""
        space = self.space([self.cell_of[name]])
        return np.asarray(space.numbers[space.names.index(name), states])

    def initial_populations(self, name: str) -> Array:
        """The ground state, or the thermal state that loss and heating leave as it is."""
        quanta = self.thermal * self.device.element(name).thermal_population
        weights = (quanta / (1 + quanta)) ** np.arange(self.levels[name])
        return np.asarray(weights / weights.sum())

    def space(self, cells: Sequence[int]) -> Space:
        key = tuple(cells)
        if key not in self._spaces:
            levels = {name: self.levels[name] for cell in key for name in self.cells[cell]}
            self._spaces[key] = Space(self.device, levels, self.noise)
        return self._spaces[key]
