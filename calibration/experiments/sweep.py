"""An experiment: one `Sequence` for each point of a sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fockstack.calibration.measurement import FitSettings
from fockstack.common.arrays import Array
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Schedule

POINTS = 41
FRINGES = 6
"""Periods of a Ramsey's artificial detuning over its sweep."""
COARSE_RAMSEY_US = 4


@dataclass(frozen=True, eq=False)
class Experiment:
    """One schedule for each point, ending in one acquisition. Axes are as in a `Measurement`."""

    axes: tuple[Array, ...]
    schedules: tuple[Schedule, ...] = field(repr=False)
    settings: FitSettings


def sweep(
    device: Device,
    ancilla: str,
    steps: Callable[..., object],
    *axes: Array,
    settings: FitSettings | None = None,
) -> Experiment:
    """Call `steps(sequence, *point)` for every combination of the axes, and read the ancilla."""
    grids = tuple(grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    points = list(map(tuple, np.transpose(grids).tolist()))
    schedules = {}
    for point in dict.fromkeys(points):
        steps(sequence := Sequence(device), *point)
        schedules[point] = sequence.build(ancilla)
    return Experiment(grids, tuple(schedules[point] for point in points), settings or FitSettings())


def on_grid(device: Device, duration_ns: float) -> float:
    """The next whole number of the device's steps, at least one."""
    return device.timing.step_ns * max(math.ceil(duration_ns / device.timing.step_ns - 1e-9), 1)


def delays_us(device: Device, span_us: float, first_ns: float = 0, count: int = POINTS) -> Array:
    """Even steps, rounded to half an octave so that one run's sweep is like the next one's."""
    step_ns = 2 ** (round(2 * math.log2(1e3 * span_us / (count - 1))) / 2)
    return (first_ns + on_grid(device, step_ns) * np.arange(count)) / 1e3


def in_ns(duration_us: float, less_ns: float = 0) -> float:
    return max(round(1e3 * duration_us - less_ns, 6), 0)


def coherence_us(device: Device, name: str) -> float:
    element = device.element(name)
    return element.t2_us or element.t2_echo_us or 2 * element.t1_us
