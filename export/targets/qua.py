"""Quantum Machines: a QUA configuration, and the statements of each element."""

import cmath
import math
from typing import Any

from fockstack.common.errors import CompileError, InputError
from fockstack.export.program import Line, Program, ReadoutLine
from fockstack.export.target import Hardware, Output, OutputGrid, SettingRange, Target
from fockstack.export.targets.qua_config import CYCLE_NS, NewConfig, QuaConfig
from fockstack.export.wiring import Wire

_LONGEST_WAIT = 2**31 - 1
_PHASE_STEPS = 2**16
_LARGEST_FIXED = 8
_FEEDBACK_NS = 250
"""Assumed: only the server's compiler knows, and it refuses a gap under strict timing."""
_PAIR = Output(400, (0.001, 100), direct=True, paired=True)
_MICROWAVE = Output(400, (0.05, 10.5))
_EVERY_MODULE = dict.fromkeys(("envelope", "weights", "marker_margin_ns", "marker_delay_ns"))
_BASEBAND = {
    **_EVERY_MODULE,
    "q_port": None,
    "offsets_v": SettingRange(-0.5, 0.5),
    "input_offsets_v": SettingRange(-0.5, 0.5),
    "correction": SettingRange(-2, 2 - 2**-16),
}


class Qua(Target):
    name, package = "qua", "qm"
    retunes_between = True

    def __init__(self) -> None:
        def module(output: Output, inputs: int, **settings: SettingRange | None) -> Hardware:
            outputs, settings["marker"] = dict.fromkeys(range(1, 9), output), SettingRange(1, 8)
            slots = range(1, 9)
            return Hardware(
                outputs, range(1, inputs + 1), 8, "con{}", 256, slots, settings=settings
            )

        pairs = dict.fromkeys(range(1, 11), _PAIR)
        opx = {
            **_BASEBAND,
            "marker": SettingRange(1, 10),
            "input_gain_db": SettingRange(-12, 20, 1),
        }
        levels = {"power_dbm": SettingRange(-11, 18, 1), "input_gain_db": SettingRange(0, 32, 1)}
        self.hardware = {
            "OPX+": Hardware(pairs, range(1, 2), 9, "con{}", 18, settings=opx),
            "LF-FEM": module(_PAIR, 1, **_BASEBAND, input_gain_db=SettingRange(-3, 29, 1)),
            "MW-FEM": module(_MICROWAVE, 2, **_EVERY_MODULE, **levels),
        }

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        return OutputGrid(CYCLE_NS, 4, 4, 4, 2**24 - 1, 65_000, (256, 16), 1, iq_apart=True)

    def feedback_ns(self, tone: ReadoutLine, program: Program) -> float:
        return _FEEDBACK_NS

    def config(self, lines: list[Line]) -> QuaConfig:
        """The configuration that these lines' pulses are added to."""
        if len({line.instrument.type == "OPX+" for line in lines}) > 1:
            raise CompileError(
                "the lines need both OPX+ and OPX1000 modules, but one program runs on one kind; "
                "wire them all to LF-FEM and MW-FEM modules"
            )
        return NewConfig()

    def render(self, program: Program) -> dict[str, Any]:
        # A result must be measured earlier in the text than the play that depends on it.
        ordered = list(program.lines)
        if program.feedback:
            ordered.sort(key=lambda line: not isinstance(line, ReadoutLine))
        lines = [line for line in ordered if line.segments]
        config, period = self.config(lines), round(program.period_ns / CYCLE_NS)
        names = {line.label: config.add(line) for line in lines}
        config.check_headroom(lines, self, program.limits)
        data = {
            "shots": program.shots,
            "acquisitions": {tone.label: len(tone.starts) for tone in program.tones},
            "elements": {line.label: _statements(line, period, program) for line in lines},
            "names": names,
            "prefix": config.prefix,
            "measurements": config.measurements,
            "boundaries": {
                program.tone(q).label: _boundaries(program, q) for q in program.feedback
            },
            "tunings": {
                line.label: round(line.segments[0].frequency_hz)
                for line in lines
                if _frequencies(line) != {config.frequency_hz(names[line.label])}
                and not isinstance(line, ReadoutLine)
            },
            "restarts": [d.label for d in program.drives if d.segments and program.restarts],
        }
        return {"config.json": config.finish(), "program.json": data, "program.py": self.driver()}


def _frequencies(line: Line) -> set[int]:
    return {round(segment.frequency_hz) for segment in line.segments}


def _boundaries(program: Program, ancilla: str) -> list[list[float]]:
    """The cosine, sine and threshold of each test on I and Q."""
    states = max(program.feedback[ancilla].values())
    found = program.tone(ancilla).wire.boundaries(states)
    for key, (_, threshold) in zip(("threshold", "threshold_f"), found, strict=False):
        if abs(threshold) >= _LARGEST_FIXED:
            raise InputError(
                f"readouts.{ancilla}.{key} is {threshold:g}, but QUA's demodulated results lie "
                f"within ±{_LARGEST_FIXED}; give it in their units (the wiring)"
            )
    return [[math.cos(angle), math.sin(angle), threshold] for angle, threshold in found]


def _statements(line: Line, period: int, program: Program) -> list[list[Any]]:
    """The oscillators run on from shot to shot, so phases are turns of the frame alone."""
    statements: list[list[Any]] = []
    now = frame = 0
    tuned_hz = first_hz = round(line.segments[0].frequency_hz)
    if program.restarts and not isinstance(line, ReadoutLine):
        # A phase reset takes effect at the next pulse, so an empty one marks the start.
        statements, now = [["hold", 0.0, 4]], 4
    for segment in line.segments:
        if round(segment.frequency_hz) != tuned_hz:
            statements.append(["tune", tuned_hz := round(segment.frequency_hz)])
        statements += _waits(segment.start - now)
        now = segment.stop
        if isinstance(line, ReadoutLine):
            statements.append(["measure"])
            continue
        # Rounding the total, not each turn, keeps the 16-bit errors from adding up.
        wanted = round(cmath.phase(segment.amplitude) / (2 * math.pi) * _PHASE_STEPS)
        if change := (wanted - frame) % _PHASE_STEPS:
            statements.append(["turn", change / _PHASE_STEPS])
        frame, size, shape = wanted, round(abs(segment.amplitude), 7), segment.shape
        if segment.when:
            statements.append(
                ["when", [[program.tone(o.ancilla).label, *o[1:]] for o in segment.when]]
            )
        held = ["hold", size, segment.length]
        statements.append(held if shape is None else ["play", size, f"s{shape}"])
    return statements + [["tune", first_hz]] * (tuned_hz != first_hz) + _waits(period - now)


def _waits(cycles: int) -> list[list[Any]]:
    count = -(-cycles // _LONGEST_WAIT)
    return [["wait", (cycles + n) // count] for n in range(count)]
