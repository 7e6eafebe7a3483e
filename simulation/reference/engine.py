"""The reference simulation: a schedule's samples in QuTiP's Lindblad model of its device.

Cells evolve apart until a coupler joins them. While no mode is driven, photon numbers that the
state does not reach are left out. Once a cell has met its last coupler, the few entries that are
asked for go backwards through its remaining pulses (the Heisenberg picture), if that is less work.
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
    Drive,
    Elements,
    Stage,
    Stretch,
    cells,
    drives_of,
    stages,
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
    """The chance of each basis state at `body_ns`, with one axis for each element of `levels`."""
    drives = drives_of(schedule, schedule.body)
    run = Evolution(schedule.device, levels, drives, schedule.body_ns, noise)
    keep = {name: diagonal(size) for name, size in levels.items()} if noise else {}
    run.require_feasible(
        "Use the fast engine, or simulate without noise." if noise else "Use the sampler.",
        keep=keep,
    )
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
        drives: Sequence[Drive],
        stop_ns: float,
        noise: bool,
    ) -> None:
        for name in {name for drive in drives for name in drive.elements} - levels.keys():
            raise InputError(f"{name} is driven, but is not among the elements {list(levels)}")
        self.device, self.levels, self.noise = device, dict(levels), noise
        self.shape = {name: size ** (1 + noise) for name, size in levels.items()}
        self._stages = stages(device, list(levels), drives, stop_ns)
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
            factors = [self._vacuum(cell) for cell in cells(self.device, list(self.levels))]
        else:
            factors = [_Factor(tuple(self.levels), states.astype(complex, copy=False))]
        with single_threaded_blas():
            for stage in track(self._stages, "QuTiP stages"):
                touched = [f for f in factors if set(f.elements) & set(stage.elements)]
                factors = [f for f in factors if not set(f.elements) & set(stage.elements)]
                joint = _product(touched, stage.elements)
                factors.append(self._cross(stage, joint, keep or {}, watch))
        self._equations.clear()
        return _product(factors, tuple(self.levels)).tensor

    def cost(self, batch: int | None = None, keep: Mapping[str, Array] | None = None) -> Cost:
        """Of `apply` on a batch of this size, or on vacuum."""
        shape, keep = dict(self.shape), keep or {}
        joined = {name: set(shape) if batch else {name} for name in shape}
        total, largest = 0.0, 0
        for stage in self._stages:
            factor = set().union(*(joined[name] for name in stage.elements))
            joined.update(dict.fromkeys(factor, factor))
            size = math.prod(shape[name] for name in factor) * (batch or 1)
            own = math.prod(shape[name] for name in stage.elements)
            if stage.final:
                shape.update({name: len(keep[name]) for name in stage.elements if name in keep})
            columns = min(size // own, math.prod(shape[name] for name in stage.elements))
            largest = max(largest, 4 * size, _COPIES_OF_THE_STATE * own)
            if largest > 1e15:
                return Cost(math.inf, 16 * 4 * math.prod(self.shape.values()))
            total += 3e-8 * size * (1 + len(stage.stretches))
            total += sum(self._seconds(stage, stretch, columns) for stretch in stage.stretches)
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

    def _seconds(self, stage: Stage, stretch: Stretch, columns: int) -> float:
        exact, stepped = seconds(self.device, self._levels(stage.elements), self.noise, stretch)
        if self.noise and not self._displaces(stretch):
            # The cap on photons and the packing of sectors each save a factor of about 3.
            modes = sum(name in self.device.modes for name in stage.elements)
            stepped /= 3 ** ((modes > 1) + (columns > 3))
        return min(exact, stepped * columns)

    def _cross(
        self, stage: Stage, factor: _Factor, keep: Mapping[str, Array], watch: Watcher | None
    ) -> _Factor:
        """Take a factor, whose first axes are the stage's elements, through the stage."""
        shape = [self.shape[name] for name in stage.elements]
        kept = [np.arange(size) for size in shape]
        if stage.final:
            kept = [keep.get(name, every) for name, every in zip(stage.elements, kept, strict=True)]
        wanted = np.ravel_multi_index(np.ix_(*kept), shape).ravel()
        states = factor.tensor.reshape(math.prod(shape), -1)
        # Going backwards forgoes the cap on photons, which pays only at the end.
        backwards = len(wanted) < states.shape[1] and (stage.final or not self.noise)
        if backwards and stage.stretches and not watch:
            rows = np.zeros((len(states), len(wanted)), complex)
            rows[wanted, np.arange(len(wanted))] = 1
            for stretch in reversed(stage.stretches):
                rows = advance(self._equation(stage.elements), stretch, rows, transposed=True)
            states = rows.T @ states
        else:
            look = partial(_show, watch, stage.elements, shape) if watch else None
            for stretch in stage.stretches:
                photons = self._photons(stage.elements, stretch, states)
                needed = wanted if stage.final and stretch is stage.stretches[-1] else None
                equation = self._equation(stage.elements, photons)
                states = advance(equation, stretch, states, wanted=needed, look=look)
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
        return any(len(c) == 1 and c[0] in self.device.modes for c in stretch.channels)

    def _levels(self, elements: Elements) -> dict[str, int]:
        return {name: self.levels[name] for name in elements}

    def _equation(self, elements: Elements, photons: int | None = None) -> Equation:
        if (elements, photons) not in self._equations:
            equation = Equation(self.device, self._levels(elements), self.noise, photons)
            self._equations[elements, photons] = equation
        return self._equations[elements, photons]

    def _vacuum(self, cell: Elements) -> _Factor:
        tensor = np.zeros([*(self.shape[name] for name in cell), 1], complex)
        tensor.flat[0] = 1
        return _Factor(cell, tensor)


def _product(factors: Sequence[_Factor], leading: Elements) -> _Factor:
    """One factor from several, with the axes of `leading` first."""
    elements, tensor = factors[0]
    for other in factors[1:]:
        elements += other.elements
        tensor = np.multiply.outer(tensor[..., 0], other.tensor)
    order = (*leading, *(name for name in elements if name not in leading))
    return _Factor(order, tensor.transpose([*map(elements.index, order), len(order)]))


def _show(
    watch: Watcher,
    elements: Elements,
    shape: list[int],
    duration_ns: float,
    path: Array,
    alphas: Mapping[str, Array],
) -> None:
    watch(elements, duration_ns, path.reshape(len(path), *shape, -1), alphas)
