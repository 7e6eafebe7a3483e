"""Fits of files: made here from formulas, in each format, and other labs' real measurements."""

import json

import h5py
import numpy as np
import pytest
import qutip as qt
from scipy import stats
from scipy.io import netcdf_file

from fockstack.calibration.filefit import fit_file
from fockstack.common.errors import InputError

TIMES, FINE = np.linspace(0, 100, 51), np.linspace(0, 100, 2000)


def noisy(values, size=0.01, seed=0):
    return values + np.random.default_rng(seed).normal(0, size, np.shape(values))


def decay(seed=0):
    return noisy(0.05 + 0.9 * np.exp(-TIMES / 25), seed=seed)


def fringe(times, mhz=0.08, t2_us=40):
    return 0.5 + 0.5 * np.cos(2 * np.pi * mhz * times) * np.exp(-times / t2_us)


def table(folder, columns):
    rows = zip(*(np.ravel(column).tolist() for column in columns.values()), strict=True)
    path = folder / "data.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")
    return path


def assert_near(fit, **truth):
    assert fit.status == "ok", fit.reason
    for name, value in truth.items():
        found = fit.parameters[name]
        assert abs(found.value - value) <= 3.5 * found.stderr < 0.3 * abs(value)


def lorentzian_comb(f):
    lines = [5664 - 2.2 * n - 0.03 * n * (n - 1) for n in range(8)]
    heights = stats.poisson.pmf(range(8), 1.8)
    return 0.9 - heights @ (1 / (1 + ((f - np.c_[lines]) / 0.2) ** 2))


def swapped(t, f):
    """A photon between two levels, by the exponential of their Hamiltonian."""
    hamiltonian = 2 * np.pi * (1.1 * qt.sigmax() + (f - 160.4) / 2 * qt.sigmaz())
    return abs((-1j * hamiltonian * t).expm()[1, 0]) ** 2


GRID = np.linspace(-2, 2, 21)
SCAN = np.linspace(5650, 5667, 341)
SIZES = np.linspace(0, 2.5, 41)
CHEVRON = np.meshgrid(np.linspace(0, 1.5, 25), np.linspace(156, 164, 11))
CASES = {
    "t1": ({"t (us)": TIMES}, lambda t: np.exp(-t / 25), {"t1_us": 25}),
    "echo": ({"t (us)": TIMES}, lambda t: 0.5 - 0.5 * np.exp(-t / 33), {"t2_us": 33}),
    "ramsey": ({"t (us)": TIMES}, fringe, {"t2_us": 40, "fringe_mhz": 0.08}),
    "rabi": (
        {"amp (V)": SIZES},
        lambda x: np.sin(x / 0.62 * np.pi / 2) ** 2,
        {"pi_amplitude_v": 0.62},
    ),
    "cavity-t1": ({"t (ms)": TIMES / 8}, lambda t: np.exp(-4 * np.exp(-t / 2)), {"t1_us": 2000}),
    "displacement": ({"alpha": SIZES}, lambda x: np.exp(-((1.2 * x) ** 2)), {"scale": 1.2}),
    "conditional-displacement": ({"beta": SIZES}, lambda x: np.exp(-(x**2)), {"scale": 2**0.5}),
    "spectroscopy": ({"f (MHz)": SCAN}, lambda f: 1 / (1 + (f - 5657) ** 2), {"centre_mhz": 5657}),
    "number-splitting": ({"f (MHz)": SCAN}, lorentzian_comb, {"chi_khz": -2200, "chi2_khz": -60}),
    "chevron": (
        {"f (MHz)": CHEVRON[1], "t (us)": CHEVRON[0]},
        np.vectorize(lambda f, t: swapped(t, f)),
        {"rate_mhz": 1.1, "resonance_mhz": 160.4},
    ),
    "wigner": (
        dict(zip("xy", np.meshgrid(GRID, GRID), strict=True)),
        lambda x, y: qt.wigner(qt.basis(4, 2), 1.1 * (GRID - 0.2), 1.1 * GRID, g=2),
        {"scale": 1.1, "centre_x": 0.2, "fock_level": 2},
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_each_kind_finds_its_parameters_and_calls_noise_flat(kind, tmp_path):
    axes, formula, truth = CASES[kind]
    clean = formula(*axes.values())
    fit = fit_file(kind, table(tmp_path, {**axes, "signal": noisy(clean, 0.005)}))
    assert_near(fit, **truth)
    assert fit.r_squared > 0.98
    for seed in range(3):
        flat = fit_file(kind, table(tmp_path, {**axes, "signal": noisy(0 * clean + 1, seed=seed)}))
        assert (flat.status, flat.parameters) == ("flat", {})


@pytest.mark.parametrize("kind", ["t1", "ramsey", "rabi", "cavity-t1"])
def test_errors_from_the_scatter_alone_cover_the_truth(kind, tmp_path):
    axes, formula, truth = CASES[kind]
    fits = [
        fit_file(kind, table(tmp_path, {**axes, "p": noisy(formula(*axes.values()), 0.02, seed)}))
        for seed in range(50)
    ]
    for name, value in truth.items():
        scores = [(f.parameters[name].value - value) / f.parameters[name].stderr for f in fits]
        assert np.mean(np.abs(scores) <= 2) >= 0.85 and np.std(scores) > 0.7


@pytest.mark.parametrize(
    ("kind", "times", "signal", "options", "status"),
    [
        ("t1", TIMES, 0 * TIMES, {}, "flat"),
        ("t1", TIMES[:4], decay()[:4], {}, "too short"),
        ("t1", TIMES, noisy(np.exp(-TIMES / 900), 0.003), {}, "too short"),
        ("t1", TIMES, noisy(np.exp(-TIMES / 0.4)), {}, "aliased"),
        ("ramsey", TIMES, noisy(fringe(TIMES, mhz=0.23)), {}, "aliased"),
        ("ramsey", TIMES, noisy(fringe(TIMES, mhz=0.42)), {"detuning_mhz": 0.4}, "aliased"),
        ("ramsey", TIMES, noisy(fringe(TIMES, mhz=0.005, t2_us=90)), {}, "too short"),
        ("t1", TIMES, noisy(fringe(TIMES)), {}, "poor fit"),
        ("t1", TIMES, noisy(np.exp(-TIMES / 8) + np.exp(-TIMES / 40)), {}, "poor fit"),
        ("t1", TIMES, noisy(np.exp(-TIMES / 20) + TIMES / 500), {}, "poor fit"),
        ("ramsey", TIMES, noisy(fringe(TIMES) + fringe(TIMES, mhz=0.1)), {}, "poor fit"),
        ("t1", FINE, noisy(np.exp(-FINE / 25), size=1), {}, "flat"),
        ("t1", TIMES, noisy(fringe(TIMES, mhz=0.04) + np.exp(-TIMES / 30)), {}, "poor fit"),
    ],
)
def test_data_that_cannot_tell_is_named(kind, times, signal, options, status, tmp_path):
    fit = fit_file(kind, table(tmp_path, {"t (us)": times, "p": signal}), **options)
    assert (fit.status, fit.parameters) == (status, {}) and fit.reason


def save_npz(path):
    np.savez(path.with_suffix(".npz"), delay_ns=1e3 * TIMES, iq=(0.3 + decay()) * np.exp(2j))
    return path.with_suffix(".npz")


def save_records(path):
    records = np.rec.fromarrays([1e3 * TIMES, decay()], names="wait,signal")
    np.savez(path.with_suffix(".npz"), **{'"q7"': records})
    return path.with_suffix(".npz")


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/tau"] = 1e-6 * TIMES
        file["run/tau"].attrs["units"] = "s"
        for name, factor in (("I", -0.6), ("Q", 0.8)):
            file[f"run/{name}"] = np.tile(5 + factor * decay(), (3, 1))
        file["run/comment"] = "text"
    return path


def save_netcdf(path):
    with netcdf_file(path, "w") as file:
        file.createDimension("delay", len(TIMES))
        file.createVariable("delay", "d", ("delay",))[:] = TIMES / 1e3
        file.variables["delay"].units = "milliseconds"
        file.createVariable("level", "d", ("delay",))[:] = decay()
    return path


def save_spreadsheet(path):
    rows = (f"{t};{p}".replace(".", ",") for t, p in zip(TIMES, decay(), strict=True))
    path.write_text("\r\n".join(["Delay;P(e)", "[µs];", *rows, ""]), encoding="utf-16")
    return path


@pytest.mark.parametrize("save", [save_npz, save_records, save_hdf5, save_netcdf, save_spreadsheet])
def test_every_format_gives_the_same_fit(save, tmp_path):
    expected = fit_file("t1", table(tmp_path, {"t_us": TIMES, "p": decay()})).parameters["t1_us"]
    path = save(tmp_path / "other")
    assert fit_file("t1", path).parameters["t1_us"] == pytest.approx(expected, rel=1e-4)
    if save is not save_spreadsheet:
        path.write_bytes(path.read_bytes()[:300])
        with pytest.raises(InputError, match="not a whole"):
            fit_file("t1", path)


@pytest.mark.parametrize("order", ["ij", "xy"])
def test_a_square_chevron_is_read_either_way_round(order, tmp_path):
    times, drives = np.linspace(0, 1.5, 17), np.linspace(157, 165, 17)
    signal = noisy(np.vectorize(swapped)(*np.meshgrid(times, drives, indexing=order)))
    np.savez(tmp_path / "map.npz", time_us=times, frequency_mhz=drives, data=signal)
    assert_near(fit_file("chevron", tmp_path / "map.npz"), rate_mhz=1.1, resonance_mhz=160.4)


def test_calibration_points_are_found_and_set_the_contrast(tmp_path):
    raw = (2 - 1j) + (0.4 + 0.3j) * np.append(noisy(fringe(TIMES)), [0, 1])
    path = table(tmp_path, {"t (us)": np.append(TIMES, [102, 104]), "I": raw.real, "Q": raw.imag})
    fit = fit_file("ramsey", path)
    assert_near(fit, t2_us=40)
    assert fit.measurement.signal == pytest.approx(noisy(fringe(TIMES)))
    assert not fit_file("ramsey", path, calibration_points=False).measurement.normalised


def test_what_is_ambiguous_is_asked_for(tmp_path):
    path = table(tmp_path, {"delay": TIMES, "a": decay(), "b": decay(1)})
    with pytest.raises(InputError, match=r"2 arrays could be the signal.*has: delay, a, b"):
        fit_file("t1", path)
    with pytest.raises(InputError, match=r"delay has no unit.*--time-unit"):
        fit_file("t1", path, signal=["b"])
    with pytest.raises(InputError, match="--time-unit is 'MHz', but a time is in"):
        fit_file("t1", path, signal=["b"], time_unit="MHz")
    assert_near(fit_file("t1", path, signal=["b"], time_unit="4 ns"), t1_us=0.1)


def test_a_bad_cell_is_named_and_a_pickle_is_not_read(tmp_path):
    with pytest.raises(InputError, match="line 5: p is 'oops'"):
        fit_file("t1", table(tmp_path, {"t_us": TIMES, "p": [1, 2, 3, "oops", *TIMES[4:]]}))
    np.savez(tmp_path / "objects.npz", data=np.array([{}, {}]))
    with pytest.raises(InputError, match="pickles are not read"):
        fit_file("t1", tmp_path / "objects.npz")


@pytest.mark.parametrize("kind", ["t1", "chevron"])
def test_the_command_prints_parameters_and_draws_the_fit(kind, cli, tmp_path):
    axes, formula, truth = CASES[kind]
    path = table(tmp_path, {**axes, "signal": noisy(formula(*axes.values()))})
    result = cli("calibrate", "fit", kind, path, "--json", "--plot", tmp_path / "fit.png").json
    for name, value in truth.items():
        found = result["parameters"][name]
        assert abs(found["value"] - value) < 4 * found["stderr"] < 0.1 * value
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    flat = cli(
        "calibrate",
        "fit",
        kind,
        table(tmp_path, {**axes, "p": 0 * formula(*axes.values())}),
        "--json",
    )
    assert flat.code == 1 and json.loads(flat.out)["status"] == "flat"


def test_a_short_ramsey_gives_its_fringe_and_withholds_t2(tmp_path):
    path = table(tmp_path, {"t (us)": TIMES, "p": noisy(fringe(TIMES, t2_us=5000))})
    fit = fit_file("ramsey", path)
    assert_near(fit, fringe_mhz=0.08)
    assert "t2_us" not in fit.parameters and "T2 is not given" in fit.measurement.notes[-1]


@pytest.mark.parametrize("kind", ["ramsey", "echo"])
def test_a_gaussian_decay_gives_its_time_to_1_over_e(kind, tmp_path):
    turning = np.cos(0.5 * TIMES) if kind == "ramsey" else 1
    signal = noisy(turning * np.exp(-((TIMES / 40) ** 2)))
    assert_near(fit_file(kind, table(tmp_path, {"t (us)": TIMES, "p": signal})), t2_us=40)


@pytest.mark.parametrize(("photons", "top_mhz"), [(6, 1), (7, -1.5)])
def test_a_vacuum_line_that_cannot_be_seen_is_placed_by_the_heights(photons, top_mhz, tmp_path):
    scan, n = np.linspace(-14, top_mhz, 500), np.arange(20)
    comb = stats.poisson.pmf(n, photons) @ np.exp(-(((scan + n[:, None]) / 0.12) ** 2))
    fit = fit_file("number-splitting", table(tmp_path, {"f (MHz)": scan, "p": noisy(comb, 0.002)}))
    assert_near(fit, chi_khz=-1000)
    centre = fit.parameters["centre_mhz"]
    assert abs(centre.value) < min(3 * centre.stderr, 0.05)


def test_stray_points_are_left_out_and_counted(tmp_path):
    signal = decay() + np.isin(np.arange(51), [3, 30]) * 0.4
    fit = fit_file("t1", table(tmp_path, {"t (us)": TIMES, "p": signal}))
    assert_near(fit, t1_us=25)
    assert fit.parameters["t1_us"].stderr < 1 and "2 of 51" in fit.measurement.notes[-1]
