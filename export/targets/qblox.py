"""Qblox: a sequence for each sequencer of a Cluster, and the settings that go with it."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

from fockstack.common.errors import CompileError, warn
from fockstack.export.program import Line, Program, ReadoutLine, TooDenseError
from fockstack.export.target import (
    SHRINK_ADVICE,
    Hardware,
    Output,
    OutputGrid,
    SettingRange,
    Target,
    listed,
)
from fockstack.export.targets import q1asm
from fockstack.export.targets import qblox_triggers as triggers
from fockstack.export.tones import resampled
from fockstack.export.wiring import Wire

_INSTRUCTIONS = {"QCM": 16_384, "QRM": 12_288}
_WAVEFORMS = 1024
_BINS = 131_072
_SAMPLES = 16_384
_SEQUENCERS = 6
_SWITCHES = 3
"""The marker bits that close the output switches of an RF module."""
_EVERY_MODULE = {
    "sequencer": SettingRange(0, _SEQUENCERS - 1),
    "mixer_gain_ratio": SettingRange(0.5, 2),
    "mixer_phase_deg": SettingRange(-45, 45),
    "input_offsets_v": SettingRange(-0.09, 0.09),
    "marker_margin_ns": SettingRange(0, 200),
    "envelope": None,
    "weights": None,
}
_RF = Output(500, (2, 18))
_BASEBAND = Output(500, (0.001, 100), direct=True, iq_mixer=True)


class Qblox(Target):
    name, package = "qblox", "qblox_instruments"
    period_step_ns = 4.0
    branches_apart = True  # A skipped change of frequency would leave the phase unknown.

    def __init__(self) -> None:
        def module(
            output: Output, outputs: int, inputs: int, **own: SettingRange | None
        ) -> Hardware:
            ports, slots = dict.fromkeys(range(outputs), output), range(1, 21)
            settings = {**_EVERY_MODULE, **own}
            return Hardware(ports, range(inputs), 6, "cluster{}", 80, slots, settings=settings)

        rf = {"offsets_v": SettingRange(-0.084, 0.073), "attenuation_db": SettingRange(0, 60, 2)}
        rf["marker"] = SettingRange(2, 3)  # The first two bits are the switches.
        baseband = {"q_port": None, "marker": SettingRange(0, 3)}
        self.hardware = {
            "QCM-RF": module(_RF, 2, 0, **rf),
            "QCM": module(_BASEBAND, 4, 0, **baseband, offsets_v=SettingRange(-2.5, 2.5)),
            "QRM-RF": module(_RF, 1, 1, **rf, input_gain_db=SettingRange(-30, 0, 2)),
            "QRM": module(
                _BASEBAND,
                2,
                1,
                **baseband,
                offsets_v=SettingRange(-0.5, 0.5),
                input_gain_db=SettingRange(-6, 26, 1),
            ),
        }

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        if readout:  # Acquisitions must start 300 ns apart.
            return OutputGrid(4, 4, 75, 0, 2**22 - 1, _SAMPLES, (), 0.25, iq_apart=True)
        # A shape costs the processor 20 ns, and a held step 8.
        return OutputGrid(
            1, 1, 20, 4, 2**40, _SAMPLES, (256, 12), 0.25, retunes=True, iq_apart=True, carrier_at=0
        )

    def feedback_ns(self, tone: ReadoutLine, program: Program) -> float:
        return triggers.LATENCY_NS

    def render(self, program: Program) -> dict[str, Any]:
        files, sequencers = {}, {}
        listeners, firsts = triggers.listeners_of(program), dict[str, str]()
        jobs: list[tuple[str, Line, triggers.Listener | None]] = [
            *((line.label, line, None) for line in program.lines),
            *((f"{x.tone.label}_t{x.boundary}", x.tone, x) for x in listeners),
        ]
        free = _free_sequencers([line for _, line, _ in jobs], program)
        for label, line, listener in jobs:
            entry, first = _settings(line, listener is None), firsts.setdefault(line.title, label)
            if listener is not None:
                events = q1asm.listener_events(listener.tone, listener.numbers)
                entry["settings"] |= listener.settings()
            elif isinstance(line, ReadoutLine):
                events = q1asm.drive_events(line, {})
                q1asm.add_acquisitions(events, line, range(len(line.starts)))
            else:
                conditions, settings = triggers.conditions_of_line(line, listeners)
                events = q1asm.drive_events(line, conditions)
                triggers.add_counter_resets(events, line, program, self)
                entry["settings"] |= settings
            if line.wire.marker is not None and listener is None:
                q1asm.add_marker(events, line, _SWITCHES * line.instrument.type.endswith("RF"))
            files[f"{label}.json"] = _sequence(line, events, program)
            number = line.wire.sequencer if first == label else None
            sequencers[label] = {
                "cluster": line.instrument.address,
                "slot": line.instrument.slot,
                "type": line.instrument.type,
                "sequencer": free[line.wire.instrument].pop(0) if number is None else number,
                **entry,
                "calibrated_as": None if first == label else first,
                "acquisitions": len(line.starts) * (not listener)
                if isinstance(line, ReadoutLine)
                else 0,
            }
        minutes = math.ceil(program.shots * program.period_ns / 6e10) + 1
        data = {"shots": program.shots, "timeout_minutes": minutes, "sequencers": sequencers}
        return {**files, "program.json": data, "program.py": self.driver()}

    def check(self, folder: Path) -> None:
        from fockstack.export.drivers.qblox import check

        if not check(folder):
            warn("the assembler of qblox-instruments cannot run here, so it has checked nothing")


def _free_sequencers(lines: list[Line], program: Program) -> dict[str, list[int]]:
    """For each module, the sequencers that the wiring has not named."""
    free = {}
    for name, count in Counter(line.wire.instrument for line in lines).items():
        remedy = "move some lines to another module in the wiring"
        program.limits.require(name, "sequencers", count, _SEQUENCERS, remedy)
        named = {line.wire.sequencer for line in lines if line.wire.instrument == name}
        free[name] = [number for number in range(_SEQUENCERS) if number not in named]
    return free


def _weights(tone: ReadoutLine, program: Program) -> dict[str, Any]:
    if not tone.wire.weights:
        return {}
    samples, remedy = resampled(tone.wire.weights, 4 * tone.length, 1), "shorten the readout"
    if samples.imag.any():
        raise CompileError(
            f"readouts.{tone.name}.weights are complex, but a qblox sequencer weights I and Q "
            "apart; give real weights, and their phase as angle_rad"
        )
    program.limits.require(tone.title, "samples of weights", len(samples), _SAMPLES, remedy)
    return {"weights": {"data": listed(samples.real), "index": 0}}


def _sequence(line: Line, events: dict[int, q1asm.Event], program: Program) -> dict[str, Any]:
    require, waveforms, weights, bins = program.limits.require, {}, {}, {}
    if isinstance(line, ReadoutLine):
        count = program.shots * sum(e.timed.startswith("acquire") for e in events.values())
        require(line.title, "acquisition bins", count, _BINS, "take fewer shots")
        weights, bins = _weights(line, program), {"results": {"num_bins": count, "index": 0}}
    else:
        require(line.name, "waveforms", 2 * len(line.shapes), _WAVEFORMS, SHRINK_ADVICE)
    for number, shape in enumerate(line.shapes):
        parts = (shape.real, shape.imag) if shape.imag.any() else (shape.real,)
        for index, part in enumerate(parts, 2 * number):
            waveforms[f"w{index}"] = {"data": listed(part), "index": index}
    code = q1asm.assemble(events, program.shots, round(program.period_ns))
    limit = _INSTRUCTIONS[line.instrument.type[:3]]
    require(line.title, "instructions", len(code), limit, SHRINK_ADVICE)
    if (late_ns := q1asm.first_underrun(code)) is not None:
        raise TooDenseError(
            f"{line.title} changes too fast about {late_ns} ns into the shot: a Qblox sequencer "
            "takes 4 ns for each instruction, and would fall behind"
        )
    text = "\n".join(code) + "\n"
    return {"program": text, "waveforms": waveforms, "weights": weights, "acquisitions": bins}


def _settings(line: Line, plays: bool) -> dict[str, Any]:
    """The module's and the sequencer's parameters, and the sequencer's connections.

    What the lab calibrates is set only where the wiring gives it, and otherwise left as it is.
    """
    wire, kind, lo_hz = line.wire, line.instrument.type, round(1e9 * line.wire.lo_ghz)
    is_rf, port = kind.endswith("RF"), wire.port
    ports = [port] if is_rf else _BASEBAND.ports(port, wire.lo_ghz, wire.q_port)
    connections = ["out" + "_".join(map(str, ports))] * plays
    sequencer: dict[str, Any] = {"sync_en": True, "mod_en_awg": True, "nco_freq": 0}
    sequencer["mixer_corr_gain_ratio"] = wire.mixer_gain_ratio
    sequencer["mixer_corr_phase_offset_degree"] = wire.mixer_phase_deg
    offsets = wire.offsets_v or ()
    module: dict[str, Any] = {f"out{n}_offset": v for n, v in zip(ports, offsets, strict=False)}
    if is_rf:
        oscillator = f"out{port}_lo" if kind == "QCM-RF" else "out0_in0_lo"
        module = {f"{oscillator}_freq": lo_hz, f"{oscillator}_en": True}
        module |= {f"out{port}_offset_path{n}": 1e3 * volts for n, volts in enumerate(offsets)}
        module[f"out{port}_att"] = None if wire.attenuation_db is None else int(wire.attenuation_db)
        if wire.marker is None:
            sequencer |= {"marker_ovr_en": True, "marker_ovr_value": _SWITCHES}
    if isinstance(line, ReadoutLine):
        connections.append("in0_1" if len(ports) == 2 else "in0")
        sequencer |= {"demod_en_acq": True, "integration_length_acq": 4 * line.length}
        for n, volts in enumerate(line.wire.input_offsets_v or ()):
            module[f"in0_offset_path{n}" if is_rf else f"in{n}_offset"] = volts
        if (gain_db := line.wire.input_gain_db) is not None and is_rf:
            module["in0_att"] = int(-gain_db)
        elif gain_db is not None:
            module |= {f"in{n}_gain": int(gain_db) for n in range(len(ports))}
    tables = {"module": module, "settings": sequencer}
    given = {k: {p: v for p, v in table.items() if v is not None} for k, table in tables.items()}
    return {**given, "connections": connections}
