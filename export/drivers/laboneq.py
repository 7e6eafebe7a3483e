"""A Fockstack schedule for LabOne Q. `python program.py` compiles it offline.

To run it, pass your own connected session:

    import program
    program.run(session)

Its DeviceSetup may be your own, whose calibration is kept, or `program.make_setup(program.load())`.
`program.check(setup=...)` compiles for yours offline.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from laboneq import simple as zi
from laboneq.core.utilities.compile_experiment import compile_experiment

HERE = Path(__file__).parent
RANGE_DBM = 0
"""Of an output or input for which neither the wiring nor the DeviceSetup gives one."""
LARGEST_IF_HZ = 500e6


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
    for name, line, port, _ in _signals(data):
        connection = zi.create_connection(to_signal=f"lines/{name}", ports=port)
        setup.add_connections(line["instrument"], connection)
    return setup


def _signals(data: Any) -> Iterator[tuple[str, Any, str, str | None]]:
    """Each signal's name, line and port, and the logical signal that the wiring names for it."""
    for name, line in data["drives"].items():
        yield name, line, f"SGCHANNELS/{line['port']}/OUTPUT", line["signal"]
    for name, line in data["readouts"].items():
        yield name, line, f"QACHANNELS/{line['port']}/OUTPUT", line["signal"]
        yield f"{name}_in", line, f"QACHANNELS/{line['port']}/INPUT", line["input_signal"]


def logical_signals(data: Any, setup: Any) -> dict[str, Any]:
    """For each of our signals, the one that the wiring names, or else the one on its port."""
    known = {
        f"{group}/{name}": signal
        for group, members in setup.logical_signal_groups.items()
        for name, signal in members.logical_signals.items()
    }
    on_port: dict[tuple[str, str], list[str]] = {}
    for instrument in setup.instruments:
        for connection in instrument.connections:
            path = (connection.remote_path or "").removeprefix("/logical_signal_groups/")
            on_port.setdefault((instrument.address.lower(), connection.local_port), []).append(path)
    found = {}
    for name, line, port, named in _signals(data):
        paths = [named] if named else on_port.get((line["instrument"].lower(), port), [])
        paths = [f"lines/{name}"] if f"lines/{name}" in paths else paths
        if not paths or paths[0] not in known:
            wanted = named or f"on {port} of {line['instrument']}"
            raise ValueError(
                f"the DeviceSetup has no logical signal {wanted}; in the wiring, give {name} the "
                f"right address and port, or as its signal one of {', '.join(known)}"
            )
        if len(paths) > 1 and port.startswith("QA"):  # They differ in frequency and threshold.
            raise ValueError(
                f"{' and '.join(paths)} share {port}; in the wiring, name the signal and the "
                f"input_signal of {name}"
            )
        found[name] = known[paths[0]]
    return found


def make_experiment(data: Any, setup: Any) -> Any:
    signals = logical_signals(data, setup)
    experiment = zi.Experiment(
        signals=[zi.ExperimentSignal(name, map_to=signal) for name, signal in signals.items()]
    )
    found = {name: _calibration(name, line, signals[name]) for name, line, *_ in _signals(data)}
    experiment.set_calibration(zi.Calibration(found))
    kinds = zi.AcquisitionType
    with (
        experiment.acquire_loop_rt(
            count=data["shots"],
            averaging_mode=zi.AveragingMode.SINGLE_SHOT,
            acquisition_type=kinds.DISCRIMINATION if data["discriminates"] else kinds.INTEGRATION,
            reset_oscillator_phase=True,
        ),
        experiment.section(uid="shot", length=data["period_ns"] / 1e9),
    ):
        for name, line in data["readouts"].items():
            _read(experiment, name, line)
        for name, line in data["drives"].items():
            _drive(experiment, name, line)
    return experiment


def _calibration(name: str, line: Any, signal: Any) -> Any:
    """The lab's own, with the frequencies of our drives, and whatever it leaves open."""
    found = attrs.evolve(signal.calibration or zi.SignalCalibration())
    is_drive, is_input = "pulses" in line, "INPUT" in signal.physical_channel.uid.upper()
    found.local_oscillator = found.local_oscillator or zi.Oscillator(
        f"{name}_lo", frequency=line["lo_hz"]
    )
    lo_hz = found.local_oscillator.frequency
    if is_drive or found.oscillator is None:
        if_hz = line["if_hz"] + line["sideband"] * (line["lo_hz"] - lo_hz)
        if abs(if_hz) > LARGEST_IF_HZ:
            raise ValueError(
                f"{name} is {if_hz / 1e6:g} MHz from the oscillator of {signal.uid}, but the limit "
                f"is {LARGEST_IF_HZ / 1e6:g}; is that the right signal?"
            )
        kind = zi.ModulationType.HARDWARE if is_drive else zi.ModulationType.AUTO
        found.oscillator = zi.Oscillator(f"{name}_if", frequency=if_hz, modulation_type=kind)
    found.port_mode = found.port_mode or (zi.PortMode.RF if lo_hz >= 1e9 else zi.PortMode.LF)
    ranges = line["input_range_dbm" if is_input else "range_dbm"], found.range, RANGE_DBM
    found.range = next(value for value in ranges if value is not None)
    if is_input and found.port_delay is None:
        found.port_delay = line["flight_ns"] / 1e9
    if is_input and line["boundaries"] and (line["has_threshold"] or found.threshold is None):
        first, *second = (threshold for _, threshold in line["boundaries"])
        # Those of g against e, g against f, and e against f, for the kernels of `_kernels`.
        found.threshold = [first / 2, (first + second[0]) / 2, second[0] / 2] if second else first
    return found


def _samples(parts: Any) -> Any:
    return np.array(parts[0]) + 1j * np.array(parts[1])


def _drive(experiment: Any, name: str, line: Any) -> None:
    shapes = [
        zi.pulse_library.sampled_pulse(_samples(parts), uid=f"{name}_s{number}")
        for number, parts in enumerate(line["shapes"])
    ]
    held = zi.pulse_library.const(uid=f"{name}_hold", can_compress=True)
    marker = {"marker1": {"enable": True}} if line["marker"] else None
    # With its exact length given, the compiler refuses a late match and does not move the rest.
    total_ns = sum(pulse[0] + pulse[1] for pulse in line["pulses"])
    with experiment.section(uid=name, length=total_ns / 1e9), contextlib.ExitStack() as plain:
        plain.enter_context(experiment.section())
        for pause_ns, length_ns, shape, amplitude, increment in line["pulses"]:
            if pause_ns:
                experiment.delay(name, pause_ns / 1e9)
            if not isinstance(shape, list):
                experiment.play(
                    name,
                    held if shape is None else shapes[shape],
                    length=length_ns / 1e9 if shape is None else None,
                    amplitude=amplitude,
                    increment_oscillator_phase=increment or None,
                    marker=marker,
                )
                continue
            if increment:
                experiment.play(name, None, increment_oscillator_phase=increment)
            plain.close()
            with experiment.match(handle=shape[0]):
                for state, number in enumerate(shape[1]):
                    with experiment.case(state):
                        if number is None:
                            experiment.delay(name, length_ns / 1e9)
                        else:
                            experiment.play(name, shapes[number], marker=marker)
            plain.enter_context(experiment.section())


def _kernels(line: Any) -> list[complex]:
    """The instrument compares a real part with the threshold, so the kernels turn the results."""
    turns = [complex(np.exp(-1j * angle)) for angle, _ in line["boundaries"]] or [1]
    return [turns[0] / 2, sum(turns) / 2] if len(turns) == 2 else turns


def _read(experiment: Any, name: str, line: Any) -> None:
    length_ns, now_ns = line["length_ns"], 0

    def pulse(uid: str, parts: Any, factor: complex) -> Any:
        if parts:
            return zi.pulse_library.sampled_pulse(factor * _samples(parts), uid=uid)
        return zi.pulse_library.const(
            uid=uid, length=length_ns / 1e9, amplitude=factor, can_compress=length_ns > 2048
        )

    tone = pulse(f"{name}_tone", line["envelope"], 1)
    kernels = [pulse(f"{name}_k{n}", line["weights"], x) for n, x in enumerate(_kernels(line))]
    for number, start_ns in enumerate(line["starts_ns"]):
        with experiment.section(uid=f"{name}_pause{number}"):
            experiment.delay(name, (start_ns - now_ns) / 1e9)
        with experiment.section(uid=f"{name}_read{number}"):
            experiment.play(name, tone, amplitude=line["amplitude"])
            experiment.acquire(f"{name}_in", handle=f"{name}_{number}", kernel=kernels)
        now_ns = start_ns + length_ns


def check(folder: Path = HERE, setup: Any = None) -> Any:
    """The compiled experiment, which `OutputSimulator` can play."""
    data = load(folder)
    setup = setup or make_setup(data)
    return compile_experiment(setup, make_experiment(data, setup))


def run(session: Any, folder: Path = HERE) -> Path:
    """Play every shot, and save the acquisitions for `fockstack counts`."""
    data, found = load(folder), {}
    results = session.run(make_experiment(data, session.device_setup))
    for name, line in data["readouts"].items():
        reads = [np.ravel(results.get_data(f"{name}_{n}")) for n in range(len(line["starts_ns"]))]
        values = np.transpose(reads)
        if data["discriminates"]:
            found[name] = values.real.round().astype(int).tolist()
        else:
            values = values / _kernels(line)[0]
            found[name] = np.stack([values.real, values.imag], axis=-1).tolist()
    path = folder / "acquisitions.json"
    path.write_text(json.dumps({**data["header"], "readouts": found}))
    return path


if __name__ == "__main__":
    check()
    print("The experiment compiles.")
