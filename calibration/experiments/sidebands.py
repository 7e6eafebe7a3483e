"""Experiments on a sideband. It empties |f, 0⟩ into |g, 1⟩, which the readout tells apart.

Frequencies count from the resonance that the device file expects at that amplitude.
"""

import math

import numpy as np

from fockstack.calibration.experiments.probes import prepare_f
from fockstack.calibration.experiments.sweep import Experiment, delays_us, sweep
from fockstack.calibration.measurement import FitSettings
from fockstack.calibration.values import STRONG_SIDEBAND, on_file
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.model import Device
from fockstack.pulses.sideband import flat_top

_SEARCH_SHARE, _WEAK_SHARE = 0.25, 0.4
_STARK_DOUBT, _LARGEST_STARK_MHZ, _FREQUENCY_DOUBT_MHZ = 0.5, 60, 0.7
_MOST_ON_A_SIDE, _MOST_CHEVRON_SIDE = 100, 12


def sideband_spectroscopy(device: Device, sideband: str) -> Experiment:
    """A weak π pulse. The Stark shift falls faster than the line narrows, so few steps find it."""
    line = device.sidebands[sideband]
    rate = _SEARCH_SHARE * line.full_scale_mhz
    doubt = _STARK_DOUBT * abs(line.stark_mhz) or _LARGEST_STARK_MHZ
    reach = doubt * _SEARCH_SHARE**2 + _FREQUENCY_DOUBT_MHZ + 4 * rate
    side = min(math.ceil(reach / (0.7 * rate)), _MOST_ON_A_SIDE)
    return sweep(
        device,
        line.ancilla,
        lambda sequence, f: _drive(sequence, sideband, _SEARCH_SHARE, 0.22 / rate, f),
        0.7 * rate * np.arange(-side, side + 1),
        settings=FitSettings(amplitude=_SEARCH_SHARE),
    )


def sideband_chevron(device: Device, sideband: str) -> Experiment:
    """At the amplitude that gates use, where the Stark shift is largest."""
    return _chevron(device, sideband, STRONG_SIDEBAND)


def weak_sideband_chevron(device: Device, sideband: str) -> Experiment:
    """A second amplitude tells the Stark shift from the frequency of a mode that has no drive."""
    return _chevron(device, sideband, _WEAK_SHARE)


def _chevron(device: Device, sideband: str, share: float) -> Experiment:
    line = device.sidebands[sideband]
    rate = share * line.full_scale_mhz
    doubt = 2 * on_file(device, f"sidebands.{sideband}.stark_mhz").stderr
    side = min(3 + math.floor(doubt / (0.8 * rate)), _MOST_CHEVRON_SIDE)
    return sweep(
        device,
        line.ancilla,
        lambda sequence, t, f: _drive(sequence, sideband, share, t, f),
        delays_us(device, 1.2 / rate, count=15),
        0.8 * rate * np.arange(-side, side + 1),
        settings=FitSettings(amplitude=share),
    )


def _drive(sequence: Sequence, sideband: str, share: float, time_us: float, f_mhz: float) -> None:
    device = sequence.device
    steps = round(1e3 * time_us / device.timing.step_ns)
    (pulse,) = flat_top(device, sideband, steps, share, f_mhz).pulses
    prepare_f(sequence, device.sidebands[sideband].ancilla)
    sequence.play(sideband, pulse.waveform.samples, detuning_mhz=pulse.detuning_mhz)
