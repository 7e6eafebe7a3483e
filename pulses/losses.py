"""What a device's noise, drift and lines ask of a pulse search, in rad/ns and 1/ns."""

import math

from fockstack.devices.drift import frequency_drift_mhz
from fockstack.devices.hamiltonian import MHZ, rates, slow_noise
from fockstack.devices.model import Device
from fockstack.pulses.linear import HEADROOM
from fockstack.pulses.shaping import DRIFT_WEIGHT

_GROUND_SHARE = 0.7
"""Dephasing costs P_e·(1 − P_e); this stands for the second factor, to leave a square."""


def excited_rate(device: Device, ancilla: str) -> float:
    """The rate of errors for each unit of population in |e⟩."""
    loss, _, dephasing = rates(device, ancilla)
    return loss + _GROUND_SHARE * dephasing


def photon_rate(device: Device, mode: str) -> float:
    """The rate of errors for each photon, taking their variance to be their number."""
    return float(sum(rates(device, mode)))


def frequency_spread(device: Device, ancilla: str) -> float:
    """The ancilla's drift together with its slow noise, which is weighted as noise."""
    drift = MHZ * frequency_drift_mhz(device, ancilla)
    return math.sqrt(drift**2 + slow_noise(device, ancilla) ** 2 / DRIFT_WEIGHT)


def peak(device: Device, channel: str) -> float:
    return MHZ * HEADROOM * (device.full_scale_mhz(channel) or 0)


def bandwidth(device: Device, channel: str) -> float:
    return MHZ * (device.channels[channel].bandwidth_mhz or math.inf)
