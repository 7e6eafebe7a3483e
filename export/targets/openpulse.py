"""OpenQASM 3 with the OpenPulse grammar, for a back end that plays 1 GS/s."""

import cmath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fockstack.common.arrays import Array, wrapped
from fockstack.export.program import Line, Program, ReadoutLine
from fockstack.export.target import Hardware, Output, OutputGrid, Target
from fockstack.export.wiring import Wire

_PORTS = 10_000
_SAMPLES = 2**20


class OpenPulse(Target):
    name, package = "openpulse", "openpulse"
    period_step_ns = 4.0

    def __init__(self) -> None:
        outputs = dict.fromkeys(range(_PORTS), Output(1e5, (0.001, 100), direct=True))
        self.hardware = {"backend": Hardware(outputs, range(_PORTS), _PORTS, "port", 1)}

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        """The language has no limits; these are a grid and sizes that back ends commonly take."""
        return OutputGrid(4, 4, 4, 4, 2**24, _SAMPLES, (256, 16), 1)

    def render(self, program: Program) -> dict[str, Any]:
        drives = [drive for drive in program.drives if drive.segments]
        lines: list[Line] = [*drives, *program.tones]
        ports = [_port(line) for line in lines] + [_input(tone) for tone in program.tones]
        frames = {line.label: (_port(line), line) for line in lines}
        frames |= {f"{tone.label}_in": (_input(tone), tone) for tone in program.tones}
        shapes: dict[str, str] = {}
        body = [f"barrier {', '.join(frames)};"]
        for drive in drives:
            names = [shapes.setdefault(_samples(s), f"shape{len(shapes)}") for s in drive.shapes]
            body += _play(drive, names, program)
        for tone in program.tones:
            body += _play(tone, [], program)
        declarations = [
            *(f"port {port};" for port in dict.fromkeys(ports)),
            "extern constant(complex[float[64]], duration) -> waveform;",
            "extern scale(waveform, float[64]) -> waveform;",
            "extern capture_v1(frame, duration) -> complex[float[64]];",
            *(
                f"frame {name} = newframe({port}, {line.segments[0].frequency_hz:.1f}, 0.0);"
                for name, (port, line) in frames.items()
            ),
            *(f"waveform {name} = {samples};" for samples, name in shapes.items()),
        ]
        text = [
            "OPENQASM 3.0;",
            'defcalgrammar "openpulse";',
            "// A Fockstack schedule. Waveforms have one sample a nanosecond, and 1 is full scale.",
            *(
                f"output array[complex[float[64]], {program.shots}, {len(tone.starts)}] "
                f"{tone.label}_results;"
                for tone in program.tones
            ),
            "cal {",
            *(f"  {line}" for line in declarations),
            "}",
            *(
                f"defcal measure ${qubit} -> complex[float[64]] "
                f"{{ return capture_v1({tone.label}_in, {4 * tone.length}ns); }}"
                for qubit, tone in enumerate(program.tones)
            ),
            f"for int shot in [0:{program.shots - 1}] {{",
            "  cal {",
            *(f"    {line}" for line in body),
            "  }",
            *(f"  {line}" for line in _captures(program)),
            "}",
        ]
        return {"program.qasm": "\n".join(text) + "\n"}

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


def _play(line: Line, shapes: list[str], program: Program) -> Iterator[str]:
    """Back ends differ on what set_phase and set_frequency keep, so we only shift phases."""
    now_ns, phase = 0, 0.0
    for start, length, shape, amplitude, _ in line.segments:
        if pause_ns := 4 * start - now_ns:
            yield f"delay[{pause_ns}ns] {line.label};"
        if shift := round(float(wrapped(cmath.phase(amplitude) - phase)), 9):
            yield f"shift_phase({line.label}, {shift:.9f});"
        size = f"{abs(amplitude):.7f}"
        held = f"constant({size}, {4 * length}ns)"
        yield f"play({line.label}, {held if shape is None else f'scale({shapes[shape]}, {size})'});"
        now_ns, phase = 4 * (start + length), phase + shift
    if phase:
        yield f"shift_phase({line.label}, {float(wrapped(-phase)):.9f});"
    yield f"delay[{round(program.period_ns) - now_ns}ns] {line.label};"


def _captures(program: Program) -> Iterator[str]:
    """Each ancilla is a qubit whose `measure` only listens, on a frame that keeps its own time."""
    for qubit, tone in enumerate(program.tones):
        now_ns = 0
        for number, start in enumerate(tone.starts):
            yield f"cal {{ delay[{4 * (start + tone.flight) - now_ns}ns] {tone.label}_in; }}"
            yield f"{tone.label}_results[shot, {number}] = measure ${qubit};"
            now_ns = 4 * (start + tone.flight + tone.length)
        yield f"cal {{ delay[{round(program.period_ns) - now_ns}ns] {tone.label}_in; }}"
