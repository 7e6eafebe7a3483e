"""Experiments on a mode, read through its ancilla."""

import cmath
import math
from dataclasses import replace

import numpy as np

from fockstack.calibration.experiments.sequences import (
    COARSE_RAMSEY_US,
    FRINGES,
    Experiment,
    coherence_us,
    delays_us,
    on_grid,
    probe,
    rotation,
    select,
    selective_ns,
    sweep,
    wait,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.calibration.values import link_of, on_file
from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import KHZ, MHZ
from fockstack.devices.model import Device, Dispersive
from fockstack.pulses.fragment import Fragment, in_turn
from fockstack.pulses.linear import displacement_pulse

_SPLITTING_ALPHA = 1.4
_LINES = 5
_BRIEF_NS = 16
_PARTS = 16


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
    fill = displacement_pulse(device, link.mode, _SPLITTING_ALPHA)
    return sweep(
        device,
        link.ancilla,
        lambda f: [fill, probe(device, link.ancilla, duration_ns, f)],
        scan,
        settings=FitSettings(known={"sign": Estimate(link.chi_khz, 0.0)}),
    )


def displacement(device: Device, mode: str, ancilla: str) -> Experiment:
    vacuum = select(device, link_of(device, (mode, ancilla)))
    sizes = np.linspace(0, 2, 31)
    return sweep(device, ancilla, lambda a: [displacement_pulse(device, mode, a), vacuum], sizes)


def wigner(device: Device, mode: str, ancilla: str) -> Experiment:
    """The parity of displaced vacuum: a Ramsey in which each photon adds half a turn."""
    half = rotation(device, ancilla, math.pi / 2, least_ns=_BRIEF_NS)
    parity_ns = math.pi / abs(KHZ * link_of(device, (mode, ancilla)).chi_khz)
    gap = Fragment((), on_grid(device, parity_ns - half.duration_ns - device.timing.step_ns / 2))
    return sweep(
        device,
        ancilla,
        lambda x, y: [displacement_pulse(device, mode, complex(x, y)), half, gap, half],
        *[np.linspace(-1.05, 1.05, 7)] * 2,
        settings=FitSettings(level=0),
    )


def conditional_displacement(device: Device, mode: str, ancilla: str) -> Experiment:
    """An echoed conditional displacement of vacuum between two π/2 pulses."""
    chi = KHZ * link_of(device, (mode, ancilla)).chi_khz
    half, flip = (rotation(device, ancilla, a, least_ns=_BRIEF_NS) for a in (math.pi / 2, math.pi))
    (unit,) = displacement_pulse(device, mode, 3).pulses
    gap = Fragment((), on_grid(device, 0.8 / abs(chi) - unit.waveform.duration_ns))

    def gate(alpha: float) -> Fragment:
        """Four kicks, at a carrier midway between the mode's lines for |g⟩ and |e⟩."""
        shape = unit.waveform.of(unit.waveform.samples * alpha / 3, unit.waveform.step_ns)
        out, back = (Fragment.of(replace(unit, waveform=shape, phase_rad=p)) for p in (0, math.pi))
        whole = in_turn([out, gap, back, flip, back, gap, out])
        midway = [
            replace(p, detuning_mhz=chi / MHZ / 2) if p.channel == mode else p for p in whole.pulses
        ]
        return Fragment(tuple(midway), whole.duration_ns)

    size, phase = _conditional_paths(gate(1.0), mode, chi)

    def sequence(beta: float) -> list[Fragment]:
        last = rotation(
            device, ancilla, math.pi / 2, phase * (beta / size) ** 2, least_ns=_BRIEF_NS
        )
        return [half, gate(beta / size), last]

    return sweep(device, ancilla, sequence, np.linspace(0, min(2.8, 3 * size), 25))


def _conditional_paths(gate: Fragment, mode: str, chi: float) -> tuple[float, float]:
    """|β|, and the phase between the two branches, from the mode's classical motion."""
    times, drive = [], []
    for pulse in (pulse for pulse in gate.pulses if pulse.channel == mode):
        areas = np.repeat(pulse.waveform.samples, _PARTS) * MHZ * pulse.waveform.step_ns / _PARTS
        drive += list(areas * cmath.exp(1j * pulse.phase_rad))
        middles = (np.arange(len(areas)) + 0.5) / len(areas)
        times += list(pulse.start_ns + pulse.waveform.duration_ns * middles)
    # Against the carrier, one branch turns at chi/2 until the echo and then back; one mirrors it.
    turned = chi / 2 * (gate.duration_ns / 2 - abs(np.array(times) - gate.duration_ns / 2))
    kicks = -1j * np.array(drive) * np.exp(1j * turned)
    path = np.cumsum(kicks)
    swept = float((kicks * path.conj()).imag.sum())
    first, second = path[-1], -path[-1].conjugate()
    return abs(first - second), (first.conjugate() * second).imag - 2 * swept


def cavity_t1(device: Device, mode: str, ancilla: str) -> Experiment:
    fill = displacement_pulse(device, mode, 1.5)
    vacuum = select(device, link_of(device, (mode, ancilla)))
    times = delays_us(device, 5 * device.modes[mode].t1_us, count=25)
    return sweep(device, ancilla, lambda t: [fill, wait(t), vacuum], times)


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
    fill = displacement_pulse(device, mode, alpha)
    vacuum = select(device, link_of(device, (mode, ancilla)))
    times = delays_us(device, span_us, fill.duration_ns)
    detuning = FRINGES / float(np.ptp(times))
    t1_us, error = on_file(device, f"modes.{mode}.t1_us")
    known |= {"loss": Estimate(1 / t1_us, error / t1_us**2), "photons": Estimate(alpha**2, 0.0)}

    def sequence(t: float) -> list[Fragment]:
        back = fill.rotated(device, {mode: math.pi - math.tau * detuning * t})
        return [fill, wait(t, fill.duration_ns), back, vacuum]

    return sweep(device, ancilla, sequence, times, settings=FitSettings(detuning, known=known))
