"""Rotations of an ancilla: short ones for all photon numbers, and plain ones on one line."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.conditional_plan import flip_of
from fockstack.compiler.ir.conditional_gates import rotation as rotation_matrix
from fockstack.compiler.sequence.timeline import Timeline, operation
from fockstack.devices.hamiltonian import MHZ, energies
from fockstack.pulses import rotation
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.linear import HEADROOM
from fockstack.pulses.schedule import Waveform
from fockstack.pulses.sideband import transition_pulse

_SELECTIVE_PERIODS = 4
_UPPER_PERIODS = 10
_MOST_HANN_STEPS = 40
_MOST_LINES = 20_000
_LEVELS = 4
"""A short pulse fills f on its way, so its error depends on the level above."""


def broadband_samples(line: Timeline, ancilla: str, angle: float) -> tuple[Array, float]:
    """R(angle, 0) in rad/ns for the photons that there are now, and its error on their lines."""
    device, filled = line.device, line.filled(ancilla)
    shift, spread = _line_of(line, ancilla, filled, 0)
    transmon = rotation.Transmon(
        anharmonicity=MHZ * device.ancillas[ancilla].anharmonicity_mhz,
        shift=shift,
        spread=spread,
        largest_drive=MHZ * HEADROOM * device.ancillas[ancilla].full_scale_mhz,
        step_ns=device.timing.step_ns,
    )
    samples = flip = flip_of(device, ancilla, transmon)
    if not math.isclose(angle, math.pi):
        samples = rotation.rotation_samples(transmon, round(angle, 9), flip)
    weights, ladders = weighted_lines(line, ancilla, filled)
    found = seen_from_the_middle(samples, transmon.step_ns, ladders)
    overlaps = np.einsum("ij,lij->l", rotation_matrix(angle, 0).conj(), found) / 2
    return samples, 1 - float(abs(weights @ overlaps) ** 2)


def rotate(line: Timeline, ancilla: str, angle: float, phase: float) -> None:
    """Between g and e, whatever photons the modes hold."""
    angle = math.remainder(angle, math.tau)
    phase += line.frames[ancilla].turn + math.pi * (angle < 0)
    samples, error = broadband_samples(line, ancilla, abs(angle))
    fragment = as_fragment(line, ancilla, samples, phase)
    middle_ns = line.start_ns([ancilla]) + fragment.duration_ns / 2
    ideal = operation("rotation", [ancilla], (middle_ns, middle_ns), [abs(angle), phase, 0])
    line.add(f"rotate {ancilla}", [ancilla], fragment, [ideal], error=error)
    entangle(line, ancilla)


def rotate_on_a_line(
    line: Timeline,
    ancilla: str,
    angle: float,
    phase: float,
    lower: int,
    photons: Mapping[str, int],
    duration_ns: float | None,
    detuning_mhz: float,
) -> None:
    """From the level `lower`: a Hann pulse on the line of these photons, or a short one for all."""
    device = line.device
    if photons or duration_ns or detuning_mhz:
        pulse = _hann_pulse(line, ancilla, angle, lower, photons, duration_ns, detuning_mhz)
    else:
        shift, spread = _line_of(line, ancilla, line.filled(ancilla), lower)
        (pulse,) = transition_pulse(
            device, ancilla, lower, angle, 0, shift / MHZ, spread / MHZ
        ).pulses
    start_ns, half_ns = line.start_ns([ancilla]), pulse.waveform.duration_ns / 2
    # The phase is that of an unbroken tone at the bare transition, met at the pulse's middle.
    phase += line.frames[ancilla].turn
    phase -= lower * MHZ * device.ancillas[ancilla].anharmonicity_mhz * (start_ns + half_ns)
    pulse = replace(pulse, phase_rad=phase + MHZ * pulse.detuning_mhz * half_ns)
    times = start_ns + half_ns, start_ns + half_ns
    values, levels = [angle, phase, lower], photons.values()
    ideal = [operation("rotation", [ancilla, *photons], times, values, levels)]
    label = f"rotate {ancilla}" + "".join(f" on {mode} = {n}" for mode, n in photons.items())
    line.add(
        label, [ancilla], Fragment.of(pulse), ideal * (not detuning_mhz), populations_only=True
    )
    entangle(line, ancilla)


def _hann_pulse(
    line: Timeline,
    ancilla: str,
    angle: float,
    lower: int,
    photons: Mapping[str, int],
    duration_ns: float | None,
    detuning_mhz: float,
) -> Pulse:
    device, element = line.device, line.device.ancillas[ancilla]
    ladder = energies(device, {**{mode: n + 1 for mode, n in photons.items()}, ancilla: 3})
    detuning_mhz += float(np.diff(ladder[tuple(photons.values())])[lower]) / MHZ
    area = angle / (2 * math.sqrt(lower + 1))
    if duration_ns is None:
        chis_mhz = [abs(k.chi_khz) / 1e3 for k in device.links(ancilla) if k.mode in photons]
        if 0 in chis_mhz:
            raise CompileError(f"chi_khz is 0, so no pulse on {ancilla} can select a Fock level")
        duration_ns = max(
            2 * abs(area) / (MHZ * HEADROOM * element.full_scale_mhz),
            1e3 * _UPPER_PERIODS / max(abs(element.anharmonicity_mhz), 1),
            *(1e3 * _SELECTIVE_PERIODS / chi for chi in chis_mhz),
        )
    step_ns = line.on_grid(duration_ns / _MOST_HANN_STEPS)
    steps = max(math.ceil(duration_ns / step_ns - 1e-9), 2)
    shape = np.sin(np.pi * (np.arange(steps) + 0.5) / steps) ** 2
    waveform = Waveform.of(shape * area / (MHZ * step_ns * shape.sum()), step_ns)
    return Pulse(ancilla, waveform, detuning_mhz=detuning_mhz)


def _line_of(
    line: Timeline, ancilla: str, filled: Mapping[str, Array], lower: int
) -> tuple[float, float]:
    """The mean and the deviation of a transition's shift, in rad/ns.

    Coarse values let the points of a sweep share a few optimised pulses.
    """
    shift = variance = 0.0
    for mode, weights in filled.items():
        ladder = energies(line.device, {mode: 2, ancilla: 3})
        chi, n = float(np.diff(ladder[1] - ladder[0])[lower]), np.arange(len(weights))
        mean = float(weights @ n)
        shift += chi * _coarse(mean)
        variance += chi**2 * _coarse(float(weights @ (n - mean) ** 2))
    return shift, math.sqrt(variance)


def weighted_lines(
    line: Timeline, ancilla: str, filled: Mapping[str, Array]
) -> tuple[Array, Array]:
    """The weight of each Fock state of the modes, and the ancilla's energies beside it."""
    levels = {mode: len(weights) for mode, weights in filled.items()}
    if (count := math.prod(levels.values())) > _MOST_LINES:
        raise CompileError(
            f"{', '.join(levels)} together give {ancilla} {count} lines, but a rotation is shaped "
            f"for at most {_MOST_LINES}; give duration_ns for a plain pulse"
        )
    ladders = energies(line.device, {**levels, ancilla: _LEVELS}).reshape(-1, _LEVELS)
    weights = joint_populations(filled).ravel()
    return weights / weights.sum(), ladders - ladders[:, :1]


def seen_from_the_middle(samples: Array, step_ns: float, ladders: Array) -> Array:
    """The instant operator on g and e that the samples amount to, on each line."""
    back = np.exp(0.5j * len(samples) * step_ns * ladders[:, :2])
    found = rotation.evolve(samples, step_ns, ladders)[:, :2, :2]
    return np.asarray(back[:, :, None] * found * back[:, None, :])


def joint_populations(filled: Mapping[str, Array]) -> Array:
    return np.asarray(reduce(np.multiply.outer, filled.values(), np.ones(())))


def as_fragment(line: Timeline, ancilla: str, samples: Array, phase: float) -> Fragment:
    waveform = Waveform.of(samples / MHZ, line.device.timing.step_ns)
    return Fragment.of(Pulse(ancilla, waveform, phase_rad=phase))


def entangle(line: Timeline, ancilla: str) -> None:
    for mode in line.modes_of(ancilla):
        line.photons(mode).dephase()


def _coarse(value: float) -> float:
    """The nearest power of √2, or zero."""
    return float(2 ** (round(2 * math.log2(value)) / 2)) if value > 0.05 else 0.0
