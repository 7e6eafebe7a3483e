"""Qblox: a sequence for each sequencer of a Cluster, and the settings that go with it."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

from fockstack.common.errors import CompileError, warn
from fockstack.export.program import Line, Program, ReadoutLine
from fockstack.export.target import SHRINK_ADVICE, Hardware, Output, OutputGrid, Target, listed
from fockstack.export.targets import q1asm
from fockstack.export.wiring import Wire

_INSTRUCTIONS = {"QCM": 16_384, "QRM": 12_288}
_WAVEFORMS = 1024
_BINS = 131_072
_RF = Output(500, (2, 18))
_BASEBAND = Output(500, (0.001, 100), direct=True, iq_mixer=True)


class Qblox(Target):
    name, package = "qblox", "qblox_instruments"
    period_step_ns = 4.0

    def __init__(self) -> None:
        def module(output: Output, outputs: int, inputs: int) -> Hardware:
            ports = dict.fromkeys(range(outputs), output)
            return Hardware(ports, range(inputs), 6, "cluster{}", 80, range(1, 21))

        self.hardware = {
            "QCM-RF": module(_RF, 2, 0),
            "QCM": module(_BASEBAND, 4, 0),
            "QRM-RF": module(_RF, 1, 1),
            "QRM": module(_BASEBAND, 2, 1),
        }

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        if readout:  # Acquisitions must start 300 ns apart.
            return OutputGrid(4, 4, 75, 0, 2**22 - 1, 0, (), 0.25)
        # A shape costs the processor 20 ns, and a held step 8.
        return OutputGrid(1, 1, 20, 4, 2**40, 16_384, (256, 12), 0.25, retunes=True, iq_apart=True)

    def render(self, program: Program) -> dict[str, Any]:
        files: dict[str, Any] = {}
        sequencers = {}
        used: Counter[str] = Counter()
        for line in program.lines:
            files[f"{line.label}.json"] = _sequence(line, program)
            sequencers[line.label] = {
                "cluster": line.instrument.address,
                "slot": line.instrument.slot,
                "type": line.instrument.type,
                "sequencer": used[line.wire.instrument],
                **_settings(line),
                "acquisitions": len(line.starts) if isinstance(line, ReadoutLine) else 0,
            }
            used[line.wire.instrument] += 1
        minutes = math.ceil(program.shots * program.period_ns / 6e10) + 1
        data = {"shots": program.shots, "timeout_minutes": minutes, "sequencers": sequencers}
        return {**files, "program.json": data, "program.py": self.driver()}

    def check(self, folder: Path) -> None:
        from fockstack.export.drivers.qblox import check

        if not check(folder):
            warn("the assembler of qblox-instruments cannot run here, so it has checked nothing")


def _sequence(line: Line, program: Program) -> dict[str, Any]:
    require, waveforms, bins = program.limits.require, {}, {}
    if isinstance(line, ReadoutLine):
        events, count = q1asm.tone_events(line), program.shots * len(line.starts)
        require(line.title, "acquisition bins", count, _BINS, "take fewer shots")
        bins = {"results": {"num_bins": count, "index": 0}}
    else:
        events = q1asm.drive_events(line)
        require(line.name, "waveforms", 2 * len(line.shapes), _WAVEFORMS, SHRINK_ADVICE)
        for number, shape in enumerate(line.shapes):
            parts = (shape.real, shape.imag) if shape.imag.any() else (shape.real,)
            for index, part in enumerate(parts, 2 * number):
                waveforms[f"w{index}"] = {"data": listed(part), "index": index}
    code = q1asm.assemble(events, program.shots, round(program.period_ns))
    limit = _INSTRUCTIONS[line.instrument.type[:3]]
    require(line.title, "instructions", len(code), limit, SHRINK_ADVICE)
    if (late_ns := q1asm.first_underrun(code)) is not None:
        raise CompileError(
            f"{line.title} changes too fast about {late_ns} ns into the shot: a Qblox sequencer "
            "takes 4 ns for each instruction, and would fall behind; compile with a longer step_ns"
        )
    text = "\n".join(code) + "\n"
    return {"program": text, "waveforms": waveforms, "weights": {}, "acquisitions": bins}


def _settings(line: Line) -> dict[str, Any]:
    """Values of the module's and the sequencer's parameters, and the sequencer's connections."""
    port, kind, lo_hz = line.wire.port, line.instrument.type, round(1e9 * line.wire.lo_ghz)
    module: dict[str, Any] = {}
    sequencer: dict[str, Any] = {"sync_en": True, "mod_en_awg": True, "nco_freq": 0}
    paired = lo_hz and not kind.endswith("RF")
    connections = [f"out{port}_{port + 1}" if paired else f"out{port}"]
    if kind.endswith("RF"):
        oscillator = f"out{port}_lo" if kind == "QCM-RF" else "out0_in0_lo"
        module = {f"{oscillator}_freq": lo_hz, f"{oscillator}_en": True}
        sequencer |= {"marker_ovr_en": True, "marker_ovr_value": 3}  # Closes the output switches.
    if isinstance(line, ReadoutLine):
        connections.append("in0_1" if paired else "in0")
        sequencer |= {"demod_en_acq": True, "integration_length_acq": 4 * line.length}
    return {"module": module, "settings": sequencer, "connections": connections}
