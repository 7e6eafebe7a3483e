"""Plain pulses that need only rough values, and experiments made of them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from fockstack.calibration.measurement import FitSettings
from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device, Dispersive
from fockstack.pulses.fragment import Fragment, Pulse, in_turn
from fockstack.pulses.schedule import Acquire, Schedule, Waveform

POINTS = 41
FRINGES = 6
"""Periods of a Ramsey's artificial detuning over its sweep."""
COARSE_RAMSEY_US = 4
_MOST_STEPS = 40
_SELECTIVE_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Experiment:
    """One schedule for each point, ending in one acquisition. Axes are as in a `Measurement`."""

    axes: tuple[Array, ...]
    schedules: tuple[Schedule, ...] = field(repr=False)
    settings: FitSettings


def sweep(
    device: Device,
    ancilla: str,
    sequence: Callable[..., Iterable[Fragment]],
    *axes: Array,
    settings: FitSettings | None = None,
) -> Experiment:
    """Play `sequence` for every combination of the axes' values, and read the ancilla."""
    points = tuple(grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    schedules = []
    for point in np.transpose(points).tolist():
        body = in_turn(sequence(*point))
        duration_ns = device.ancillas[ancilla].readout.duration_ns
        schedules.append(
            Schedule(
                device=device,
                waveforms={pulse.waveform.digest: pulse.waveform for pulse in body.pulses},
                body=tuple(pulse.play() for pulse in body.pulses),
                body_ns=body.duration_ns,
                readout=(
                    Acquire(acquire=ancilla, start_ns=body.duration_ns, duration_ns=duration_ns),
                ),
            )
        )
    return Experiment(points, tuple(schedules), settings or FitSettings())


def on_grid(device: Device, duration_ns: float) -> float:
    """The next whole number of the device's steps, at least one."""
    return device.timing.step_ns * max(math.ceil(duration_ns / device.timing.step_ns - 1e-9), 1)


def delays_us(device: Device, span_us: float, first_ns: float = 0, count: int = POINTS) -> Array:
    """Even steps, rounded to half an octave so that one run's sweep is like the next one's."""
    step_ns = 2 ** (round(2 * math.log2(1e3 * span_us / (count - 1))) / 2)
    return (first_ns + on_grid(device, step_ns) * np.arange(count)) / 1e3


def wait(duration_us: float, less_ns: float = 0) -> Fragment:
    return Fragment((), round(1e3 * duration_us - less_ns, 6))


def square(
    channel: str, size_mhz: float, duration_ns: float, detuning_mhz: float = 0, phase: float = 0
) -> Fragment:
    if not duration_ns:
        return Fragment()
    waveform = Waveform.of([size_mhz], duration_ns)
    return Fragment.of(Pulse(channel, waveform, detuning_mhz=detuning_mhz, phase_rad=phase))


def rotation(
    device: Device,
    ancilla: str,
    angle: float,
    phase: float = 0,
    *,
    detuning_mhz: float = 0,
    least_ns: float = 64,
) -> Fragment:
    """A rotation of |g⟩ towards |e⟩, at no more than half of full scale."""
    fastest_ns = angle / (MHZ * device.ancillas[ancilla].full_scale_mhz)
    duration_ns = on_grid(device, max(least_ns, fastest_ns))
    return square(ancilla, angle / (2 * MHZ * duration_ns), duration_ns, detuning_mhz, phase)


def probe(
    device: Device, ancilla: str, duration_ns: float, detuning_mhz: float, angle: float = math.pi
) -> Fragment:
    """A Hann pulse, which turns only the lines within about 2/duration of its carrier."""
    duration_ns = max(duration_ns, 2 * angle / (MHZ * device.ancillas[ancilla].full_scale_mhz))
    step_ns = on_grid(device, duration_ns / _MOST_STEPS)
    steps = max(math.ceil(duration_ns / step_ns), 2)
    shape = np.sin(np.pi * (np.arange(steps) + 0.5) / steps) ** 2
    waveform = Waveform.of(shape * angle / (2 * MHZ * step_ns * shape.sum()), step_ns)
    return Fragment.of(Pulse(ancilla, waveform, detuning_mhz=detuning_mhz))


def selective_ns(link: Dispersive) -> float:
    return _SELECTIVE_PERIODS * 1e6 / abs(link.chi_khz)


def select(device: Device, link: Dispersive, level: int = 0) -> Fragment:
    """Excite the ancilla if the mode is in a level, 0 or 1."""
    return probe(device, link.ancilla, selective_ns(link), level * link.chi_khz / 1e3)


def coherence_us(device: Device, name: str) -> float:
    element = device.element(name)
    return element.t2_us or 2 * element.t1_us
