"""Compiled pulses as one step of a sequence: a synthesised gate, or a whole schedule."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError, warn
from fockstack.common.models import FrozenDict
from fockstack.compiler.sequence.mode_steps import follow_pulse
from fockstack.compiler.sequence.timeline import Timeline, operation
from fockstack.devices.hamiltonian import MHZ, energies
from fockstack.devices.values import list_values
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.schedule import Acquire, GateRecord, Play, Schedule
from fockstack.pulses.steps import Operation

NOTABLE_TAIL = 1e-3
_LARGEST_MATRIX = 4096


def join(line: Timeline, schedule: Schedule, label: str) -> None:
    """Play a schedule's body in the frames that there are now, and take over those it leaves."""
    device = line.device
    _require_same_device(line, schedule)
    first: dict[str, GateRecord] = {}
    last: dict[str, GateRecord] = {}
    for gate in schedule.gates:
        first = dict.fromkeys(gate.modes, gate) | first
        last |= dict.fromkeys(gate.modes, gate)
    levels_in = {
        mode: gate.levels_in[gate.modes.index(mode)] for mode, gate in sorted(first.items())
    }
    driven = {name for play in schedule.plays for name in device.channels[play.channel].elements}
    _check_photons(line, levels_in, driven if schedule.gates else set(), label)
    elements = sorted({*driven, *first, *(reading.acquire for reading in schedule.readings)})
    start_ns, turns = line.start_ns(elements), {mode: line.frames[mode].turn for mode in elements}
    frames = {mode: np.array(gate.frames[gate.modes.index(mode)]) for mode, gate in last.items()}
    ideal, matrix = _ideal(schedule, levels_in, last, turns, start_ns)
    error = sum(math.sqrt(gate.coherent_error or 0) for gate in schedule.gates) ** 2
    line.waveforms |= {waveform.digest: waveform for waveform in schedule.waveforms.values()}
    line.add(
        label,
        elements,
        Fragment((), schedule.body_ns),
        ideal,
        error=error,
        # Cross-Kerr between the gates is in no record.
        populations_only=len(schedule.gates) > 1 and bool(device.cross_kerr),
        items=_delayed_items(line, schedule, start_ns, turns),
    )
    for mode, frame in frames.items():
        if mode in driven:
            line.stir(mode, label, start_ns + last[mode].stop_ns)
        elif not line.condition:  # Its earlier phases pass through, and the frame has its Kerr.
            line.frames[mode].since_ns += last[mode].stop_ns
        if not line.condition:
            line.frames[mode].add(frame)
        elif len(frame) > 1:
            line.leave(label, {mode: float(frame[1] - frame[0])})
        if matrix is not None and len(frames) == 1 and not line.condition:
            line.photons(mode).transform(matrix)
        elif mode in driven:
            line.photons(mode).fill(len(frame))
        else:
            line.photons(mode).dephase()
    for play in () if schedule.gates else schedule.plays:
        waveform = schedule.waveforms[play.waveform]
        phase = play.phase_rad - MHZ * play.detuning_mhz * play.start_ns
        pulse = Pulse(play.channel, waveform, 0, play.detuning_mhz, phase)
        follow_pulse(line, pulse, label, start_ns + schedule.stop_ns(play))


def _require_same_device(line: Timeline, schedule: Schedule) -> None:
    if schedule.device is line.device:
        return
    ours, theirs = (
        {v.path: v.value for v in list_values(d)} for d in (line.device, schedule.device)
    )
    for path, value in theirs.items():
        if ours.get(path) != value:
            raise InputError(
                f"the schedule was compiled for {path} = {value:g}, but the sequence's device has "
                f"{ours.get(path, 'no such value')}; compile it for that device"
            )


def _check_photons(line: Timeline, levels: Mapping[str, int], driven: set[str], label: str) -> None:
    """The pulses were made for these levels of their own modes, and for vacuum in all others."""
    spectators = {m: 1 for q in driven if q in line.device.ancillas for m in line.modes_of(q)}
    for mode, size in {**spectators, **levels}.items():
        if (beyond := line.photons(mode).populations()[size:].sum()) > NOTABLE_TAIL:
            made_for = "vacuum" if size == 1 else f"its lowest {size} levels"
            warn(
                f"{label} was made for {made_for} in {mode}, but earlier steps may leave "
                f"{beyond:.2g} of its population beyond that"
            )


def _delayed_items(
    line: Timeline, schedule: Schedule, start_ns: float, turns: Mapping[str, float]
) -> list[Play | Acquire]:
    """A reading whose name is taken gets the step's number added to it."""
    if line.condition and schedule.readings:
        raise InputError("a schedule with readings cannot be played under a condition")
    names = {reading.name: reading.name for reading in schedule.readings}
    names |= {name: f"{name}.{len(line.steps) + 1}" for name in names if name in line.readings}
    items: list[Play | Acquire] = []
    for item in schedule.body:
        changes: dict[str, Any] = {"start_ns": start_ns + item.start_ns}
        if isinstance(item, Acquire):
            changes["name"] = names[item.name]
        else:
            channel = line.device.channels[item.channel]
            carrier = MHZ * (item.detuning_mhz + channel.offset_mhz) * start_ns
            changes["phase_rad"] = item.phase_rad + channel.shift(turns) + carrier
            changes["waveform"] = schedule.waveforms[item.waveform].digest
            if item.when:
                changes["when"] = FrozenDict({str(names[name]): r for name, r in item.when.items()})
        items.append(item.model_copy(update=changes))
    return items


def _ideal(
    schedule: Schedule,
    levels_in: Mapping[str, int],
    last: Mapping[str, GateRecord],
    turns: Mapping[str, float],
    start_ns: float,
) -> tuple[list[Operation], Array | None]:
    """The product of the gates as it is played, and without its frames; if that is small enough."""
    modes = list(levels_in)
    frames = [np.array(last[mode].frames[last[mode].modes.index(mode)]) for mode in modes]
    columns, rows = math.prod(levels_in.values()), math.prod(map(len, frames))
    if not modes or rows * columns > _LARGEST_MATRIX:
        return [], None
    product = np.eye(columns, dtype=complex).reshape(*levels_in.values(), columns)
    for gate in schedule.gates:
        axes, count = [modes.index(mode) for mode in gate.modes], len(gate.modes)
        matrix = gate.ideal().reshape(*gate.levels_out, *gate.levels_in)
        if any(product.shape[axis] != n for axis, n in zip(axes, gate.levels_in, strict=True)):
            return [], None
        moved = np.tensordot(matrix, product, (list(range(count, 2 * count)), axes))
        product = np.moveaxis(moved, range(count), axes)
    product = product.reshape(rows, columns)
    stop_ns = max(gate.stop_ns for gate in schedule.gates)
    before = [turns[mode] * np.arange(size) for mode, size in levels_in.items()]
    after = [
        frame
        + turns[mode] * np.arange(len(frame))
        - energies(schedule.device, {mode: len(frame)}) * (stop_ns - last[mode].stop_ns)
        for mode, frame in zip(modes, frames, strict=True)
    ]
    left, right = (np.exp(1j * reduce(np.add.outer, side).ravel()) for side in (after, before))
    played = left[:, None] * product * right.conj()
    times, values = (start_ns, start_ns + stop_ns), [played.real, played.imag]
    return [
        operation("matrix", modes, times, values, map(len, frames), levels_in.values())
    ], product
