"""Checks of a wiring against its target's hardware, and of what is sent to each port."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from fockstack.common.errors import CompileError, InputError
from fockstack.common.models import suggestion
from fockstack.export.program import LimitChecks, Line, ReadoutLine
from fockstack.export.target import Output, Target
from fockstack.export.wiring import Instrument, ReadoutWire, Wire, Wiring

Port = tuple[str, bool, int]


def port_of(target: Target, instrument: Instrument, wire: Wire) -> Port:
    """The instrument, whether the port is one of its separate readout outputs, and its number."""
    separate = bool(target.hardware[instrument.type].readout_outputs)
    return wire.instrument, separate and isinstance(wire, ReadoutWire), wire.port


def check_wiring(wiring: Wiring, target: Target, source: str) -> None:
    def refuse(field: str, value: object, rule: str) -> InputError:
        return InputError(f"{field} is {value!r}, but {rule} ({source})")

    if wiring.target != target.name:
        raise refuse("target", wiring.target, f"the export is to {target.name}")
    for name, box in wiring.instruments.items():
        if box.type not in target.hardware:
            known = f"must be one of {', '.join(target.hardware)}"
            hint = suggestion(box.type, target.hardware)
            raise refuse(f"instruments.{name}.type", box.type, known + hint)
        slots = target.hardware[box.type].slots
        if box.slot not in (slots or [None]):
            rule = f"must be {slots[0]} to {slots[-1]}" if slots else f"a {box.type} has no slot"
            raise refuse(f"instruments.{name}.slot", box.slot, rule)
    for kind, number in Counter(box.type for box in wiring.instruments.values()).items():
        if number > (most := target.hardware[kind].most):
            raise refuse(f"the number of {kind} instruments", number, f"the limit is {most}")
    users: dict[Port, tuple[str, Wire]] = {}
    oscillators: dict[tuple[str, int], tuple[str, Wire]] = {}
    wires: dict[str, Wire] = {f"channels.{name}": wire for name, wire in wiring.channels.items()}
    wires |= {f"readouts.{name}": wire for name, wire in wiring.readouts.items()}
    for field, wire in wires.items():
        box = wiring.instruments[wire.instrument]
        hardware = target.hardware[box.type]
        outputs = hardware.outputs_for(isinstance(wire, ReadoutWire))
        if isinstance(wire, ReadoutWire) and wire.input not in hardware.inputs:
            raise refuse(f"{field}.input", wire.input, f"a {box.type} has {list(hardware.inputs)}")
        output = outputs.get(wire.port)
        ports = output.ports(wire.port, wire.lo_ghz) if output else ()
        if output is None or ports[-1] not in outputs:
            pair = "an IQ pair takes the next port too, and " * len(ports[1:])
            raise refuse(f"{field}.port", wire.port, f"{pair}a {box.type} can use {list(outputs)}")
        if not output.allows(wire.lo_ghz):
            raise refuse(f"{field}.lo_ghz", wire.lo_ghz, f"must be {_oscillators(output)}")
        bank = port_of(target, box, wire)[:2]
        others = [users.setdefault((*bank, port), (field, wire)) for port in ports]
        for other_field, other in others:
            if other.port != wire.port:
                raise refuse(f"{field}.port", wire.port, f"its IQ pair overlaps {other_field}")
        if output.synthesiser is not None:
            others += [oscillators.setdefault((wire.instrument, output.synthesiser), (field, wire))]
        for other_field, other in others:
            if other.lo_ghz != wire.lo_ghz:
                rule = f"it shares an oscillator with {other_field}, which has {other.lo_ghz:g}"
                raise refuse(f"{field}.lo_ghz", wire.lo_ghz, rule)


def _oscillators(output: Output) -> str:
    ways = ["0"] * output.direct
    if output.lo_ghz:
        step = f" in steps of {output.lo_step_mhz / 1e3:g}" if output.lo_step_mhz else ""
        ways.append(f"{output.lo_ghz[0]:g} to {output.lo_ghz[1]:g}{step}")
    return " or ".join(ways)


def check_signals(target: Target, lines: Sequence[Line], limits: LimitChecks) -> None:
    """Frequency, amplitude and the number of lines, with lines that share a port added up."""
    sharing = defaultdict(list)
    for line in lines:
        sharing[port_of(target, line.instrument, line.wire)].append(line)
        highest = max((abs(segment.frequency_hz) for segment in line.segments), default=0)
        outputs = target.hardware[line.instrument.type].outputs_for(isinstance(line, ReadoutLine))
        limit = outputs[line.wire.port].if_mhz
        remedy = "move its lo_ghz closer in the wiring"
        limits.require(line.title, "MHz of intermediate frequency", highest / 1e6, limit, remedy)
    boxes = Counter((line.wire.instrument, line.instrument.type) for line in lines)
    for (name, kind), number in boxes.items():
        remedy = "move some to another instrument in the wiring"
        limits.require(name, "lines", number, target.hardware[kind].lines, remedy)
    for group in sharing.values():
        names = " and ".join(line.title for line in group)
        changes = sorted(
            (round(step * line.grid_ns, 6), sign, abs(segment.amplitude))
            for line in group
            for segment in line.segments
            for step, sign in ((segment.start, 1), (segment.start + segment.length, -1))
        )
        playing, level, peak = 0, 0.0, 0.0
        for time_ns, sign, amplitude in changes:
            playing, level = playing + sign, level + sign * amplitude
            peak = max(peak, level)
            if playing > 1 and not target.mixes:
                raise CompileError(
                    f"{names} share a port and play at once, {time_ns:.0f} ns into the shot, but "
                    f"a {target.name} port plays one pulse at a time; give them separate ports"
                )
        remedy = "take out attenuation and raise full_scale_mhz, or compile for a weaker drive"
        limits.require(names, "of full scale", round(peak, 6), 1, remedy)
