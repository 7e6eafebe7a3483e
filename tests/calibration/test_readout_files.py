"""Single shots of |g⟩ and |e⟩ in files: two Gaussian clouds, whose misreads have a closed form."""

import numpy as np
import pytest
from scipy import stats

from fockstack.calibration.filefit import fit_file
from fockstack.common.errors import InputError

NOISE = np.random.default_rng(0).normal(size=(2, 4000, 2)) @ [1, 1j]
SHOTS = (NOISE + np.c_[[5, 9]] + 2j) * np.exp(0.7j)


def four_arrays(path):
    np.savez(path, Ig=SHOTS[0].real, Qg=SHOTS[0].imag, Ie=SHOTS[1].real, Qe=SHOTS[1].imag)


def columns(path):
    np.savez(path, prepared=np.repeat(["e", "g"], 4000), iq=SHOTS[::-1].ravel())


def two_rows(path):
    np.savez(path, I=SHOTS.real, Q=SHOTS.imag)


def qualibrate(path):
    xr = pytest.importorskip("xarray")
    parts = {"Ig": SHOTS[0].real, "Qg": SHOTS[0].imag, "Ie": SHOTS[1].real, "Qe": SHOTS[1].imag}
    signals = {name: (("qubit", "n_runs"), [-part, part]) for name, part in parts.items()}
    coordinates = {"qubit": ["q1", "q2"], "n_runs": np.arange(4000)}
    xr.Dataset(signals, coordinates).to_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize("save", [four_arrays, columns, two_rows, qualibrate])
def test_threshold_angle_and_misreads_are_those_of_the_clouds(save, tmp_path):
    save(path := tmp_path / "shots.npz")
    if save is qualibrate:
        with pytest.raises(InputError, match="each qubit: q1, q2"):
            fit_file("readout", path)
    found = fit_file(
        "readout", path, select={"qubit": "q2"} if save is qualibrate else {}
    ).parameters
    assert abs(found["angle_rad"].value - 0.7) < 3 * found["angle_rad"].stderr < 0.03
    assert abs(found["threshold"].value - 7) < 3 * found["threshold"].stderr < 0.4
    for key in ("error_g", "error_e"):
        assert found[key].value == pytest.approx(stats.norm.sf(2), abs=0.01)


def test_the_command_draws_the_clouds_and_calls_one_cloud_flat(cli, tmp_path):
    two_rows(path := tmp_path / "shots.npz")
    outcome = cli("calibrate", "fit", "readout", path, "--plot", tmp_path / "shots.png")
    assert outcome.code == 0 and "threshold" in outcome.out and (tmp_path / "shots.png").exists()
    np.savez(path, iq=NOISE)
    assert fit_file("readout", path).status == "flat"
