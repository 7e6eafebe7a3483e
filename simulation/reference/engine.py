"""The reference simulation: a schedule's samples in QuTiP's Lindblad model of its device.

A cluster is a group of elements that always-on couplings join. Clusters evolve apart until a
coupler joins them. While no mode is driven, photon numbers that the state does not reach are left
out. Once a cluster has met its last coupler, the few entries that are asked for go backwards
through its remaining pulses (the Heisenberg picture), if that is less work.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, TooLargeError
from fockstack.common.machine import memory_limit, require_memory, single_threaded_blas
from fockstack.common.progress import track
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.reference.model import Equation, photon_numbers, tensor_offsets
from fockstack.simulation.reference.solver import advance, seconds
from fockstack.simulation.reference.timeline import (
    Elements,
    Period,
    Stretch,
    TimedDrive,
    clusters,
    drives_of,
    periods,
)

Watcher = Callable[[Elements, float, Array, Mapping[str, Array]], None]
"""Called for each step with the elements that evolve, the step's duration, and kets at an odd
number of even times in it: axes time, each of those elements, and all the rest. Last comes the α
at those times of any mode whose frame is displaced."""

LONGEST_SECONDS = 1800
NEGLIGIBLE_POPULATION = 1e-7
_COPIES_OF_THE_STATE = 30
"""The integrator's stages and the sparse generator, in units of the state."""


def populations(schedule: Schedule, levels: Mapping[str, int], noise: bool) -> Array:
    """The probability of each basis state at `body_ns`, with an axis for each of `levels`."""
    drives = drives_of(schedule, schedule.body)
    run = Evolution(schedule.device, levels, drives, schedule.body_ns, noise)
    keep = {name: diagonal(size) for name, size in levels.items()} if noise else {}
    remedy = "Use the fast engine, or simulate without noise." if noise else "Use the sampler."
    run.require_feasible(remedy, keep=keep)
    final = run.apply(keep=keep)[..., 0]
    return np.asarray(np.maximum(final.real, 0) if noise else abs(final) ** 2)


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
    """Drives on some elements, from time zero to `stop_ns`. States are tensors as in `Equation`."""

    def __init__(
        self,
        device: Device,
        levels: Mapping[str, int],
        drives: Sequence[TimedDrive],
        stop_ns: float,
        noise: bool,
    ) -> None:
        for name in {name for drive in drives for name in drive.elements} - levels.keys():
            raise InputError(f"{name} is driven, but is not among the elements {list(levels)}")
        self.device, self.levels, self.noise = device, dict(levels), noise
        self.shape = {name: size ** (1 + noise) for name, size in levels.items()}
        self._periods = periods(device, list(levels), drives, stop_ns)
        self._equations: dict[tuple[Elements, int | None], Equation] = {}

    def apply(
        self,
        states: Array | None = None,
        *,
        keep: Mapping[str, Array] | None = None,
        watch: Watcher | None = None,
    ) -> Array:
        """Evolve `states`, whose last axis is a batch, or else vacuum.

        The result has only the entries `keep[name]` along the axis of an element named there.
        """
        if states is None:
            factors = list(map(self._vacuum, clusters(self.device, list(self.levels))))
        else:
            factors = [_Factor(tuple(self.levels), states.astype(complex, copy=False))]
        with single_threaded_blas():
            for period in track(self._periods, "QuTiP periods"):
                touched = [f for f in factors if set(f.elements) & set(period.elements)]
                factors = [f for f in factors if not set(f.elements) & set(period.elements)]
                joint = _product(touched, period.elements)
                factors.append(self._advance(period, joint, keep or {}, watch))
        self._equations.clear()
        return _product(factors, tuple(self.levels)).tensor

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
        self, remedy: str, batch: int | None = None, keep: Mapping[str, Array] | None = None
    ) -> None:
        cost, states = self.cost(batch, keep), math.prod(self.levels.values())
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
        exact, stepped = seconds(self.device, self._levels(period.elements), self.noise, stretch)
        if self.noise and not self._displaces(stretch):
            # The cap on photons and the packing of sectors each save a factor of about 3.
            modes = sum(name in self.device.modes for name in period.elements)
            stepped /= 3 ** ((modes > 1) + (columns > 3))
        return min(exact, stepped * columns)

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
            for stretch in reversed(period.stretches):
                rows = advance(self._equation(period.elements), stretch, rows, transposed=True)
            states = rows.T @ states
        else:
            observe = partial(watch, period.elements) if watch else None
            for stretch in period.stretches:
                photons = self._photons(period.elements, stretch, states)
                needed = wanted if period.final and stretch is period.stretches[-1] else None
                equation = self._equation(period.elements, photons)
                states = advance(equation, stretch, states, wanted=needed, observe=observe)
            states = states[wanted] if len(wanted) < len(states) else states
        rest = factor.tensor.shape[len(shape) :]
        return _Factor(factor.elements, states.reshape(*map(len, kept), *rest))

    def _photons(self, elements: Elements, stretch: Stretch, states: Array) -> int | None:
        """The most photons that density matrices can hold in a stretch, where that is limited."""
        modes = [self.device.modes[name] for name in elements if name in self.device.modes]
        if not self.noise or self._displaces(stretch):
            return None
        heating = sum(mode.thermal_population / (1e3 * mode.t1_us) for mode in modes)
        levels = self._levels(elements)
        totals = photon_numbers(self.device, levels)
        rows, columns = tensor_offsets(tuple(levels.values()), np.arange(len(totals)))
        weights = np.bincount(totals, abs(states[rows + columns]).max(axis=1))
        photons = np.count_nonzero(np.cumsum(weights[::-1]) > NEGLIGIBLE_POPULATION) - 1
        gained = 1.0
        while photons < totals.max():
            gained *= heating * stretch.duration_ns * (photons + 1)
            if gained < NEGLIGIBLE_POPULATION:
                return max(int(photons), 0)
            photons += 1
        return None

    def _displaces(self, stretch: Stretch) -> bool:
        return any(channel.name in self.device.modes for channel in stretch.channels)

    def _levels(self, elements: Elements) -> dict[str, int]:
        return {name: self.levels[name] for name in elements}

    def _equation(self, elements: Elements, photons: int | None = None) -> Equation:
        if (elements, photons) not in self._equations:
            equation = Equation(self.device, self._levels(elements), self.noise, photons)
            self._equations[elements, photons] = equation
        return self._equations[elements, photons]

    def _vacuum(self, cluster: Elements) -> _Factor:
        tensor = np.zeros([*(self.shape[name] for name in cluster), 1], complex)
        tensor.flat[0] = 1
        return _Factor(cluster, tensor)


def _product(factors: Sequence[_Factor], leading: Elements) -> _Factor:
    """One factor from several, with the axes of `leading` first."""
    elements, tensor = factors[0]
    for other in factors[1:]:
        elements += other.elements
        tensor = np.multiply.outer(tensor[..., 0], other.tensor)
    order = (*leading, *(name for name in elements if name not in leading))
    return _Factor(order, tensor.transpose([*map(elements.index, order), len(order)]))
