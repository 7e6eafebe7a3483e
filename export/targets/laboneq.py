"""Zurich Instruments: SHFQC signals, and the commands of a LabOne Q experiment."""

import cmath
import math
from collections import defaultdict
from typing import Any

from fockstack.common.arrays import wrapped
from fockstack.common.errors import CompileError
from fockstack.export.program import DriveLine, Line, Program, ReadoutLine
from fockstack.export.target import SHRINK_ADVICE, Hardware, Output, OutputGrid, Target, listed
from fockstack.export.wiring import Wire

_STEP_NS = 8
_RESET_NS = 80
"""What LabOne Q adds to each shot to reset the oscillators."""
_LONGEST_INTEGRATION_NS = 2048
_LONGEST_FLIGHT_NS = 1016
_SAMPLES = 98_304 - 64  # Held pulses share one short waveform.
_TABLE_ENTRIES = 4096
_INSTRUCTIONS = 32_768
_RESULTS = 2**19


class LabOneQ(Target):
    name, package = "laboneq", "laboneq"
    period_step_ns = 40.0  # Its compiler makes a shot a whole number of local oscillator cycles.

    def __init__(self) -> None:
        drives = {
            port: Output(500, (0.2, 8.4), direct=True, lo_step_mhz=200, synthesiser=port // 2)
            for port in range(6)
        }
        readouts = {0: Output(500, (1, 8.4), lo_step_mhz=200)}
        self.hardware = {"SHFQC": Hardware(drives, range(1), 22, "dev12{:03}", 18, None, readouts)}

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        # Below 32 ns the compiler joins neighbours into new waveforms, which we could not count.
        return OutputGrid(_STEP_NS, 16, 4, 4, 2**12 if readout else 2**15, _SAMPLES, (256, 32), 1)

    def compiler_step_ns(self, wanted_ns: float) -> float:
        """Shapes may start on any sample, but only whole steps of the sequencer can be held."""
        return math.ceil(wanted_ns) if wanted_ns < 8 else _STEP_NS * math.ceil(wanted_ns / _STEP_NS)

    def render(self, program: Program) -> dict[str, Any]:
        _check_sharing(program)
        long = {t.wire.instrument for t in program.tones if _is_long(t)}
        instruments = {
            line.instrument.address: line.instrument.options
            or "SHFQC/QC6CH" + "/LRT" * (line.wire.instrument in long)
            for line in program.lines
        }
        data = {
            "shots": program.shots,
            "period_ns": program.period_ns - _RESET_NS,
            "instruments": instruments,
            "drives": {d.label: _drive(d, program) for d in program.drives if d.segments},
            "readouts": {tone.label: _readout(tone, program) for tone in program.tones},
        }
        return {"program.json": data, "program.py": self.driver()}


def _signal(line: Line) -> dict[str, Any]:
    return {
        "instrument": line.instrument.address,
        "port": line.wire.port,
        "lo_hz": round(1e9 * line.wire.lo_ghz),
        "if_hz": line.segments[0].frequency_hz,
    }


def _drive(drive: DriveLine, program: Program) -> dict[str, Any]:
    """Phases are increments of the oscillator, since a pulse's own phase makes a new waveform."""
    pulses, now, phase = [], 0, 0.0
    for start, length, shape, amplitude, _ in drive.segments:
        increment = round(float(wrapped(cmath.phase(amplitude) - phase)), 7)
        size = min(round(abs(amplitude), 7), 1)
        pulses.append(((start - now) * _STEP_NS, length * _STEP_NS, shape, size, increment))
        now, phase = start + length, phase + increment
    require = program.limits.require
    # The start of a held pulse is a short waveform with an entry of its own.
    entries = len({pulse[2:] for pulse in pulses}) + 1
    require(drive.name, "command table entries", entries, _TABLE_ENTRIES, SHRINK_ADVICE)
    require(drive.name, "instructions", 6 * len(pulses) + 32, _INSTRUCTIONS, SHRINK_ADVICE)
    # LabOne Q plays s·exp(−i(ωt + φ)), whose real part is that of conj(s)·exp(+i(ωt + φ)).
    shapes = [[listed(shape.real), listed(-shape.imag)] for shape in drive.shapes]
    return {**_signal(drive), "shapes": shapes, "pulses": pulses}


def _readout(tone: ReadoutLine, program: Program) -> dict[str, Any]:
    where, require = tone.title, program.limits.require
    require(where, "results", program.shots * len(tone.starts), _RESULTS, "take fewer shots")
    flight_ns = tone.flight * _STEP_NS
    require(where, "ns of flight", flight_ns, _LONGEST_FLIGHT_NS, "lower time_of_flight_ns")
    if _is_long(tone) and "LRT" not in (tone.instrument.options or "LRT"):
        remedy = "add the LRT option to the instrument in the wiring, or shorten the readout"
        require(where, "ns of integration", tone.length * _STEP_NS, _LONGEST_INTEGRATION_NS, remedy)
    return {
        **_signal(tone),
        "amplitude": tone.amplitude,
        "length_ns": tone.length * _STEP_NS,
        "flight_ns": flight_ns,
        "starts_ns": [start * _STEP_NS for start in tone.starts],
    }


def _is_long(tone: ReadoutLine) -> bool:
    return tone.length * _STEP_NS > _LONGEST_INTEGRATION_NS


def _check_sharing(program: Program) -> None:
    ports: dict[tuple[str, int], str] = {}
    for drive in program.drives:
        first = ports.setdefault((drive.wire.instrument, drive.wire.port), drive.name)
        if first != drive.name:
            raise CompileError(
                f"{first} and {drive.name} share a port, but an SHFQC drive port runs one "
                "oscillator at a time; give them separate ports"
            )
    windows: dict[str, list[tuple[int, ReadoutLine]]] = defaultdict(list)
    for tone in program.tones:
        for start in tone.starts:
            for other_start, other in windows[tone.wire.instrument]:
                if 0 < abs(start - other_start) < max(tone.length, other.length):
                    raise CompileError(
                        f"the readouts of {other.name} and {tone.name} share a port and overlap, "
                        "but on an SHFQC they must start together; give them separate instruments"
                    )
        windows[tone.wire.instrument] += [(start, tone) for start in tone.starts]
