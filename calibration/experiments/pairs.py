"""Experiments on two modes."""

import cmath
import math

import numpy as np

from fockstack.calibration.experiments.probes import select
from fockstack.calibration.experiments.sweep import (
    Experiment,
    coherence_us,
    delays_us,
    in_ns,
    sweep,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.calibration.values import link_of, on_file
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.devices.model import Device

_CHEVRON_SHARE = 0.6
_SEARCH_MHZ, _MOST_ON_A_SIDE = 0.35, 10
_CROSS_KERR_ALPHA = 0.8


def chevron(device: Device, coupler: str, partner: str) -> Experiment:
    """Fill the coupler's other mode, and watch its photons leave for `partner`."""
    (mode,) = set(device.couplers[coupler].modes) - {partner}
    link, rate = link_of(device, (mode,)), _CHEVRON_SHARE * device.couplers[coupler].full_scale_mhz
    # An ancilla that sees both modes finds vacuum equally often; one photon here is linear in time.
    shared = _sees(device, link.ancilla, partner)
    known = {} if shared else {"photons": _photons(device, mode, 1.0)}
    # A slow coupler's chevron is narrow, and must be searched for unless both modes are measured.
    unknown = not on_file(device, f"modes.{partner}.frequency_ghz").stderr
    side = min(max(3, math.ceil(unknown * _SEARCH_MHZ / (0.8 * rate))), _MOST_ON_A_SIDE)

    def steps(sequence: Sequence, t: float, f: float) -> None:
        sequence.displace(mode, 1.0)
        if t:
            sequence.play(coupler, [rate], in_ns(t), detuning_mhz=f)
        select(sequence, link, level=int(shared))

    return sweep(
        device,
        link.ancilla,
        steps,
        delays_us(device, 0.9 / rate, count=13),
        0.8 * rate * np.arange(-side, side + 1),
        settings=FitSettings(amplitude=_CHEVRON_SHARE, known=known),
    )


def cross_kerr(device: Device, mode: str, other: str) -> Experiment:
    """A Ramsey of `mode` while `other` holds a coherent state."""
    link = link_of(device, (mode,))
    pair = next(cross for cross in device.cross_kerr if set(cross.modes) == {mode, other})
    shortest_us = min(coherence_us(device, mode), device.modes[other].t1_us)
    span_us = min(500 / max(abs(pair.rate_khz), 1e-9), shortest_us / 8)
    shared = _sees(device, link.ancilla, other)
    filling = dict.fromkeys((mode, other), complex(_CROSS_KERR_ALPHA))
    fill_ns = _displace(Sequence(device), filling).duration_ns
    times = delays_us(device, span_us, fill_ns, count=25)
    detuning = 3 / float(np.ptp(times))
    known = {"shared": Estimate(shared, 0.0)}
    for prefix, name in (("", mode), ("other_", other)):
        kerr, error = on_file(device, f"modes.{name}.kerr_khz")
        known[f"{prefix}kerr"] = Estimate(kerr / 1e3, error / 1e3)
        error = on_file(device, f"modes.{name}.frequency_ghz").stderr
        known[f"{prefix}shift"] = Estimate(0.0, 1e3 * error)
        known[f"{prefix}photons"] = _photons(device, name, _CROSS_KERR_ALPHA)

    def steps(sequence: Sequence, t: float) -> None:
        back = {mode: -filling[mode] * cmath.exp(-1j * math.tau * detuning * t)}
        back |= {other: -filling[other]} if shared else {}
        select(_displace(_displace(sequence, filling).wait(in_ns(t, fill_ns)), back), link)

    return sweep(device, link.ancilla, steps, times, settings=FitSettings(detuning, known=known))


def _displace(sequence: Sequence, alphas: dict[str, complex]) -> Sequence:
    with sequence.together():
        for mode, alpha in alphas.items():
            sequence.displace(mode, alpha)
    return sequence


def _sees(device: Device, ancilla: str, mode: str) -> bool:
    return any(link.mode == mode and link.chi_khz for link in device.links(ancilla))


def _photons(device: Device, mode: str, alpha: float) -> Estimate:
    full_scale, error = on_file(device, f"modes.{mode}.full_scale_mhz")
    return Estimate(alpha**2, 2 * alpha**2 * error / full_scale)
