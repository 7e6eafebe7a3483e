"""Checks of what is sent to each port: frequency, amplitude and the number of lines."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations, pairwise

from fockstack.common.errors import CompileError
from fockstack.export.ports import port_of
from fockstack.export.program import LimitChecks, Line, ReadoutLine, Segment, compatible
from fockstack.export.target import Target

WEAKER_ADVICE = "take out attenuation and raise full_scale_mhz, or compile for a weaker drive"


def check_signals(target: Target, lines: Sequence[Line], limits: LimitChecks) -> None:
    """Lines that share a port are added up."""
    sharing = defaultdict(list)
    for line in lines:
        sharing[port_of(target, line.instrument, line.wire)].append(line)
    for group in sharing.values():
        line, remedy = (
            max(group, key=lambda x: x.highest_hz),
            "move its lo_ghz closer in the wiring",
        )
        if len({x.name for x in group}) > 1:
            remedy += f", or give {line.title} an entry with a port of its own"
        outputs = target.hardware[line.instrument.type].outputs_for(isinstance(line, ReadoutLine))
        mhz = line.highest_hz / 1e6, outputs[line.wire.port].if_mhz
        limits.require(line.title, "MHz of intermediate frequency", *mhz, remedy)
    boxes = Counter((line.wire.instrument, line.instrument.type) for line in lines)
    for (name, kind), number in boxes.items():
        remedy = "move some to another instrument in the wiring"
        limits.require(name, "lines", number, target.hardware[kind].lines, remedy)
    for group in sharing.values():
        peak = round(port_peak(group, target), 6)
        limits.require(_titles(group), "of full scale", peak, 1, WEAKER_ADVICE)


def port_peak(lines: Sequence[Line], target: Target) -> float:
    """The most that the lines of one port can add up to in any shot, as a share of full scale."""
    waiting = [
        (
            round(segment.start * line.grid_ns, 6),
            round(segment.stop * line.grid_ns, 6),
            line,
            segment,
        )
        for line in lines
        for segment in line.segments
    ]
    waiting.sort(key=lambda entry: -entry[0])
    peak = max((abs(entry[3].amplitude) for entry in waiting), default=0.0)
    playing: list[tuple[float, float, Line, Segment]] = []
    for start_ns, stop_ns in pairwise(sorted({time for entry in waiting for time in entry[:2]})):
        playing = [entry for entry in playing if entry[1] > start_ns]
        while waiting and waiting[-1][0] <= start_ns:
            playing.append(waiting.pop())
        if not any(compatible(a[3].when, b[3].when) for a, b in combinations(playing, 2)):
            continue
        if not target.mixes and not (target.multiplexes and isinstance(lines[0], ReadoutLine)):
            raise CompileError(
                f"{_titles(lines)} share a port and play at once, {start_ns:.0f} ns into the shot, "
                f"but that {target.name} port plays one pulse at a time; give them separate ports"
            )
        levels = [(s.when, _peak_between(line, s, start_ns, stop_ns)) for *_, line, s in playing]
        for when, _ in levels:
            peak = max(peak, sum(level for other, level in levels if compatible(when, other)))
    return peak


def _peak_between(line: Line, segment: Segment, start_ns: float, stop_ns: float) -> float:
    if segment.shape is None:
        return abs(segment.amplitude)
    shape = line.shapes[segment.shape]
    per_step = len(shape) / segment.length
    first, last = (per_step * (time / line.grid_ns - segment.start) for time in (start_ns, stop_ns))
    inside = shape[math.floor(first + 1e-3) : math.ceil(last - 1e-3)]
    return float(abs(segment.amplitude) * abs(inside).max(initial=0))


def _titles(lines: Sequence[Line]) -> str:
    return " and ".join(dict.fromkeys(line.title for line in lines))
