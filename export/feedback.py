"""Conditional plays: which acquisition each waits for, and whether its result comes in time."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Sequence

from fockstack.common.errors import CompileError
from fockstack.export.lines import readings_of
from fockstack.export.program import DriveLine, Program, RequiredResult, Segment, Usage
from fockstack.export.target import OutputGrid, Target
from fockstack.pulses.schedule import Schedule


def conditions_of(schedules: Sequence[Schedule]) -> list[dict[str, RequiredResult]]:
    """For each schedule, result 0 of each named reading, numbered through the whole shot."""
    numbers: Counter[str] = Counter()
    found: list[dict[str, RequiredResult]] = []
    for schedule in schedules:
        found.append({})
        for read in readings_of(schedule):
            if read.name is not None:
                found[-1][read.name] = RequiredResult(
                    read.acquire, numbers[read.acquire], read.states, 0
                )
            numbers[read.acquire] += 1
    return found


def separate_branches(
    segments: list[Segment], grid: OutputGrid, target: Target
) -> list[list[Segment]]:
    """Where lines on a port add up, give conditional segments further lines until none overlap."""
    if not target.mixes:
        return [segments]

    def clear(first: Segment, second: Segment) -> bool:
        touch = first.stop == second.start
        touch = touch and (first.when == second.when or not target.branches_apart)
        return touch or second.start - first.stop >= grid.least_gap

    layers = [[segment for segment in segments if not segment.when]]
    for segment in (segment for segment in segments if segment.when):
        for layer in layers[target.branches_apart :]:
            place = bisect(layer, segment.start, key=lambda other: other.start)
            if (not place or clear(layer[place - 1], segment)) and (
                place == len(layer) or clear(segment, layer[place])
            ):
                layer.insert(place, segment)
                break
        else:
            layers.append([segment])
    return layers


def check_latency(program: Program, target: Target) -> None:
    """Refuse a conditional pulse that starts before its result can have arrived."""
    for ancilla in program.feedback:
        tone = program.tone(ancilla)
        need_ns = tone.wire.latency_ns
        need_ns = target.feedback_ns(tone, program) if need_ns is None else need_ns
        left_ns, name, number = min(
            (segment.start * drive.grid_ns - tone.integrated_ns(o.number), drive.name, o.number)
            for drive in program.drives
            for segment in drive.segments
            for o in segment.when
            if o.ancilla == ancilla
        )
        if left_ns < need_ns:
            raise CompileError(
                f"a play on {name} depends on the reading {tone.names[number]!r} and starts "
                f"{left_ns:.0f} ns after its integration ends, but {target.name} has a feedback "
                f"latency of {need_ns:.0f} ns; start it {math.ceil(need_ns - left_ns)} ns later, "
                f"as a larger ancillas.{ancilla}.readout.latency_ns in the device does"
            )
        program.limits.usage.append(Usage(tone.title, "ns of latency", need_ns, round(left_ns, 3)))


def require_latest(
    drive: DriveLine, program: Program, target: Target, *, of_feedback_only: bool
) -> None:
    """Refuse a condition on a result that a later acquisition has replaced."""
    for segment in drive.segments:
        for outcome in segment.when:
            tone = program.tone(outcome.ancilla)
            numbers = program.feedback[tone.name] if of_feedback_only else range(len(tone.starts))
            later = next((number for number in numbers if number > outcome.number), None)
            if later is not None and tone.integrated_ns(later) < segment.stop * drive.grid_ns:
                raise CompileError(
                    f"a play on {drive.name} depends on the reading "
                    f"{tone.names[outcome.number]!r}, but {tone.name} has been read again by then, "
                    f"and {target.name} keeps only an ancilla's latest result; play it sooner"
                )
