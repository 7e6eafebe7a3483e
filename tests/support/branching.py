"""Short schedules with a sideband, readings and conditions, for the tests of export."""

import exports
import numpy as np

from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.export.exporting import default_wiring
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire, Play, Schedule, Waveform

BUMP = np.sin(np.pi * (np.arange(12) + 0.5) / 12) ** 2
WAVEFORMS = {
    "flip": Waveform.of(20 * BUMP + 3j * np.gradient(BUMP), 4),
    "other": Waveform.of(-18j * BUMP[::2], 8),
    "top": Waveform.of([0.2, 0.8, *[1.2] * 90, 0.8, 0.2], 4),
    "nudge": Waveform.of([2.0], 16),
    "long": Waveform.of([0.5, 1j], 400),
}


def device(mode_ghz=5.45):
    """Two cells. At the default, the sideband lies 22 MHz below its ancilla."""
    data = load_device("grid:2x1").to_data() | {"provenance": {}}
    data["modes"]["c0"]["frequency_ghz"] = mode_ghz
    line = {"ancilla": "q0", "mode": "c0", "full_scale_mhz": 1.3, "stark_mhz": -30}
    return Device.from_data(data | {"sidebands": {"q0_c0": line}}, "test")


def play(channel, waveform, start_ns, detuning_mhz=0.0, phase_rad=0.4, **when):
    timing = {"start_ns": start_ns, "detuning_mhz": detuning_mhz, "phase_rad": phase_rad}
    return Play(channel=channel, waveform=waveform, when=when or None, **timing)


def read(name, start_ns, ancilla="q0", **more):
    return Acquire(acquire=ancilla, name=name, start_ns=start_ns, duration_ns=1024, **more)


def schedule(*body, readout=(), mode_ghz=5.45):
    ends = (x.start_ns + (1024 if isinstance(x, Acquire) else 800) for x in body)
    parts = {"waveforms": WAVEFORMS, "body": body, "body_ns": max(ends), "readout": readout}
    return Schedule(device=device(mode_ghz), **parts)


def wired(system, folder, one, **readout):
    """The default wiring, with thresholds at an angle that no axis shares."""
    target, board = exports.options_for(system, folder)
    data = default_wiring(one.device, target, **board).to_data()
    for wire in data["readouts"].values():
        wire |= {"threshold": -1.25, "angle_rad": 2.2, **readout}
    return Wiring.from_data(data, "test")


def reset_after_a_sideband(mode_ghz=5.45):
    return schedule(
        play("c0", "flip", 0),
        play("q0", "flip", 0),
        play("q0", "flip", 48, -236),
        play("q0_c0", "top", 96, -25.6),
        read("m0", 480),
        play("q0", "flip", 3504, m0=1),
        play("q0", "other", 3552, -236, m0=1),
        play("q0", "flip", 3700, 1.0, 2.0),
        mode_ghz=mode_ghz,
    )
