"""The layouts in which labs save a sweep. Each file holds a T1 of 25 µs, some beside one of 10."""

import json
import os
import pickle
import sqlite3
import zipfile
from contextlib import closing

import h5py
import numpy as np
import pytest
import scipy.io

from fockstack.calibration.filefit import fit_file
from fockstack.common.errors import InputError

TIMES = np.linspace(0, 100, 51)
TEXT = h5py.string_dtype()


def decay(t1_us=25, seed=0, repeats=()):
    return np.exp(-TIMES / t1_us) + np.random.default_rng(seed).normal(0, 0.01, (*repeats, 51))


BOTH = np.array([decay(10, seed=1), decay()])
IQ = (0.3 + decay()) * np.exp(2j) + 0.01j * np.random.default_rng(5).normal(size=51)


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def csv(path, header, *columns):
    rows = zip(*(np.ravel(column).tolist() for column in columns), strict=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))


def qualibrate(path):
    xr = pytest.importorskip("xarray")
    shots = np.array([decay(t1, repeats=(12,)) for t1 in (10, 25)]).transpose(1, 0, 2)
    dimensions = ("n_runs", "qubit", "idle_time")
    coordinates = {"qubit": ["q1", "q2"], "n_runs": np.arange(12)}
    coordinates["idle_time"] = ("idle_time", 1e3 * TIMES, {"long_name": "idle time", "units": "ns"})
    coordinates["full_time"] = (("qubit", "idle_time"), 1e3 * TIMES + [[40], [80]], {"units": "ns"})
    signals = {"I": (dimensions, 0.6 * shots), "Q": (dimensions, 1 - 0.8 * shots)}
    xr.Dataset(signals, coordinates).to_netcdf(path, engine="h5netcdf")


def classic_netcdf(path):
    xr = pytest.importorskip("xarray")
    coordinates = {"qubit": ["q1", "q2"], "delay": ("delay", TIMES, {"units": "us"})}
    xr.Dataset({"state": (("delay", "qubit"), BOTH.T)}, coordinates).to_netcdf(path, engine="scipy")


def labber(path, traces=False):
    """A power is stepped in the outer loop. With `traces`, the instrument sweeps the delay."""
    delay, power, signal = "AWG - Delay", "Source - Power", "Digitizer - Voltage"
    both = BOTH * np.exp(1j)
    names = [(delay, ""), (power, ""), (signal, "Real"), (signal, "Imaginary")]
    columns = np.broadcast_arrays(1e-6 * TIMES, np.c_[[-20.0, -10.0]], both.real, both.imag)
    matrix = np.transpose(columns, (2, 0, 1))
    with h5py.File(path, "w") as file:
        if traces:
            names, matrix = [(power, "")], np.reshape([-20.0, -10.0], (2, 1, 1))
            file[f"Traces/{signal}"] = np.transpose([both.real, both.imag], (2, 0, 1))
            file[f"Traces/{signal}"].attrs.update(
                {"complex": True, "x, name": "Time", "x, unit": "s"}
            )
            file[f"Traces/{signal}_t0dt"], file[f"Traces/{signal}_N"] = [[0, 2e-6]], [51]
        file["Data/Channel names"] = np.array(names, [("name", TEXT), ("info", TEXT)])
        file["Data/Data"], file["Data/Time stamp"] = matrix, [0.1, 0.2]
        file["Step list"] = np.array([(delay,), (power,)], [("channel_name", TEXT)])
        units = [(delay, "s"), (power, "dBm"), (signal, "V")]
        file["Channels"] = np.array(units, [("name", TEXT), ("unitPhys", TEXT)])


def pycqed(path, second=None):
    """It ends in |g⟩ twice and |e⟩ twice, the first of them at the last delay."""
    signal = np.append(IQ, np.array([0.3, 0.3, 1.3, 1.3]) * np.exp(2j))
    second = signal.imag if second is None else np.append(second, [0, 0, 1, 1])
    with h5py.File(path, "w") as file:
        times = np.append(TIMES, [100, 102, 104, 106])
        file["Experimental Data/Data"] = np.c_[1e-6 * times, signal.real, second]
        names = {"sweep_parameter_names": [b"Time"], "value_names": [b"raw w0", b"raw w1"]}
        file["Experimental Data"].attrs.update(names | {"sweep_parameter_units": [b"s"]})
        file["Analysis/Corrected data"] = np.zeros(55)


def plottr(path):
    with h5py.File(path, "w") as file:
        file["data/repetition"] = np.arange(20)
        file["data/wait"] = np.tile(TIMES, (20, 1))
        file["data/signal"] = decay(repeats=(20,)) * np.exp(0.4j)
        file["data/signal"].attrs["axes"] = ["repetition", "wait"]
        file["data/wait"].attrs["unit"] = "us"


def matlab_struct(path):
    sweep = {"delay_us": TIMES[:, None], "S21": IQ, "operator": "A. N.", "gain": 3.0}
    scipy.io.savemat(path, {"result": sweep}, appendmat=False, do_compression=True)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["delay_us"] = TIMES[:, None]
        file["z"] = np.rec.fromarrays([BOTH.T, 0.5 * BOTH.T], names="real,imag")
        file["operator"] = np.full((51, 1), 65, "u2")
        for name in ("q1", "q2"):
            file[f"#refs#/{name}"] = np.frombuffer(name.encode("utf-16-le"), "u2")[:, None]
        file["qubit"] = np.array([[file[f"#refs#/q{n}"].ref] for n in (1, 2)], h5py.ref_dtype)
        for name in ("delay_us", "z", "operator", "#refs#/q1", "#refs#/q2", "qubit"):
            kind = {"delay_us": "double", "z": "double", "qubit": "cell"}.get(name, "char")
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def excel(path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for row in (["setting", "value"], ["power", -20], ["shots", 1000], ["gain", 0.3]):
        workbook.active.append(row)
    for name, signal in zip(("q1", "q2"), BOTH, strict=True):
        sheet = workbook.create_sheet(name)
        for row in (["T1, second cooldown"], [], [None, "Delay (ms)", "P(e)"]):
            sheet.append(row)
        for time, value in zip(TIMES, signal, strict=True):
            sheet.append([None, time / 1e3, value])
    workbook.save(path)


def qcodes_dat(path):
    blocks = (
        "".join(f"{n}\t{t}\t{p}\n" for t, p in zip(TIMES, BOTH[n], strict=True)) for n in (0, 1)
    )
    header = '# dac_ch1_set\tawg_wait_set\tdmm_v\n# "Flux (V)"\t"Wait (us)"\t"Voltage"\n# 2\t51\n'
    path.write_text(header + "\n".join(blocks))


def qcodes_tables(path, cell=float):
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("""
            CREATE TABLE runs (run_id, name, result_table_name);
            CREATE TABLE layouts (layout_id, run_id, parameter, label, unit);
            CREATE TABLE dependencies (dependent, independent, axis_num);
            CREATE TABLE "results-1-1" (id INTEGER PRIMARY KEY, wait, v);
            INSERT INTO runs VALUES (1, 'T1', 'results-1-1');
            INSERT INTO layouts VALUES (1, 1, 'wait', 'Wait', 'us'), (2, 1, 'v', '', 'V');
            INSERT INTO dependencies VALUES (2, 1, 0);
        """)
        rows = zip(TIMES, map(cell, decay()), strict=True)
        database.executemany('INSERT INTO "results-1-1" (wait, v) VALUES (?, ?)', rows)


def groups(path):
    with h5py.File(path, "w") as file:
        file["delay_us"], file["q1/signal"], file["q2/signal"] = TIMES, *BOTH


def matrix(path):
    with path.open("wb") as file:
        np.save(file, np.array([BOTH[0], TIMES, BOTH[1]]))


Q2, LONG = {"select": {"qubit": "q2"}}, np.tile(TIMES, 2)
READ = {
    "qualibrate": (qualibrate, Q2),
    "classic netcdf": (classic_netcdf, Q2),
    "labber": (labber, {"select": {"Power": -10}}),
    "labber traces": (lambda path: labber(path, traces=True), {"select": {"Power": "-10"}}),
    "pycqed": (pycqed, {}),
    "pycqed with two qubits": (lambda path: pycqed(path, BOTH[0]), {"signal": ["raw w0"]}),
    "plottr": (plottr, {}),
    "matlab": (matlab_struct, {}),
    "matlab 7.3": (matlab_73, Q2),
    "excel": (excel, {"select": {"sheet": "q2"}}),
    "qcodes dat": (qcodes_dat, {"select": {"Flux": 1}}),
    "qcodes db": (qcodes_tables, {}),
    "groups": (groups, Q2),
    "matrix": (matrix, {"axes": ["2"], "signal": ["3"], "time_unit": "us"}),
    "no axis": (lambda path: npz(path, y=decay(repeats=(3,))), {"axes": ["0:0.1:ms"]}),
    "square shots": (lambda path: npz(path, t_us=TIMES, y=decay(repeats=(51,)).T), {}),
    "bare rows": (lambda path: npz(path, t_us=TIMES, y=BOTH), {"select": {"dim_0": 1}}),
    "bare I and Q": (lambda path: npz(path, t_us=TIMES, y=[IQ.real, IQ.imag]), {}),
    "own axes": (
        lambda path: npz(path, t_q1_us=TIMES / 2, t_q2_us=TIMES, q1=BOTH[0], q2=BOTH[1]),
        Q2,
    ),
    "long table": (
        lambda path: csv(path, "qubit,t_us,p", np.repeat(["q1", "q2"], 51), LONG, BOTH),
        Q2,
    ),
    "wide table": (
        lambda path: csv(path, "t_us,I_q1,Q_q1,I_q2,Q_q2", TIMES, *BOTH[[0, 0, 1, 1]]),
        Q2,
    ),
    "stacked table": (lambda path: csv(path, "t_us,p", LONG, BOTH), {"select": {"repeat": 1}}),
    "numbered runs": (
        lambda path: csv(path, "run,t_us,p", np.repeat([1, 2], 51), LONG, decay(repeats=(2,))),
        {"average": ["run"]},
    ),
    "shots in a table": (
        lambda path: csv(path, "shot,t_us,p", np.repeat([1, 2], 51), LONG, decay(repeats=(2,))),
        {},
    ),
    "json": (lambda path: path.write_text(json.dumps({"t_us": [*TIMES], "p": [*decay()]})), {}),
}


@pytest.mark.filterwarnings("ignore::fockstack.FockstackWarning")
@pytest.mark.parametrize("name", READ)
def test_each_layout_is_read_and_asks_for_what_it_leaves_open(name, tmp_path):
    (save, options), path = READ[name], tmp_path / "data"
    save(path)
    found = fit_file("t1", path, **options).parameters["t1_us"]
    assert abs(found.value - 25) < 3 * found.stderr < 4
    assert os.listdir(tmp_path) == ["data"]
    if options:
        with pytest.raises(InputError, match=r"--select|--signal|--axes"):
            fit_file("t1", path)
    if "select" in options:
        with pytest.raises(InputError):
            fit_file("t1", path, select=dict.fromkeys(options["select"], "77"))


@pytest.mark.parametrize("name", ["labber", "matlab", "matlab 7.3", "excel", "qcodes db", "matrix"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    (save, options), path = READ[name], tmp_path / "data"
    save(path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="not a whole"):
        fit_file("t1", path, **options)


@pytest.mark.slow
def test_a_database_that_qcodes_wrote_is_read(tmp_path):
    dataset = pytest.importorskip("qcodes.dataset")
    path = tmp_path / "lab.db"
    with closing(dataset.connect(path)) as connection:
        experiment = dataset.new_experiment("cooldown", "chip", conn=connection)
        for name, kind in (("points", "complex"), ("arrays", "array")):
            run = dataset.Measurement(experiment, name=name)
            run.register_custom_parameter(
                "wait", unit="us", paramtype=kind.replace("complex", "numeric")
            )
            run.register_custom_parameter("s21", setpoints=["wait"], paramtype=kind)
            with run.run() as saver:
                for time, value in (
                    [(TIMES, IQ)] if kind == "array" else zip(TIMES, IQ, strict=True)
                ):
                    saver.add_result(("wait", time), ("s21", value))
        with pytest.raises(
            InputError, match=r"--select run=NUMBER from 1 \(points\), 2 \(arrays\)"
        ):
            fit_file("t1", path)
    for run in (1, "arrays"):
        found = fit_file("t1", path, select={"run": run}).parameters["t1_us"]
        assert abs(found.value - 25) < 3 * found.stderr < 4


class LeavesAMark:
    def __init__(self, folder):
        self.folder = str(folder)

    def __reduce__(self):
        return os.mkdir, (self.folder,)


def test_no_pickle_is_loaded_wherever_it_lies(tmp_path):
    mark = LeavesAMark(tmp_path / "mark")
    np.save(tmp_path / "a.npy", np.array([mark, mark]))
    np.savez(tmp_path / "b.npz", data=np.array([mark, mark]))
    (tmp_path / "c.dat").write_bytes(pickle.dumps(mark))
    qcodes_tables(tmp_path / "d.db", lambda _: pickle.dumps(mark))
    qcodes_tables(tmp_path / "e.db", lambda _: (tmp_path / "a.npy").read_bytes())
    for path in sorted(tmp_path.iterdir()):
        with pytest.raises(InputError, match="pickles are not read"):
            fit_file("t1", path)
    assert not (tmp_path / "mark").exists()


def test_a_format_that_is_not_read_is_named(tmp_path):
    path = tmp_path / "data"
    for content, name in ((b"PAR1\0\0", "Parquet"), (b"TDSm\0", "TDMS"), (b"\x1f\x8b\0", "gzip")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"this is a .*{name}.*, which is not read"):
            fit_file("t1", path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("t1.csv", "")
    with pytest.raises(InputError, match="a ZIP archive, which is not read; unpack it"):
        fit_file("t1", path)
    with closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE t (x)")
    with pytest.raises(InputError, match="SQLite database, but not one of QCoDeS"):
        fit_file("t1", tmp_path / "other.db")


def test_the_command_selects_and_lists_the_labels(cli, tmp_path):
    READ["long table"][0](path := tmp_path / "data.csv")
    refusal = cli("calibrate", "fit", "t1", path)
    assert refusal.code == 2 and "each qubit: q1, q2" in refusal.err
    found = cli("calibrate", "fit", "t1", path, "--select", "qubit=q1", "--json").json
    assert found["parameters"]["t1_us"]["value"] == pytest.approx(10, abs=0.5)
    assert "DIMENSION=LABEL" in cli("calibrate", "fit", "t1", path, "--select", "q1").err
