"""Drives on some elements of a device, in QuTiP's Schrödinger or Lindblad equation.

A cluster is a group of elements that always-on couplings join. Clusters evolve apart until a
coupler joins them. While no mode is driven, photon numbers that the state does not reach are left
out. Once a cluster has met its last coupler, the few entries that are asked for go backwards
through its remaining pulses (the Heisenberg picture), if that is less work.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple, Self

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, TooLargeError
from fockstack.common.machine import memory_limit, require_memory, single_threaded_blas
from fockstack.common.progress import track
from fockstack.devices.hamiltonian import rates
from fockstack.devices.model import Device
from fockstack.simulation.reference.model import Equation, photon_numbers, tensor_offsets
from fockstack.simulation.reference.solver import advance, seconds
from fockstack.simulation.reference.timeline import (
    Elements,
    Period,
    Stretch,
    TimedDrive,
    clusters,
    periods,
)

Watcher = Callable[[Elements, float, Array, Mapping[str, Array]], None]
"""Called for each step with the elements that evolve, the step's duration, and kets at an odd
number of even times in it: axes time, each of those elements, and all the rest. Last comes the α
at those times of any mode whose frame is displaced."""

LONGEST_SECONDS = 1800
NEGLIGIBLE_POPULATION = 1e-7
_RARE_HEATING = 3e-4
_COPIES_OF_THE_STATE = 30
"""The integrator's stages and the sparse generator, in units of the state."""


def diagonal(levels: int) -> Array:
    """Where the populations lie along an element's axis of a density matrix."""
    return np.arange(levels) * (levels + 1)


class Cost(NamedTuple):
    """An estimate from sizes alone, so the same on every machine."""

    seconds: float
    bytes: int

    def within(self, seconds: float) -> bool:
        return self.seconds <= seconds and self.bytes <= memory_limit()


class _Factor(NamedTuple):
    """The state of some elements, which is in a product with the rest. The last axis is a batch."""

    elements: Elements
    tensor: Array


class Evolution:
    """Drives on some elements, from time zero to `stop_ns`. States are tensors as in `Equation`.

    `offsets` move the frequencies of elements from those of their frames, in rad/ns. Without
    `displace`, a mode stays in its plain frame however far it goes. Every drive is played, whatever
    its condition: `readings.follow` knows the results.
    """

    def __init__(
        self,
        device: Device,
        levels: Mapping[str, int],
        drives: Sequence[TimedDrive],
        stop_ns: float,
        noise: bool,
        *,
        offsets: Mapping[str, float] | None = None,
        displace: bool = True,
    ) -> None:
        for name in {name for drive in drives for name in drive.elements} - levels.keys():
            raise InputError(f"{name} is driven, but is not among the elements {list(levels)}")
        self.device, self.levels, self.noise = device, dict(levels), noise
        self.drives, self.start_ns, self.stop_ns = drives, 0.0, stop_ns
        self.shape = {name: size ** (1 + noise) for name, size in levels.items()}
        self._offsets, self._displace = offsets or {}, displace
        self._equations: dict[tuple[Elements, int | None], Equation] = {}

    def between(self, start_ns: float, stop_ns: float, drives: Sequence[TimedDrive]) -> Self:
        """Some of the drives, between two times. It shares this evolution's equations."""
        part = copy.copy(self)
        part.__dict__.pop("_periods", None)
        part.start_ns, part.stop_ns, part.drives = start_ns, stop_ns, drives
        return part

    @cached_property
    def _periods(self) -> list[Period]:
        return periods(self.device, list(self.levels), self.drives, self.start_ns, self.stop_ns)

    def apply(
        self,
        states: Array | None = None,
        *,
        keep: Mapping[str, Array] | None = None,
        watch: Watcher | None = None,
        thermal: bool = False,
    ) -> Array:
        """Evolve `states`, whose last axis is a batch, or else the vacuum or the `thermal` state.

        The result has only the entries `keep[name]` along the axis of an element named there.
        """
        if states is None and thermal and not self.noise:
            states = self._thermal_kets()
        if states is None:
            groups = clusters(self.device, list(self.levels))
            factors = [self._at_rest(cluster, thermal) for cluster in groups]
        else:
            factors = [_Factor(tuple(self.levels), states.astype(complex, copy=False))]
        with single_threaded_blas():
            for period in track(self._periods, "QuTiP periods"):
                touched = [f for f in factors if set(f.elements) & set(period.elements)]
                factors = [f for f in factors if not set(f.elements) & set(period.elements)]
                joint = _product(touched, period.elements)
                factors.append(self._advance(period, joint, keep or {}, watch))
        return _product(factors, tuple(self.levels)).tensor

    def pull_back(self, weights: Array) -> Array:
        """The Heisenberg picture: the weights of a state's entries that give, before the drives,
        the sum that `weights` give after them. The last axis is a batch.
        """
        factor = _Factor(tuple(self.levels), weights.astype(complex))
        with single_threaded_blas():
            for period in reversed(self._periods):
                elements, tensor = _product([factor], period.elements)
                rows = tensor.reshape(math.prod(tensor.shape[: len(period.elements)]), -1)
                factor = _Factor(elements, self._backwards(period, rows).reshape(tensor.shape))
        return _product([factor], tuple(self.levels)).tensor

    def cost(self, batch: int | None = None, keep: Mapping[str, Array] | None = None) -> Cost:
        """The time and memory that `apply` needs for a batch of this size, or for vacuum."""
        shape, keep = dict(self.shape), keep or {}
        joined = {name: set(shape) if batch else {name} for name in shape}
        total, largest = 0.0, 0
        for period in self._periods:
            factor = set().union(*(joined[name] for name in period.elements))
            joined.update(dict.fromkeys(factor, factor))
            size = math.prod(shape[name] for name in factor) * (batch or 1)
            own = math.prod(shape[name] for name in period.elements)
            if period.final:
                shape.update({name: len(keep[name]) for name in period.elements if name in keep})
            columns = min(size // own, math.prod(shape[name] for name in period.elements))
            largest = max(largest, 4 * size, _COPIES_OF_THE_STATE * own)
            if largest > 1e15:
                return Cost(math.inf, 16 * 4 * math.prod(self.shape.values()))
            total += 3e-8 * size * (1 + len(period.stretches))
            total += sum(self._seconds(period, stretch, columns) for stretch in period.stretches)
        return Cost(total, 16 * max(largest, 2 * math.prod(shape.values())))

    def require_feasible(
        self,
        remedy: str,
        batch: int | None = None,
        keep: Mapping[str, Array] | None = None,
        cost: Cost | None = None,
    ) -> None:
        """Refuse an `apply` that is too much work, or else other work of the given `cost`."""
        cost, states = cost or self.cost(batch, keep), math.prod(self.levels.values())
        size = f"{states:,}" if states < 1e12 else f"about 1e{math.log10(states):.0f}"
        kind = "The master equation" if self.noise else "The state"
        work = f"{kind} of {len(self.levels)} elements ({size} basis states) in QuTiP"
        require_memory(cost.bytes, work, remedy)
        if cost.seconds > LONGEST_SECONDS:
            raise TooLargeError(
                f"{work} would take about {cost.seconds / 60:,.0f} minutes, but the limit is "
                f"{LONGEST_SECONDS // 60}. {remedy}"
            )

    def _seconds(self, period: Period, stretch: Stretch, columns: int) -> float:
        levels, displace = self._levels(period.elements), self._displace
        return seconds(self.device, levels, stretch, columns, noise=self.noise, displace=displace)

    def _advance(
        self, period: Period, factor: _Factor, keep: Mapping[str, Array], watch: Watcher | None
    ) -> _Factor:
        """Take a factor, whose first axes are the period's elements, through the period."""
        shape = [self.shape[name] for name in period.elements]
        keep = keep if period.final else {}
        kept = [keep.get(name, np.arange(self.shape[name])) for name in period.elements]
        wanted = np.ravel_multi_index(np.ix_(*kept), shape).ravel()
        states = factor.tensor.reshape(math.prod(shape), -1)
        # Going backwards forgoes the cap on photons, which pays only at the end.
        backwards = len(wanted) < states.shape[1] and (period.final or not self.noise)
        if backwards and period.stretches and not watch:
            rows = np.zeros((len(states), len(wanted)), complex)
            rows[wanted, np.arange(len(wanted))] = 1
            states = self._backwards(period, rows).T @ states
        else:
            observe = partial(watch, period.elements) if watch else None
            for stretch in period.stretches:
                photons = self._photons(period.elements, stretch, states)
                needed = wanted if period.final and stretch is period.stretches[-1] else None
                equation = self._equation(period.elements, photons)
                states = advance(
                    equation,
                    stretch,
                    states,
                    wanted=needed,
                    observe=observe,
                    displace=self._displace,
                )
            states = states[wanted] if len(wanted) < len(states) else states
        rest = factor.tensor.shape[len(shape) :]
        return _Factor(factor.elements, states.reshape(*map(len, kept), *rest))

    def _backwards(self, period: Period, rows: Array) -> Array:
        equation = self._equation(period.elements)
        for stretch in reversed(period.stretches):
            rows = advance(equation, stretch, rows, transposed=True, displace=self._displace)
        return rows

    def _photons(self, elements: Elements, stretch: Stretch, states: Array) -> int | None:
        """The most photons that density matrices can hold in a stretch, where that is limited."""
        modes = [self.device.modes[name] for name in elements if name in self.device.modes]
        lines = {channel.name for channel in stretch.channels}
        pumped = {self.device.sidebands[n].ancilla for n in lines & self.device.sidebands.keys()}
        # A sideband adds one photon at most, unless its ancilla is excited anew meanwhile.
        reheated = sum(rates(self.device, name).heating for name in pumped) * stretch.duration_ns
        if not self.noise or lines & {*self.device.modes, *pumped} or reheated > _RARE_HEATING:
            return None
        heating = sum(mode.thermal_population / (1e3 * mode.t1_us) for mode in modes)
        levels = self._levels(elements)
        totals = photon_numbers(self.device, levels)
        rows, columns = tensor_offsets(tuple(levels.values()), np.arange(len(totals)))
        weights = np.bincount(totals, abs(states[rows + columns]).max(axis=1))
        photons = np.count_nonzero(np.cumsum(weights[::-1]) > NEGLIGIBLE_POPULATION) - 1
        photons += len(pumped)
        gained = 1.0
        while photons < totals.max():
            gained *= heating * stretch.duration_ns * (photons + 1)
            if gained < NEGLIGIBLE_POPULATION:
                return max(int(photons), 0)
            photons += 1
        return None

    def _levels(self, elements: Elements) -> dict[str, int]:
        return {name: self.levels[name] for name in elements}

    def _equation(self, elements: Elements, photons: int | None = None) -> Equation:
        if (elements, photons) not in self._equations:
            equation = Equation(
                self.device, self._levels(elements), self.noise, photons, self._offsets
            )
            self._equations[elements, photons] = equation
        return self._equations[elements, photons]

    def _at_rest(self, cluster: Elements, thermal: bool) -> _Factor:
        tensor = np.ones(1, complex)
        for name in reversed(cluster):
            populations = thermal_populations(self.device, name, self.levels[name], thermal)
            entries = np.diag(populations).ravel() if self.noise else populations
            tensor = np.multiply.outer(entries, tensor)
        return _Factor(cluster, tensor)

    def _thermal_kets(self) -> Array:
        """Each basis state that is populated, times the root of its population."""
        each = [thermal_populations(self.device, name, size) for name, size in self.levels.items()]
        populations = reduce(np.kron, each)
        held = np.flatnonzero(populations > NEGLIGIBLE_POPULATION)
        self.require_feasible("Use the sampler.", len(held))
        kets = np.zeros((len(populations), len(held)))
        kets[held, np.arange(len(held))] = np.sqrt(populations[held])
        return kets.reshape(*self.levels.values(), -1)


def thermal_populations(device: Device, name: str, levels: int, thermal: bool = True) -> Array:
    """Where loss and heating balance; without `thermal`, the ground state."""
    occupation = device.element(name).thermal_population * thermal
    weights = (occupation / (1 + occupation)) ** np.arange(levels)
    return np.asarray(weights / weights.sum())


def _product(factors: Sequence[_Factor], leading: Elements) -> _Factor:
    """One factor from several, with the axes of `leading` first."""
    elements, tensor = factors[0]
    for other in factors[1:]:
        elements += other.elements
        tensor = np.multiply.outer(tensor[..., 0], other.tensor)
    order = (*leading, *(name for name in elements if name not in leading))
    return _Factor(order, tensor.transpose([*map(elements.index, order), len(order)]))
