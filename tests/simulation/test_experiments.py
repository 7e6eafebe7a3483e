"""Four labs' measurements, predicted with nothing fitted. docs/results/experiments.md has more."""

import json
import subprocess
import sys

import pytest
import reference

from fockstack import load_device

pytestmark = pytest.mark.slow


def compared(name):
    folder = reference.shared(f"data/experiments/{name}").parent
    script = reference.ROOT / "benchmarks/experiments"
    command = [sys.executable, script, folder, "--only", name, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)[name]


def test_optimal_control_pulses_and_their_reverses():
    found = compared("nus-grape")
    assert len(found["rows"]) == 5 and abs(found["difference_from_simulate"]) < 1e-3
    for row in found["rows"]:
        assert row["rms_thermal_start"] < row["rms"] <= 0.045


def test_a_qutrit_under_photon_blockade():
    found = compared("chicago-blockade")
    assert [row["rms"] <= 0.025 for row in found["rows"]] == [True] * 3
    assert abs(found["difference_from_simulate"]) < 1e-3


def test_randomised_benchmarking_of_beamsplitters():
    assert sum(abs(r["ratio"] - 1) <= 0.2 for r in compared("stanford-beamsplitter")["rows"]) >= 5
    path = reference.shared("data/experiments/stanford-beamsplitter/parameters.json")
    for name, given in json.loads(path.read_text()).items():
        mode = load_device("stanford").modes[name].to_data()
        assert all(mode[key] == given[key] for key in ("t1_us", "t2_us", "t2_echo_us"))


def test_sideband_pi_pulses():
    found = compared("rutgers-sideband")
    assert 1 <= found["median_ratio"] <= 2.5 and 1 <= found["median_ratio_notebook"] <= 2.5
    assert 0.1 < found["gain_error_that_closes_the_gap_pct"] < 0.4
