"""A sensible wiring for a device: a port for each line, and oscillators that can reach it."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import count

import networkx as nx
import numpy as np

from fockstack.common.errors import CompileError
from fockstack.devices.model import Device
from fockstack.export.lines import LinesInUse, carrier_hz, readout_hz
from fockstack.export.target import SHRINK_ADVICE, Output, Target
from fockstack.export.wiring import ChannelWire, Instrument, ReadoutWire, Wiring

_DETUNING_ROOM_MHZ = 15
_CLEAR_OF_LO_MHZ = 100
_LO_STEP_MHZ = 10
_Place = tuple[str, int, float]
"""An instrument, its port, and the local oscillator in GHz."""


def wire_up(device: Device, target: Target, lines: LinesInUse, share: bool = True) -> Wiring:
    """Coupled modes share an oscillator where they can, and a pump's follows from its elements'.

    Then the oscillators' own phases cancel in every beamsplitter. With `share`, a sideband is on
    its ancilla's port wherever one oscillator reaches both.
    """
    rack, channels = _Rack(target, device.ancillas), set(lines.channels)
    coupled = nx.Graph(c.modes for name, c in device.couplers.items() if name in channels)
    clusters = {mode: part for part in nx.connected_components(coupled) for mode in part}
    tones = {}  # First, since inputs are scarcer than outputs.
    for name in (name for name in device.ancillas if name in lines.readouts):
        needs = [[readout_hz(device, name)]]
        box, port, lo_ghz = rack.connect(f"the readout of {name}", needs, True)
        tones[name] = ReadoutWire(instrument=box, port=port, lo_ghz=lo_ghz, input=rack.input(box))
    wires: dict[str, ChannelWire] = {}
    for name in (*device.ancillas, *device.modes, *device.couplers, *device.sidebands):
        if name not in channels:
            continue
        own, channel = _frequencies_hz(device, name), device.channels[name]
        others = list(clusters.get(name, ()))
        if share:
            others += [n for n, s in device.sidebands.items() if s.ancilla == name]
        beside = [f for line in others if line in channels for f in _frequencies_hz(device, line)]
        los = {element: wires[element].lo_ghz for element in channel.elements if element in wires}
        wanted = round(abs(channel.shift(los)), 9) if len(los) == 2 else None
        ancilla = wires.get(channel.elements[0]) if share and name in device.sidebands else None
        if not (place := rack.beside(ancilla, own)):
            try:
                place = rack.connect(name, [own + beside, own, own[:1]], False, wanted)
            except CompileError:
                # Couplers of one mode never play together, so they can take turns on a port.
                ends = set(channel.elements) if name in device.couplers else set()
                rivals = (n for n, c in device.couplers.items() if ends.intersection(c.modes))
                places = (rack.beside(wires.get(rival), own) for rival in rivals)
                if not (place := next(filter(None, places), None)):
                    raise
        box, port, lo_ghz = place
        scale = channel.full_scale_mhz
        wires[name] = ChannelWire(instrument=box, port=port, lo_ghz=lo_ghz, full_scale_mhz=scale)
    return Wiring(
        version=1, target=target.name, instruments=rack.boxes, channels=wires, readouts=tones
    )


def _frequencies_hz(device: Device, name: str) -> list[int]:
    """A channel's carrier, and how far from it the pulses of sideband gates go."""
    carrier = carrier_hz(device, name)
    shifts_mhz = [0.0, device.channels[name].stark_mhz]
    if any(sideband.ancilla == name for sideband in device.sidebands.values()):
        shifts_mhz.append(device.ancillas[name].anharmonicity_mhz)
    return [abs(carrier + round(1e6 * shift)) for shift in shifts_mhz]


class _Rack:
    def __init__(self, target: Target, ancillas: Collection[str]) -> None:
        self._target, self._ancillas = target, ancillas
        self.boxes: dict[str, Instrument] = {}
        self._taken: set[tuple[str, bool, int]] = set()
        self._oscillators: dict[tuple[str, int], float] = {}
        self._queues: set[tuple[str, int]] = set()
        self._inputs: Counter[str] = Counter()

    def beside(self, wire: ChannelWire | None, frequencies_hz: Sequence[int]) -> _Place | None:
        """The port of another line, if its oscillator reaches these frequencies too."""
        if wire is None:
            return None
        output = self._target.hardware[self.boxes[wire.instrument].type].outputs[wire.port]
        if _oscillator(output, frequencies_hz, wire.lo_ghz) is None:
            return None
        return wire.instrument, wire.port, wire.lo_ghz

    def connect(
        self, line: str, needs: Sequence[Sequence[int]], readout: bool, wanted: float | None = None
    ) -> _Place:
        """A free port whose oscillator reaches the first set of frequencies that it can."""
        choices: list[tuple[Sequence[int], float | None]] = [(needed, None) for needed in needs]
        for needed, fixed in [(needs[0], wanted)] * (wanted is not None) + choices:
            for name, box in self._candidates(readout):
                hardware = self._target.hardware[box.type]
                outputs = hardware.outputs_for(readout)
                apart = readout and bool(hardware.readout_outputs)
                from_the_end = hardware.best_first and line not in self._ancillas
                for port, output in list(outputs.items())[:: -1 if from_the_end else 1]:
                    if (name, apart, port) in self._taken or (output.tones_only and not readout):
                        continue
                    if not readout and (name, output.queue) in self._queues:
                        continue
                    if (lo_ghz := _oscillator(output, needed, fixed)) is None:
                        continue
                    ports = output.ports(port, lo_ghz)
                    if any(p not in outputs or (name, apart, p) in self._taken for p in ports):
                        continue
                    if (shared := output.synthesiser) is not None and (
                        self._oscillators.setdefault((name, shared), lo_ghz) != lo_ghz
                    ):
                        continue
                    self._taken.update((name, apart, p) for p in ports)
                    if output.queue is not None and not readout:
                        self._queues.add((name, output.queue))
                    self.boxes[name] = box
                    return name, port, lo_ghz
        used = f"{self._inputs.total()} inputs" if readout else f"{len(self._taken)} ports"
        raise CompileError(
            f"{line} needs {'an input, and ' * readout}a port that reaches "
            f"{needs[0][0] / 1e9:g} GHz, but {self._target.name} has none left after {used}; "
            f"let lines share ports in a wiring file, or {SHRINK_ADVICE}"
        )

    def input(self, name: str) -> int:
        self._inputs[name] += 1
        return self._target.hardware[self.boxes[name].type].inputs[self._inputs[name] - 1]

    def _candidates(self, readout: bool) -> Iterator[tuple[str, Instrument]]:
        """For each type in turn: the instruments that there are, and then one more."""
        for kind, hardware in self._target.hardware.items():
            boxes = {name: box for name, box in self.boxes.items() if box.type == kind}
            if len(boxes) < hardware.most:
                boxes[f"{kind.lower().replace('+', '')}-{len(boxes) + 1}"] = self._new(kind)
            for name, box in boxes.items():
                if not readout or self._inputs[name] < len(hardware.inputs):
                    yield name, box

    def _new(self, kind: str) -> Instrument:
        hardware = self._target.hardware[kind]
        used = {(box.address, box.slot) for box in self.boxes.values()}
        slots: Sequence[int | None] = hardware.slots or [None]
        places = ((hardware.address.format(n), slot) for n in count(1) for slot in slots)
        address, slot = next(place for place in places if place not in used)
        return Instrument(type=kind, address=address, slot=slot)


def _oscillator(output: Output, frequencies_hz: Sequence[int], fixed: float | None) -> float | None:
    """The local oscillator in GHz, or None if none reaches every frequency.

    It is 0 where the port needs no mixer. Otherwise it stays clear of the lines, so that its
    leakage drives nothing.
    """
    lines_mhz, reach = np.array(frequencies_hz) / 1e6, output.if_mhz - _DETUNING_ROOM_MHZ
    options = [fixed] if fixed is not None else [0.0]
    if fixed is None and output.lo_ghz and not (output.direct and lines_mhz.max() <= reach):
        step = output.lo_step_mhz or _LO_STEP_MHZ
        steps = np.arange((lines_mhz.max() - reach) // step, (lines_mhz.min() + reach) // step + 1)
        options = [round(float(n * step / 1e3), 9) for n in steps]
    ranked = []
    for lo_ghz in filter(output.allows, options):
        offsets = abs(lines_mhz - 1e3 * lo_ghz)
        if offsets.max() <= reach:
            ranked.append((-min(offsets.min(), _CLEAR_OF_LO_MHZ), offsets.max(), lo_ghz))
    return min(ranked)[2] if ranked else None
