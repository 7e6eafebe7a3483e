"""Experiments on an ancilla's f level: its frequency, lifetime, dephasing and shift by a photon."""

import math

import numpy as np

from fockstack.calibration.experiments.probes import prepare_f, square_rotation, swap_e_and_f
from fockstack.calibration.experiments.sweep import (
    COARSE_RAMSEY_US,
    FRINGES,
    Experiment,
    delays_us,
    in_ns,
    sweep,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.calibration.values import link_of
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.hamiltonian import jump_elements, slow_noise
from fockstack.devices.model import Device

_ALPHA = 1.0
_REVIVALS = 3


def f_t1(device: Device, ancilla: str) -> Experiment:
    """Only what is still in |f⟩ is brought back to |g⟩, so the decay of |e⟩ does not show."""

    def steps(sequence: Sequence, t: float) -> None:
        swap_e_and_f(prepare_f(sequence, ancilla).wait(in_ns(t)), ancilla)
        square_rotation(sequence, ancilla, math.pi)

    return sweep(device, ancilla, steps, delays_us(device, 4 * _t1_f_us(device, ancilla)))


def coarse_gf_ramsey(device: Device, ancilla: str) -> Experiment:
    """Short, so that it finds the frequency of |f⟩ from far away; it cannot see the decay."""
    rate = _gf_rate(device, ancilla)
    span_us = min(COARSE_RAMSEY_US, 1 / rate)
    return _gf_ramsey(device, ancilla, span_us, {"rate": Estimate(rate, rate / 2)})


def gf_ramsey(device: Device, ancilla: str) -> Experiment:
    slow = _known(device, ancilla)["slow"].value
    return _gf_ramsey(device, ancilla, 2 / math.hypot(_gf_rate(device, ancilla), slow), {})


def _gf_ramsey(
    device: Device, ancilla: str, span_us: float, known: dict[str, Estimate]
) -> Experiment:
    times = delays_us(device, span_us)
    detuning = FRINGES / float(np.ptp(times))
    return sweep(
        device,
        ancilla,
        lambda sequence, t: _hold_g_and_f(sequence, ancilla, t, -math.tau * detuning * t),
        times,
        settings=FitSettings(detuning, known=_known(device, ancilla) | known),
    )


def chi_f(device: Device, mode: str, ancilla: str) -> Experiment:
    """Beside a coherent state, the coherence of |g⟩ with |f⟩ revives every 1/chi_f."""
    link, rate = link_of(device, (mode, ancilla)), _gf_rate(device, ancilla)
    shift_mhz = (link.chi_f_khz or 2 * link.chi_khz) / 1e3
    span_us = max(min(_REVIVALS / abs(shift_mhz), 1.5 / rate), 1.5 / abs(shift_mhz))
    known = _known(device, ancilla) | {
        "on_file": Estimate(shift_mhz, 0.0),
        "chi2": Estimate(link.chi2_khz / 1e3, 0.0),
    }
    return sweep(
        device,
        ancilla,
        lambda sequence, t: _hold_g_and_f(sequence.displace(mode, _ALPHA), ancilla, t, 0),
        delays_us(device, span_us, count=49),
        settings=FitSettings(known=known),
    )


def _hold_g_and_f(sequence: Sequence, ancilla: str, time_us: float, phase: float) -> None:
    swap_e_and_f(square_rotation(sequence, ancilla, math.pi / 2), ancilla).wait(in_ns(time_us))
    square_rotation(swap_e_and_f(sequence, ancilla), ancilla, math.pi / 2, phase)


def _known(device: Device, ancilla: str) -> dict[str, Estimate]:
    """The decay rates of |e⟩ and |f⟩ in 1/µs, and the slow noise of |f⟩ in rad/µs."""
    return {
        "e_loss": Estimate(1 / device.ancillas[ancilla].t1_us, 0.0),
        "f_loss": Estimate(1 / _t1_f_us(device, ancilla), 0.0),
        "slow": Estimate(slow := 2e3 * slow_noise(device, ancilla), 0.05 * slow),
    }


def _t1_f_us(device: Device, ancilla: str) -> float:
    return device.ancillas[ancilla].t1_f_us or device.ancillas[ancilla].t1_us / 2


def _gf_rate(device: Device, ancilla: str) -> float:
    elements = jump_elements(device, ancilla, 3)
    return float(500 * (elements.loss[2] ** 2 + elements.dephasing[2] ** 2))
