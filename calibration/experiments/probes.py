"""Steps of a `Sequence` that need only rough values, unlike its optimised rotations."""

import math
from typing import Literal

from fockstack.calibration.experiments.sweep import on_grid
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device, Dispersive

_SELECTIVE_PERIODS = 4
_UPPER_NS, _UPPER_PERIODS = 128, 10


def square_ns(device: Device, ancilla: str, angle: float, least_ns: float = 64) -> float:
    """Long enough for the rotation at half of full scale."""
    return on_grid(device, max(least_ns, angle / (MHZ * device.ancillas[ancilla].full_scale_mhz)))


def square_rotation(
    sequence: Sequence, ancilla: str, angle: float, phase: float = 0, least_ns: float = 64
) -> Sequence:
    duration_ns = square_ns(sequence.device, ancilla, angle, least_ns)
    return sequence.play(ancilla, [angle / (2 * MHZ * duration_ns)], duration_ns, phase=phase)


def probe(
    sequence: Sequence,
    ancilla: str,
    duration_ns: float,
    detuning_mhz: float = 0,
    transition: Literal["ge", "ef"] = "ge",
) -> Sequence:
    """A Hann π pulse, which turns only the lines within about 2/duration of its carrier."""
    fastest_ns = math.tau / (MHZ * sequence.device.ancillas[ancilla].full_scale_mhz)
    duration_ns = max(duration_ns, fastest_ns)
    return sequence.rotate(
        ancilla, transition=transition, duration_ns=duration_ns, detuning_mhz=detuning_mhz
    )


def swap_e_and_f(sequence: Sequence, ancilla: str) -> Sequence:
    spacing_mhz = max(abs(sequence.device.ancillas[ancilla].anharmonicity_mhz), 1)
    return probe(sequence, ancilla, max(_UPPER_NS, 1e3 * _UPPER_PERIODS / spacing_mhz), 0, "ef")


def prepare_f(sequence: Sequence, ancilla: str) -> Sequence:
    return swap_e_and_f(square_rotation(sequence, ancilla, math.pi), ancilla)


def selective_ns(link: Dispersive) -> float:
    return _SELECTIVE_PERIODS * 1e6 / abs(link.chi_khz)


def select(sequence: Sequence, link: Dispersive, level: int = 0) -> Sequence:
    """Excite the ancilla if the mode is in a low level."""
    return probe(sequence, link.ancilla, selective_ns(link), level * link.chi_khz / 1e3)
