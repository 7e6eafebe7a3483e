"""Pulses whose gate depends on their area alone: displacements and beamsplitters."""

import cmath
import math

import numpy as np

from fockstack.common import limits
from fockstack.common.errors import CompileError
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.schedule import Waveform

HEADROOM = 0.98
"""The share of full scale that pulses use, so that resampling for an instrument cannot clip."""
_RAMP_NS = 8


def displacement_pulse(device: Device, mode: str, alpha: complex) -> Fragment:
    """D(α), which needs ∫ε dt = iα."""
    return _with_area(device, mode, 1j * alpha, device.timing.displacement_ns)


def beamsplitter_pulse(device: Device, modes: tuple[str, ...], theta: float) -> Fragment:
    """BS(θ, 0), which needs ∫ε dt = θ/2, in the least time that the coupler allows."""
    coupler = device.coupler_between(*modes)
    if coupler is None:
        raise CompileError(f"{modes[0]} and {modes[1]} have no coupler between them")
    return _with_area(device, coupler, theta / 2, 0)


def _with_area(device: Device, channel: str, area: complex, least_ns: float) -> Fragment:
    """A flat top, with sine-squared ramps where the time grid is fine enough to show them."""
    full_scale = device.full_scale_mhz(channel)
    if full_scale is None:
        raise CompileError(f"{channel} has no drive line (no full_scale_mhz)")
    step_ns = device.timing.step_ns
    at_full_scale = abs(area) / (MHZ * HEADROOM * full_scale * step_ns)
    ramp = int(_RAMP_NS // step_ns)
    steps = max(math.ceil(least_ns / step_ns), math.ceil(at_full_scale) + ramp, 2 * ramp, 1)
    what = f"with full_scale_mhz = {full_scale:g}, the number of samples in a pulse on {channel}"
    limits.PULSE_SAMPLES.check(steps, what, f"device {device.name}")
    shape = np.ones(steps)
    shape[:ramp] = np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / max(ramp, 1)) ** 2
    shape = np.minimum(shape, shape[::-1])
    samples = shape * abs(area) / (MHZ * step_ns * shape.sum())
    return Fragment.of(Pulse(channel, Waveform.of(samples, step_ns), phase_rad=cmath.phase(area)))
