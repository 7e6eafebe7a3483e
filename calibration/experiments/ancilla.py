"""Experiments on an ancilla's g and e, and on its readout."""

import math

import numpy as np

from fockstack.calibration.experiments import probes
from fockstack.calibration.experiments.probes import probe, square_rotation
from fockstack.calibration.experiments.sweep import (
    COARSE_RAMSEY_US,
    FRINGES,
    POINTS,
    Experiment,
    coherence_us,
    delays_us,
    in_ns,
    on_grid,
    sweep,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.model import Device

_SCAN_MHZ = np.linspace(-15, 15, POINTS)
_PROBE_NS = 256
_RABI_TURNS = 3
THERMAL_REPEATS = 16


def spectroscopy(device: Device, ancilla: str) -> Experiment:
    return sweep(device, ancilla, lambda seq, f: probe(seq, ancilla, _PROBE_NS, f), _SCAN_MHZ)


def ef_spectroscopy(device: Device, ancilla: str) -> Experiment:
    """The second π pulse returns to |g⟩ whatever the probe left in |e⟩."""
    on_file = device.ancillas[ancilla].anharmonicity_mhz

    def steps(sequence: Sequence, f: float) -> None:
        square_rotation(sequence, ancilla, math.pi)
        probe(sequence, ancilla, _PROBE_NS, f - on_file, "ef")
        square_rotation(sequence, ancilla, math.pi)

    return sweep(device, ancilla, steps, on_file + _SCAN_MHZ)


def rabi(device: Device, ancilla: str) -> Experiment:
    full_scale = device.ancillas[ancilla].full_scale_mhz
    area = 500 * _RABI_TURNS  # In MHz·ns.
    duration_ns = on_grid(device, max(256, area / (0.9 * full_scale)))
    return sweep(
        device,
        ancilla,
        lambda sequence, share: sequence.play(ancilla, [share * full_scale], duration_ns),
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
    half_ns = probes.square_ns(device, ancilla, math.pi / 2)
    times = delays_us(device, span_us, half_ns)
    detuning = FRINGES / float(np.ptp(times))

    def steps(sequence: Sequence, t: float) -> None:
        square_rotation(sequence, ancilla, math.pi / 2).wait(in_ns(t, half_ns))
        square_rotation(sequence, ancilla, math.pi / 2, -math.tau * detuning * t)

    settings = FitSettings(detuning, known=known, mixed_decay=not known)
    return sweep(device, ancilla, steps, times, settings=settings)


def echo(device: Device, ancilla: str) -> Experiment:
    """Unless the file has it, the echo's time may lie anywhere from the Ramsey's to 2·T1."""
    element, ramsey_us = device.ancillas[ancilla], coherence_us(device, ancilla)
    guess_us = element.t2_echo_us or min(math.sqrt(2 * element.t1_us * ramsey_us), 2 * ramsey_us)

    def steps(sequence: Sequence, t: float) -> None:
        for angle in (math.pi / 2, math.pi):
            square_rotation(sequence, ancilla, angle).wait(in_ns(t / 2))
        square_rotation(sequence, ancilla, math.pi / 2)

    return sweep(device, ancilla, steps, 2 * delays_us(device, 2 * guess_us))


def t1(device: Device, ancilla: str) -> Experiment:
    times = delays_us(device, 4 * device.ancillas[ancilla].t1_us)
    return sweep(
        device, ancilla, lambda seq, t: square_rotation(seq, ancilla, math.pi).wait(in_ns(t)), times
    )


def thermal(device: Device, ancilla: str) -> Experiment:
    """After a long rest, read as it is, or with the population of |e⟩ or |f⟩ moved to |g⟩.

    The three results tell the thermal population from the two errors of the readout.
    """

    def steps(sequence: Sequence, level: int) -> None:
        sequence.wait(on_grid(device, 1e4 * device.ancillas[ancilla].t1_us))
        if level == 2:
            probe(sequence, ancilla, _PROBE_NS, 0, "ef")
        # An empty pulse keeps the three sequences alike, and the ancilla in a simulation.
        square_rotation(sequence, ancilla, math.pi * bool(level))

    return sweep(device, ancilla, steps, np.tile(np.arange(3), THERMAL_REPEATS))


def readout(device: Device, ancilla: str) -> Experiment:
    """Single shots in the IQ plane, of |g⟩ and of |e⟩."""
    return sweep(
        device, ancilla, lambda seq, e: square_rotation(seq, ancilla, e * math.pi), np.arange(2)
    )
