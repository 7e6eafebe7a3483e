"""Experiments on an ancilla alone."""

import math

import numpy as np

from fockstack.calibration.experiments.sequences import (
    COARSE_RAMSEY_US,
    FRINGES,
    POINTS,
    Experiment,
    coherence_us,
    delays_us,
    on_grid,
    probe,
    rotation,
    square,
    sweep,
    wait,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment

_SCAN_MHZ = np.linspace(-15, 15, POINTS)
_PROBE_NS = 256
_RABI_TURNS = 3
_THERMAL_REPEATS = 16


def spectroscopy(device: Device, ancilla: str) -> Experiment:
    return sweep(device, ancilla, lambda f: [probe(device, ancilla, _PROBE_NS, f)], _SCAN_MHZ)


def ef_spectroscopy(device: Device, ancilla: str) -> Experiment:
    """The second π pulse returns to |g⟩ whatever the probe left in |e⟩."""
    flip = rotation(device, ancilla, math.pi)
    return sweep(
        device,
        ancilla,
        lambda f: [flip, probe(device, ancilla, _PROBE_NS, f, math.pi / math.sqrt(2)), flip],
        device.ancillas[ancilla].anharmonicity_mhz + _SCAN_MHZ,
    )


def rabi(device: Device, ancilla: str) -> Experiment:
    full_scale = device.ancillas[ancilla].full_scale_mhz
    area = 500 * _RABI_TURNS  # In MHz·ns.
    duration_ns = on_grid(device, max(256, area / (0.9 * full_scale)))
    return sweep(
        device,
        ancilla,
        lambda share: [square(ancilla, share * full_scale, duration_ns)],
        np.linspace(0, area / (duration_ns * full_scale), POINTS),
        settings=FitSettings(pulse_ns=duration_ns),
    )


def coarse_ramsey(device: Device, ancilla: str) -> Experiment:
    """Short, so that it finds the frequency from far away; it cannot see the decay."""
    t2_us = coherence_us(device, ancilla)
    span_us = min(max(COARSE_RAMSEY_US, t2_us / 30), t2_us)
    return _ramsey(device, ancilla, span_us, {"rate": Estimate(1 / t2_us, 0.5 / t2_us)})


def ramsey(device: Device, ancilla: str) -> Experiment:
    return _ramsey(device, ancilla, 2 * coherence_us(device, ancilla), {})


def _ramsey(device: Device, ancilla: str, span_us: float, known: dict[str, Estimate]) -> Experiment:
    """The second pulse has the phase that a detuned carrier would have reached."""
    half = rotation(device, ancilla, math.pi / 2)
    times = delays_us(device, span_us, half.duration_ns)
    detuning = FRINGES / float(np.ptp(times))

    def sequence(t: float) -> list[Fragment]:
        last = rotation(device, ancilla, math.pi / 2, -math.tau * detuning * t)
        return [half, wait(t, half.duration_ns), last]

    return sweep(device, ancilla, sequence, times, settings=FitSettings(detuning, known=known))


def echo(device: Device, ancilla: str) -> Experiment:
    half, flip = rotation(device, ancilla, math.pi / 2), rotation(device, ancilla, math.pi)
    times = 2 * delays_us(device, 2 * coherence_us(device, ancilla))
    return sweep(device, ancilla, lambda t: [half, wait(t / 2), flip, wait(t / 2), half], times)


def t1(device: Device, ancilla: str) -> Experiment:
    flip = rotation(device, ancilla, math.pi)
    times = delays_us(device, 4 * device.ancillas[ancilla].t1_us)
    return sweep(device, ancilla, lambda t: [flip, wait(t)], times)


def thermal(device: Device, ancilla: str) -> Experiment:
    """After a long rest, read as it is, or with the population of |e⟩ or |f⟩ moved to |g⟩.

    The three results tell the thermal population from the two errors of the readout.
    """
    element = device.ancillas[ancilla]
    rest, flip = (
        wait(on_grid(device, 1e4 * element.t1_us) / 1e3),
        rotation(device, ancilla, math.pi),
    )
    upper = probe(device, ancilla, _PROBE_NS, element.anharmonicity_mhz, math.pi / math.sqrt(2))
    moves = [[], [Fragment((), upper.duration_ns), flip], [upper, flip]]
    levels = np.tile(np.arange(3), _THERMAL_REPEATS)
    return sweep(device, ancilla, lambda level: [rest, *moves[level]], levels)
