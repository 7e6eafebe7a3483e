"""Experiments on a mode, read through its ancilla."""

import cmath
import math

import numpy as np

from fockstack.calibration.experiments import probes
from fockstack.calibration.experiments.ancilla import THERMAL_REPEATS
from fockstack.calibration.experiments.probes import probe, select, selective_ns, square_rotation
from fockstack.calibration.experiments.sweep import (
    COARSE_RAMSEY_US,
    FRINGES,
    Experiment,
    coherence_us,
    delays_us,
    in_ns,
    on_grid,
    sweep,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.calibration.values import link_of, on_file
from fockstack.common.arrays import Array
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.hamiltonian import KHZ, MHZ
from fockstack.devices.model import Device, Dispersive
from fockstack.pulses.linear import displacement_pulse
from fockstack.pulses.schedule import Waveform

_SPLITTING_ALPHA = 1.4
_LINES = 5
_BRIEF_NS = 16
_PARTS = 16
_KICK_SIGNS = (1, -1, -1, 1)


def number_splitting(device: Device, mode: str, ancilla: str) -> Experiment:
    link = link_of(device, (mode, ancilla))
    scan = link.chi_khz / 1e3 * np.linspace(-0.6, _LINES - 0.4, 63)
    return _splitting(device, link, selective_ns(link), scan)


def fine_number_splitting(device: Device, mode: str, ancilla: str) -> Experiment:
    """A longer probe, only around the lines that the first pass found."""
    link, n = link_of(device, (mode, ancilla)), np.arange(_LINES)
    longest_ns = min(4 * selective_ns(link), 1e3 * coherence_us(device, ancilla) / 3)
    duration_ns = max(longest_ns, selective_ns(link))
    lines = (link.chi_khz * n + link.chi2_khz * n * (n - 1) / 2) / 1e3
    scan = np.add.outer(lines, np.linspace(-1.9e3, 1.9e3, 11) / duration_ns).ravel()
    return _splitting(device, link, duration_ns, scan)


def _splitting(device: Device, link: Dispersive, duration_ns: float, scan: Array) -> Experiment:
    return sweep(
        device,
        link.ancilla,
        lambda seq, f: probe(
            seq.displace(link.mode, _SPLITTING_ALPHA), link.ancilla, duration_ns, f
        ),
        scan,
        settings=FitSettings(known={"sign": Estimate(link.chi_khz, 0.0)}),
    )


def displacement(device: Device, mode: str, ancilla: str) -> Experiment:
    link, sizes = link_of(device, (mode, ancilla)), np.linspace(0, 2, 31)
    return sweep(device, ancilla, lambda seq, alpha: select(seq.displace(mode, alpha), link), sizes)


def wigner(device: Device, mode: str, ancilla: str) -> Experiment:
    """The parity of displaced vacuum: a Ramsey in which each photon adds half a turn."""
    half_ns = probes.square_ns(device, ancilla, math.pi / 2, _BRIEF_NS)
    parity_ns = math.pi / abs(KHZ * link_of(device, (mode, ancilla)).chi_khz)
    gap_ns = on_grid(device, parity_ns - half_ns - device.timing.step_ns / 2)

    def steps(sequence: Sequence, x: float, y: float) -> None:
        sequence.displace(mode, complex(x, y))
        square_rotation(sequence, ancilla, math.pi / 2, 0, _BRIEF_NS).wait(gap_ns)
        square_rotation(sequence, ancilla, math.pi / 2, 0, _BRIEF_NS)

    grid = np.linspace(-1.05, 1.05, 7)
    return sweep(device, ancilla, steps, grid, grid, settings=FitSettings(level=0))


def conditional_displacement(device: Device, mode: str, ancilla: str) -> Experiment:
    """An echoed conditional displacement of vacuum between two π/2 pulses.

    Its four kicks are at a carrier midway between the mode's lines for |g⟩ and |e⟩.
    """
    chi = KHZ * link_of(device, (mode, ancilla)).chi_khz
    kick = displacement_pulse(device, mode, 3).pulses[0].waveform
    gap_ns = on_grid(device, 0.8 / abs(chi) - kick.duration_ns)
    flip_ns = probes.square_ns(device, ancilla, math.pi, _BRIEF_NS)
    starts_ns = np.cumsum([0, gap_ns, flip_ns, gap_ns]) + kick.duration_ns * np.arange(4)
    size, phase = _conditional_paths(kick, starts_ns, chi)

    def steps(sequence: Sequence, beta: float) -> None:
        square_rotation(sequence, ancilla, math.pi / 2, 0, _BRIEF_NS)
        for index, (sign, start_ns) in enumerate(zip(_KICK_SIGNS, starts_ns, strict=True)):
            if index == 2:
                square_rotation(sequence, ancilla, math.pi, 0, _BRIEF_NS)
            elif index:
                sequence.wait(gap_ns)
            samples = sign * beta / size * kick.samples / 3
            sequence.play(mode, samples, detuning_mhz=chi / MHZ / 2, phase=-chi / 2 * start_ns)
        square_rotation(sequence, ancilla, math.pi / 2, phase * (beta / size) ** 2, _BRIEF_NS)

    return sweep(device, ancilla, steps, np.linspace(0, min(2.8, 3 * size), 25))


def _conditional_paths(kick: Waveform, starts_ns: Array, chi: float) -> tuple[float, float]:
    """|β|, and the phase between the two branches, from the classical motion at kicks of α = 1."""
    areas = np.repeat(kick.samples / 3, _PARTS) * MHZ * kick.step_ns / _PARTS
    middles = (np.arange(len(areas)) + 0.5) / len(areas)
    times = np.add.outer(starts_ns, kick.duration_ns * middles).ravel()
    # Against the carrier, one branch turns at chi/2 until the echo and then back; one mirrors it.
    half_ns = (starts_ns[-1] + kick.duration_ns) / 2
    turned = chi / 2 * (half_ns - abs(times - half_ns))
    kicks = -1j * np.outer(_KICK_SIGNS, areas).ravel() * np.exp(1j * turned)
    path = np.cumsum(kicks)
    swept = float((kicks * path.conj()).imag.sum())
    first, second = path[-1], -path[-1].conjugate()
    return abs(first - second), (first.conjugate() * second).imag - 2 * swept


def cavity_t1(device: Device, mode: str, ancilla: str) -> Experiment:
    link = link_of(device, (mode, ancilla))
    times = delays_us(device, 5 * device.modes[mode].t1_us, count=25)
    return sweep(
        device, ancilla, lambda seq, t: select(seq.displace(mode, 1.5).wait(in_ns(t)), link), times
    )


def cavity_thermal(device: Device, mode: str, ancilla: str) -> Experiment:
    """After a long rest, probe the lines of 0 and 1 photons, and the empty place at −1."""
    link, rest_ns = (
        link_of(device, (mode, ancilla)),
        on_grid(device, 5e3 * device.modes[mode].t1_us),
    )
    levels = np.tile([-1, 0, 1], THERMAL_REPEATS)
    # A simulation leaves out a mode that nothing drives, so it is displaced by zero.
    return sweep(
        device, ancilla, lambda seq, n: select(seq.displace(mode, 0).wait(rest_ns), link, n), levels
    )


def cavity_frequency(device: Device, mode: str, ancilla: str) -> Experiment:
    """Short, so that it finds the frequency from far away."""
    kerr = Estimate(device.modes[mode].kerr_khz / 1e3, 0.0)
    unsure = Estimate(kerr.value, abs(kerr.value) / 2)
    rate = 1 / coherence_us(device, mode)
    known = {"kerr": unsure, "kerr_on_file": kerr, "rate": Estimate(rate, rate)}
    return _ramsey(device, mode, ancilla, 0.8, COARSE_RAMSEY_US, known)


def kerr(device: Device, mode: str, ancilla: str) -> Experiment:
    """Long enough for Kerr to smear the coherent state, and to sharpen the frequency."""
    size_mhz = abs(device.modes[mode].kerr_khz) / 1e3
    span_us = min(0.3 / max(size_mhz, 1e-9), coherence_us(device, mode) / 2, 40 * COARSE_RAMSEY_US)
    search = Estimate(device.modes[mode].kerr_khz / 1e3, 0.15 / span_us)
    return _ramsey(device, mode, ancilla, 1.1, span_us, {"kerr_on_file": search})


def cavity_t2(device: Device, mode: str, ancilla: str) -> Experiment:
    """With so few photons that the fringe is nearly that of |0⟩ + |1⟩."""
    value, error = on_file(device, f"modes.{mode}.kerr_khz")
    known = {"kerr_on_file": Estimate(value / 1e3, error / 1e3)}
    return _ramsey(device, mode, ancilla, 0.6, coherence_us(device, mode), known)


def _ramsey(
    device: Device,
    mode: str,
    ancilla: str,
    alpha: float,
    span_us: float,
    known: dict[str, Estimate],
) -> Experiment:
    fill_ns = Sequence(device).displace(mode, alpha).duration_ns
    times = delays_us(device, span_us, fill_ns)
    detuning = FRINGES / float(np.ptp(times))
    t1_us, error = on_file(device, f"modes.{mode}.t1_us")
    known |= {"loss": Estimate(1 / t1_us, error / t1_us**2), "photons": Estimate(alpha**2, 0.0)}

    def steps(sequence: Sequence, t: float) -> None:
        sequence.displace(mode, alpha).wait(in_ns(t, fill_ns))
        sequence.displace(mode, -alpha * cmath.exp(-1j * math.tau * detuning * t))
        select(sequence, link_of(device, (mode, ancilla)))

    return sweep(device, ancilla, steps, times, settings=FitSettings(detuning, known=known))
