"""OpenQASM 3 with the OpenPulse grammar, for a back end that plays 1 GS/s."""

import cmath
import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from fockstack.common.arrays import Array, wrapped
from fockstack.export.program import Condition, Line, Program, ReadoutLine
from fockstack.export.segments import phase_gained
from fockstack.export.target import Hardware, Output, OutputGrid, Target
from fockstack.export.tones import resampled
from fockstack.export.wiring import Wire

_PORTS = 10_000
_SAMPLES = 2**20
_RESULT = "complex[float[32]]"
_PORT_WORDS = {"program.qasm": "port", "program.extern.qasm": "extern port"}
"""The specification writes `extern port`, which its own reference parser does not read."""


class _Step(NamedTuple):
    """A statement of the shot, which belongs in a `cal` block or outside any."""

    time_ns: float
    text: str
    in_cal: bool = True


class OpenPulse(Target):
    name, package = "openpulse", "openpulse"
    period_step_ns = 4.0

    def __init__(self) -> None:
        outputs = dict.fromkeys(range(_PORTS), Output(1e5, (0.001, 100), direct=True))
        settings = dict.fromkeys(("envelope", "weights"))
        backend = Hardware(outputs, range(_PORTS), _PORTS, "port", 1, settings=settings)
        self.hardware = {"backend": backend}

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        """The language has no limits; these are a grid and sizes that back ends commonly take."""
        return OutputGrid(4, 4, 4, 4, 2**24, _SAMPLES, (256, 16), 1)

    def feedback_ns(self, tone: ReadoutLine, program: Program) -> float:
        """The language has none, so only the wiring's `latency_ns` can say."""
        return 0

    def render(self, program: Program) -> dict[str, Any]:
        lines = [line for line in program.lines if line.segments]
        ports = [_port(line) for line in lines] + [_input(tone) for tone in program.tones]
        frames = {line.label: (_port(line), line) for line in lines}
        frames |= {f"{tone.label}_in": (_input(tone), tone) for tone in program.tones}
        shapes: dict[str, str] = {}

        def named(shape: Array) -> str:
            return shapes.setdefault(_samples(shape), f"shape{len(shapes)}")

        steps = [_Step(-1, f"barrier {', '.join(frames)};")]
        for line in lines:
            steps += _play(line, [named(shape) for shape in line.shapes], program)
        measures = []
        for qubit, tone in enumerate(program.tones):
            steps += _captures(qubit, tone, program)
            kernel = f"constant(1.0, {4 * tone.length}ns)"
            if tone.wire.weights:
                kernel = named(resampled(tone.wire.weights, 4 * tone.length, 1).conj())
            capture = f"return capture_v1({tone.label}_in, {kernel});"
            measures.append(f"defcal measure ${qubit} -> {_RESULT} {{ {capture} }}")
        declarations = [
            "extern constant(complex[float[64]], duration) -> waveform;",
            "extern scale(waveform, float[64]) -> waveform;",
            f"extern capture_v1(frame, waveform) -> {_RESULT};",
            *(
                f"frame {name} = newframe({port}, {line.segments[0].frequency_hz:.1f}, 0.0);"
                for name, (port, line) in frames.items()
            ),
            *(f"waveform {name} = {samples};" for samples, name in shapes.items()),
        ]
        start = [
            "OPENQASM 3.0;",
            'defcalgrammar "openpulse";',
            "// A Fockstack schedule. Waveforms have one sample a nanosecond, and 1 is full scale.",
            *(
                f"output array[{_RESULT}, {program.shots}, {len(t.starts)}] {t.label}_results;"
                for t in program.tones
            ),
            "cal {",
        ]
        rest = [*(f"  {line}" for line in declarations), "}", *measures]
        rest += [f"for int shot in [0:{program.shots - 1}] {{", *_in_order(steps), "}", ""]
        return {
            name: "\n".join(
                [*start, *(f"  {word} {port};" for port in dict.fromkeys(ports)), *rest]
            )
            for name, word in _PORT_WORDS.items()
        }

    def check(self, folder: Path) -> None:
        import openpulse

        openpulse.parse((folder / "program.qasm").read_text(encoding="utf-8"))


def _port(line: Line) -> str:
    return f"{line.instrument.address}_out{line.wire.port}"


def _input(tone: ReadoutLine) -> str:
    return f"{tone.instrument.address}_in{tone.wire.input}"


def _samples(shape: Array) -> str:
    if not shape.imag.any():
        return "{" + ", ".join(f"{value:.5f}" for value in shape.real) + "}"
    return "{" + ", ".join(f"{value.real:.5f}{value.imag:+.5f}im" for value in shape) + "}"


def _play(line: Line, shapes: list[str], program: Program) -> Iterator[_Step]:
    """Back ends differ on what set_phase and set_frequency keep, so we only shift phases."""
    now_ns, phase, frame = 0, 0.0, line.label
    for segment in line.segments:
        start_ns, length_ns = 4 * segment.start, 4 * segment.length
        if pause_ns := start_ns - now_ns:
            yield _Step(start_ns, f"delay[{pause_ns}ns] {frame};")
        if shift := round(float(wrapped(cmath.phase(segment.amplitude) - phase)), 9):
            yield _Step(start_ns, f"shift_phase({frame}, {shift:.9f});")
        size = f"{abs(segment.amplitude):.7f}"
        waveform = f"constant({size}, {length_ns}ns)"
        if segment.shape is not None:
            waveform = f"scale({shapes[segment.shape]}, {size})"
        play = f"play({frame}, {waveform});"
        if segment.when:
            idle = f"cal {{ delay[{length_ns}ns] {frame}; }}"
            test = _condition(segment.when, program)
            play = f"if ({test}) {{ cal {{ {play} }} }} else {{ {idle} }}"
        yield _Step(start_ns, play, in_cal=not segment.when)
        now_ns, phase = start_ns + length_ns, phase + shift
    if program.restarts and not isinstance(line, ReadoutLine):
        lo_hz = line.wire.sideband * round(1e9 * line.wire.lo_ghz)
        phase += phase_gained(line.segments[0].frequency_hz + lo_hz, program.period_ns)
    if phase:
        yield _Step(math.inf, f"shift_phase({frame}, {float(wrapped(-phase)):.9f});")
    yield _Step(math.inf, f"delay[{round(program.period_ns) - now_ns}ns] {frame};")


def _captures(qubit: int, tone: ReadoutLine, program: Program) -> Iterator[_Step]:
    """Each ancilla is a qubit whose `measure` only listens, on a frame that keeps its own time."""
    now_ns, label = 0, tone.label
    for number, start in enumerate(tone.starts):
        start_ns, result = 4 * (start + tone.flight), f"{label}_results[shot, {number}]"
        if start_ns > now_ns:
            yield _Step(start_ns, f"delay[{start_ns - now_ns}ns] {label}_in;")
        yield _Step(start_ns, f"{result} = measure ${qubit};", in_cal=False)
        states = program.feedback.get(tone.name, {}).get(number, 1)
        for n, (angle, threshold) in enumerate(tone.wire.boundaries(states)):
            along = (
                f"{math.cos(angle):.9f} * real({result}) + {math.sin(angle):.9f} * imag({result})"
            )
            yield _Step(start_ns, f"bool {label}_{number}_{n} = {along} > {threshold!r};", False)
        now_ns = start_ns + 4 * tone.length
    yield _Step(math.inf, f"delay[{round(program.period_ns) - now_ns}ns] {label}_in;")


def _condition(when: Condition, program: Program) -> str:
    """Result n lies beyond the first n boundaries, and not beyond the next."""
    return " && ".join(
        f"{'!' * (n == result)}{program.tone(ancilla).label}_{number}_{n}"
        for ancilla, number, states, result in when
        for n in range(min(result + 1, states - 1))
    )


def _in_order(steps: list[_Step]) -> Iterator[str]:
    for in_cal, run in groupby(sorted(steps, key=lambda s: s.time_ns), key=lambda s: s.in_cal):
        texts = [step.text for step in run]
        yield from (
            f"  {t}" for t in (["cal {", *(f"  {t}" for t in texts), "}"] if in_cal else texts)
        )
