"""A Fockstack schedule for Quantum Machines. `python program.py` checks it offline and prints it.

To run it, pass your own manager:

    import program
    program.run(QuantumMachinesManager(host=...))
"""

import functools
import json
import operator
from pathlib import Path
from typing import Any

from qm import QuantumMachinesManager, generate_qua_script, qua
from qm.program import load_config

HERE = Path(__file__).parent
PORTS = ("analog_outputs", "analog_inputs", "digital_outputs", "digital_inputs", "crosstalk")
NUMBERED = (*PORTS, "fems", "upconverters", "RF_outputs", "RF_inputs")
"""The tables of a configuration whose keys are numbers."""


def load(folder: Path = HERE) -> tuple[dict[str, Any], dict[str, Any]]:
    """The configuration, and the statements of each element."""
    config = json.loads((folder / "config.json").read_text())
    return _restored(config), json.loads((folder / "program.json").read_text())


def _restored(value: Any, numbered: bool = False) -> Any:
    """JSON has neither tuples nor numbers as keys, and ports need both."""
    if isinstance(value, list):
        items = [_restored(item) for item in value]
        is_port = 1 < len(items) < 4 and isinstance(items[0], str)
        return tuple(items) if is_port else items
    if not isinstance(value, dict):
        return value
    return {
        int(key) if numbered and key.isdigit() else key: _restored(item, key in NUMBERED)
        for key, item in value.items()
    }


def build(data: dict[str, Any]) -> Any:
    names = data["names"]
    with qua.program() as program:
        shot = qua.declare(int)
        streams, results = {}, {}
        for label, count in data["acquisitions"].items():
            streams[label] = qua.declare_output_stream()
            results[label] = [[qua.declare(qua.fixed) for _ in "IQ"] for _ in range(count)]
        for label, frequency_hz in data["tunings"].items():
            qua.update_frequency(names[label], frequency_hz)
        with qua.for_(shot, 0, shot < data["shots"], shot + 1):
            qua.reset_frame(*names.values())
            for label in data["restarts"]:
                qua.reset_if_phase(names[label])
            qua.align(*names.values())
            with qua.strict_timing_():
                for label in data["elements"]:
                    _play(label, data, results)
            for label, pairs in results.items():
                for variable in (variable for pair in pairs for variable in pair):
                    qua.save(variable, streams[label])
        with qua.stream_processing():
            for label, count in data["acquisitions"].items():
                streams[label].buffer(count, 2).save_all(label)
    return program


def _play(label: str, data: dict[str, Any], results: Any) -> None:
    element, unread, condition = data["names"][label], iter(results.get(label, ())), None
    for kind, *values in data["elements"][label]:
        if kind == "wait":
            qua.wait(values[0], element)
        elif kind == "turn":
            qua.frame_rotation_2pi(values[0], element)
        elif kind == "tune":
            qua.update_frequency(element, values[0])
        elif kind == "when":
            condition = _condition(values[0], data["boundaries"], results)
        elif kind == "measure":
            _measure(element, data["measurements"][label], *next(unread))
        else:
            name, cycles = ("hold", values[1]) if kind == "hold" else (values[1], None)
            name = data["prefix"] + name
            qua.play(name, element, cycles, condition, amplitude_scale=values[0])
            condition = None


def _condition(outcomes: Any, boundaries: Any, results: Any) -> Any:
    """Result n lies beyond the first n boundaries, and not beyond the next."""
    tests = []
    for label, number, states, result in outcomes:
        i, q = results[label][number]
        for n, (cos, sin, threshold) in enumerate(boundaries[label][: min(result + 1, states - 1)]):
            along = i * cos + q * sin if sin else i * cos
            tests.append(along > threshold if n < result else along <= threshold)
    return functools.reduce(operator.and_, tests)


def _measure(element: str, how: dict[str, Any], i: Any, q: Any) -> None:
    (cos, sin, *minus_sin), outputs = how["weights"], how.get("outputs") or ("out1", "out2")
    if len(outputs) == 1:
        parts = qua.demod.full(cos, i, outputs[0]), qua.demod.full(sin, q, outputs[0])
    else:
        parts = qua.dual_demod.full(cos, sin, i), qua.dual_demod.full(minus_sin[0], cos, q)
    qua.measure(how["operation"], element, *parts)


def check(folder: Path = HERE) -> str:
    """Validate the configuration, and return the whole program as a QUA script."""
    config, data = load(folder)
    QuantumMachinesManager.set_capabilities_offline()
    load_config(config)
    script: str = generate_qua_script(build(data), config)
    if "SERIALIZATION WAS NOT COMPLETE" in script or "SERIALIZATION VALIDATION ERROR" in script:
        raise ValueError("the program does not survive being written as a script")
    return script


def run(manager: Any, folder: Path = HERE) -> Path:
    """Play every shot, and save the acquisitions for `fockstack counts`."""
    config, data = load(folder)
    machine = manager.open_qm(config, close_other_machines=False)
    try:
        handles = machine.execute(build(data)).result_handles
        handles.wait_for_all_values()
        found = {
            name: handles.get(name).fetch_all(flat_struct=True).tolist()
            for name in data["acquisitions"]
        }
    finally:
        machine.close()
    path = folder / "acquisitions.json"
    path.write_text(json.dumps({**data["header"], "readouts": found}))
    return path


if __name__ == "__main__":
    print(check())
