"""A sensible wiring for a device: a port for each line, and oscillators that can reach it."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import count

import networkx as nx
import numpy as np

from fockstack.common.errors import CompileError
from fockstack.devices.model import Device
from fockstack.export.carriers import carrier_hz, readout_hz
from fockstack.export.target import SHRINK_ADVICE, Output, Target
from fockstack.export.wiring import ChannelWire, Instrument, ReadoutWire, Wiring

_DETUNING_ROOM_MHZ = 15
_CLEAR_OF_LO_MHZ = 100
_LO_STEP_MHZ = 10


def wire_up(
    device: Device, target: Target, channels: Collection[str], readouts: Collection[str]
) -> Wiring:
    """Coupled modes share an oscillator where they can, and a pump's is the difference of theirs.

    Then the oscillators' own phases cancel in every beamsplitter.
    """
    rack = _Rack(target, device.ancillas)
    coupled = nx.Graph(c.modes for name, c in device.couplers.items() if name in channels)
    clusters = {mode: part for part in nx.connected_components(coupled) for mode in part}
    tones = {}  # First, since inputs are scarcer than outputs.
    for name in (name for name in device.ancillas if name in readouts):
        box, port, lo_ghz = rack.connect(f"the readout of {name}", [readout_hz(device, name)], True)
        tones[name] = ReadoutWire(instrument=box, port=port, lo_ghz=lo_ghz, input=rack.input(box))
    wires: dict[str, ChannelWire] = {}
    for name in (*device.ancillas, *device.modes, *device.couplers):
        if name not in channels:
            continue
        coupled_lines = [name, *(mode for mode in clusters.get(name, ()) if mode in channels)]
        ends = [wires[mode].lo_ghz for mode in device.channels[name].elements if mode in wires]
        wanted = round(abs(ends[0] - ends[1]), 9) if len(ends) == 2 else None
        frequencies = [abs(carrier_hz(device, line)) for line in coupled_lines]
        box, port, lo_ghz = rack.connect(name, frequencies, False, wanted)
        scale = device.full_scale_mhz(name)
        wires[name] = ChannelWire(instrument=box, port=port, lo_ghz=lo_ghz, full_scale_mhz=scale)
    return Wiring(
        version=1, target=target.name, instruments=rack.boxes, channels=wires, readouts=tones
    )


class _Rack:
    def __init__(self, target: Target, ancillas: Collection[str]) -> None:
        self._target, self._ancillas = target, ancillas
        self.boxes: dict[str, Instrument] = {}
        self._taken: set[tuple[str, bool, int]] = set()
        self._oscillators: dict[tuple[str, int], float] = {}
        self._inputs: Counter[str] = Counter()

    def connect(
        self, line: str, frequencies_hz: Sequence[int], readout: bool, wanted: float | None = None
    ) -> tuple[str, int, float]:
        """A port for the first frequency, with an oscillator that suits the others too if any."""
        choices = [(frequencies_hz[:1], wanted)] * (wanted is not None)
        for needed, fixed in (*choices, (frequencies_hz, None), (frequencies_hz[:1], None)):
            for name, box in self._candidates(readout):
                hardware = self._target.hardware[box.type]
                outputs = hardware.outputs_for(readout)
                apart = readout and bool(hardware.readout_outputs)
                from_the_end = hardware.best_first and line not in self._ancillas
                for port, output in list(outputs.items())[:: -1 if from_the_end else 1]:
                    if (name, apart, port) in self._taken:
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
                    self.boxes[name] = box
                    return name, port, lo_ghz
        used = f"{self._inputs.total()} inputs" if readout else f"{len(self._taken)} ports"
        raise CompileError(
            f"{line} needs {'an input, and ' * readout}a port that reaches "
            f"{frequencies_hz[0] / 1e9:g} GHz, but {self._target.name} has none left after {used}; "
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
