"""Checks of a wiring against its target's hardware, and of what is sent to each port."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from fockstack.common.errors import InputError
from fockstack.common.models import suggestion
from fockstack.devices.model import Device
from fockstack.export.target import Hardware, Output, Target
from fockstack.export.wiring import Instrument, ReadoutWire, Wire, Wiring, wires_by_field

Port = tuple[str, bool, int]
_Refusal = tuple[str, object, str]
"""A field, its value, and the rule that it breaks."""
_OF_THE_OUTPUT = ("offsets_v", "power_dbm", "attenuation_db", "nyquist_zone")
_OF_THE_INPUT = ("input_offsets_v", "input_gain_db", "input_range_dbm")
_ON_EVERY_TARGET = ("full_scale_mhz", "threshold", "threshold_f", "angle_f_rad", "latency_ns")


def port_of(target: Target, instrument: Instrument, wire: Wire) -> Port:
    """The instrument, whether the port is one of its separate readout outputs, and its number."""
    separate = bool(target.hardware[instrument.type].readout_outputs)
    return wire.instrument, separate and isinstance(wire, ReadoutWire), wire.port


def intermediate_hz(frequency_hz: int, wire: Wire) -> int:
    return wire.sideband * (frequency_hz - round(1e9 * wire.lo_ghz))


def completed(wiring: Wiring, target: Target, device: Device, channels: Collection[str]) -> Wiring:
    """Put unwired sidebands on their ancillas' lines, and give each wire its port's settings."""
    wires = dict(wiring.channels)
    for name, sideband in device.sidebands.items():
        if name in channels and name not in wires and sideband.ancilla in wires:
            own = {"full_scale_mhz": None, "phase_rad": 0.0, "sequencer": None}
            wires[name] = wires[sideband.ancilla].model_copy(update=own)
    settings: dict[object, Any] = {}
    for wire in (*wires.values(), *wiring.readouts.values()):
        for key, place in _shared_settings(wiring, target, wire):
            if getattr(wire, key) is not None:
                settings[key, place] = getattr(wire, key)

    def filled(wire: Wire) -> Wire:
        shared = _shared_settings(wiring, target, wire)
        return wire.model_copy(update={key: settings.get((key, place)) for key, place in shared})

    drives = {name: filled(wire) for name, wire in wires.items()}
    tones = {name: filled(wire) for name, wire in wiring.readouts.items()}
    return wiring.model_copy(update={"channels": drives, "readouts": tones})


def _shared_settings(wiring: Wiring, target: Target, wire: Wire) -> list[tuple[str, object]]:
    """The keys that belong to a port rather than to one line, each with that port."""
    port = port_of(target, wiring.instruments[wire.instrument], wire)
    shared: list[tuple[str, object]] = [(key, port) for key in _OF_THE_OUTPUT]
    if isinstance(wire, ReadoutWire):
        shared += [(key, (wire.instrument, wire.input)) for key in _OF_THE_INPUT]
    return shared


def check_wiring(wiring: Wiring, target: Target, source: str) -> None:
    for check in (_bad_instruments, _bad_settings, _bad_ports, _clashes):
        for field, value, rule in check(wiring, target):
            raise InputError(f"{field} is {value!r}, but {rule} ({source})")


def _bad_instruments(wiring: Wiring, target: Target) -> Iterator[_Refusal]:
    if wiring.target != target.name:
        yield "target", wiring.target, f"the export is to {target.name}"
    for name, box in wiring.instruments.items():
        if box.type not in target.hardware:
            known = f"must be one of {', '.join(target.hardware)}"
            hint = suggestion(box.type, target.hardware)
            yield f"instruments.{name}.type", box.type, known + hint
        slots = target.hardware[box.type].slots
        if box.slot not in (slots or [None]):
            rule = f"must be {slots[0]} to {slots[-1]}" if slots else f"a {box.type} has no slot"
            yield f"instruments.{name}.slot", box.slot, rule
    for kind, number in Counter(box.type for box in wiring.instruments.values()).items():
        if number > (most := target.hardware[kind].most):
            yield f"the number of {kind} instruments", number, f"the limit is {most}"


def _bad_settings(wiring: Wiring, target: Target) -> Iterator[_Refusal]:
    for field, wire in wires_by_field(wiring).items():
        if wire.instrument not in wiring.instruments:
            yield f"{field}.element", wire.element, "that needs the lab's QUA config: add --config"
        kind = wiring.instruments[wire.instrument].type
        settings = target.hardware[kind].settings
        for key, info in type(wire).model_fields.items():
            value = getattr(wire, key)
            if info.default is not None or value is None or key in _ON_EVERY_TARGET:
                continue
            if key not in settings:
                shown = "given" if key in ("envelope", "weights") else value
                yield f"{field}.{key}", shown, f"{target.name} has no such setting on a {kind}"
            if (span := settings[key]) and not all(
                span.low <= x <= span.high and not (span.step and (x - span.low) % span.step)
                for x in np.ravel(value)
            ):
                steps = f" in steps of {span.step:g}" * (span.step > 1)
                whole = "whole numbers from " * (span.step == 1)
                rule = f"a {kind} takes {whole}{span.low:g} to {span.high:g}{steps}"
                yield f"{field}.{key}", value, rule


def _bad_ports(wiring: Wiring, target: Target) -> Iterator[_Refusal]:
    for field, wire in wires_by_field(wiring).items():
        kind = wiring.instruments[wire.instrument].type
        hardware = target.hardware[kind]
        outputs = hardware.outputs_for(isinstance(wire, ReadoutWire))
        if isinstance(wire, ReadoutWire) and wire.input not in hardware.inputs:
            yield f"{field}.input", wire.input, f"a {kind} has {list(hardware.inputs)}"
        usable = f"a {kind} can use {list(outputs)}"
        if wire.port not in outputs:
            yield f"{field}.port", wire.port, usable
        output, ports = outputs[wire.port], _ports(hardware, wire)
        if wire.q_port is not None and (len(set(ports)) < 2 or wire.q_port not in outputs):
            rule = f"an IQ mixer needs an lo_ghz and two different ports, and {usable}"
            yield f"{field}.q_port", wire.q_port, rule
        if ports[-1] not in outputs:
            yield f"{field}.port", wire.port, f"an IQ pair takes the next port too, and {usable}"
        if output.tones_only and not isinstance(wire, ReadoutWire):
            yield f"{field}.port", wire.port, "that generator plays only readout tones"
        if not output.allows(wire.lo_ghz):
            yield f"{field}.lo_ghz", wire.lo_ghz, f"must be {_oscillators(output)}"
        paths = 2 if kind.endswith("-RF") else len(ports)
        for key in ("offsets_v", "input_offsets_v"):
            if (offsets := getattr(wire, key, None)) and len(offsets) != paths:
                yield f"{field}.{key}", offsets, f"needs {paths}: one for each of the line's paths"


def _clashes(wiring: Wiring, target: Target) -> Iterator[_Refusal]:
    """Wires that disagree on a port, an oscillator, a sequencer or a setting that they share."""
    firsts: dict[object, tuple[str, Wire]] = {}
    for field, wire in wires_by_field(wiring).items():
        box = wiring.instruments[wire.instrument]
        hardware, bank = target.hardware[box.type], port_of(target, box, wire)[:2]
        ports = _ports(hardware, wire)
        others = [firsts.setdefault((*bank, port), (field, wire)) for port in ports]
        for other_field, other in others:
            if _ports(hardware, other) != ports:
                yield f"{field}.port", wire.port, f"its IQ pair overlaps {other_field}"
        synthesiser = hardware.outputs_for(isinstance(wire, ReadoutWire))[wire.port].synthesiser
        if synthesiser is not None:
            others += [firsts.setdefault(("lo", wire.instrument, synthesiser), (field, wire))]
        for other_field, other in others:
            if other.lo_ghz != wire.lo_ghz:
                rule = f"it shares an oscillator with {other_field}, which has {other.lo_ghz:g}"
                yield f"{field}.lo_ghz", wire.lo_ghz, rule
        if wire.sequencer is not None:
            place = "sequencer", wire.instrument, wire.sequencer
            if (owner := firsts.setdefault(place, (field, wire))[0]) != field:
                yield f"{field}.sequencer", wire.sequencer, f"{owner} has that sequencer"
        for key, port in _shared_settings(wiring, target, wire):
            if (value := getattr(wire, key)) is not None:
                other_field, other = firsts.setdefault((key, port), (field, wire))
                if (theirs := getattr(other, key)) != value:
                    yield f"{field}.{key}", value, f"{other_field} has {theirs!r} for the same port"


def _ports(hardware: Hardware, wire: Wire) -> tuple[int, ...]:
    output = hardware.outputs_for(isinstance(wire, ReadoutWire))[wire.port]
    return output.ports(wire.port, wire.lo_ghz, wire.q_port)


def _oscillators(output: Output) -> str:
    ways = ["0"] * output.direct
    if output.lo_ghz:
        step = f" in steps of {output.lo_step_mhz / 1e3:g}" if output.lo_step_mhz else ""
        ways.append(f"{output.lo_ghz[0]:g} to {output.lo_ghz[1]:g}{step}")
    return " or ".join(ways)
