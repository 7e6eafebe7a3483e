"""QICK, on either tProcessor: envelopes for each generator, and one list of timed commands."""

import math
from collections import Counter
from fractions import Fraction
from typing import Any

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.program import Line, Program, ReadoutLine
from fockstack.export.target import (
    SHRINK_ADVICE,
    Hardware,
    Output,
    OutputGrid,
    SettingRange,
    Target,
)
from fockstack.export.targets.qick_board import STAND_INS, BoardLike, Generator, read_board
from fockstack.export.targets.qick_commands import (
    LEAST_CYCLES,
    READ_NS,
    CommandWriter,
    samples_of,
    tests_of,
)
from fockstack.export.targets.tproc import DISPATCH_TICKS, check_processor, decision_ns
from fockstack.export.tones import resampled
from fockstack.export.wiring import ReadoutWire, Wire

_LONGEST_CYCLES = 2**16 - 1
_HIGHEST_MHZ = 10_000
_JOINED_CYCLES = 160
_LARGEST_WEIGHT = 2**15 - 2


class Qick(Target):
    name, package = "qick", "qick"
    mixes = False

    def __init__(
        self, source: BoardLike = STAND_INS[-1], *, long_memory: bool = False, joined: bool = False
    ) -> None:
        """Ancillas get the finest generators, or with `long_memory` those that store the longest.

        If `joined`, pulses that follow closely become one envelope, so the tProc issues fewer.
        """
        self._source, self._joined = source, joined
        self._board, self._description = read_board(source)
        gens, processor = self._board.gens, self._board.tprocs[0]
        self._tick_ns = 1e3 / processor.f_time
        usable = [number for number, gen in enumerate(gens) if gen.usable]
        if not usable:
            raise CompileError(
                "no generator of the board plays complex envelopes with a phase reset"
            )
        usable.sort(key=lambda n: (1 if long_memory else -1) * gens[n].samps_per_clk)
        self._best = gens[usable[0]]
        exact = [gens[number].f_fabric / processor.f_time for number in usable]
        ratios = [Fraction(ratio).limit_denominator(1000) for ratio in exact]
        self._clocks_related = all(abs(a - b) < 1e-9 for a, b in zip(exact, ratios, strict=True))
        # After this many ticks every clock has an edge again, so all shots are alike.
        beat = math.lcm(*(ratio.denominator for ratio in ratios)) if self._clocks_related else 1
        self._reset_spacing = beat * -(-DISPATCH_TICKS // beat)
        self.period_step_ns = beat * self._tick_ns
        self.lead_ns = (len(gens) + 1) * self._reset_spacing * self._tick_ns
        # Readout tones take the last outputs, so the multiplexed generators go there.
        multiplexed = [n for n, gen in enumerate(gens) if gen.n_tones and gen.has_gain]
        outputs = {number: self._output(gens[number]) for number in (*usable, *multiplexed)}
        settings: dict[str, SettingRange | None] = {"envelope": None, "weights": None}
        settings |= {
            "nyquist_zone": SettingRange(1, 2),
            "marker_margin_ns": SettingRange(0, self.lead_ns // 1),
        }
        if processor.output_pins:
            settings["marker"] = SettingRange(0, len(processor.output_pins) - 1)
        inputs = range(len(self._board.readouts))
        box = Hardware(outputs, inputs, 256, "board{}", 1, best_first=True, settings=settings)
        self.hardware = {"QICK": box}

    def _output(self, gen: Generator) -> Output:
        if_mhz, lo_ghz = (
            (gen.f_dds / 2, _HIGHEST_MHZ / 1e3) if gen.has_mixer else (_HIGHEST_MHZ, 100)
        )
        queue = None if self._clocks_related else gen.tproc_ch
        return Output(if_mhz, (0.001, lo_ghz), direct=True, queue=queue, tones_only=not gen.usable)

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        gen = self._board.gens[wire.port]
        return OutputGrid(
            step_ns=1e3 / gen.f_fabric,
            samples=gen.samps_per_clk,
            least=LEAST_CYCLES,
            least_gap=_JOINED_CYCLES if self._joined and not readout else 0,
            longest=_LONGEST_CYCLES,
            memory=gen.maxlen,
            holds_ns=(1000, 100, 40),
            frequency_step_hz=1e6 * gen.f_dds / 2**gen.b_dds,
            retunes=True,
            snaps=True,
            joins_lines=not gen.has_mixer,
        )

    def feedback_ns(self, tone: ReadoutLine, program: Program) -> float:
        tests = tests_of(tone, max(program.feedback[tone.name].values()), self._board)
        return READ_NS + decision_ns(self._board, tests)

    def alternatives(self) -> list[Target]:
        options = ((False, True), (True, False), (True, True))
        return [Qick(self._source, long_memory=long, joined=joined) for long, joined in options]

    def compiler_step_ns(self, wanted_ns: float) -> float:
        cycle_ns = 1e3 / self._best.f_fabric
        # With few enough bits, a schedule's times add up without rounding.
        return round(2**26 * cycle_ns * max(round(wanted_ns / cycle_ns), 1)) / 2**26

    def render(self, program: Program) -> dict[str, Any]:
        generators: dict[int, dict[str, Any]] = {}
        for port in dict.fromkeys(line.wire.port for line in program.lines):
            generators[port] = self._generator([x for x in program.lines if x.wire.port == port])
        readouts = self._readouts(program)
        commands = CommandWriter(self._board, program, self._resets(program)).commands()
        check_processor(self._board, commands, program.limits)
        data = {
            "shots": program.shots,
            "generators": list(generators.values()),
            "readouts": readouts,
            "commands": commands,
        }
        return {"board.json": self._description, "program.json": data, "program.py": self.driver()}

    def _resets(self, program: Program) -> dict[int, int]:
        """The tick at which each drive's generator resets its phase.

        Only simultaneous resets are sure to keep the generators' relative phase. Generators on one
        tProc port must take turns, which is as good only if all clocks have an edge at each turn.
        """
        ticks, users = {}, Counter[int]()
        for number in sorted({drive.wire.port for drive in program.drives}):
            port = self._board.gens[number].tproc_ch
            if users[port] and not self._clocks_related:
                raise CompileError(
                    f"generator {number} shares tProc port {port} with another drive's, so their "
                    "phases cannot be reset at the same tick, and this board's tProc runs on a "
                    "clock of its own; wire the drives to generators on different tProc ports"
                )
            ticks[number] = users[port] * self._reset_spacing
            users[port] += 1
        return ticks

    def _generator(self, lines: list[Line]) -> dict[str, Any]:
        wire, tones = lines[0].wire, [line for line in lines if isinstance(line, ReadoutLine)]
        gen = self._board.gens[wire.port]
        if tones and len(tones) < len(lines):
            raise CompileError(
                f"{tones[0].title} shares generator {wire.port} with a drive, whose phase reset "
                "would scramble the results; give it a generator without one"
            )
        mixer_mhz = 1e3 * wire.lo_ghz if gen.has_mixer else None
        offsets = (x.wire.sideband * s.frequency_hz / 1e6 for x in lines for s in x.segments)
        highest = max((abs(offset + (mixer_mhz or 0)) for offset in offsets), default=0)
        zone = wire.nyquist_zone or (1 if highest < gen.fs / 2 else 2)
        peak = math.floor(gen.maxv * gen.maxv_scale)
        envelopes = {
            f"{line.label}_s{number}": _whole(peak, shape)
            for line in lines
            for number, shape in enumerate(line.shapes)
        }
        entry: dict[str, Any] = {"gen": wire.port, "nqz": zone, "mixer_mhz": mixer_mhz}
        entry["envelopes"] = envelopes
        if tones:
            entry["readout"] = tones[0].wire.input
        if gen.n_tones:
            if len(tones) > gen.n_tones:
                raise CompileError(
                    f"generator {wire.port} has {len(tones)} readouts, but only {gen.n_tones} tones"
                )
            entry["tones"] = [[tone.frequency_hz / 1e6, tone.amplitude] for tone in tones]
        return entry

    def _readouts(self, program: Program) -> dict[str, Any]:
        readouts, require = {}, program.limits.require
        users: dict[int, ReadoutWire] = {}
        for tone in program.tones:
            if users.setdefault(tone.wire.input, tone.wire) is not tone.wire:
                raise CompileError(
                    f"{tone.title} shares input {tone.wire.input} with another, but a QICK "
                    "readout listens at one frequency; give each its own input"
                )
            converter = self._board.readouts[tone.wire.input]
            limit, samples = converter.avg_maxlen - 1, samples_of(tone, self._board)
            require(tone.title, "acquisitions a shot", len(tone.starts), limit, SHRINK_ADVICE)
            weights = None
            if tone.wire.weights:
                remedy = "leave its weights out, or use qick firmware with a weighted buffer"
                limit = converter.wgt_maxlen * converter.has_weights
                require(tone.title, "samples of weights", samples, limit, remedy)
                shape = resampled(tone.wire.weights, samples, 1e3 / converter.f_output)
                weights = _whole(_LARGEST_WEIGHT, shape.conj())
            readouts[tone.label] = {
                "input": tone.wire.input,
                "gen": tone.wire.port,
                "mhz": tone.frequency_hz / 1e6,
                "samples": samples,
                "weights": weights,
            }
        return readouts


def _whole(peak: int, shape: Array) -> list[list[int]]:
    return [(peak * part).round().astype(int).tolist() for part in (shape.real, shape.imag)]
