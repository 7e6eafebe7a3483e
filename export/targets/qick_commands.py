"""A QICK program as one list of commands, in the order in which the tProc issues them."""

import cmath
import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping

from fockstack.common.errors import CompileError, InputError
from fockstack.export.program import Line, Program, ReadoutLine, Segment, marker_windows
from fockstack.export.segments import ROUNDING, phase_gained
from fockstack.export.targets.qick_board import Board
from fockstack.export.targets.tproc import Command, additions, whole_direction

LEAST_CYCLES = 3
READ_NS = 100
"""Assumed: from the end of an integration until its sums are at the tProc's input."""
_TRIGGER_TICKS = 15
_LARGEST_SAMPLE = 2**15
_FIRST_ADDRESS = 16
"""Where results are kept in data memory, clear of the shot counter."""


def samples_of(tone: ReadoutLine, board: Board) -> int:
    """How many samples an acquisition adds up."""
    return math.floor(tone.length * tone.grid_ns * board.readouts[tone.wire.input].f_output / 1e3)


class CommandWriter:
    """`resets` has the tick at which each drive's generator resets its phase."""

    def __init__(self, board: Board, program: Program, resets: Mapping[int, int]) -> None:
        self._board, self._program, self._resets = board, program, resets
        self._tick_ns = 1e3 / board.tprocs[0].f_time
        readings = [(q, number) for q, numbers in program.feedback.items() for number in numbers]
        self._addresses = {reading: n for n, reading in enumerate(readings, _FIRST_ADDRESS)}

    def commands(self) -> list[Command]:
        """Times count from the start of each schedule, whose last command moves time zero on."""
        program = self._program
        found = [
            {"t": tick, "gen": port, "reset": True, "cycles": LEAST_CYCLES}
            for port, tick in self._resets.items()
        ]
        found += [self._pulse(line, s) for line in program.drives for s in line.segments]
        found += [command for tone in program.tones for command in self._tone(tone)]
        found = _merge_triggers(sorted([*found, *self._pins()], key=lambda command: command["t"]))
        # The tProc stops for a result, so it first issues all that comes before the result's use.
        ordered = [(command["t"], command) for command in found] + list(self._reads(found))
        ordered.sort(key=lambda entry: entry[0])
        starts = [round(t / self._tick_ns) for t in (*program.parts_ns, program.period_ns)]
        parts, stops = defaultdict(list), [0] * len(starts)
        for _, command in ordered:
            part = bisect(starts, command["t"]) - 1
            times = {key: command[key] - starts[part] for key in ("t", "before") if key in command}
            parts[part].append(command | times)
        for line in program.lines:
            flight = line.flight if isinstance(line, ReadoutLine) else 0
            for segment in line.segments:
                stop = math.ceil((segment.stop + flight) * line.grid_ns / self._tick_ns)
                part = bisect(starts, stop - 1) - 1
                stops[part] = max(stops[part], stop - starts[part])
        return [
            command
            for n in range(len(program.parts_ns))
            for command in (
                *self._paced(parts[n]),
                {"t": stops[n], "end": starts[n + 1] - starts[n]},
            )
        ]

    def _paced(self, commands: list[Command]) -> Iterator[Command]:
        """Some tProc v2 firmware drops pulses at a full queue, so wait until half has played."""
        processor, waited = self._board.tprocs[0], -1
        queues: dict[int, list[int]] = defaultdict(list)
        for command in commands:
            if processor.version == 2 and "read" not in command:
                times = queues[
                    self._board.gens[command["gen"]].tproc_ch if "gen" in command else -1
                ]
                if len(times) >= processor.fifo_depth and times[-processor.fifo_depth] >= waited:
                    waited = times[-(processor.fifo_depth // 2)]
                    yield {"t": waited, "wait": True}
                times.append(command["t"])
            yield command

    def _tick(self, line: Line, step: int) -> int:
        """A generator starts on its next cycle, so with a finer tProc clock we round down."""
        ticks = step * line.grid_ns / self._tick_ns
        return math.floor(ticks + ROUNDING) if line.grid_ns > self._tick_ns else round(ticks)

    def _pulse(self, line: Line, segment: Segment) -> Command:
        """A generator's phase is its frequency times the time since its last reset."""
        port, gain = line.wire.port, min(round(abs(segment.amplitude), 7), 1)
        since_reset = phase_gained(segment.frequency_hz, self._resets.get(port, 0) * self._tick_ns)
        degrees = round(math.degrees(cmath.phase(segment.amplitude) + since_reset), 5) % 360
        if self._board.tprocs[0].version == 1 and not self._board.gens[port].has_mixer:
            # Within ±90° a phase takes one quick instruction, and the gain's sign does the rest.
            halves = round(degrees / 180)
            degrees, gain = round(degrees - 180 * halves, 5), gain * (-1) ** halves
        command: Command = {"t": self._tick(line, segment.start), "gen": port}
        command |= {"mhz": segment.frequency_hz / 1e6, "degrees": degrees, "cycles": segment.length}
        if segment.when:
            command["when"] = [
                [self._addresses[o.ancilla, o.number], o.result] for o in segment.when
            ]
        if segment.shape is not None:
            return {**command, "gain": gain, "envelope": f"{line.label}_s{segment.shape}"}
        # An envelope comes out at half the size of a constant pulse with the same gain.
        return {**command, "gain": gain / 2}

    def _tone(self, tone: ReadoutLine) -> Iterator[Command]:
        more = {"readout": tone.wire.input}
        if self._board.gens[tone.wire.port].n_tones:
            sharing = [other for other in self._program.tones if other.wire.port == tone.wire.port]
            more["tone"] = sharing.index(tone)
        for segment in tone.segments:
            yield self._pulse(tone, segment) | more
            arrival_ns = (segment.start + tone.flight) * tone.grid_ns
            yield {"t": round(arrival_ns / self._tick_ns), "trigger": [tone.wire.input]}

    def _pins(self) -> Iterator[Command]:
        processor, lines = self._board.tprocs[0], self._program.lines
        for pin in sorted({line.wire.marker for line in lines if line.wire.marker is not None}):
            if processor.version == 2 and processor.output_pins[pin][0] != "trig":
                raise CompileError(f"marker {pin} is a data pin, but a tProc v2 marks on triggers")
            marked = [line for line in lines if line.wire.marker == pin]
            for start_ns, stop_ns in marker_windows(marked, _TRIGGER_TICKS * self._tick_ns):
                yield {"t": math.floor(start_ns / self._tick_ns), "pin": pin, "high": True}
                yield {"t": math.ceil(stop_ns / self._tick_ns), "pin": pin, "high": False}

    def _reads(self, commands: list[Command]) -> Iterator[tuple[float, Command]]:
        """Each is issued just before its first use, or before the next result replaces it."""
        uses: dict[int, int] = {}
        for command in commands:
            for address, _ in command.get("when", ()):
                uses.setdefault(address, command["t"])
        limits, processor = self._program.limits, self._board.tprocs[0]
        if uses:
            need, remedy = max(uses) + 1, "condition plays on fewer readings"
            limits.require("the tProc", "words of data", need, processor.dmem_size, remedy)
        for (ancilla, number), address in self._addresses.items():
            tone = self._program.tone(ancilla)
            if self._board.readouts[tone.wire.input].tproc_ch < 0:
                raise CompileError(
                    f"a play depends on {tone.title}, but input {tone.wire.input} of this qick "
                    "board does not feed the tProc; wire it to one that does"
                )
            order, before = uses[address] - 0.5, uses[address]
            if number + 1 < len(tone.starts):
                replaced = tone.integrated_ns(number + 1) / self._tick_ns
                order = min(order, replaced - tone.length * tone.grid_ns / self._tick_ns + 1)
                before = min(before, math.floor(replaced))
            ready = math.ceil((tone.integrated_ns(number) + READ_NS) / self._tick_ns)
            tests = tests_of(tone, self._program.feedback[ancilla][number], self._board)
            read = {"t": ready, "read": tone.wire.input, "address": address, "before": before}
            yield order, {**read, "tests": tests}


def tests_of(tone: ReadoutLine, states: int, board: Board) -> list[Command]:
    """The tProc sees sums, where a threshold is for one sample without the input's offset."""
    samples, offset, tests = samples_of(tone, board), board.readouts[tone.wire.input].iq_offset, []
    for angle, threshold in tone.wire.boundaries(states):
        if abs(threshold) > _LARGEST_SAMPLE:
            raise InputError(
                f"readouts.{tone.name} has a threshold of {threshold:g}, but a sample is at most "
                f"{_LARGEST_SAMPLE}; give it per sample, as qick's acquire() takes it (the wiring)"
            )
        a, b = whole_direction(angle, samples)
        bound = math.floor(samples * (threshold * math.hypot(a, b) + offset * (a + b)))
        tests.append({"steps": list(additions(a, b)), "bound": bound})
    return tests


def _merge_triggers(commands: list[Command]) -> list[Command]:
    """Triggers that would overlap become one, since they may be bits of one output port."""
    merged: list[Command] = []
    last: Command = {"t": -math.inf}
    for command in commands:
        if "trigger" in command and command["t"] - last["t"] < _TRIGGER_TICKS:
            last["trigger"] += command["trigger"]
            continue
        merged.append(command)
        last = command if "trigger" in command else last
    return merged
