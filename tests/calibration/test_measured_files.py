"""Other labs' real measurements, and small files of the same kinds that once went wrong."""

import numpy as np
import pytest
import reference

from fockstack.calibration.filefit import fit_file
from fockstack.common.errors import InputError

US = {"time_unit": "us"}
TERGITE = {"select": {"qubit": "q07", "spec_pulse_amplitudesq07": 0.0023}}
# The last entries are the owner's value and its tolerance, or the plain refit's.
MEASURED = [
    ("t1", "quantify_t1.hdf5", {}, "t1_us", 10.7, 0.4),
    ("rabi", "quantify_rabi.hdf5", {}, "pi_amplitude_v", 0.4988, 0.005),
    ("ramsey", "quantify_ramsey_calpoints.hdf5", {}, "t2_us", 10.43, 0.1),
    ("ramsey", "quantify_ramsey_calpoints.hdf5", {}, "fringe_mhz", 0.166557, 0.0017),
    ("ramsey", "qibocal_ramsey.npz", {}, "t2_us", 2.63165, 0.06),
    ("ramsey", "qibocal_ramsey.npz", {}, "fringe_mhz", 1.258633, 0.005),
    ("ramsey", "qibocal_short_ramsey.npz", {}, "fringe_mhz", 1.248, 0.005),
    ("wigner", "qcrew_wigner_fock3.h5", {}, "scale", 1.367, 0.01),
    ("wigner", "qcrew_wigner_fock3.h5", {}, "fock_level", 3, 0),
    ("chevron", "qcrew_vacuum_rabi_chevron.h5", {"time_unit": "4ns"}, "rate_mhz", 5.4, 0.1),
    ("chevron", "qcrew_vacuum_rabi_chevron.h5", {"time_unit": "4ns"}, "resonance_mhz", 85.2, 0.2),
    ("echo", "hwman_echo_with_fringe.ddh5", US, "t2_us", 65.0, 5.1),
    ("t1", "pycqed_t1.hdf5", {}, "t1_us", 35.08, 1.4),
    ("spectroscopy", "tergite_spectroscopy.hdf5", TERGITE, "centre_mhz", 5060.22, 0.04),
    ("rabi", "stanford_sideband_rabi.csv", {}, "pi_time_us", 0.614, 0.001),
    ("rabi", "stanford_swap.csv", {}, "pi_time_us", 1.059, 0.002),
]
MADE = [
    ("t1", "two_qubits.nc", {"select": {"qubit": "q1"}}, "t1_us", 14),
    ("t1", "two_qubits.nc", {"select": {"qubit": "q2"}}, "t1_us", 40),
    ("t1", "re_im.nc", {}, "t1_us", 30),
    ("spectroscopy", "own_axes.nc", {"signal": ["q2"]}, "centre_mhz", 5060),
    ("echo", "echo_shots.npz", {}, "t2_us", 38),
    ("rabi", "rabi_compressed.csv", {}, "pi_amplitude", 0.094),
    ("rabi", "rabi_late.csv", {}, "pi_amplitude_us", 1.059),
    ("number-splitting", "splitting_weak_vacuum.csv", {}, "centre_mhz", 0),
    ("ramsey", "ramsey_short.csv", {}, "fringe_mhz", 1.25),
    ("t1", "labber_like.hdf5", {}, "t1_us", 30),
    ("t1", "pycqed_like.hdf5", {}, "t1_us", 30),
    ("t1", "columns.npy", US, "t1_us", 30),
    ("t1", "t1.mat", {}, "t1_us", 30),
    ("t1", "qcodes_like.dat", {}, "t1_us", 30),
    ("t1", "complex_and_phases.npz", {}, "t1_us", 30),
]


@pytest.mark.parametrize(("kind", "name", "options", "key", "value", "tolerance"), MEASURED)
def test_a_measurement_gives_its_owners_value(kind, name, options, key, value, tolerance):
    fit = fit_file(kind, reference.shared(f"data/calibration/{name}"), **options)
    assert fit.parameters[key].value == pytest.approx(value, abs=tolerance)


def test_a_compressed_rabi_gives_the_first_maximum_of_its_points():
    """Its owner's 0.0929 is from a cosine of constant gain, and lies before the highest points."""
    fit = fit_file("rabi", reference.shared("data/calibration/qibocal_rabi.npz"))
    (amplitudes,), signal = fit.measurement.axes, fit.measurement.signal
    near = (amplitudes > 0.065) & (amplitudes < 0.135)
    curvature, slope, _ = np.polyfit(amplitudes[near], signal[near], 2)
    found = fit.parameters["pi_amplitude"]
    assert found.value == pytest.approx(-slope / (2 * curvature), abs=0.002)
    assert abs(found.value - 0.09293) < 2.5 * found.stderr < 0.01


@pytest.mark.parametrize(("kind", "name", "options", "key", "value"), MADE)
def test_a_file_that_once_went_wrong_is_right(kind, name, options, key, value):
    found = fit_file(kind, reference.shared(f"cases/fits/{name}"), **options).parameters[key]
    assert abs(found.value - value) < 2.5 * found.stderr and found.stderr < 0.2 * max(value, 0.05)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cases/fits/two_qubits.nc", {}, "each qubit: q1, q2; pick one with --select qubit=q1"),
        ("data/calibration/tergite_spectroscopy.hdf5", {}, "each qubit: q06, q07"),
        ("data/calibration/tergite_spectroscopy.hdf5", {"signal": ["yq07"]}, "0.0004, 0.0023"),
    ],
)
def test_what_is_labelled_apart_is_refused_with_its_labels(name, options, message):
    with pytest.raises(InputError, match=message):
        fit_file("t1" if "two" in name else "spectroscopy", reference.shared(name), **options)
