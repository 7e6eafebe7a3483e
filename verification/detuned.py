"""A trial on a device that has moved: by drift between tune-ups, or by slow noise between shots."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fockstack.devices.drift import Drift, drifted, drifts
from fockstack.devices.hamiltonian import MHZ, slow_noise
from fockstack.verification.trial import Trial


def drifts_met(trial: Trial) -> dict[tuple[object, ...], Drift]:
    """The drifts that a trial can feel, sorted by keys that hold no name."""
    device, lines = trial.device, {drive.channel.name for drive in trial.drives}
    found: dict[tuple[object, ...], Drift] = {}
    for drift in drifts(device, {*trial.elements, *lines}):
        table, index, key = drift.location
        part = getattr(device, table)[index]
        if key == "full_scale_mhz" and index not in lines:
            continue
        if isinstance(index, str):
            elements = device.channels[index].elements
        else:
            elements = part.modes if table == "cross_kerr" else (part.ancilla, part.mode)
        size = drift.change / part.full_scale_mhz if key == "full_scale_mhz" else drift.change
        found[table, key, tuple(map(trial.elements.index, elements)), round(size, 12)] = drift
    return dict(sorted(found.items()))


def after_drift(trial: Trial, drift: Drift) -> Trial:
    """The instruments play the same carriers and shares of full scale, and the frames stay."""
    old, new = trial.device, drifted(trial.device, drift)
    drives = []
    for drive in trial.drives:
        channel = new.channels[drive.channel.name]
        gain = (channel.full_scale_mhz or 1) / (drive.channel.full_scale_mhz or 1)
        drives.append(replace(drive, channel=channel, samples=gain * drive.samples))
    offsets = {
        name: 1e3 * MHZ * (new.element(name).frequency_ghz - old.element(name).frequency_ghz)
        for name in trial.elements
    }
    return replace(trial, device=new, drives=tuple(drives), offsets=offsets)


def with_slow_noise(trial: Trial) -> list[Trial]:
    """Two trials for each element that has slow noise, at offsets of ±√3 standard deviations."""
    return [
        replace(trial, offsets={name: sign * math.sqrt(3) * deviation})
        for name in trial.elements
        if (deviation := slow_noise(trial.device, name))
        for sign in (-1, 1)
    ]


def slow_noise_error(nominal: float, detuned: Sequence[float]) -> float:
    """What slow noise adds to an infidelity, from those of `with_slow_noise`'s trials.

    This is the three-point Gauss-Hermite rule for each element, with the elements' errors added.
    """
    return min(max(sum(infidelity - nominal for infidelity in detuned) / 6, 0.0), 1.0)
