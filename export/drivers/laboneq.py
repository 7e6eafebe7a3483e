"""A Fockstack schedule for LabOne Q. `python program.py` compiles it offline.

To run it, make the session yourself:

    import program
    session = Session(program.make_setup(program.load(), host=..., pqsc="dev10001"))
    session.connect()
    program.run(session)
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from laboneq import simple as zi
from laboneq.core.utilities.compile_experiment import compile_experiment

HERE = Path(__file__).parent
RANGE_DBM = 0
"""Of every output. The wiring's full_scale_mhz is the drive at this range."""


def load(folder: Path = HERE) -> Any:
    return json.loads((folder / "program.json").read_text())


def make_setup(data: Any, host: str = "localhost", pqsc: str = "dev10001") -> Any:
    """A description of the instruments, which opens no connection."""
    setup = zi.DeviceSetup("fockstack")
    setup.add_dataserver(host=host, port=8004)
    for address, options in data["instruments"].items():
        setup.add_instruments(zi.SHFQC(uid=address, address=address, device_options=options))
    if len(data["instruments"]) > 1:
        setup.add_instruments(zi.PQSC(uid="pqsc", address=pqsc))
    ports = [(name, line, "SGCHANNELS/{}/OUTPUT") for name, line in data["drives"].items()]
    for name, line in data["readouts"].items():
        ports += [(name, line, "QACHANNELS/{}/OUTPUT"), (f"{name}_in", line, "QACHANNELS/{}/INPUT")]
    for name, line, port in ports:
        connection = zi.create_connection(
            to_signal=f"lines/{name}", ports=port.format(line["port"])
        )
        setup.add_connections(line["instrument"], connection)
    return setup


def make_experiment(data: Any, setup: Any) -> Any:
    signals = setup.logical_signal_groups["lines"].logical_signals
    experiment = zi.Experiment(
        signals=[zi.ExperimentSignal(name, map_to=signal) for name, signal in signals.items()]
    )
    experiment.set_calibration(_calibration(data))
    with (
        experiment.acquire_loop_rt(
            count=data["shots"],
            averaging_mode=zi.AveragingMode.SINGLE_SHOT,
            acquisition_type=zi.AcquisitionType.INTEGRATION,
            reset_oscillator_phase=True,
        ),
        experiment.section(uid="shot", length=data["period_ns"] / 1e9),
    ):
        for name, line in data["drives"].items():
            _drive(experiment, name, line)
        for name, line in data["readouts"].items():
            _read(experiment, name, line)
    return experiment


def _calibration(data: Any) -> Any:
    found = {}
    for name, line in {**data["drives"], **data["readouts"]}.items():
        kind = zi.ModulationType.HARDWARE if name in data["drives"] else zi.ModulationType.AUTO
        settings = {
            "oscillator": zi.Oscillator(
                f"{name}_if", frequency=line["if_hz"], modulation_type=kind
            ),
            "local_oscillator": zi.Oscillator(f"{name}_lo", frequency=line["lo_hz"]),
            "port_mode": zi.PortMode.RF if line["lo_hz"] >= 1e9 else zi.PortMode.LF,
            "range": RANGE_DBM,
        }
        found[name] = zi.SignalCalibration(**settings)
        if name in data["readouts"]:
            delay = line["flight_ns"] / 1e9
            found[f"{name}_in"] = zi.SignalCalibration(**settings, port_delay=delay)
    return zi.Calibration(found)


def _drive(experiment: Any, name: str, line: Any) -> None:
    shapes = [
        zi.pulse_library.sampled_pulse(np.array(i) + 1j * np.array(q), uid=f"{name}_s{number}")
        for number, (i, q) in enumerate(line["shapes"])
    ]
    held = zi.pulse_library.const(uid=f"{name}_hold", can_compress=True)
    with experiment.section(uid=name):
        for pause_ns, length_ns, shape, amplitude, increment in line["pulses"]:
            if pause_ns:
                experiment.delay(name, pause_ns / 1e9)
            experiment.play(
                name,
                held if shape is None else shapes[shape],
                length=length_ns / 1e9 if shape is None else None,
                amplitude=amplitude,
                increment_oscillator_phase=increment or None,
            )


def _read(experiment: Any, name: str, line: Any) -> None:
    length_ns, now_ns = line["length_ns"], 0
    tone = zi.pulse_library.const(
        uid=f"{name}_tone", length=length_ns / 1e9, can_compress=length_ns > 2048
    )
    for number, start_ns in enumerate(line["starts_ns"]):
        with experiment.section(uid=f"{name}_pause{number}"):
            experiment.delay(name, (start_ns - now_ns) / 1e9)
        with experiment.section(uid=f"{name}_read{number}"):
            experiment.play(name, tone, amplitude=line["amplitude"])
            experiment.acquire(f"{name}_in", handle=f"{name}_{number}", kernel=tone)
        now_ns = start_ns + length_ns


def check(folder: Path = HERE) -> Any:
    """The compiled experiment, which `OutputSimulator` can play."""
    data = load(folder)
    setup = make_setup(data)
    return compile_experiment(setup, make_experiment(data, setup))


def run(session: Any, folder: Path = HERE) -> Path:
    """Play every shot, and save the acquisitions for `fockstack counts`."""
    data, found = load(folder), {}
    results = session.run(make_experiment(data, session.device_setup))
    for name, line in data["readouts"].items():
        reads = [np.ravel(results.get_data(f"{name}_{n}")) for n in range(len(line["starts_ns"]))]
        values = np.transpose(reads)
        found[name] = np.stack([values.real, values.imag], axis=-1).tolist()
    path = folder / "acquisitions.json"
    path.write_text(json.dumps({**data["header"], "readouts": found}))
    return path


if __name__ == "__main__":
    check()
    print("The experiment compiles.")
