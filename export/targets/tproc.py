"""What a QICK tProcessor can do in time: its words, its queues, and its sums for feedback."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple

from fockstack.common.errors import CompileError, warn
from fockstack.export.program import LimitChecks, TooDenseError
from fockstack.export.target import SHRINK_ADVICE
from fockstack.export.targets.qick_board import Board

Command = dict[str, Any]
DISPATCH_TICKS = 5
_LONGEST_TICKS = 2**30 - 1
_V1_QUEUE = 16
_V2_NS_PER_WORD = 15
"""Assumed: three cycles of a 200 MHz core."""


class _Cost(NamedTuple):
    """Instructions by how long tProc v1 takes for them, as its firmware's state machine has it."""

    writes: int = 0  # 2 ticks
    outputs: int = 0  # 4 ticks, as for a look-up in memory
    sums: int = 0  # 5 ticks, as for a jump

    @property
    def ticks(self) -> int:
        return 2 * self.writes + 4 * self.outputs + 5 * self.sums


@cache
def whole_direction(angle_rad: float, samples: int) -> tuple[int, int]:
    """Small whole numbers a and b for which a·I + b·Q points most nearly along an angle.

    The tProc adds in 32 bits, and a sample has 16.
    """
    most = min(max(2**15 // samples, 1), 32)
    pairs = (pair for pair in product(range(-most, most + 1), repeat=2) if math.gcd(*pair) == 1)
    turn = cmath.exp(-1j * angle_rad)
    a, b = min(pairs, key=lambda pair: abs(cmath.phase(complex(*pair) * turn)))
    return a, b


def additions(a: int, b: int) -> Iterator[tuple[str, str]]:
    """The steps that take a sum from 0 to a·I + b·Q: it doubles, and gains or loses I or Q."""
    top = max(abs(a), abs(b)).bit_length() - 1
    for bit in range(top, -1, -1):
        if bit < top:
            yield "+", "sum"
        for factor, name in ((a, "i"), (b, "q")):
            if abs(factor) >> bit & 1:
                yield "+" if factor > 0 else "-", name


def check_processor(board: Board, commands: list[Command], limits: LimitChecks) -> None:
    """`commands` has each schedule's in turn, timed from its own start and closed by an "end"."""
    require, processor = limits.require, board.tprocs[0]
    longest = max(command["end"] for command in commands if "end" in command)
    remedy = "shorten the delay or the reset wait"
    require("a shot", "ticks of the tProc", longest, _LONGEST_TICKS, remedy)
    costs = list(_costs(board, commands))
    spare = 16 + 8 * len({n for command in commands for n in command.get("trigger", ())})
    words = sum(map(sum, costs)) + spare
    require("the tProc", "words of program", words, processor.pmem_size, SHRINK_ADVICE)
    parts, ports = 0, defaultdict(list)
    for command in commands:
        parts += "end" in command
        if "gen" in command:
            ports[board.gens[command["gen"]].tproc_ch, parts].append(command)
    close = {
        (one["gen"], other["gen"])
        for queued in ports.values()
        for one, other in pairwise(queued)
        if one["gen"] != other["gen"] and other["t"] - one["t"] < DISPATCH_TICKS
    }
    for first, second in sorted(close):
        warn(
            f"generators {first} and {second} share a tProc port and start pulses together, so "
            "one may be a few cycles late; rewire one of them"
        )
    if processor.version == 2:
        pulses = {str({**c, "t": 0, "when": 0}) for queued in ports.values() for c in queued}
        needed = len(pulses) + len({c["readout"] for c in commands if "readout" in c})
        require("the tProc", "different pulses", needed, processor.wmem_size, SHRINK_ADVICE)
    _check_pace(board, commands, costs)


def decision_ns(board: Board, tests: list[Command]) -> float:
    """At most, from a result at the input to a pulse that is queued because of it."""
    processor = board.tprocs[0]
    if processor.version == 2:
        return (sum(_reading_cost(False, tests)) + 6) * _V2_NS_PER_WORD
    return (_reading_cost(True, tests).ticks + _Cost(8, 2, 5).ticks) * 1e3 / processor.f_time


def _reading_cost(first: bool, tests: list[Command]) -> _Cost:
    steps, count = sum(len(test["steps"]) for test in tests), len(tests)
    return _Cost(4 + 3 * count, 2, steps + 3 * count) if first else _Cost(9 + 6 * count + steps)


def _costs(board: Board, commands: list[Command]) -> Iterator[_Cost]:
    """At most. On the first tProc, a register that already has its value is not written again."""
    first, when = board.tprocs[0].version == 1, None
    held: dict[tuple[int, str], object] = {}
    for command in commands:
        jumps = 0
        if command.get("when") != when or "read" in command:
            held, when = {}, command.get("when")
            jumps = len(when or ())
        if "read" in command:
            yield _reading_cost(first, command["tests"])
        elif "trigger" in command:
            yield _Cost(2 * len(command["trigger"]), 2 * len(command["trigger"]))
        elif "pin" in command:
            yield _Cost(first, 1)
        elif "end" in command or "wait" in command:
            yield _Cost(0, 2 if first else 5)
        elif not first:
            yield _Cost(4 * jumps, 1)
        else:
            registers = _registers(board, command)
            new = [r for key, r in registers.items() if held.get((command["gen"], key)) != r]
            held |= {(command["gen"], key): register for key, register in registers.items()}
            yield _Cost(len(new) + jumps, 1 + jumps, 2 * sum(large for _, large in new) + jumps)


def _registers(board: Board, command: Command) -> dict[str, tuple[object, bool]]:
    """What decides each register of a pulse, and whether it may pass 2³⁰, which takes two sums."""
    gen, mhz = board.gens[command["gen"]], command.get("mhz", 0)
    degrees, gain, shape = (
        command.get("degrees", 0),
        command.get("gain", 0),
        command.get("envelope"),
    )
    mode = command["cycles"], shape is None, "reset" in command
    shared = {"t": (command["t"], False), "mode": (mode, False)}
    if gen.n_tones:
        return {**shared, "mask": (command["tone"], False)}
    if gen.has_mixer:  # Phase and gain are each the upper half of a register.
        halves = {"phase": ((degrees, mhz), degrees > 89.9), "gain": ((gain, shape), gain > 0.49)}
        return {**shared, **halves, "port": (0, False)}
    return {
        **shared,
        "frequency": (mhz, mhz / gen.f_dds % 1 > 0.249),
        "phase": (degrees, abs(degrees) > 89.999),
        "gain": ((gain, shape is None), False),
        **({"address": (shape, False)} if shape else {}),
    }


def _check_pace(board: Board, commands: list[Command], costs: list[_Cost]) -> None:
    """The tProc stalls at a full queue and waits for results, and must still be ahead of time."""
    processor = board.tprocs[0]
    tick_ns, first = 1e3 / processor.f_time, processor.version == 1
    depth = _V1_QUEUE if first else processor.fifo_depth
    queues: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=depth))
    now = waited = -math.inf
    for command, cost in zip(commands, costs, strict=True):
        ticks = cost.ticks if first else sum(cost) * _V2_NS_PER_WORD / tick_ns
        if "end" in command:
            queues.clear()
            now, waited = max(now, command["t"]) - command["end"] + ticks, -math.inf
            continue
        if "wait" in command:
            now = max(now, command["t"]) + ticks
            continue
        if "read" in command:  # Its wait queues behind the triggers.
            waited = now = max(now, command["t"], *list(queues[-1])[-1:] * first) + ticks
            due = command["before"]
        else:
            queue = queues[board.gens[command["gen"]].tproc_ch if "gen" in command else -1]
            now = max(now + ticks, queue[0] if len(queue) == depth else -math.inf)
            queue.append(due := command["t"])
        if now <= due:
            continue
        late = f"the tProc would be {(now - due) * tick_ns:.0f} ns late, {due * tick_ns:.0f} ns in"
        if due - waited < 200:
            raise CompileError(
                f"{late}, since qick's processor stops to wait for a reading that a play depends "
                "on; start the plays after it later, as a larger readout.latency_ns does"
            )
        raise TooDenseError(
            f"{late}: it needs about {ticks * tick_ns:.0f} ns for each pulse; use generators with "
            f"more memory or a tProc v2, or {SHRINK_ADVICE}"
        )
