"""A QUA configuration: our pulses in it, and a whole new one made from a wiring."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from itertools import groupby, product
from typing import Any

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.program import DriveLine, LimitChecks, Line, ReadoutLine
from fockstack.export.signals import WEAKER_ADVICE, port_peak
from fockstack.export.target import Target, listed
from fockstack.export.tones import resampled

CYCLE_NS = 4
OURS = "fockstack_"
"""How the names of our drive pulses begin, so that the next export can tell them from the lab's."""
VOLTS = 0.5 - 2**-16
_LEAST_FLIGHT = 7
_BANDS_GHZ = {1: (0.05, 5.5), 2: (4.5, 7.5), 3: (6.5, 10.5)}
_POWER_DBM = -11


class QuaConfig(ABC):
    """`prefix` begins the names of our operations, and `measurements` says how to read a line."""

    prefix = ""

    def __init__(self, data: dict[str, Any]) -> None:
        self._data = data
        self.measurements: dict[str, dict[str, Any]] = {}

    @abstractmethod
    def add(self, line: Line) -> str:
        """Give the line an element with its pulses, and return the element's name."""

    @abstractmethod
    def imperfections(self, line: Line) -> tuple[list[float], list[float]]:
        """The DC offsets of the line's ports in volts, and its mixer's correction matrix."""

    def finish(self) -> dict[str, Any]:
        return self._data

    def frequency_hz(self, element: str) -> float:
        """The intermediate frequency that an element starts with."""
        return float(self._data["elements"][element].get("intermediate_frequency", 0))

    def check_headroom(self, lines: list[Line], target: Target, limits: LimitChecks) -> None:
        """A correction and an offset take their share of a port's range, which wraps beyond it."""
        ports = defaultdict(list)
        for line in lines:
            ports[line.wire.instrument, line.wire.port].append(line)
        for group in ports.values():
            offsets, matrices = zip(*map(self.imperfections, group), strict=True)
            offset = max(abs(volts) for pair in offsets for volts in pair)
            gain = max(math.hypot(*row) for m in matrices for row in (m[:2], m[2:]))
            if (offset, gain) != (0, 1):
                need = round(gain * port_peak(group, target) + offset / VOLTS, 6)
                what = "of full scale with its mixer's correction"
                limits.require(group[0].title, what, need, 1, WEAKER_ADVICE)

    def _add_drive(self, line: DriveLine, element: dict[str, Any]) -> None:
        operations = element.setdefault("operations", {})
        shapes = {f"s{number}": shape for number, shape in enumerate(line.shapes)}
        for name, shape in {"hold": np.ones(16), **shapes}.items():
            key = operations[self.prefix + name] = f"{OURS}{line.label}_{name}"
            self._add_pulse(key, element, shape, len(shape), constant=name == "hold")
            if element.get("digitalInputs"):  # The lab's switches open for our pulses too.
                self._data.setdefault("digital_waveforms", {})[f"{OURS}on"] = {"samples": [(1, 0)]}
                self._data["pulses"][key]["digital_marker"] = f"{OURS}on"

    def _add_pulse(
        self, key: str, element: dict[str, Any], shape: Array, length_ns: int, constant: bool
    ) -> None:
        samples = shape * VOLTS * (2 if "MWInput" in element else 1)
        parts = {"I": samples.real, "Q": samples.imag}
        if "singleInput" in element:
            if samples.imag.any():
                raise CompileError(
                    f"{key} has a phase that changes within the pulse, but its element has a "
                    "singleInput, which plays only real envelopes; use an element with I and Q"
                )
            parts = {"single": samples.real}
        for path, part in parts.items():
            self._data.setdefault("waveforms", {})[f"{key}_{path}"] = (
                {"type": "constant", "sample": float(part[0])}
                if constant or not part.any()
                else {"type": "arbitrary", "samples": listed(part)}
            )
        waveforms = {path: f"{key}_{path}" for path in parts}
        pulse = {"operation": "control", "length": length_ns, "waveforms": waveforms}
        self._data.setdefault("pulses", {})[key] = pulse


class NewConfig(QuaConfig):
    """A configuration of our own, with the lab's calibration as far as the wiring gives it."""

    def __init__(self) -> None:
        tables = ("controllers", "elements", "pulses", "waveforms", "mixers", "integration_weights")
        super().__init__({table: {} for table in tables})
        self._data["digital_waveforms"] = {"on": {"samples": [(1, 0)]}}

    def add(self, line: Line) -> str:
        wire, connect = (
            line.wire,
            self._microwave if line.instrument.type == "MW-FEM" else self._pair,
        )
        element = {"intermediate_frequency": round(line.segments[0].frequency_hz), **connect(line)}
        if wire.marker is not None:
            module, prefix = self._module(line)
            module.setdefault("digital_outputs", {})[wire.marker] = {}
            margin_ns, delay_ns = (
                round(t or 0) for t in (wire.marker_margin_ns, wire.marker_delay_ns)
            )
            switch = {"port": [*prefix, wire.marker], "delay": delay_ns, "buffer": margin_ns}
            element["digitalInputs"] = {"switch": switch}
        if isinstance(line, DriveLine):
            self._add_drive(line, element)
        else:
            self._add_measurement(line, element)
        self._data["elements"][line.label] = element
        return line.label

    def imperfections(self, line: Line) -> tuple[list[float], list[float]]:
        wire = line.wire
        return list(wire.offsets_v or (0.0, 0.0)), list(wire.correction or (1.0, 0.0, 0.0, 1.0))

    def finish(self) -> dict[str, Any]:
        for controller in self._data["controllers"].values():
            for module in controller.get("fems", {}).values():
                if module["type"] == "MW":
                    _choose_bands(module)
        return self._data

    def _add_measurement(self, tone: ReadoutLine, element: dict[str, Any]) -> None:
        if tone.flight < _LEAST_FLIGHT:
            raise CompileError(
                f"readouts.{tone.name}.time_of_flight_ns is {tone.wire.time_of_flight_ns:g}, "
                f"but QUA needs at least {_LEAST_FLIGHT * CYCLE_NS}; raise it in the wiring"
            )
        key, length_ns = f"{tone.label}_readout", CYCLE_NS * tone.length
        shape = tone.amplitude * (tone.shapes[0] if tone.shapes else np.ones(1))
        self._add_pulse(key, element, shape, length_ns, constant=not tone.shapes)
        weights = [(1 + 0j, length_ns)]
        if tone.wire.weights:
            samples = resampled(tone.wire.weights, tone.length, CYCLE_NS).conj().tolist()
            weights = [(value, CYCLE_NS * len(list(run))) for value, run in groupby(samples)]
        # Each is the one before, a quarter turn on; turning them all turns the result alike.
        turns = {"cos": 1, "sin": 1j, "minus_sin": -1j}
        for name, turn in turns.items():
            self._data["integration_weights"][f"{key}_{name}"] = {
                "cosine": [((turn * value).real + 0.0, ns) for value, ns in weights],
                "sine": [((turn * value).imag + 0.0, ns) for value, ns in weights],
            }
        self._data["pulses"][key] |= {
            "operation": "measurement",
            "digital_marker": "on",
            "integration_weights": {name: f"{key}_{name}" for name in turns},
        }
        timing = {"time_of_flight": CYCLE_NS * tone.flight, "smearing": 0}
        element |= {**timing, "operations": {"readout": key}}
        self.measurements[tone.label] = {"operation": "readout", "weights": list(turns)}

    def _module(self, line: Line) -> tuple[dict[str, Any], list[Any]]:
        """The table of the line's instrument, and how the names of its ports begin."""
        box = line.instrument
        module = self._data["controllers"].setdefault(box.address, {})
        if box.slot is not None:
            module["type"] = "opx1000"
            module = module.setdefault("fems", {}).setdefault(box.slot, {"type": box.type[:2]})
        for table in ("analog_outputs", "analog_inputs"):
            module.setdefault(table, {})
        return module, [box.address] if box.slot is None else [box.address, box.slot]

    def _pair(self, line: Line) -> dict[str, Any]:
        (module, prefix), wire = self._module(line), line.wire
        numbers = wire.port, wire.port + 1 if wire.q_port is None else wire.q_port
        offsets, correction = self.imperfections(line)
        module["analog_outputs"] |= {
            n: {"offset": v} for n, v in zip(numbers, offsets, strict=True)
        }
        lo = {"lo_frequency": round(1e9 * wire.lo_ghz)}
        mixer = {"intermediate_frequency": round(line.segments[0].frequency_hz), **lo}
        self._data["mixers"][line.label] = [{**mixer, "correction": correction}]
        ports = {path: [*prefix, number] for path, number in zip("IQ", numbers, strict=True)}
        entry: dict[str, Any] = {"mixInputs": {**ports, **lo, "mixer": line.label}}
        if isinstance(line, ReadoutLine):
            for number, volts in enumerate(line.wire.input_offsets_v or (0.0, 0.0), 1):
                module["analog_inputs"][number] = {"offset": volts, **_gain(line)}
            entry["outputs"] = {"out1": [*prefix, 1], "out2": [*prefix, 2]}
        return entry

    def _microwave(self, line: Line) -> dict[str, Any]:
        (module, prefix), lo_hz = self._module(line), round(1e9 * line.wire.lo_ghz)
        power_dbm = _POWER_DBM if line.wire.power_dbm is None else round(line.wire.power_dbm)
        output = {"upconverter_frequency": lo_hz, "full_scale_power_dbm": power_dbm}
        module["analog_outputs"][line.wire.port] = output
        entry = {"MWInput": {"port": [*prefix, line.wire.port], "upconverter": 1}}
        if isinstance(line, ReadoutLine):
            converter = {"downconverter_frequency": lo_hz, **_gain(line)}
            module["analog_inputs"][line.wire.input] = converter
            entry["MWOutput"] = {"port": [*prefix, line.wire.input]}
        return entry


def _gain(tone: ReadoutLine) -> dict[str, int]:
    return {} if tone.wire.input_gain_db is None else {"gain_db": round(tone.wire.input_gain_db)}


def _choose_bands(module: dict[str, Any]) -> None:
    """MW-FEM ports are coupled in pairs, in 1 with out 1, out 2 with 3, and so on.

    A pair has one band, or bands 1 and 3.
    """
    outputs, inputs = module["analog_outputs"], module["analog_inputs"]
    row = [inputs.get(1), *(outputs.get(port) for port in range(1, 9)), inputs.get(2)]
    for first in range(0, len(row), 2):
        pair = [port for port in row[first : first + 2] if port]
        ghz = [p.get("upconverter_frequency", p.get("downconverter_frequency")) / 1e9 for p in pair]
        options = ([n for n, (low, high) in _BANDS_GHZ.items() if low <= f <= high] for f in ghz)
        choices = [c for c in product(*options) if len(set(c)) < 2 or set(c) == {1, 3}]
        if not choices:
            raise CompileError(
                f"MW-FEM output {min(max(first, 1), 8)} and its neighbour have oscillators at "
                f"{ghz[0]:g} and {ghz[1]:g} GHz, but they must be in one band, or in bands 1 and "
                "3; move one in the wiring"
            )
        for port, band in zip(pair, min(choices, key=lambda c: len(set(c))), strict=True):
            port["band"] = band
