"""Steps that drive the modes: displacements, beamsplitters, ECDs, sidebands and own samples."""

import cmath
import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.conditional_plan import cavity_of
from fockstack.compiler.sequence.rotations import broadband_samples
from fockstack.compiler.sequence.timeline import Timeline, operation
from fockstack.devices.channels import CouplerChannel, SidebandChannel
from fockstack.devices.hamiltonian import KHZ, MHZ, energies
from fockstack.pulses.conditional import conditional_pulse
from fockstack.pulses.fragment import Fragment, Pulse, in_turn
from fockstack.pulses.linear import beamsplitter_pulse, displacement_pulse
from fockstack.pulses.schedule import Waveform
from fockstack.pulses.sideband import sideband_of, sideband_pulse


def displace(line: Timeline, mode: str, alpha: complex) -> None:
    label, turn = f"displace {mode}", cmath.exp(1j * line.frames[mode].turn)
    fragment = displacement_pulse(line.device, mode, alpha * turn)
    middle_ns = line.start_ns([mode]) + fragment.duration_ns / 2
    played = alpha * turn
    ideal = operation("displacement", [mode], (middle_ns, middle_ns), [played.real, played.imag])
    line.add(label, [mode], fragment, [ideal])
    line.stir(mode, label, middle_ns)
    line.photons(mode).displace([alpha, 0] if line.condition else [alpha])


def beamsplitter(line: Timeline, modes: tuple[str, str], theta: float, phi: float) -> None:
    label, fragment = (
        f"beamsplitter {' '.join(modes)}",
        beamsplitter_pulse(line.device, modes, theta),
    )
    phi += line.frames[modes[0]].turn - line.frames[modes[1]].turn
    middle_ns = line.start_ns(modes) + fragment.duration_ns / 2
    ideal = operation("beamsplitter", modes, (middle_ns, middle_ns), [theta, phi])
    # A turn of the first mode gives the phase φ, whichever way round the coupler is written.
    line.add(label, modes, fragment.rotated(line.device, {modes[0]: phi}), [ideal])
    _share_photons(line, modes, label, middle_ns)


def ecd(line: Timeline, ancilla: str, mode: str, beta: complex) -> None:
    """The two halves of the cavity's pulse, each between margins, around a flip of the ancilla."""
    device, label, step_ns = line.device, f"ecd {mode}", line.device.timing.step_ns
    flip, error = broadband_samples(line, ancilla, np.pi)
    margin_ns = len(flip) * step_ns / 2
    pulse = conditional_pulse("ecd", cavity_of(device, ancilla, mode, 2 * margin_ns), abs(beta))
    played = beta * cmath.exp(1j * (line.frames[mode].turn - pulse.angle))

    def drive(channel: str, samples: Array, phase: float = 0) -> Fragment:
        return Fragment.of(Pulse(channel, Waveform.of(samples / MHZ, step_ns), phase_rad=phase))

    first, second = (drive(mode, half, cmath.phase(played)) for half in pulse.halves)
    # Equal margins keep the echo; whole steps keep the pulses on the grid.
    margin = Fragment((), line.on_grid(margin_ns))
    fragment = in_turn([margin, first, drive(ancilla, flip), second, margin])
    others = [name for name in line.filled(ancilla) if name != mode]
    chi = {link.mode: KHZ * link.chi_khz for link in device.links(ancilla)}
    turns = {name: -chi[name] * fragment.duration_ns / 2 for name in others}
    turns = {mode: -pulse.angle - chi[mode] * (margin.duration_ns - margin_ns), **turns}
    elements = [ancilla, *line.modes_of(ancilla)]
    start_ns = line.start_ns(elements)
    times = start_ns, start_ns + fragment.duration_ns
    values = [played.real, played.imag, pulse.phase, *turns.values()]
    ideal = operation("ecd", [ancilla, *turns], times, values)
    line.add(label, elements, fragment, [ideal], error=error)
    line.stir(mode, label, line.clock_ns)
    line.leave(label, {ancilla: pulse.phase - 2 * line.frames[ancilla].turn, **turns})
    line.photons(mode).displace([beta / 2, -beta / 2, *[0] * bool(line.condition)])


def sideband(line: Timeline, mode: str, angle: float, rung: int, phase: float) -> None:
    """On the resonance of |g, rung + 1⟩ ↔ |f, rung⟩, for the mean photons of the other modes."""
    device, label, channel = line.device, f"sideband {mode}", sideband_of(line.device, mode)
    ancilla = device.sidebands[channel].ancilla
    ladder = energies(device, {ancilla: 3, mode: rung + 2})
    shift = ladder[2, rung] - ladder[0, rung + 1] - ladder[2, 0]
    for other, weights in line.filled(ancilla).items():
        if other != mode:
            on_f = energies(device, {ancilla: 3, other: len(weights)})
            shift += weights @ (on_f[2] - on_f[0] - on_f[2, 0])
    elements = [ancilla, *line.modes_of(ancilla)]
    start_ns = line.start_ns(elements)
    fragment = sideband_pulse(device, channel, angle, rung, shift / MHZ, phase)
    (pulse,) = fragment.pulses
    times = start_ns, start_ns + fragment.duration_ns
    envelope = abs(pulse.waveform.samples)
    driven_ns = pulse.waveform.step_ns * envelope.sum() / (envelope.max() or 1)
    axis = phase + device.channels[channel].shift({n: line.frames[n].turn for n in (ancilla, mode)})
    values = [angle / math.sqrt(rung + 1), axis, driven_ns]
    ideal = operation("sideband", [ancilla, mode], times, values, [rung])
    line.add(label, elements, line.turned(fragment), [ideal], populations_only=True)
    stark_mhz = device.channels[channel].stark_shift_mhz(pulse.waveform.samples)
    line.leave(label, {ancilla: -MHZ * float(stark_mhz.sum()) * pulse.waveform.step_ns / 2})
    follow_pulse(line, pulse, label, times[1])


def play(line: Timeline, pulse: Pulse) -> None:
    """Samples as they are given, with the phase of the channel's frame."""
    label, elements = f"play {pulse.channel}", line.device.channels[pulse.channel].elements
    start_ns = line.start_ns(elements)
    line.add(label, elements, line.turned(Fragment.of(pulse)), exclusive=False)
    follow_pulse(line, pulse, label, start_ns + pulse.waveform.duration_ns)


def follow_pulse(line: Timeline, pulse: Pulse, label: str, stop_ns: float) -> None:
    """Allow for whatever a pulse of unknown purpose may have done to the modes."""
    channel, waveform = line.device.channels[pulse.channel], pulse.waveform
    *_, last = channel.elements
    if isinstance(channel, CouplerChannel):
        _share_photons(line, channel.elements, label, stop_ns)
    elif isinstance(channel, SidebandChannel):
        line.stir(last, label, stop_ns)
        line.photons(last).shift()
    elif last in line.device.modes:
        rate, step_ns = MHZ * pulse.detuning_mhz, waveform.step_ns
        carrier = np.exp(
            1j * (pulse.phase_rad - rate * step_ns * (np.arange(len(waveform.i)) + 0.5))
        )
        held_ns = step_ns * np.sinc(rate * step_ns / (2 * np.pi))
        alpha = complex(-1j * MHZ * held_ns * (waveform.samples @ carrier))
        line.stir(last, label, stop_ns)
        line.photons(last).displace([alpha, 0] if line.condition else [alpha])
    else:
        for mode in line.modes_of(last):
            line.photons(mode).dephase()


def _share_photons(line: Timeline, modes: tuple[str, ...], label: str, stop_ns: float) -> None:
    for mode in modes:
        line.stir(mode, label, stop_ns)
    line.photons(modes[0]).share_with(line.photons(modes[1]))
