"""A Fockstack schedule for Quantum Machines. `python program.py` checks it offline and prints it.

To run it, pass your own manager:

    import program
    program.run(QuantumMachinesManager(host=...))
"""

import json
from pathlib import Path
from typing import Any

from qm import QuantumMachinesManager, generate_qua_script, qua
from qm.program import load_config

HERE = Path(__file__).parent


def load(folder: Path = HERE) -> tuple[dict[str, Any], dict[str, Any]]:
    """The configuration, and the statements of each element."""

    def restore(table: dict[str, Any]) -> dict[Any, Any]:
        # JSON has neither tuples nor numbers as keys, and ports need both.
        ports = ("I", "Q", "out1", "out2", "port")
        return {
            int(key) if key.isdigit() else key: (
                tuple(value) if key in ports and isinstance(value, list) else value
            )
            for key, value in table.items()
        }

    config = json.loads((folder / "config.json").read_text(), object_hook=restore)
    return config, json.loads((folder / "program.json").read_text())


def build(data: dict[str, Any]) -> Any:
    with qua.program() as program:
        shot = qua.declare(int)
        streams, results = {}, {}
        for element, count in data["acquisitions"].items():
            streams[element] = qua.declare_output_stream()
            results[element] = [[qua.declare(qua.fixed) for _ in "IQ"] for _ in range(count)]
        with qua.for_(shot, 0, shot < data["shots"], shot + 1):
            qua.reset_frame(*data["elements"])
            qua.align(*data["elements"])
            with qua.strict_timing_():
                for element, statements in data["elements"].items():
                    _play(element, statements, iter(results.get(element, ())))
            for element, pairs in results.items():
                for variable in (variable for pair in pairs for variable in pair):
                    qua.save(variable, streams[element])
        with qua.stream_processing():
            for element, count in data["acquisitions"].items():
                streams[element].buffer(count, 2).save_all(element)
    return program


def _play(element: str, statements: list[list[Any]], results: Any) -> None:
    for kind, *values in statements:
        if kind == "wait":
            qua.wait(values[0], element)
        elif kind == "turn":
            qua.frame_rotation_2pi(values[0], element)
        elif kind == "play":
            qua.play(values[1], element, amplitude_scale=values[0])
        elif kind == "hold":
            qua.play("hold", element, amplitude_scale=values[0], duration=values[1])
        else:
            i, q = next(results)
            in_phase = qua.dual_demod.full("cos", "sin", i)
            qua.measure("readout", element, in_phase, qua.dual_demod.full("minus_sin", "cos", q))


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
