"""QICK, on either tProcessor: envelopes for each generator, and one list of timed commands."""

import cmath
import math
from collections import defaultdict, deque
from fractions import Fraction
from itertools import pairwise
from typing import Any

from fockstack.common.errors import CompileError, warn
from fockstack.common.files.access import PathLike
from fockstack.export.program import DriveLine, Line, Program, ReadoutLine, Segment
from fockstack.export.segments import phase_gained
from fockstack.export.target import SHRINK_ADVICE, Hardware, Output, OutputGrid, Target
from fockstack.export.targets.qick_board import STAND_INS, Generator, read_board
from fockstack.export.wiring import ReadoutWire, Wire

_LEAST_CYCLES = 3
_LONGEST_CYCLES = 2**16 - 1
_LONGEST_TICKS = 2**30 - 1
_HIGHEST_MHZ = 10_000
_DISPATCH_TICKS = 5
_TRIGGER_TICKS = 15
_JOINED_CYCLES = 160
_V1_QUEUE = 16
_V1_TICKS_PER_WORD = 6
Command = dict[str, Any]


class Qick(Target):
    name, package = "qick", "qick"
    mixes = False

    def __init__(
        self, source: PathLike = STAND_INS[-1], *, long_memory: bool = False, joined: bool = False
    ) -> None:
        """Ancillas get the finest generators, or with `long_memory` those that store the longest.

        If `joined`, pulses that follow closely become one envelope, so the tProc issues fewer.
        """
        self._source, self._joined = source, joined
        self._board, self._description = read_board(source)
        self._processor = self._board.tprocs[0]
        self._tick_ns = 1e3 / self._processor.f_time
        usable = {n: gen for n, gen in enumerate(self._board.gens) if gen.usable}
        if not usable:
            raise CompileError(
                f"no generator of the board plays complex envelopes with a phase reset ({source})"
            )
        order = sorted(usable, key=lambda n: (1 if long_memory else -1) * usable[n].samps_per_clk)
        self._best = usable[order[0]]
        outputs = {n: self._output(usable[n]) for n in order}
        inputs = range(len(self._board.readouts))
        self.hardware = {"QICK": Hardware(outputs, inputs, 256, "board{}", 1, best_first=True)}
        ratios = (Fraction(g.f_fabric / self._processor.f_time) for g in usable.values())
        # After this many ticks every clock has an edge again, so all shots are alike.
        beat = math.lcm(*(ratio.limit_denominator(1000).denominator for ratio in ratios))
        self._reset_spacing = beat * -(-_DISPATCH_TICKS // beat)
        self.period_step_ns = beat * self._tick_ns
        self.lead_ns = (len(self._board.gens) + 1) * self._reset_spacing * self._tick_ns

    def _output(self, gen: Generator) -> Output:
        if gen.has_mixer:
            return Output(gen.f_dds / 2, (0.001, _HIGHEST_MHZ / 1e3), direct=True)
        return Output(_HIGHEST_MHZ, (0.001, 100), direct=True)

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        gen = self._board.gens[wire.port]
        return OutputGrid(
            step_ns=1e3 / gen.f_fabric,
            samples=gen.samps_per_clk,
            least=_LEAST_CYCLES,
            least_gap=_JOINED_CYCLES if self._joined and not readout else 0,
            longest=_LONGEST_CYCLES,
            memory=gen.maxlen,
            holds_ns=(1000, 100, 40),
            frequency_step_hz=1e6 * gen.f_dds / 2**gen.b_dds,
            retunes=True,
            snaps=True,
        )

    def alternatives(self) -> list[Target]:
        options = ((False, True), (True, False), (True, True))
        return [Qick(self._source, long_memory=long, joined=joined) for long, joined in options]

    def compiler_step_ns(self, wanted_ns: float) -> float:
        cycle_ns = 1e3 / self._best.f_fabric
        # With few enough bits, a schedule's times add up without rounding.
        return round(2**26 * cycle_ns * max(round(wanted_ns / cycle_ns), 1)) / 2**26

    def render(self, program: Program) -> dict[str, Any]:
        generators: dict[int, dict[str, Any]] = {}
        commands: list[Command] = []
        resets = {d.wire.port: d.wire.port * self._reset_spacing for d in program.drives}
        for port, tick in resets.items():
            commands.append({"t": tick, "gen": port, "reset": True, "cycles": _LEAST_CYCLES})
        for line in program.lines:
            entry = generators.setdefault(line.wire.port, self._generator(line))
            if isinstance(line, DriveLine):
                entry["envelopes"] |= self._envelopes(line)
                commands += [self._pulse(line, s, resets[line.wire.port]) for s in line.segments]
            else:
                commands += self._readout_commands(line, resets)
                entry["readout"] = line.wire.input
        commands = _in_order(commands)
        period = round(program.period_ns / self._tick_ns)
        self._check_processor(commands, period, program)
        data = {
            "shots": program.shots,
            "period": period,
            "stop": math.ceil(max(line.stop_ns for line in program.lines) / self._tick_ns),
            "generators": list(generators.values()),
            "readouts": self._readouts(program),
            "commands": commands,
        }
        return {"board.json": self._description, "program.json": data, "program.py": self.driver()}

    def _generator(self, line: Line) -> dict[str, Any]:
        gen = self._board.gens[line.wire.port]
        mixer_mhz = 1e3 * line.wire.lo_ghz if gen.has_mixer else None
        offsets = (line.wire.sideband * segment.frequency_hz / 1e6 for segment in line.segments)
        highest = max((abs(offset + (mixer_mhz or 0)) for offset in offsets), default=0)
        zone = 1 if highest < gen.fs / 2 else 2
        return {"gen": line.wire.port, "nqz": zone, "mixer_mhz": mixer_mhz, "envelopes": {}}

    def _envelopes(self, drive: DriveLine) -> dict[str, Any]:
        gen = self._board.gens[drive.wire.port]
        peak = math.floor(gen.maxv * gen.maxv_scale)
        return {
            f"{drive.label}_s{number}": [
                (peak * part).round().astype(int).tolist() for part in (shape.real, shape.imag)
            ]
            for number, shape in enumerate(drive.shapes)
        }

    def _pulse(self, line: Line, segment: Segment, reset_tick: int) -> Command:
        """A generator's phase is its frequency times the time since its last reset."""
        since_reset = phase_gained(segment.frequency_hz, reset_tick * self._tick_ns)
        phase = cmath.phase(segment.amplitude) + since_reset
        command = {
            "t": round(segment.start * line.grid_ns / self._tick_ns),
            "gen": line.wire.port,
            "mhz": segment.frequency_hz / 1e6,
            "degrees": round(math.degrees(phase), 5) % 360,
            "gain": min(round(abs(segment.amplitude), 7), 1),
        }
        if segment.shape is not None:
            return {**command, "envelope": f"{line.label}_s{segment.shape}"}
        # An envelope comes out at half the size of a constant pulse with the same gain.
        return {**command, "gain": min(abs(segment.amplitude), 1) / 2, "cycles": segment.length}

    def _readout_commands(self, tone: ReadoutLine, resets: dict[int, int]) -> list[Command]:
        if tone.wire.port in resets:
            raise CompileError(
                f"{tone.title} shares generator {tone.wire.port} with a drive, whose phase reset "
                "would scramble the results; give it a generator without one"
            )
        commands = []
        for segment in tone.segments:
            commands.append({**self._pulse(tone, segment, 0), "readout": tone.wire.input})
            arrival_ns = (segment.start + tone.flight) * tone.grid_ns
            commands.append({"t": round(arrival_ns / self._tick_ns), "trigger": [tone.wire.input]})
        return commands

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
            limit = converter.avg_maxlen - 1
            require(tone.title, "acquisitions a shot", len(tone.starts), limit, SHRINK_ADVICE)
            readouts[tone.label] = {
                "input": tone.wire.input,
                "gen": tone.wire.port,
                "mhz": tone.frequency_hz / 1e6,
                "samples": math.floor(tone.length * tone.grid_ns * converter.f_output / 1e3),
            }
        return readouts

    def _check_processor(self, commands: list[Command], period: int, program: Program) -> None:
        require, processor = program.limits.require, self._processor
        remedy = "shorten the delay or the reset wait"
        require("a shot", "ticks of the tProc", period, _LONGEST_TICKS, remedy)
        words = [self._words(command) for command in commands]
        needed = sum(words) + 16 + 8 * len(program.tones)
        require("the tProc", "words of program", needed, processor.pmem_size, SHRINK_ADVICE)
        ports = defaultdict(list)
        for command in commands:
            if "gen" in command:
                ports[self._board.gens[command["gen"]].tproc_ch].append(command)
        for queued in ports.values():
            for one, other in pairwise(queued):
                if one["gen"] != other["gen"] and other["t"] - one["t"] < _DISPATCH_TICKS:
                    warn(
                        f"generators {one['gen']} and {other['gen']} share a tProc port and start "
                        "pulses together, so one may be a few cycles late; rewire one of them"
                    )
        if processor.version == 1:
            self._check_pace(commands, words)
            return
        pulses = {tuple({**c, "t": 0}.items()) for queued in ports.values() for c in queued}
        needed = len(pulses) + len(program.tones)
        require("the tProc", "different pulses", needed, processor.wmem_size, SHRINK_ADVICE)
        # Some firmware drops pulses when a queue is full, so a whole shot must fit in it.
        for port, queued in ports.items():
            require(
                f"tProc port {port}",
                "queued pulses",
                len(queued),
                processor.fifo_depth,
                SHRINK_ADVICE,
            )

    def _words(self, command: Command) -> int:
        """At most. On the first tProc, a register value above 2³⁰ takes three words."""
        if "trigger" in command:
            return 3 * len(command["trigger"])
        if self._processor.version == 2:
            return 1
        gen = self._board.gens[command["gen"]]
        high_phase: bool = command.get("degrees", 0) > 89.9
        if gen.has_mixer:  # Phase and gain are each the upper half of a register.
            return 6 + 2 * high_phase + 2 * bool(command.get("gain", 0) > 0.49)
        return 7 + 2 * high_phase + 2 * bool(command.get("mhz", 0) / gen.f_dds % 1 > 0.249)

    def _check_pace(self, commands: list[Command], words: list[int]) -> None:
        """The first tProc stalls at a full queue, and must still issue each command in time."""
        queues: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_V1_QUEUE))
        now = -math.inf
        for command, size in zip(commands, words, strict=True):
            queue = queues[self._board.gens[command["gen"]].tproc_ch if "gen" in command else -1]
            now += size * _V1_TICKS_PER_WORD
            now = max(now, queue[0]) if len(queue) == _V1_QUEUE else now
            if now > command["t"]:
                raise CompileError(
                    f"the tProc would be {(now - command['t']) * self._tick_ns:.0f} ns late, "
                    f"{command['t'] * self._tick_ns:.0f} ns into the shot: it needs about "
                    f"{size * _V1_TICKS_PER_WORD * self._tick_ns:.0f} ns for each pulse; use "
                    f"generators with more memory or a tProc v2, or {SHRINK_ADVICE}"
                )
            queue.append(command["t"])


def _in_order(commands: list[Command]) -> list[Command]:
    """Triggers that would overlap become one, since they may be bits of one output port."""
    ordered: list[Command] = []
    last: Command = {"t": -math.inf}
    for command in sorted(commands, key=lambda command: command["t"]):
        if "trigger" in command and command["t"] - last["t"] < _TRIGGER_TICKS:
            last["trigger"] += command["trigger"]
            continue
        ordered.append(command)
        last = command if "trigger" in command else last
    return ordered
