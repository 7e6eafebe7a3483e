"""Quantum Machines: a QUA configuration, and the statements of each element."""

import cmath
import math
from typing import Any

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.export.program import DriveLine, Line, Program, ReadoutLine
from fockstack.export.target import Hardware, Output, OutputGrid, Target, listed
from fockstack.export.wiring import Wire

_CYCLE_NS = 4
_LONGEST_WAIT = 2**31 - 1
_PHASE_STEPS = 2**16
_LEAST_FLIGHT = 7
_VOLTS = 0.5 - 2**-16
_FULL_SCALE = {"OPX+": _VOLTS, "LF-FEM": _VOLTS, "MW-FEM": 2 * _VOLTS}
_BANDS_GHZ = {1: (0.05, 5.5), 2: (4.5, 7.5), 3: (6.5, 10.5)}
_PAIR = Output(400, (0.001, 100), direct=True, paired=True)
_MICROWAVE = Output(400, (0.05, 10.5))


class Qua(Target):
    name, package = "qua", "qm"

    def __init__(self) -> None:
        pairs, slots = dict.fromkeys(range(1, 9), _PAIR), range(1, 9)
        microwaves = dict.fromkeys(slots, _MICROWAVE)
        self.hardware = {
            "OPX+": Hardware(dict.fromkeys(range(1, 11), _PAIR), range(1, 2), 9, "con{}", 18),
            "LF-FEM": Hardware(pairs, range(1, 2), 8, "con{}", 256, slots),
            "MW-FEM": Hardware(microwaves, range(1, 3), 8, "con{}", 256, slots),
        }

    def grid(self, wire: Wire, readout: bool) -> OutputGrid:
        return OutputGrid(_CYCLE_NS, 4, 4, 4, 2**24 - 1, 65_000, (256, 16), 1, iq_apart=True)

    def render(self, program: Program) -> dict[str, Any]:
        config = _Config()
        lines = [line for line in program.lines if line.segments]
        if len({line.instrument.type == "OPX+" for line in lines}) > 1:
            raise CompileError(
                "the lines need both OPX+ and OPX1000 modules, but one program runs on one kind; "
                "wire them all to LF-FEM and MW-FEM modules"
            )
        for line in lines:
            config.add(line)
        period = round(program.period_ns / _CYCLE_NS)
        data = {
            "shots": program.shots,
            "acquisitions": {tone.label: len(tone.starts) for tone in program.tones},
            "elements": {line.label: _statements(line, period) for line in lines},
        }
        return {"config.json": config.finish(), "program.json": data, "program.py": self.driver()}


def _statements(line: Line, period: int) -> list[list[Any]]:
    """The oscillators run on from shot to shot, so phases are turns of the frame alone."""
    statements: list[list[Any]] = []
    now = frame = 0
    for start, length, shape, amplitude, _ in line.segments:
        statements += _waits(start - now)
        now = start + length
        if isinstance(line, ReadoutLine):
            statements.append(["measure"])
            continue
        # Rounding the total, not each turn, keeps the 16-bit errors from adding up.
        wanted = round(cmath.phase(amplitude) / (2 * math.pi) * _PHASE_STEPS)
        if change := (wanted - frame) % _PHASE_STEPS:
            statements.append(["turn", change / _PHASE_STEPS])
        frame, size = wanted, round(abs(amplitude), 7)
        statements.append(["hold", size, length] if shape is None else ["play", size, f"s{shape}"])
    return statements + _waits(period - now)


def _waits(cycles: int) -> list[list[Any]]:
    count = -(-cycles // _LONGEST_WAIT)
    return [["wait", (cycles + n) // count] for n in range(count)]


class _Config:
    def __init__(self) -> None:
        tables = ("controllers", "elements", "pulses", "waveforms", "mixers", "integration_weights")
        self._data: dict[str, Any] = {table: {} for table in tables}
        self._data["digital_waveforms"] = {"on": {"samples": [(1, 0)]}}

    def add(self, line: Line) -> None:
        element = {"intermediate_frequency": round(line.segments[0].frequency_hz)}
        operations = {}
        if isinstance(line, DriveLine):
            operations["hold"] = self._pulse(line, "hold", 16, 1.0, 0.0)
            for number, shape in enumerate(line.shapes):
                q = shape.imag if shape.imag.any() else 0.0
                name = f"s{number}"
                operations[name] = self._pulse(line, name, len(shape), shape.real, q)
        else:
            if line.flight < _LEAST_FLIGHT:
                raise CompileError(
                    f"readouts.{line.name}.time_of_flight_ns is {line.wire.time_of_flight_ns:g}, "
                    f"but QUA needs at least {_LEAST_FLIGHT * _CYCLE_NS}; raise it in the wiring"
                )
            operations["readout"] = self._measurement(line)
            element |= {"time_of_flight": _CYCLE_NS * line.flight, "smearing": 0}
        connect = self._microwave if line.instrument.type == "MW-FEM" else self._pair
        self._data["elements"][line.label] = {**element, **connect(line), "operations": operations}

    def finish(self) -> dict[str, Any]:
        for controller in self._data["controllers"].values():
            for module in controller.get("fems", {}).values():
                if module["type"] == "MW":
                    _choose_bands(module)
        return self._data

    def _pulse(self, line: Line, name: str, length_ns: int, *parts: Array | float) -> str:
        key, scale = f"{line.label}_{name}", _FULL_SCALE[line.instrument.type]
        for path, part in zip("IQ", parts, strict=True):
            self._data["waveforms"][f"{key}_{path}"] = (
                {"type": "constant", "sample": scale * part}
                if isinstance(part, float)
                else {"type": "arbitrary", "samples": listed(scale * part)}
            )
        waveforms = {path: f"{key}_{path}" for path in "IQ"}
        pulse = {"operation": "control", "length": length_ns, "waveforms": waveforms}
        self._data["pulses"][key] = pulse
        return key

    def _measurement(self, tone: ReadoutLine) -> str:
        length_ns = _CYCLE_NS * tone.length
        key = self._pulse(tone, "readout", length_ns, tone.amplitude, 0.0)
        weights = {"cos": (1.0, 0.0), "sin": (0.0, 1.0), "minus_sin": (0.0, -1.0)}
        for name, (cosine, sine) in weights.items():
            entry = {"cosine": [(cosine, length_ns)], "sine": [(sine, length_ns)]}
            self._data["integration_weights"][f"{key}_{name}"] = entry
        self._data["pulses"][key] |= {
            "operation": "measurement",
            "digital_marker": "on",
            "integration_weights": {name: f"{key}_{name}" for name in weights},
        }
        return key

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
        (module, prefix), port = self._module(line), line.wire.port
        module["analog_outputs"] |= {port: {"offset": 0.0}, port + 1: {"offset": 0.0}}
        lo = {"lo_frequency": round(1e9 * line.wire.lo_ghz)}
        mixer = {"intermediate_frequency": round(line.segments[0].frequency_hz), **lo}
        self._data["mixers"][line.label] = [{**mixer, "correction": [1.0, 0.0, 0.0, 1.0]}]
        ports = {"I": [*prefix, port], "Q": [*prefix, port + 1]}
        entry: dict[str, Any] = {"mixInputs": {**ports, **lo, "mixer": line.label}}
        if isinstance(line, ReadoutLine):
            module["analog_inputs"] |= {1: {"offset": 0.0}, 2: {"offset": 0.0}}
            entry["outputs"] = {"out1": [*prefix, 1], "out2": [*prefix, 2]}
        return entry

    def _microwave(self, line: Line) -> dict[str, Any]:
        (module, prefix), lo_hz = self._module(line), round(1e9 * line.wire.lo_ghz)
        output = {"upconverter_frequency": lo_hz, "full_scale_power_dbm": -11}
        module["analog_outputs"][line.wire.port] = output
        entry = {"MWInput": {"port": [*prefix, line.wire.port], "upconverter": 1}}
        if isinstance(line, ReadoutLine):
            module["analog_inputs"][line.wire.input] = {"downconverter_frequency": lo_hz}
            entry["MWOutput"] = {"port": [*prefix, line.wire.input]}
        return entry


def _choose_bands(module: dict[str, Any]) -> None:
    """Pairs of MW-FEM ports share a band: in 1 and out 1, out 2 and 3, and so on."""
    outputs, inputs = module["analog_outputs"], module["analog_inputs"]
    row = [inputs.get(1), *(outputs.get(port) for port in range(1, 9)), inputs.get(2)]
    for first in range(0, len(row), 2):
        pair = [port for port in row[first : first + 2] if port]
        ghz = [
            port.get("upconverter_frequency", port.get("downconverter_frequency")) / 1e9
            for port in pair
        ]
        bands = [n for n, (low, high) in _BANDS_GHZ.items() if all(low <= f <= high for f in ghz)]
        if not bands:
            raise CompileError(
                f"MW-FEM output {max(first, 1)} and its neighbour have oscillators at "
                f"{ghz[0]:g} and {ghz[1]:g} GHz, but no band holds both; move one in the wiring"
            )
        for port in pair:
            port["band"] = bands[0]
