"""Smooth number-selective pulses on an ancilla: SNAPs, and the π pulses of the readout.

Each Fock state of the modes shifts the ancilla to a line of its own and stays as it is. The held
samples that will be played are made right on every line, with four levels of the ancilla.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.errors import CompileError
from fockstack.devices.drift import chi_drift_share, gain_drift_share
from fockstack.devices.hamiltonian import KHZ, MHZ, energies
from fockstack.devices.model import Device
from fockstack.pulses import losses
from fockstack.pulses.envelope import Envelope
from fockstack.pulses.evolution import EXACT_LEVELS
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.schedule import Waveform
from fockstack.pulses.selective_search import (
    LineModel,
    LineProblem,
    line_states,
    search_flip,
    search_snap,
)
from fockstack.pulses.shaping import Shaped

_PERIODS_OF_SPACING = 1.4
_PERIODS_OF_GAP = 0.6
_NEGLIGIBLE_WEIGHT = 1e-5
_MOST_LINES = 200
_MOST_STRESSED_LINES = 5
FLIP_SHARE = 0.8
"""A π pulse has fewer conditions to meet than a SNAP, and takes about this share of its time."""


class Lines(NamedTuple):
    """An ancilla's lines.

    Attributes:
        modes: The modes that shift them.
        fock: The Fock state of each, one a row.
        energies: Of the ancilla's levels on each, from |g⟩, in rad/ns.
        weights: The probability of each.
    """

    modes: tuple[str, ...]
    fock: Array
    energies: Array
    weights: Array

    @property
    def shifts(self) -> Array:
        return self.energies[:, 1]


class SelectivePulse(NamedTuple):
    """A pulse on an ancilla.

    Attributes:
        error: Its infidelity without noise, weighted over the lines.
        drift_error: What the worst of the drifts adds to that.
        states: The ancilla's from |g⟩, of shape (steps + 1, lines, levels).
    """

    fragment: Fragment
    error: float
    drift_error: float
    states: Array


def require_few_lines(ancilla: str, levels: Mapping[str, int]) -> None:
    if (count := math.prod(levels.values())) > _MOST_LINES:
        raise CompileError(
            f"{', '.join(levels)} together give {ancilla} {count} lines, "
            f"but a selective pulse serves at most {_MOST_LINES}"
        )


def lines_of(device: Device, ancilla: str, modes: Sequence[str], populations: Array) -> Lines:
    """The lines of the Fock states of `modes` that hold all but 1e-7 of `populations`."""
    levels = dict(zip(modes, populations.shape, strict=True))
    ladder = energies(device, {**levels, ancilla: EXACT_LEVELS})
    weights = np.round(populations / populations.sum(), 10)
    rising = np.sort(weights, axis=None)
    kept = weights >= rising[np.searchsorted(np.cumsum(rising), 1e-7)]
    return Lines(tuple(modes), np.argwhere(kept), (ladder - ladder[..., :1])[kept], weights[kept])


def shortest_ns(device: Device, ancilla: str, lines: Lines, differ: Array | None = None) -> float:
    """About the least time in which a pulse tells the lines apart; refuses lines that collide.

    `differ[l, m]`, from 0 to 1, says how differently two lines are to be treated.
    """
    distance = abs(lines.shifts[:, None] - lines.shifts)
    confusable = np.triu(np.minimum.outer(lines.weights, lines.weights), 1)
    confusable *= 1 if differ is None else differ
    order = np.argsort(distance, axis=None)
    significant = order[np.cumsum(confusable.ravel()[order]) > _NEGLIGIBLE_WEIGHT]
    element = device.ancillas[ancilla]
    driven_ns = 2e3 / element.full_scale_mhz
    if not len(significant):
        return driven_ns
    first, second = np.unravel_index(significant[0], distance.shape)
    gap = float(distance[first, second])
    if gap * 3e3 * element.t1_us < 2 * math.pi * _PERIODS_OF_GAP:
        states = [",".join(map(str, lines.fock[line])) for line in (first, second)]
        raise CompileError(
            f"the lines of Fock states |{states[0]}⟩ and |{states[1]}⟩ collide on {ancilla}: they "
            f"are {gap / KHZ:.3g} kHz apart, and telling them apart takes over three times its T1"
        )
    spacing = float(np.ptp(lines.shifts)) / (len(np.unique(lines.shifts.round(12))) - 1)
    return max(driven_ns, 2 * math.pi * max(_PERIODS_OF_SPACING / spacing, _PERIODS_OF_GAP / gap))


def snap_pulse(
    device: Device,
    ancilla: str,
    lines: Lines,
    phases: Array,
    idle_energies: Array | None = None,
    slot_ns: float = 0,
) -> SelectivePulse:
    """Bring the ancilla back to |g⟩ with exp(i·phases[l]) on line l, up to one common phase.

    The pulse also undoes `idle_energies` (rad/ns), for its duration or a longer `slot_ns`.
    """
    phases = np.round(wrapped(phases - phases[0]), 9)
    idle = 0 * phases if idle_energies is None else np.round(idle_energies - idle_energies[0], 14)
    differ = np.sin((phases[:, None] - phases) / 2) ** 2
    duration_ns = round(shortest_ns(device, ancilla, lines, differ))
    problem, centre_mhz = _problem(device, ancilla, lines)
    small = len(lines.modes) == 1 and len(phases) <= _MOST_STRESSED_LINES
    stress = losses.chi_stress(device, ancilla, lines.modes[0]) if small else 1
    stressed = problem._replace(drifts=problem.drifts * [[1], [stress]])
    found = search_snap(stressed, phases, idle, slot_ns, duration_ns, _tolerance(duration_ns))
    if found:
        model = LineModel(problem, Envelope(len(found.drives), found.step_ns, 1))
        found = found._replace(drift_error=losses.drift_error(model, found))
    return _pulse(ancilla, problem, centre_mhz, found, duration_ns)


def rotation_pulse(
    device: Device, ancilla: str, lines: Lines, ends: Array, idle_energies: Array
) -> SelectivePulse:
    """Take |g⟩ on line l to the amplitudes ends[l] of |g⟩ and |e⟩, and undo `idle_energies`.

    The pulse's `states` are in the frame of its carrier.
    """
    differ = np.sum(abs(ends[:, None] - ends) ** 2, axis=-1) / 4
    duration_ns = round(shortest_ns(device, ancilla, lines, differ))
    problem, centre_mhz = _problem(device, ancilla, lines)
    idle = np.round(idle_energies - idle_energies[0], 14)
    found = search_snap(problem, np.round(ends, 9), idle, 0, duration_ns, _tolerance(duration_ns))
    pulse = _pulse(ancilla, problem, centre_mhz, found, duration_ns)
    turn = {ancilla: MHZ * centre_mhz * pulse.fragment.duration_ns}
    return pulse._replace(fragment=pulse.fragment.rotated(device, turn))


def flip_pulse(device: Device, ancilla: str, lines: Lines, flipped: Array) -> SelectivePulse:
    """A π pulse on the lines where `flipped` is true and none on the others, with any phases."""
    differ = flipped[:, None] != flipped
    duration_ns = round(FLIP_SHARE * shortest_ns(device, ancilla, lines, differ))
    problem, centre_mhz = _problem(device, ancilla, lines)
    # The ancilla may start in g or in e, so only the duration sets the noise. Only populations
    # matter, so errors add in probability and may be larger.
    problem = problem._replace(excited_rate=0.0, idle_rate=problem.excited_rate / 2)
    found = search_flip(problem, flipped, duration_ns, 100 * _tolerance(duration_ns))
    return _pulse(ancilla, problem, centre_mhz, found, duration_ns)


def _tolerance(duration_ns: float) -> float:
    """A pulse that must be long loses so much to decoherence that more polish would buy nothing."""
    return float(np.clip(2e-6 * (duration_ns // 1000), 1e-6, 1e-4))


def _problem(device: Device, ancilla: str, lines: Lines) -> tuple[LineProblem, float]:
    """The problem in the frame of the lines' centre, and that centre in MHz."""
    centre_mhz = round(float(lines.weights @ lines.shifts) / MHZ, 3)
    chis = {link.mode: KHZ * link.chi_khz for link in device.links(ancilla)}
    chi_drifts = [chis[mode] * chi_drift_share(device, ancilla, mode) for mode in lines.modes]
    frequency = np.full(len(lines.fock), losses.frequency_spread(device, ancilla))
    photons = zip(lines.modes, lines.weights @ lines.fock, strict=True)
    problem = LineProblem(
        np.round(lines.energies - MHZ * centre_mhz * np.arange(EXACT_LEVELS), 12),
        np.round(lines.weights, 9),
        np.round([frequency, lines.fock @ chi_drifts], 14),
        round(gain_drift_share(device, ancilla), 9),
        losses.excited_rate(device, ancilla),
        round(sum(n * losses.photon_rate(device, mode) for mode, n in photons), 10),
        losses.peak(device, ancilla),
        losses.bandwidth(device, ancilla),
        device.timing.step_ns,
    )
    return problem, centre_mhz


def _pulse(
    ancilla: str, problem: LineProblem, centre_mhz: float, found: Shaped | None, duration_ns: float
) -> SelectivePulse:
    if found is None:
        raise CompileError(
            f"no pulse on {ancilla} serves {len(problem.weights)} lines in {duration_ns / 1e3:.3g} "
            f"µs or more, below {problem.peak / MHZ:.3g} MHz: its lines nearly collide, or its "
            "drive is too weak"
        )
    drive, step_ns = found.drives[:, 0], found.step_ns
    states = line_states(drive * step_ns, problem.energies * step_ns)
    pulse = Pulse(ancilla, Waveform.of(drive / MHZ, step_ns), detuning_mhz=centre_mhz)
    return SelectivePulse(Fragment.of(pulse), found.error, found.drift_error, states)
