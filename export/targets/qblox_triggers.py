"""Feedback on Qblox: results travel as triggers, which each sequencer counts until it resets them.

A listener is a further sequencer on a readout's input. It integrates only the acquisitions that
feed a condition, and sends a trigger if the result lies on one side of one boundary.
"""

import math
from collections import Counter
from itertools import pairwise, product
from typing import Any, NamedTuple

from fockstack.common.errors import CompileError
from fockstack.export.feedback import require_latest
from fockstack.export.program import Condition, DriveLine, Program, ReadoutLine
from fockstack.export.target import Target
from fockstack.export.targets.q1asm import Event

LATENCY_NS = 364
_SPACING_NS = 252
_ADDRESSES = 15
_NONE_SET, _ALL_SET = 1, 2


class Listener(NamedTuple):
    """It tests one of a tone's boundaries. If `inverted`, it fires on the near side."""

    tone: ReadoutLine
    boundary: int
    address: int
    inverted: bool
    numbers: list[int]

    def settings(self) -> dict[str, Any]:
        """The instrument turns a result by +rotation, and compares it before any division."""
        angle, threshold = self.tone.wire.boundaries(3)[self.boundary]
        return {
            "thresholded_acq_rotation": math.degrees(-angle) % 360,
            "thresholded_acq_threshold": threshold * self.tone.length * self.tone.grid_ns,
            "thresholded_acq_trigger_address": self.address,
            "thresholded_acq_trigger_invert": self.inverted,
            "thresholded_acq_trigger_en": True,
        }


def listeners_of(program: Program) -> list[Listener]:
    """With three states one listener fires on g and one on f, so that they do not collide."""
    found, counts, ends = [], Counter[str](), []
    for ancilla, readings in program.feedback.items():
        tone, states = program.tone(ancilla), max(readings.values())
        cluster = tone.instrument.address
        ends += [(cluster, tone.integrated_ns(n), repr(tone.names[n])) for n in readings]
        for boundary in range(states - 1):
            counts[cluster] += 1
            numbers = [number for number in readings if readings[number] > boundary + 1]
            inverted = states == 3 and not boundary
            found.append(Listener(tone, boundary, counts[cluster], inverted, numbers))
    for cluster, count in counts.items():
        remedy = "condition plays on fewer ancillas"
        program.limits.require(cluster, "trigger addresses", count, _ADDRESSES, remedy)
    for first, second in pairwise(sorted(ends)):
        if first[0] == second[0] and second[1] - first[1] < _SPACING_NS:
            raise CompileError(
                f"plays depend on the readings {first[2]} and {second[2]}, which end "
                f"{second[1] - first[1]:.0f} ns apart, but the trigger network of qblox carries "
                f"one result every {_SPACING_NS} ns; start one of them later"
            )
    return found


def conditions_of_line(
    drive: DriveLine, listeners: list[Listener]
) -> tuple[dict[Condition, str], dict[str, Any]]:
    """The mask and operator of each condition, and the sequencer's settings that go with them.

    A condition can ask that all of some counters be set, or none. Counters are inverted until
    every condition of the line is of one of those kinds.
    """
    fired: dict[Condition, dict[int, bool]] = {s.when: {} for s in drive.segments if s.when}
    for when, wanted in fired.items():
        for outcome, listener in product(when, listeners):
            tone, boundary = listener.tone, listener.boundary
            if tone.name != outcome.ancilla or boundary > min(outcome.result, outcome.states - 2):
                continue
            if tone.instrument.address != drive.instrument.address:
                raise CompileError(
                    f"a play on {drive.name} depends on {tone.title}, but qblox triggers do not "
                    "leave their Cluster; wire the two to the same one"
                )
            wanted[listener.address] = (boundary < outcome.result) != listener.inverted
    addresses = sorted({address for wanted in fired.values() for address in wanted})
    for flips in product((False, True), repeat=len(addresses)):
        inverted = dict(zip(addresses, flips, strict=True))
        states = {when: {on != inverted[a] for a, on in w.items()} for when, w in fired.items()}
        if all(len(kinds) == 1 for kinds in states.values()):
            masks = {when: sum(1 << (a - 1) for a in wanted) for when, wanted in fired.items()}
            texts = {w: f"{masks[w]},{_ALL_SET if any(states[w]) else _NONE_SET}" for w in fired}
            settings: dict[str, Any] = {f"trigger{a}_count_threshold": 1 for a in addresses}
            return texts, settings | {
                f"trigger{a}_threshold_invert": x for a, x in inverted.items()
            }
    raise CompileError(
        f"the plays on {drive.name} ask for several mixed rows of results, but a qblox sequencer "
        "tests only whether all of some results are set, or none; condition each on one reading"
    )


def add_counter_resets(
    events: dict[int, Event], drive: DriveLine, program: Program, target: Target
) -> None:
    """Clear the counters after the last stale trigger, and before the first that is needed."""
    require_latest(drive, program, target, of_feedback_only=True)
    cleared_ns, busy_until_ns = -math.inf, 0
    for segment in (segment for segment in drive.segments if segment.when):
        stale_ns, needed_ns = 0.0, math.inf
        for outcome in segment.when:
            tone = program.tone(outcome.ancilla)
            needed_ns = min(needed_ns, tone.integrated_ns(outcome.number))
            earlier = [n for n in program.feedback[tone.name] if n < outcome.number]
            stale_ns = max([stale_ns, *(tone.integrated_ns(n) + LATENCY_NS for n in earlier[-1:])])
        if not stale_ns <= cleared_ns <= needed_ns:
            # As early as can be, so that other ancillas' results in between are kept.
            cleared_ns = max(stale_ns, busy_until_ns) + 8
            while any(round(cleared_ns) + near in events for near in range(-3, 4)):
                cleared_ns += 1
            if cleared_ns > needed_ns:
                raise CompileError(
                    f"the conditional plays on {drive.name} interleave with the readings that they "
                    f"depend on, {needed_ns:.0f} ns into the shot, but a qblox sequencer forgets "
                    "all results at once; finish those of one reading before the next ends"
                )
            events[round(cleared_ns)].timed = "latch_rst "
        busy_until_ns = segment.stop
