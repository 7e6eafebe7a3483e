"""Zurich Instruments: SHFQC signals, and the commands of a LabOne Q experiment."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.errors import CompileError
from fockstack.export.feedback import require_latest
from fockstack.export.program import DriveLine, Line, Program, ReadoutLine, Segment
from fockstack.export.target import (
    SHRINK_ADVICE,
    Hardware,
    Output,
    OutputGrid,
    SettingRange,
    Target,
    listed,
)
from fockstack.export.tones import resampled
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
_WITHOUT_RESETS = ". A circuit compiled with --checks flag or none has no feedback"
_SAME_SAMPLE = 2e-5
_LOCAL_FEEDBACK_NS = 400
_PQSC_FEEDBACK_NS = 800
"""Both are just above what LabOne Q's own timing model leaves before a match."""


class LabOneQ(Target):
    name, package = "laboneq", "laboneq"
    mixes, multiplexes = False, True  # A drive port runs one oscillator at a time.
    period_step_ns = 40.0  # Its compiler makes a shot a whole number of local oscillator cycles.

    def __init__(self, snaps_branches: bool = False) -> None:
        self._snaps = snaps_branches
        drives = {
            port: Output(500, (0.2, 8.4), direct=True, lo_step_mhz=200, synthesiser=port // 2)
            for port in range(6)
        }
        readouts = {0: Output(500, (1, 8.4), lo_step_mhz=200)}
        settings = dict.fromkeys(("signal", "input_signal", "envelope", "weights"))
        settings |= {
            "power_dbm": SettingRange(-30, 10, 5),
            "input_range_dbm": SettingRange(-50, 10, 5),
        }
        settings["marker"] = SettingRange(1, 1)
        box = Hardware(drives, range(1), 22, "dev12{:03}", 18, None, readouts, settings=settings)
        self.hardware = {"SHFQC": box}

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        # Below 32 ns the compiler joins neighbours into new waveforms, which we could not count.
        longest, memory = (2**12, 2 * _LONGEST_INTEGRATION_NS) if readout else (2**15, _SAMPLES)
        grid = OutputGrid(_STEP_NS, 16, 4, 4, longest, memory, (256, 32), 1, joins_lines=True)
        return replace(grid, snaps_branches=self._snaps)

    def alternatives(self) -> list[Target]:
        """On the grid, two conditional plays of one pulse become the same waveform."""
        return [LabOneQ(snaps_branches=True)]

    def feedback_ns(self, tone: ReadoutLine, program: Program) -> float:
        alone = len({line.wire.instrument for line in program.lines}) == 1
        return _LOCAL_FEEDBACK_NS if alone else _PQSC_FEEDBACK_NS

    def compiler_step_ns(self, wanted_ns: float) -> float:
        """Shapes may start on any sample, but only whole steps of the sequencer can be held."""
        return math.ceil(wanted_ns) if wanted_ns < 8 else _STEP_NS * math.ceil(wanted_ns / _STEP_NS)

    def render(self, program: Program) -> dict[str, Any]:
        _check_sharing(program)
        for drive in program.drives:
            require_latest(drive, program, self, of_feedback_only=False)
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
            "discriminates": _discriminates(program),
            "drives": {d.label: _drive(d, program) for d in program.drives if d.segments},
            "readouts": {tone.label: _readout(tone, program) for tone in program.tones},
        }
        return {"program.json": data, "program.py": self.driver()}


def _signal(line: Line) -> dict[str, Any]:
    wire = line.wire
    return {
        "instrument": line.instrument.address,
        "port": wire.port,
        "signal": wire.signal,
        "lo_hz": round(1e9 * wire.lo_ghz),
        "if_hz": line.segments[0].frequency_hz,
        "sideband": wire.sideband,
        "range_dbm": wire.power_dbm,
        "marker": wire.marker is not None,
    }


def _played(shape: Array) -> list[list[float]]:
    """LabOne Q plays s·exp(−i(ωt + φ)), whose real part is that of conj(s)·exp(+i(ωt + φ))."""
    return [listed(shape.real), listed(-shape.imag)]


def _drive(drive: DriveLine, program: Program) -> dict[str, Any]:
    """Phases are increments of the oscillator, since a pulse's own phase makes a new waveform.

    In a match, the shape is the handle of an acquisition, and each result's own shape.
    """
    pulses: list[tuple[Any, ...]] = []
    shapes: dict[bytes, tuple[int, Array]] = {}
    now, phase, only_row = 0, 0.0, list[Array | None]()

    def number(shape: Array) -> int:
        return shapes.setdefault(shape.tobytes(), (len(shapes), shape))[0]

    for block in _blocks(drive):
        first, stop = block[0], max(segment.stop for segment in block)
        increment = round(float(wrapped(cmath.phase(first.amplitude) - phase)), 7)
        size = min(round(abs(first.amplitude), 7), 1)
        shape: object = None
        if first.when:
            outcome = first.when[0]
            tone = program.tone(outcome.ancilla)
            handle, states = f"{tone.label}_{outcome.number}", range(_states(program, tone))
            cases = _cases(drive, block)
            row = [cases.get(min(state, outcome.states - 1)) for state in states]
            _require_same(drive, only_row := only_row or row, row)
            shape = handle, tuple(None if case is None else number(case) for case in only_row)
        elif first.shape is not None:
            shape = number(drive.shapes[first.shape])
        timing = (first.start - now) * _STEP_NS, (stop - first.start) * _STEP_NS
        pulses.append((*timing, shape, size, increment))
        now, phase = stop, phase + increment
    require = program.limits.require
    # The start of a held pulse is a short waveform with an entry of its own.
    entries = len({pulse[2:] for pulse in pulses}) + 1
    require(drive.name, "command table entries", entries, _TABLE_ENTRIES, SHRINK_ADVICE)
    require(drive.name, "instructions", 6 * len(pulses) + 32, _INSTRUCTIONS, SHRINK_ADVICE)
    if any(segment.when for segment in drive.segments):
        samples = sum(len(shape) for _, shape in shapes.values())
        require(drive.name, "samples with its branches", samples, _SAMPLES, SHRINK_ADVICE)
    return {**_signal(drive), "shapes": [_played(s) for _, s in shapes.values()], "pulses": pulses}


def _blocks(drive: DriveLine) -> list[list[Segment]]:
    """Each plain segment alone, and one match for each reading.

    A line can match a reading only once, so the match takes in all between its first and last use.
    """
    last = {s.when[0][:2]: number for number, s in enumerate(drive.segments) if s.when}
    blocks: list[list[Segment]] = []
    until = -1
    for number, segment in enumerate(drive.segments):
        if number > until:
            blocks.append([])
            until = last[segment.when[0][:2]] if segment.when else number
        blocks[-1].append(segment)
        readings = {outcome[:2] for outcome in (*blocks[-1][0].when, *segment.when)}
        if len(readings) > 1:
            raise CompileError(
                f"the plays on {drive.name} depend on {len(readings)} readings together or in "
                "between each other, but laboneq matches one at a time; take them in turn"
            )
    return blocks


def _cases(drive: DriveLine, block: list[Segment]) -> dict[int, Array]:
    """A case is one waveform. Phases count from that of the block's first segment."""
    first, stop = block[0], max(segment.stop for segment in block)
    if 16 * (stop - first.start) > _SAMPLES:
        raise CompileError(
            f"the plays on {drive.name} that depend on one reading span "
            f"{_STEP_NS * (stop - first.start)} ns, but "
            f"laboneq samples a branch whole, and holds {_SAMPLES // 2} ns; shorten them"
        )
    cases: dict[int, Array] = defaultdict(lambda: np.zeros(16 * (stop - first.start), complex))
    for segment in block:
        amplitude = segment.amplitude * cmath.exp(-1j * cmath.phase(first.amplitude))
        shape = 1 if segment.shape is None else drive.shapes[segment.shape]
        part = slice(16 * (segment.start - first.start), 16 * (segment.stop - first.start))
        for result in [o.result for o in segment.when] or range(first.when[0].states):
            cases[result][part] = amplitude * shape
    return {result: samples.round(6) + 0j for result, samples in cases.items()}


def _require_same(drive: DriveLine, first: list[Array | None], other: list[Array | None]) -> None:
    """The compiler gives a line one table of cases for all of its matches."""

    def same(a: Array | None, b: Array | None) -> bool:
        if a is None or b is None:
            return a is b
        return a.shape == b.shape and bool(abs(a - b).max() < _SAME_SAMPLE)

    if len(first) != len(other) or not all(map(same, first, other)):
        raise CompileError(
            f"{drive.name} plays different pulses, or on different results, after different "
            "readings, but laboneq has one set of branches for each line, which may differ only "
            "in phase; use the same conditional pulses each time, 32 ns clear of any others"
            f"{_WITHOUT_RESETS}"
        )


def _discriminates(program: Program) -> bool:
    """A play that depends on three states makes the instrument report states, not I and Q."""
    return any(3 in readings.values() for readings in program.feedback.values())


def _states(program: Program, tone: ReadoutLine) -> int:
    """How many results the instrument itself tells apart, which is 1 if it only integrates."""
    return tone.states if _discriminates(program) else 1 + (tone.name in program.feedback)


def _readout(tone: ReadoutLine, program: Program) -> dict[str, Any]:
    where, require, wire = tone.title, program.limits.require, tone.wire
    require(where, "results", program.shots * len(tone.starts), _RESULTS, "take fewer shots")
    flight_ns, states = tone.flight * _STEP_NS, _states(program, tone)
    require(where, "ns of flight", flight_ns, _LONGEST_FLIGHT_NS, "lower time_of_flight_ns")
    if _is_long(tone) and "LRT" not in (tone.instrument.options or "LRT"):
        remedy = "add the LRT option to the instrument in the wiring, or shorten the readout"
        require(where, "ns of integration", tone.length * _STEP_NS, _LONGEST_INTEGRATION_NS, remedy)
    if _is_long(tone) and (states == 3 or wire.weights):
        remedy = "laboneq has weights and three-state feedback only for shorter readouts"
        remedy += _WITHOUT_RESETS * (states == 3)
        require(where, "ns of integration", tone.length * _STEP_NS, _LONGEST_INTEGRATION_NS, remedy)
    if wire.marker is not None:
        raise CompileError(f"{where} has a marker, but laboneq has markers only on drive ports")
    return {
        **_signal(tone),
        "input_signal": wire.input_signal,
        "input_range_dbm": wire.input_range_dbm,
        "amplitude": tone.amplitude,
        "length_ns": tone.length * _STEP_NS,
        "flight_ns": flight_ns,
        "starts_ns": [start * _STEP_NS for start in tone.starts],
        "envelope": _played(tone.shapes[0]) if tone.shapes else None,
        "weights": _played(resampled(wire.weights, 16 * tone.length, 0.5))
        if wire.weights
        else None,
        "boundaries": wire.boundaries(states),
        "has_threshold": wire.threshold is not None,
    }


def _is_long(tone: ReadoutLine) -> bool:
    return tone.length * _STEP_NS > _LONGEST_INTEGRATION_NS


def _check_sharing(program: Program) -> None:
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
