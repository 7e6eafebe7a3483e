"""The three ways to write a qudit's level onto its ancilla, each as a menu of steps.

No step needs feedback. Selective pulses and parity measurements flip the ancilla whether it is in g
or in e, and a sideband pulse that moved a photon into the ancilla also moves it back.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.devices.drift import gain_drift_share
from fockstack.devices.hamiltonian import MHZ, jump_elements
from fockstack.pulses import losses
from fockstack.pulses.composite import composite_flip
from fockstack.pulses.fragment import Fragment, in_turn
from fockstack.pulses.linear import HEADROOM, ramp
from fockstack.pulses.readout_model import LEAKED_WEIGHTS, ReadoutModel
from fockstack.pulses.selective import (
    FLIP_SHARE,
    flip_pulse,
    lines_of,
    require_few_lines,
    shortest_ns,
)
from fockstack.pulses.sideband import flat_top, sideband_of, transition_pulse

_EVERY_SUBSET = 4
_MOST_PARITY_PHASES = 8
_MOST_SIDEBAND_LEVELS = 5
_MOST_SHIFTS = 9
_WIDEST_SHIFT = 2.5
"""How far spectators may move a sideband's line either way, in units of its rate."""


class Step(NamedTuple):
    """Pulses before an acquisition. Those that are slow to find come with a guess at their matrix
    and duration, so that only the ones in the chosen plan are made."""

    make: Callable[[], Fragment]
    guess: tuple[Array, float] | None = None


def parity_steps(model: ReadoutModel) -> list[Step]:
    """Ramsey pairs. That of bit j flips one level, and leaves alone the one 2^j above it."""
    if model.spectators:
        others = ", ".join(model.spectators)
        raise CompileError(f"parity cannot tell the photons of {model.mode} from those of {others}")
    device, shifts = model.device, model.energies[0, : model.size + 1, 1]
    shifts = shifts - model.energies[0, : model.size + 1, 0]
    chi, at_zero = np.polyfit(np.arange(len(shifts)), shifts, 1)
    if abs(chi) * 3e3 * device.ancillas[model.ancilla].t1_us < math.pi:
        raise CompileError(f"the parity of {model.mode} takes over three times its ancilla's T1")
    centre_mhz, spread_mhz = round(shifts.mean() / MHZ, 3), shifts.std() / MHZ
    first = transition_pulse(device, model.ancilla, 0, math.pi / 2, 0, centre_mhz, spread_mhz)
    steps, step_ns = [], device.timing.step_ns
    for bit in range((model.size + 1).bit_length()):
        # Any odd multiple of the wait will do, where the pulses are too long for the shortest.
        waits = (
            step_ns * round(odd * math.pi / 2**bit / abs(chi) / step_ns) for odd in count(1, 2)
        )
        wait_ns = next(wait for wait in waits if wait >= first.duration_ns)
        for level in range(0, 2 ** (bit + 1), max(2 ** (bit + 1) // _MOST_PARITY_PHASES, 1)):
            second = first.rotated(device, {model.ancilla: -(at_zero + chi * level) * wait_ns})
            steps.append(Step(partial(in_turn, [Fragment(first.pulses, wait_ns), second])))
    return steps


def selective_steps(model: ReadoutModel) -> list[Step]:
    """π pulses on some of the qudit's levels, whatever the spectators hold."""
    device, ancilla = model.device, model.ancilla
    levels = {model.mode: model.size} | model.spectators
    require_few_lines(ancilla, levels)
    populations = np.ones(tuple(levels.values()))
    if not model.spectators:  # With spectators, leaked levels would crowd the lines that matter.
        populations = np.append(populations, LEAKED_WEIGHTS)
    lines = lines_of(device, ancilla, tuple(levels), populations)
    steps = []
    for subset in _subsets(model.size):
        flipped = np.isin(lines.fock[:, 0], np.flatnonzero(subset))
        length_ns = FLIP_SHARE * shortest_ns(device, ancilla, lines, flipped[:, None] != flipped)
        flips = np.append(subset, np.full(len(LEAKED_WEIGHTS), 0.5 * bool(model.spectators)))
        error = -math.expm1(-length_ns * losses.excited_rate(device, ancilla) / 3) / 2
        flips += error * (1 - 2 * flips)
        swap = np.array([[-1, 1, 0], [1, -1, 0], [0, 0, 0]])
        matrix = np.eye(3 * model.levels) + np.kron(np.diag(flips), swap)
        half = model.idle(length_ns / 2)

        def make(flipped: Array = flipped) -> Fragment:
            return flip_pulse(device, ancilla, lines, flipped).fragment

        steps.append(Step(make, (half @ matrix @ half, length_ns)))
    return steps


def sideband_steps(model: ReadoutModel) -> list[Step]:
    """Exchanges of |g, n⟩ with |f, n − 1⟩ for some levels n, whatever the spectators hold."""
    device, channel, size = model.device, sideband_of(model.device, model.mode), model.size
    if not 1 < size <= _MOST_SIDEBAND_LEVELS:
        raise CompileError(f"sidebands read 2 to {_MOST_SIDEBAND_LEVELS} levels, and not {size}")
    line, step_ns = device.sidebands[channel], device.timing.step_ns
    rate, stark = MHZ * HEADROOM * line.full_scale_mhz, MHZ * HEADROOM**2 * line.stark_mhz
    offsets = model.energies[:, : size - 1, 2] - model.energies[:, 1:size, 0]
    offsets -= MHZ * device.ancillas[model.ancilla].anharmonicity_mhz
    if (reach := np.ptp(offsets[:, 0]) / 2) > _WIDEST_SHIFT * rate:
        raise CompileError(
            f"{', '.join(model.spectators)} move the line of {channel} by ±{reach / MHZ:.2g} MHz, "
            f"which its rate of {line.full_scale_mhz:g} MHz cannot cover"
        )
    offsets = offsets[np.unique(np.linspace(0, len(offsets) - 1, _MOST_SHIFTS).round().astype(int))]
    drift = 2 * gain_drift_share(device, channel) * abs(stark)
    drift += 2 * losses.frequency_spread(device, model.ancilla)
    offsets = np.vstack([offsets - drift, offsets + drift])
    rates = np.tile(rate * np.sqrt(np.arange(1, size)), len(offsets))
    f_level = jump_elements(device, model.ancilla, 3)
    noise = f_level.loss[2] ** 2 / 2 + f_level.dephasing[2] ** 2 / 8

    def make(subset: Array) -> Fragment:
        per_step = np.round(rates * step_ns, 9), np.round(offsets.ravel() * step_ns, 9)
        rest = ramp(device, channel), round(stark * step_ns, 9), round(noise * step_ns, 12)
        found = composite_flip(per_step[0], per_step[1], np.tile(subset, len(offsets)), *rest)
        return in_turn(
            flat_top(device, channel, int(steps), HEADROOM, detuning / step_ns / MHZ, phase)
            for steps, detuning, phase in zip(*found, strict=True)
        )

    return [Step(partial(make, subset)) for subset in _subsets(size - 1)]


def _subsets(size: int) -> Array:
    """Rows of flags: all but the empty one for few levels, else the bits of a binary code."""
    if size <= _EVERY_SUBSET:
        return np.asarray(np.arange(1, 2**size)[:, None] >> np.arange(size) & 1 > 0)
    bits = np.arange(1, size + 1) >> np.arange(size.bit_length())[:, None] & 1 > 0
    return np.unique([*bits, *(bits ^ np.roll(bits, 1, axis=0)), np.ones(size, bool)], axis=0)


SCHEMES: dict[str, Callable[[ReadoutModel], list[Step]]] = {
    "parity": parity_steps,
    "sideband": sideband_steps,
    "selective": selective_steps,
}
