"""Optimised number-selective pulses on an ancilla: SNAPs, and the π pulses of the readout.

Each Fock state of the modes shifts the ancilla to a line of its own and stays as it is, so a pulse
is many three-level problems that share one envelope. The held steps that will be played are the
ones optimised, with the ancilla's third level in the model.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.errors import CompileError
from fockstack.common.least_squares import Residuals, minimise
from fockstack.common.machine import single_threaded_blas
from fockstack.devices.hamiltonian import KHZ, MHZ, energies
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.linear import HEADROOM
from fockstack.pulses.schedule import Waveform
from fockstack.pulses.selective_kernel import evolve_lines

_PERIODS_OF_SPACING = 1.4
_PERIODS_OF_GAP = 0.6
_NEGLIGIBLE_WEIGHT = 1e-5
_DURATIONS_TRIED = 7
_STARTS = 3
_MOST_STEPS = 500
_MOST_LINES = 200


class Lines(NamedTuple):
    """An ancilla's lines: the Fock state (one row) of each, its shift in rad/ns, and its weight."""

    fock: Array
    shifts: Array
    weights: Array


class SelectivePulse(NamedTuple):
    """A pulse, its weighted error without noise, and the ancilla's states (steps + 1, lines, 3)."""

    fragment: Fragment
    error: float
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
    ladder = energies(device, {**levels, ancilla: 2})
    weights = np.round(populations / populations.sum(), 10)
    rising = np.sort(weights, axis=None)
    kept = weights >= rising[np.searchsorted(np.cumsum(rising), 1e-7)]
    return Lines(np.argwhere(kept), (ladder[..., 1] - ladder[..., 0])[kept], weights[kept])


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
    drift: Array | None = None,
    slot_ns: float = 0,
) -> SelectivePulse:
    """Bring the ancilla back to |g⟩ with exp(i·phases[l]) on line l, up to one common phase.

    The pulse also undoes the energies `drift` (rad/ns), for its duration or a longer `slot_ns`.
    """
    target = np.zeros((len(phases), 3), dtype=complex)
    target[:, 0] = np.exp(1j * (phases - phases[0]))
    drift = np.zeros(len(phases)) if drift is None else drift - drift[0]
    differ = abs(target[:, :1] - target[:, 0]) ** 2 / 4
    duration_ns = shortest_ns(device, ancilla, lines, differ)
    return _pulse(device, ancilla, lines, target, np.ones(3), duration_ns, 1, drift, slot_ns)


def flip_pulse(device: Device, ancilla: str, lines: Lines, flipped: Array) -> SelectivePulse:
    """A π pulse on the lines where `flipped` is true and none on the others, with any phases."""
    unwanted = np.column_stack([flipped, ~flipped, np.ones(len(flipped))])
    target = np.zeros(unwanted.shape, dtype=complex)
    duration_ns = shortest_ns(device, ancilla, lines, flipped[:, None] != flipped)
    # Only populations matter here, so errors add in probability and may be larger.
    return _pulse(device, ancilla, lines, target, unwanted, duration_ns, 100, 0 * lines.shifts, 0)


def _pulse(
    device: Device,
    ancilla: str,
    lines: Lines,
    target: Array,
    counted: Array,
    duration_ns: float,
    leniency: float,
    drift: Array,
    slot_ns: float,
) -> SelectivePulse:
    element = device.ancillas[ancilla]
    centre_mhz = round(float(lines.weights @ lines.shifts) / MHZ, 3)
    offsets = lines.shifts - MHZ * centre_mhz
    anharmonicity = MHZ * element.anharmonicity_mhz
    # A pulse that must be long loses so much to decoherence that more polish would buy nothing.
    tolerance = leniency * float(np.clip(1e-6 * (duration_ns // 1000), 1e-6, 1e-4))
    drive, step_ns, error = _optimise(
        offsets,
        np.round(target, 9),
        np.round(np.sqrt(lines.weights)[:, None] * counted, 6),
        np.round(drift, 14),
        slot_ns,
        anharmonicity,
        MHZ * HEADROOM * element.full_scale_mhz,
        round(duration_ns),
        device.timing.step_ns,
        tolerance,
    )
    if not len(drive):
        raise CompileError(
            f"no pulse on {ancilla} serves {len(offsets)} lines in {duration_ns / 1e3:.3g} µs or "
            "more, within its full scale of "
            f"{element.full_scale_mhz:g} MHz and {_MOST_STEPS} steps: its lines nearly collide, or "
            "its drive is too weak"
        )
    states, _ = evolve_lines(drive * step_ns, offsets * step_ns, anharmonicity * step_ns, False)
    pulse = Pulse(ancilla, Waveform.of(drive / MHZ, step_ns), detuning_mhz=centre_mhz)
    return SelectivePulse(Fragment.of(pulse), error, states)


@cached
def _optimise(
    offsets: Array,
    target: Array,
    weights: Array,
    drift: Array,
    slot_ns: float,
    anharmonicity: float,
    limit: float,
    duration_ns: float,
    grid_ns: float,
    tolerance: float,
) -> tuple[Array, float, float]:
    """The shortest pulse found that meets the tolerance, else the best one within the limit."""
    best = np.zeros(0, dtype=complex), grid_ns, math.inf
    rng = np.random.default_rng(0)
    for _ in range(_DURATIONS_TRIED):
        steps, step_ns = _steps(duration_ns, offsets, grid_ns)
        if steps > _MOST_STEPS:
            break
        wanted = target * np.exp(1j * drift * max(steps * step_ns, slot_ns))[:, None]
        residuals = line_residuals(offsets * step_ns, anharmonicity * step_ns, wanted, weights)
        # Of the many pulses that work, a weak one is the least sensitive to a wrong device value.
        power = np.append(np.full(2 * steps, 4e-4), 0)
        for _ in range(_STARTS):
            x = np.append(rng.normal(0, 0.7 / math.sqrt(steps), 2 * steps), 0)
            with single_threaded_blas():
                x, _ = minimise(residuals, x, goal=1e-4, stall=0.3, penalty=power)
                x, error = minimise(residuals, x, goal=tolerance / 10, stall=0.25, steps=80)
            drive = x[:-1].view(complex) / step_ns
            if abs(drive).max() <= limit and error < best[2]:
                best = drive, step_ns, error
            if best[2] <= tolerance:
                return best
            if steps > 60:  # Another start costs more than the time it might save is worth.
                break
        duration_ns *= 1.2 if best[2] < 100 * tolerance else 1.35
    return best


def _steps(duration_ns: float, offsets: Array, grid_ns: float) -> tuple[int, float]:
    """Few held steps, but enough to reach every line and to meet its conditions."""
    periods = duration_ns * np.ptp(offsets) / (2 * math.pi)
    wanted = max(36, 2.5 * periods, min(2.5 * len(offsets), 4 * periods))
    step_ns = grid_ns * max(1, math.floor(duration_ns / wanted / grid_ns))
    return math.ceil(duration_ns / step_ns), step_ns


def line_residuals(
    offsets: Array, anharmonicity: float, target: Array, weights: Array
) -> Residuals:
    """Weighted distance of the final states from `target`; the last parameter is its phase."""

    def evaluate(x: Array, with_jacobian: bool) -> tuple[Array, Array]:
        states, by_drive = evolve_lines(x[:-1].view(complex), offsets, anharmonicity, with_jacobian)
        turned = np.exp(1j * x[-1]) * target
        values = (weights * (states[-1] - turned)).ravel().view(float)
        if not with_jacobian:
            return values, values
        rows = np.concatenate([by_drive.reshape(-1, *target.shape), -1j * turned[None]])
        return values, (weights * rows).reshape(len(x), -1).view(float)

    return evaluate
