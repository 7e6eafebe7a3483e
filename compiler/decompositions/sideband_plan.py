"""From a device and a gate to the sideband search's task, and from its result to pulses."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.ir.native import Beamsplitter, Displacement, NativeGate
from fockstack.compiler.ir.sideband_gates import RamanBeamsplitter, SidebandRotation
from fockstack.compiler.synthesis.sideband_sequence import (
    CONTROL,
    DETUNING,
    F_JUMP,
    FLAT_NS,
    MODE_JUMP,
    SHARE,
    ramp_slip,
)
from fockstack.compiler.synthesis.sideband_system import FLAGGED_WEIGHT, Control, SidebandTask
from fockstack.devices.drift import chi_drift_share, frequency_drift_mhz, gain_drift_share
from fockstack.devices.hamiltonian import MHZ, energies, jump_elements, rates, slow_noise
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse, in_turn
from fockstack.pulses.linear import HEADROOM, displacement_pulse, ramp
from fockstack.pulses.schedule import Waveform
from fockstack.pulses.sideband import flat_top, raman_tones, raman_top, sideband_of

DRIFT_WEIGHT = 20.0
"""Errors from drift add up in amplitude over a circuit's gates, so each counts more than noise."""
_LARGEST_ALPHA = 1.5
_RAMAN_DETUNING = -4.0
"""In units of a sideband's rate. The search allows for what this leaves in f."""
_MOST_BRANCHES = 9
_MINOR = 0.35
"""A drift that moves f by less than this share of the largest one is left out of the search."""


def sideband_control(device: Device, mode: str, axis: int) -> Control:
    channel = sideband_of(device, mode)
    line = device.sidebands[channel]
    stark, rate = MHZ * line.stark_mhz, MHZ * line.full_scale_mhz
    drift = math.sqrt(DRIFT_WEIGHT) * 2 * gain_drift_share(device, channel) * abs(stark)
    drift *= drift > _MINOR * _f_drift(device, line.ancilla)
    return Control("sideband", axis, rate, ramp(device, channel), stark, drift)


def displacement_control(device: Device, mode: str) -> Control:
    (pulse,) = displacement_pulse(device, mode, _LARGEST_ALPHA).pulses
    samples = pulse.waveform.samples.real
    return Control("displacement", 0, MHZ * samples.max(), samples / samples.max())


def coupler_control(device: Device, coupler: str) -> Control:
    rate = MHZ * HEADROOM * device.couplers[coupler].full_scale_mhz
    return Control("coupler", 0, rate, ramp(device, coupler))


def raman_control(device: Device, modes: tuple[str, ...]) -> Control:
    rate_mhz, stark_mhz, rise = raman_tones(device, modes)
    rate = MHZ * rate_mhz
    return Control("raman", 0, rate, rise, MHZ * stark_mhz, 0.0, _RAMAN_DETUNING * rate)


def sideband_task(
    setting: Setting,
    cutoffs: dict[str, int],
    controls: Sequence[Control],
    inputs: Array,
    outputs: Array,
    exact: bool,
) -> SidebandTask:
    """`inputs` and `outputs` have an axis for each mode of `cutoffs`, and one of columns."""
    device, modes = setting.device, tuple(cutoffs)
    ancilla, spectators = setting.ancilla(modes[0]), setting.spectators(modes)
    shape = (*cutoffs.values(), 1)[:2]
    ladder = energies(device, {ancilla: 3, **cutoffs, **spectators})[::2].reshape(2, *shape, -1)
    ladder[1] -= ladder[1, 0, 0, 0]
    # What the spectators do among themselves is not this gate's to undo.
    ladder -= ladder[0, 0, 0]
    held = np.array(list(np.ndindex(*spectators.values())), dtype=int)
    order = np.argsort(ladder[1, 0, 0], kind="stable")
    if len(order) > _MOST_BRANCHES:
        order = order[np.linspace(0, len(order) - 1, _MOST_BRANCHES).round().astype(int)]
    ladder, held = ladder[..., order], held[order]
    in_f, *photons, branch = np.indices(ladder.shape)
    jumps = jump_elements(device, ancilla, 4)
    noise = FLAGGED_WEIGHT * (jumps.loss[2] ** 2 * in_f + jumps.heating[0] ** 2)
    for mode, n, size in zip(modes, photons, outputs.shape, strict=False):
        own = rates(device, mode)
        noise += (own.loss + own.heating) * n + own.dephasing * (n - (size - 1) / 2) ** 2
    for mode, size in spectators.items():
        own = rates(device, mode)
        noise += own.loss * (size - 1) / 2 + own.dephasing * (size**2 - 1) / 12
    perturbations = [_f_drift(device, ancilla) * in_f]
    for mode, n in zip(
        (*modes, *spectators),
        (*photons[: len(modes)], *np.moveaxis(held[branch], -1, 0)),
        strict=True,
    ):
        pair = energies(device, {ancilla: 3, mode: 2})
        shift = chi_drift_share(device, ancilla, mode) * abs(pair[2, 1] - pair[2, 0])
        if math.sqrt(DRIFT_WEIGHT) * shift > _MINOR * _f_drift(device, ancilla):
            perturbations.append(math.sqrt(DRIFT_WEIGHT) * shift * n * in_f)
    inputs, outputs = (
        np.round(states, 9).reshape(len(states), -1, states.shape[-1]) + 0j
        for states in (inputs, outputs)
    )
    return SidebandTask(
        energies=np.round(ladder, 12),
        rates=noise,
        dephasing=float(jumps.dephasing[2] ** 2),
        perturbations=np.array(perturbations),
        inputs=inputs,
        outputs=outputs,
        spectators=held,
        frames="linear" if exact else "any",
        controls=tuple(controls),
        step_ns=device.timing.step_ns,
    )


def _f_drift(device: Device, ancilla: str) -> float:
    """How far f moves with the ancilla's frequency, weighted: from day to day and shot to shot."""
    daily = math.sqrt(DRIFT_WEIGHT) * MHZ * frequency_drift_mhz(device, ancilla)
    return 2 * math.hypot(daily, slow_noise(device, ancilla))


def sideband_pulses(
    device: Device, modes: tuple[str, ...], controls: Sequence[Control], pulses: Array
) -> tuple[Fragment, list[NativeGate], float]:
    """The pulses of a sequence, their gates, and the sum of the jumps of the first mode's frame."""
    step_ns, f_phase, mode_phase = device.timing.step_ns, 0.0, 0.0
    fragments: list[Fragment] = []
    gates: list[NativeGate] = []
    for row in pulses:
        control, steps = controls[int(row[CONTROL])], round(row[FLAT_NS] / step_ns)
        f_phase, mode_phase = f_phase + row[F_JUMP], mode_phase + row[MODE_JUMP]
        mode, area_ns = modes[control.mode], step_ns * (steps + 2 * float(control.shape.real.sum()))
        if control.kind == "sideband":
            slip = ramp_slip(control, step_ns) * row[SHARE] ** 2
            phase = mode_phase * (control.mode == 0) - f_phase - slip
            detuning_mhz = -row[DETUNING] / MHZ
            fragment = flat_top(
                device, sideband_of(device, mode), steps, row[SHARE], detuning_mhz, phase
            )
            f_phase += 2 * slip + MHZ * fragment.pulses[0].detuning_mhz * fragment.duration_ns
            area = 2 * control.rate * row[SHARE] * area_ns * cmath.exp(-1j * phase)
            gates.append(SidebandRotation((mode,), area, detuning_mhz))
        elif control.kind == "displacement":
            waveform = Waveform.of(control.rate / MHZ * abs(row[SHARE]) * control.shape, step_ns)
            phase = math.pi * (row[SHARE] < 0) - mode_phase
            fragment = Fragment.of(Pulse(mode, waveform, phase_rad=phase))
            length = control.rate * abs(row[SHARE]) * step_ns * control.shape.sum()
            gates.append(Displacement((mode,), -1j * length * cmath.exp(1j * phase)))
        elif control.kind == "raman":
            phases = mode_phase - f_phase, -f_phase
            fragment = raman_top(
                device, modes, control.shape, steps, -control.detuning / MHZ, phases
            )
            f_phase += MHZ * fragment.pulses[0].detuning_mhz * fragment.duration_ns
            theta = -2 * control.rate**2 / control.detuning * area_ns
            gates.append(RamanBeamsplitter(modes, theta, -mode_phase))
        else:
            coupler = device.coupler_between(*modes) or ""
            phase = -device.channels[coupler].shift({mode: mode_phase})
            fragment = flat_top(device, coupler, steps, phase_rad=phase)
            gates.append(Beamsplitter(modes, 2 * control.rate * area_ns, -mode_phase))
        fragments.append(fragment)
    return in_turn(fragments), gates, mode_phase
