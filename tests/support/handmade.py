"""Small devices and schedules written by hand, with no help from the compiler."""

import numpy as np

from fockstack.devices.model import Device
from fockstack.pulses.schedule import Play, Schedule, Waveform


def cells(count=1, *, mode=None, ancilla=None, chi_khz=-2200.0, cross_kerr_khz=None):
    """Modes c0, c1, … with ancillas q0, q1, …, and couplers b0, b1, … between neighbours."""
    mode = {"frequency_ghz": 4.5, "t1_us": 2000, "full_scale_mhz": 50, **(mode or {})}
    ancilla = {
        "frequency_ghz": 5.6,
        "anharmonicity_mhz": -230,
        "t1_us": 150,
        "full_scale_mhz": 50,
        **(ancilla or {}),
    }
    pairs = [(f"c{n}", f"c{n + 1}") for n in range(count - 1)]
    return Device(
        version=1,
        name="handmade",
        modes={f"c{n}": mode for n in range(count)},
        ancillas={f"q{n}": ancilla for n in range(count)},
        dispersive=[
            {"mode": f"c{n}", "ancilla": f"q{n}", "chi_khz": chi_khz, "chi2_khz": chi_khz / 100}
            for n in range(count)
        ],
        couplers={f"b{n}": {"modes": pair, "full_scale_mhz": 5} for n, pair in enumerate(pairs)},
        cross_kerr=[
            {"modes": pair, "rate_khz": cross_kerr_khz} for pair in pairs if cross_kerr_khz
        ],
    )


def pulse(channel, start_ns, samples, step_ns=16, detuning_mhz=0.0, phase_rad=0.0):
    waveform = Waveform.of(np.atleast_1d(samples), step_ns)
    play = Play(
        channel=channel,
        waveform=waveform.digest,
        start_ns=start_ns,
        detuning_mhz=detuning_mhz,
        phase_rad=phase_rad,
    )
    return play, waveform


def schedule(device, pulses, body_ns=None, readings=(), **fields):
    ends = [play.start_ns + waveform.duration_ns for play, waveform in pulses]
    return Schedule(
        device=device,
        waveforms={play.waveform: waveform for play, waveform in pulses},
        body=[*readings, *(play for play, _ in pulses)],
        body_ns=max(ends) if body_ns is None else body_ns,
        **fields,
    )


def amplitude_mhz(area_rad, duration_ns):
    """The constant |ε| whose integral over the duration, in angular units, is this area."""
    return area_rad / (2e-3 * np.pi * duration_ns)
