"""Experiments on two modes."""

import math

import numpy as np

from fockstack.calibration.experiments.sequences import (
    Experiment,
    coherence_us,
    delays_us,
    select,
    square,
    sweep,
    wait,
)
from fockstack.calibration.measurement import Estimate, FitSettings
from fockstack.calibration.values import link_of, on_file
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, together
from fockstack.pulses.linear import displacement_pulse

_CHEVRON_SHARE = 0.6
_SEARCH_MHZ, _MOST_ON_A_SIDE = 0.35, 10
_CROSS_KERR_ALPHA = 0.8


def chevron(device: Device, coupler: str, partner: str) -> Experiment:
    """Fill the coupler's other mode, and watch its photons leave for `partner`."""
    (mode,) = set(device.couplers[coupler].modes) - {partner}
    link, rate = link_of(device, (mode,)), _CHEVRON_SHARE * device.couplers[coupler].full_scale_mhz
    fill = displacement_pulse(device, mode, 1.0)
    # An ancilla that sees both modes finds vacuum equally often; one photon here is linear in time.
    shared = _sees(device, link.ancilla, partner)
    look = select(device, link, level=int(shared))
    known = {} if shared else {"photons": _photons(device, mode, 1.0)}
    # A slow coupler's chevron is narrow, and must be searched for unless both modes are measured.
    unknown = not on_file(device, f"modes.{partner}.frequency_ghz").stderr
    side = min(max(3, math.ceil(unknown * _SEARCH_MHZ / (0.8 * rate))), _MOST_ON_A_SIDE)
    return sweep(
        device,
        link.ancilla,
        lambda t, f: [fill, square(coupler, rate, round(1e3 * t, 6), f), look],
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
    fills = [displacement_pulse(device, name, _CROSS_KERR_ALPHA) for name in (mode, other)]
    fill, shared = together(fills), _sees(device, link.ancilla, other)
    times = delays_us(device, span_us, fill.duration_ns, count=25)
    detuning = 3 / float(np.ptp(times))
    known = {"shared": Estimate(shared, 0.0)}
    for prefix, name in (("", mode), ("other_", other)):
        kerr, error = on_file(device, f"modes.{name}.kerr_khz")
        known[f"{prefix}kerr"] = Estimate(kerr / 1e3, error / 1e3)
        error = on_file(device, f"modes.{name}.frequency_ghz").stderr
        known[f"{prefix}shift"] = Estimate(0.0, 1e3 * error)
        known[f"{prefix}photons"] = _photons(device, name, _CROSS_KERR_ALPHA)

    def sequence(t: float) -> list[Fragment]:
        turns = {mode: math.pi - math.tau * detuning * t, other: math.pi}
        back = (fill if shared else fills[0]).rotated(device, turns)
        return [fill, wait(t, fill.duration_ns), back, select(device, link)]

    return sweep(device, link.ancilla, sequence, times, settings=FitSettings(detuning, known=known))


def _sees(device: Device, ancilla: str, mode: str) -> bool:
    return any(link.mode == mode and link.chi_khz for link in device.links(ancilla))


def _photons(device: Device, mode: str, alpha: float) -> Estimate:
    full_scale, error = on_file(device, f"modes.{mode}.full_scale_mhz")
    return Estimate(alpha**2, 2 * alpha**2 * error / full_scale)
