"""Pulses whose gate depends on their area alone: displacements and beamsplitters."""

import cmath
import math

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.schedule import Waveform

HEADROOM = 0.98
"""The share of full scale that pulses use, so that resampling for an instrument cannot clip."""
_RAMP_NS = 8
_FEWEST_RAMP_SAMPLES = 2


def ramp(device: Device, channel: str) -> Array:
    """The samples with which a pump, of a coupler or a sideband, rises to its flat top."""
    least_ns = device.sidebands[channel].ramp_ns if channel in device.sidebands else _RAMP_NS
    return sine_squared_rise(max(math.ceil(least_ns / device.timing.step_ns), _FEWEST_RAMP_SAMPLES))


def sine_squared_rise(steps: int) -> Array:
    return np.asarray(np.sin(np.pi / 2 * (np.arange(steps) + 0.5) / max(steps, 1)) ** 2)


def displacement_pulse(device: Device, mode: str, alpha: complex) -> Fragment:
    """D(α), which needs ∫ε dt = iα. It has ramps where the time grid is fine enough for them."""
    rise = sine_squared_rise(int(_RAMP_NS // device.timing.step_ns))
    return _with_area(device, mode, 1j * alpha, device.timing.displacement_ns, rise)


def beamsplitter_pulse(device: Device, modes: tuple[str, ...], theta: float) -> Fragment:
    """BS(θ, 0), which needs ∫ε dt = θ/2, in the least time that the coupler allows."""
    coupler = device.coupler_between(*modes)
    if coupler is None:
        raise CompileError(f"{modes[0]} and {modes[1]} have no coupler between them")
    return _with_area(device, coupler, theta / 2, 0, ramp(device, coupler))


def _with_area(
    device: Device, channel: str, area: complex, least_ns: float, rise: Array
) -> Fragment:
    """A flat top between two ramps."""
    full_scale = device.full_scale_mhz(channel)
    if full_scale is None:
        raise CompileError(f"{channel} has no drive line (no full_scale_mhz)")
    step_ns = device.timing.step_ns
    at_full_scale = abs(area) / (MHZ * HEADROOM * full_scale * step_ns)
    least = math.ceil(least_ns / step_ns), math.ceil(at_full_scale) + len(rise), 2 * len(rise)
    steps = max(*least, 1)
    what = f"with full_scale_mhz = {full_scale:g}, the number of samples in a pulse on {channel}"
    limits.PULSE_SAMPLES.check(steps, what, f"device {device.name}")
    shape = np.concatenate([rise, np.ones(steps - 2 * len(rise)), rise[::-1]])
    samples = shape * abs(area) / (MHZ * step_ns * shape.sum())
    return Fragment.of(Pulse(channel, Waveform.of(samples, step_ns), phase_rad=cmath.phase(area)))
