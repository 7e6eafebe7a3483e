"""What a device's noise, drift and lines ask of a pulse search, in rad/ns and 1/ns."""

import math

import numpy as np

from fockstack.devices.drift import chi_drift_share, frequency_drift_mhz
from fockstack.devices.hamiltonian import MHZ, rates, slow_noise
from fockstack.devices.model import Device
from fockstack.pulses.linear import HEADROOM
from fockstack.pulses.shaping import DRIFT_WEIGHT, PulseModel, Shaped

_GROUND_SHARE = 0.7
"""Dephasing costs P_e·(1 − P_e); this stands for the second factor, to leave a square."""
_STRESSED_CHI_SHARE = 0.015
_MOST_CHI_STRESS = 5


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


def chi_stress(device: Device, ancilla: str, mode: str) -> float:
    """How many times its drift in chi a small gate on a mode of its own is made to bear.

    That drift turns the mode the same way in every gate, so it adds up faster than any other. In a
    larger gate it is too strong to cancel, and stressing it would only spoil the nominal error.
    """
    share = chi_drift_share(device, ancilla, mode)
    return (
        float(np.clip(round(_STRESSED_CHI_SHARE / share, 6), 1, _MOST_CHI_STRESS)) if share else 1
    )


def drift_error(model: PulseModel, found: Shaped) -> float:
    """The most infidelity that one of the model's drifts adds to these drives."""
    final = model.respond(found.drives * found.step_ns, True, False).final
    return max(0.0, 1 - float(abs(final[1:] @ final[0].conj()).min()) ** 2)


def peak(device: Device, channel: str) -> float:
    return MHZ * HEADROOM * (device.full_scale_mhz(channel) or 0)


def bandwidth(device: Device, channel: str) -> float:
    return MHZ * (device.channels[channel].bandwidth_mhz or math.inf)
