"""A schedule as another device would receive it."""

from collections.abc import Mapping

import numpy as np

from fockstack.common.errors import InputError
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Acquire, GateRecord, Play, Schedule, Waveform


def retarget(schedule: Schedule, device: Device) -> Schedule:
    """The instruments play the same carriers, at the same shares of full scale.

    So a frequency that differs between the two files is a detuning, and a full scale is a gain.
    """
    old, waveforms = schedule.device, {}
    _require_same_wiring(schedule, device)
    moved_mhz = {
        name: 1e3 * (device.element(name).frequency_ghz - old.element(name).frequency_ghz)
        for name in (old.modes.keys() & device.modes) | (old.ancillas.keys() & device.ancillas)
    }

    def received(play: Play | Acquire) -> Play | Acquire:
        if isinstance(play, Acquire):
            return play
        gain = (device.full_scale_mhz(play.channel) or 0) / (old.full_scale_mhz(play.channel) or 1)
        name, waveform = f"{play.waveform}*{gain!r}", schedule.waveforms[play.waveform]
        if name not in waveforms:
            waveforms[name] = Waveform.of(gain * waveform.samples, waveform.step_ns)
        before, after = old.channels[play.channel], device.channels[play.channel]
        moved = before.shift(moved_mhz) + (after.offset_mhz - before.offset_mhz)
        detuning = play.detuning_mhz - moved
        return play.model_copy(update={"waveform": name, "detuning_mhz": detuning})

    body = tuple(map(received, schedule.body))
    readout = tuple(map(received, schedule.readout))
    gates = tuple(_reframed(gate, moved_mhz) for gate in schedule.gates)
    changes = {"waveforms": waveforms, "body": body, "readout": readout, "gates": gates}
    return schedule.model_copy(update={"device": device, **changes})


def _reframed(gate: GateRecord, moved_mhz: Mapping[str, float]) -> GateRecord:
    """The state that the record expects, seen from frames that turn at the new frequencies."""
    frames = tuple(
        tuple((frame + MHZ * moved_mhz[mode] * gate.stop_ns * np.arange(len(frame))).tolist())
        for mode, frame in zip(gate.modes, gate.frames, strict=True)
    )
    return gate.model_copy(update={"frames": frames})


def _require_same_wiring(schedule: Schedule, device: Device) -> None:
    old, items = schedule.device, (*schedule.body, *schedule.readout)
    channels = {item.channel for item in items if isinstance(item, Play)}
    used = {item.acquire for item in items if isinstance(item, Acquire)}
    used |= {variable.mode for variable in schedule.variables}
    used |= {name for gate in schedule.gates for name in (*gate.modes, *gate.ancillas)}
    used |= {name for channel in channels for name in old.channels[channel].elements}
    for name in sorted(used):
        kind, known = ("mode", device.modes) if name in old.modes else ("ancilla", device.ancillas)
        if name not in known:
            raise InputError(f"the schedule uses the {kind} {name}, but {device.name} has none")
    for channel in sorted(channels):
        ends = old.channels[channel].elements
        new = device.channels[channel] if device.full_scale_mhz(channel) else None
        if not new or (new.elements, new.steps) != (ends, old.channels[channel].steps):
            raise InputError(
                f"the schedule plays on {channel}, which drives {' and '.join(ends)}, "
                f"but {device.name} has no such line"
            )
