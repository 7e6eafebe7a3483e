"""Quantum Machines with the lab's own config: we add our pulses, and change none of its entries."""

import copy
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from fockstack.common.errors import CompileError, InputError, warn
from fockstack.common.files.access import PathLike, read_json
from fockstack.common.models import suggestion
from fockstack.devices.model import Device
from fockstack.export.lines import LinesInUse, carrier_hz, readout_hz
from fockstack.export.program import DriveLine, Line
from fockstack.export.target import Hardware, Output
from fockstack.export.targets.qua import Qua
from fockstack.export.targets.qua_config import OURS, QuaConfig
from fockstack.export.wiring import ChannelWire, Instrument, ReadoutWire, Wire, Wiring

ConfigLike = Mapping[str, Any] | PathLike
_NEAR_HZ = 5e6
_WEIGHT_NAMES = (
    ("cos", "sin", "minus_sin"),
    ("iw1", "iw2", "iw3"),
    ("rotated_cos", "rotated_sin", "rotated_minus_sin"),
)
_KIND = "line of the lab's config"


class _Element(NamedTuple):
    """What we need to know of one of the lab's elements. Each port is a path into the config."""

    ports: list[list[Any]]
    lo_hz: float
    if_hz: float
    measures: bool


class LabQua(Qua):
    """Every element is on one stand-in instrument, whose ports are numbered as they are met."""

    def __init__(self, config: ConfigLike) -> None:
        self._source = "the config" if isinstance(config, Mapping) else str(config)
        with _readable(self._source):
            self._data = _without_ours(_plain_data(config))
            self._elements = {
                name: element
                for name in self._data["elements"]
                if (element := _describe(self._data, name))
            }
        self._ports = sorted({str(element.ports) for element in self._elements.values()})
        outputs = dict.fromkeys(range(len(self._ports)), Output(400, (0, 100), direct=True))
        settings = dict.fromkeys(("element", "operation", "weight_names"))
        self.hardware = {_KIND: Hardware(outputs, range(1), 10**6, "lab", 1, settings=settings)}

    def adopt(
        self, wiring: Wiring | None, device: Device, lines: LinesInUse, source: str
    ) -> Wiring:
        """Lines that the wiring leaves out go to the element of their name, or their frequency."""
        channels, readouts = (dict(getattr(wiring, key, {})) for key in ("channels", "readouts"))
        guessed = []
        for name in (name for name in lines.channels if name not in channels):
            carrier = carrier_hz(device, name)
            shifted = carrier + 1e6 * device.channels[name].stark_mhz
            element = self._match(name, [abs(carrier), abs(shifted)], measures=False)
            if element is None and name in device.sidebands:  # It is on its ancilla's line.
                name = device.sidebands[name].ancilla
                element = self._match(name, [carrier_hz(device, name)], measures=False)
            if name not in channels:
                channels[name] = ChannelWire(element=element or self._lacks(f"channels.{name}"))
                guessed.append(f"{name} on {element!r}")
        for name in (name for name in lines.readouts if name not in readouts):
            element = self._match(name, [readout_hz(device, name)], measures=True)
            readouts[name] = ReadoutWire(element=element or self._lacks(f"readouts.{name}"))
            guessed.append(f"the readout of {name} on {element!r}")
        if guessed:
            warn(f"by name or frequency, {', '.join(guessed)}; a wiring file can say otherwise")
        with _readable(self._source):
            channels = {n: self._placed(f"channels.{n}", w, source) for n, w in channels.items()}
            readouts = {n: self._placed(f"readouts.{n}", w, source) for n, w in readouts.items()}
        for name in (name for name in lines.channels if name in channels):
            self._warn_if_apart(name, channels[name], device)
        target = self.name if wiring is None else wiring.target
        boxes = {"lab": Instrument(type=_KIND, address="lab")}
        placed = {"instruments": boxes, "channels": channels, "readouts": readouts}
        return Wiring(version=1, target=target).model_copy(update=placed)

    def tone_ns(self, wire: ReadoutWire) -> float:
        return float(self._pulse(wire.element, wire.operation)["length"])

    def config(self, lines: list[Line]) -> QuaConfig:
        with _readable(self._source):
            return _LabConfig(copy.deepcopy(self._data), self._elements)

    def _match(self, name: str, frequencies_hz: list[float], measures: bool) -> str | None:
        fitting = {n: e for n, e in self._elements.items() if e.measures == measures}
        if name in fitting:
            return name
        misses = {
            n: min(abs(e.lo_hz + e.if_hz - f) for f in frequencies_hz) for n, e in fitting.items()
        }
        near = sorted((miss, n) for n, miss in misses.items() if miss <= _NEAR_HZ)
        if len(near) > 1 and near[1][0] <= 2 * near[0][0]:
            raise InputError(
                f"{near[0][1]!r} and {near[1][1]!r} both have the frequency of {name}; name one as "
                f"its element in a wiring file ({self._source})"
            )
        return near[0][1] if near else None

    def _lacks(self, field: str) -> str:
        raise InputError(
            f"no element has the name of {field}, or is within {_NEAR_HZ / 1e6:g} MHz of it; set "
            f"{field}.element in a wiring file to one of {', '.join(self._elements)} "
            f"({self._source})"
        )

    def _placed(self, field: str, wire: Wire, source: str) -> Any:
        """The wire with the port, the oscillator and the readout that its element has."""
        if wire.element not in self._elements:
            found = "missing" if wire.element is None else repr(wire.element)
            raise InputError(
                f"{field}.element is {found}, but must be one of {', '.join(self._elements)}, the "
                f"elements of {self._source} that can play our pulses"
                f"{suggestion(wire.element or '', self._elements)} ({source})"
            )
        element, entry = self._elements[wire.element], self._data["elements"][wire.element]
        port = self._ports.index(str(element.ports))
        found_here = {"instrument": "lab", "port": port, "lo_ghz": element.lo_hz / 1e9}
        if not isinstance(wire, ReadoutWire):
            return wire.model_copy(update=found_here)
        operations = [
            name
            for name in entry.get("operations", ())
            if element.measures and self._pulse(wire.element, name)["operation"] == "measurement"
        ]
        operation = wire.operation or (operations[0] if len(operations) == 1 else "readout")
        if operation not in operations:
            raise InputError(
                f"{field}.operation is {operation!r}, but the measurements of {wire.element!r} are "
                f"{', '.join(operations) or 'none'} ({source})"
            )
        known = list(self._pulse(wire.element, operation).get("integration_weights", ()))
        count = 2 if len(entry.get("outputs", ())) == 1 else 3
        usual = (names[:count] for names in _WEIGHT_NAMES if set(names[:count]) <= set(known))
        names = wire.weight_names or next(usual, ())
        if len(names) < count or not set(names) <= set(known):
            wanted = ", ".join(("the cosine", "sine", "minus sine")[:count])
            raise InputError(
                f"{field}.weight_names is {list(names) or 'missing'}, but must name {wanted} among "
                f"the weights of {operation!r}: {', '.join(known)} ({source})"
            )
        reading = {"operation": operation, "weight_names": tuple(names)}
        flight = {"time_of_flight_ns": float(entry["time_of_flight"])}
        return wire.model_copy(update=found_here | reading | flight)

    def _pulse(self, element: str | None, operation: str | None) -> Any:
        return self._data["pulses"][self._data["elements"][element]["operations"][operation]]

    def _warn_if_apart(self, name: str, wire: Wire, device: Device) -> None:
        element, ours = self._elements[wire.element or ""], abs(carrier_hz(device, name))
        theirs = element.lo_hz + wire.sideband * element.if_hz
        if name not in device.sidebands and abs(theirs - ours) > _NEAR_HZ / 50:
            warn(
                f"{wire.element!r} is at {theirs / 1e9:.6f} GHz in {self._source}, but {name} is "
                f"at {ours / 1e9:.6f} GHz in the device, where the program plays it; if the config "
                "is right, update the device and compile again"
            )


class _LabConfig(QuaConfig):
    prefix = OURS

    def __init__(self, data: dict[str, Any], elements: Mapping[str, _Element]) -> None:
        super().__init__(data)
        self._elements, self._taken = elements, set[str]()
        self._found = {name: _imperfections(data, name, e) for name, e in elements.items()}

    def add(self, line: Line) -> str:
        name, entries = line.wire.element or "", self._data["elements"]
        if name in self._taken:
            if not isinstance(line, DriveLine):
                raise CompileError(f"{line.title} needs an element of its own, but shares {name!r}")
            # A twin has the same ports and mixer entry, and is retuned by the program.
            left_out = ("operations", "thread", "core")
            twin = {key: value for key, value in entries[name].items() if key not in left_out}
            entries[name := OURS + line.label] = twin
        self._taken.add(name)
        if isinstance(line, DriveLine):
            self._add_drive(line, entries[name])
        else:
            outputs = list(entries[name].get("outputs", ()))
            how = {"operation": line.wire.operation, "weights": line.wire.weight_names}
            self.measurements[line.label] = {**how, "outputs": sorted(outputs)}
        return name

    def imperfections(self, line: Line) -> tuple[list[float], list[float]]:
        # The lab's own readout pulse is its own concern.
        is_drive = isinstance(line, DriveLine)
        return self._found[line.wire.element or ""] if is_drive else ([0], [1, 0, 0, 1])


@contextmanager
def _readable(source: str) -> Iterator[None]:
    """A config is free-form, so whatever is amiss in it shows as a failed look-up."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError) as error:
        cause = f"it lacks the entry {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"not a whole QUA config: {cause} ({source})") from None


def _plain_data(config: ConfigLike) -> Any:
    if isinstance(config, Mapping):
        return json.loads(json.dumps(dict(config), default=lambda array: array.tolist()))
    if os.fspath(config).endswith(".py"):
        raise InputError(
            "a config is never run; save it with json.dump(config, file, default=lambda array: "
            f"array.tolist()), and pass that file ({config})"
        )
    return read_json(config)


def _without_ours(data: Any) -> Any:
    """The config without what an earlier export added to it."""
    for table in ("elements", "pulses", "waveforms", "digital_waveforms"):
        for name in [name for name in data.get(table, ()) if name.startswith(OURS)]:
            del data[table][name]
    for operations in (entry.get("operations", {}) for entry in data["elements"].values()):
        for name in [name for name, pulse in operations.items() if pulse.startswith(OURS)]:
            del operations[name]
    return data


def _output(data: Any, port: list[Any]) -> Any:
    module = data["controllers"][port[0]]
    module = module["fems"][str(port[1])] if len(port) == 3 else module
    return module["analog_outputs"][str(port[-1])]


def _describe(data: Any, name: str) -> _Element | None:
    """None for an element that cannot play our pulses: one that is sticky, or has no oscillator
    of its own."""
    entry = data["elements"][name]
    if "intermediate_frequency" not in entry or "sticky" in entry or "hold_offset" in entry:
        return None
    if "RF_inputs" in entry:
        ((octave, number),) = entry["RF_inputs"].values()
        output = data["octaves"][octave]["RF_outputs"][str(number)]
        lo_hz, ports = output["LO_frequency"], [output.get(f"{x}_connection") for x in "IQ"]
        if None in ports:  # By default, output n of an Octave is fed by ports 2n − 1 and 2n.
            box = data["octaves"][octave]["connectivity"]
            ports = [[*([box] if isinstance(box, str) else box), 2 * number - n] for n in (1, 0)]
    elif "mixInputs" in entry:
        inputs = entry["mixInputs"]
        lo_hz, ports = inputs.get("lo_frequency", 0), [inputs["I"], inputs["Q"]]
    elif "MWInput" in entry:
        port, number = entry["MWInput"]["port"], entry["MWInput"].get("upconverter", 1)
        output, ports = _output(data, port), [[*port, number]]
        lo_hz = output.get("upconverter_frequency")
        lo_hz = lo_hz or output["upconverters"][str(number)]["frequency"]
    elif "singleInput" in entry:
        lo_hz, ports = 0, [entry["singleInput"]["port"]]
    else:
        return None
    measures = any(entry.get(key) for key in ("outputs", "RF_outputs", "MWOutput"))
    return _Element(ports, float(lo_hz), float(entry["intermediate_frequency"]), measures)


def _imperfections(data: Any, name: str, element: _Element) -> tuple[list[float], list[float]]:
    entry, matrix = data["elements"][name], [1.0, 0.0, 0.0, 1.0]
    if "MWInput" in entry:
        return [0.0], matrix
    for row in data.get("mixers", {}).get(entry.get("mixInputs", {}).get("mixer"), ()):
        if (row["lo_frequency"], row["intermediate_frequency"]) == (element.lo_hz, element.if_hz):
            matrix = [float(row["correction"][n]) for n in range(4)]
    return [float(_output(data, port).get("offset", 0)) for port in element.ports], matrix
