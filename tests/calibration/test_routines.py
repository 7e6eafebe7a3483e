"""The routines against the virtual lab."""

import csv
import json

import networkx as nx
import numpy as np
import pytest
import qutip as qt
from players import require

from fockstack.calibration.fits.cavity import return_probability
from fockstack.calibration.fits.kinds import KINDS
from fockstack.calibration.lab import VirtualLab, drifted, probabilities_of_one
from fockstack.calibration.routines import NAMES, routines
from fockstack.calibration.run import calibrate, choose
from fockstack.common.errors import FockstackWarning, InputError
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device, Provenance
from fockstack.devices.values import list_values, replace_values
from fockstack.export.exporting import export_schedule
from fockstack.problems.problem import max_k_colorable
from fockstack.pulses.schedule import Schedule
from fockstack.verification.verify import verify

CELL = load_device("yale-snap")


def values_of(device):
    return {value.path: value.value for value in list_values(device)}


@pytest.mark.slow
def test_pulses_from_a_calibrated_file_work_on_the_hidden_device(cli, tmp_path):
    files = ("-o", tmp_path / "lab.toml", "--save-truth", tmp_path / "truth.toml")
    report = cli("calibrate", "run", "grid:2x1", *files, "--json").json
    rough, found, truth = map(load_device, ("grid:2x1", files[1], files[3]))
    assert report["passed"] and not report["unmeasured"]
    assert abs(truth.dispersive[0].chi_khz / rough.dispersive[0].chi_khz - 1) == pytest.approx(0.05)
    for path, estimate in report["parameters"].items():
        assert "virtual lab" in found.provenance[path].source
        if path in values_of(truth):
            assert abs(estimate["value"] - values_of(truth)[path]) < 4 * estimate["stderr"]

    def fidelity(device):
        problem = max_k_colorable(nx.path_graph(["a", "b"]), 3)
        check = verify(Compiler(problem, device=device).compile().schedule, device=truth, effort=0)
        return np.prod([gate.fidelity for gate in check.gates])

    assert fidelity(rough) < 0.1
    assert 0.9 < fidelity(truth) < fidelity(found) + 0.01


def with_everything():
    """Two cells, with sidebands, slow noise, f's own values, warm elements and uneven misreads."""
    data = load_device("grid:2x1").to_data()
    data["cross_kerr"] = [{"modes": ["c0", "c1"], "rate_khz": -0.3}]
    sideband = {"ancilla": "q0", "mode": "c0", "full_scale_mhz": 1.2, "stark_mhz": -20}
    data["sidebands"] = {"s": sideband}
    hidden = {"ancillas.*.thermal_population": 0.01, "modes.*.t2_us": 2500}
    hidden |= {"ancillas.*.readout.error_g": 0.005, "ancillas.*.readout.error_e": 0.015}
    hidden |= {"ancillas.*.t1_f_us": 70, "ancillas.*.t2_gf_us": 30, "dispersive.*.chi_f_khz": -4100}
    return replace_values(Device.from_data(data, "test"), hidden)


def truth_for(name):
    changes = {
        "ramsey": {"ancillas.q0.t2_echo_us": 110},
        "echo": {"ancillas.q0.t2_echo_us": 110},
        "gf-ramsey": {"ancillas.q0.t2_echo_us": 80},
        "cavity-thermal": {"modes.c0.thermal_population": 0.03},
        "weak-sideband-chevron": {"modes.c0.full_scale_mhz": None},
    }.get(name, {})
    # The sideband's routines count a frequency that was never measured as doubtful.
    marks = dict.fromkeys(["modes.c0.frequency_ghz"], Provenance(kind="measured", uncertainty=1e-8))
    device = with_everything()
    changes |= {"modes.c0.frequency_ghz": device.modes["c0"].frequency_ghz}
    return replace_values(device, changes, marks)


SLOW = {
    "echo",
    "chi-f",
    "fine-number-splitting",
    "kerr",
    "cavity-t2",
    "cross-kerr",
    "chevron",
    "sideband-chevron",
    "weak-sideband-chevron",
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in NAMES if n != "readout"],
)
def test_two_standard_errors_cover_the_truth(name):
    """The schedules are simulated once, and only the shots are drawn again."""
    truth = truth_for(name)
    routine = choose(truth, [name])[0]
    experiment = routine.experiment(truth)
    exact, random = probabilities_of_one(experiment.schedules, truth), np.random.default_rng(0)

    def uncorrected(shares):
        fit = routine.fit(experiment, shares, 2000)
        return KINDS[fit.kind].values(truth, routine.target, fit.parameters, fit.settings)

    corrected = routine.update(truth, experiment, routine.fit(experiment, exact, 2000))
    runs = [uncorrected(random.binomial(2000, exact) / 2000) for _ in range(50)]
    assert corrected
    for path, (value, _) in corrected.items():
        centre = values_of(truth)[path] + uncorrected(exact)[path].value - value
        scores = [(run[path].value - centre) / run[path].stderr for run in runs]
        assert np.mean(np.abs(scores) <= 2) >= 0.85 and np.std(scores) > 0.3, path


@pytest.mark.slow
def test_ramsey_and_echo_times_are_kept_apart():
    truth = replace_values(CELL, {"ancillas.q0.t2_us": 40, "ancillas.q0.t2_echo_us": 120})
    result = calibrate(CELL, VirtualLab(truth), only=["ramsey", "echo"])
    ancilla = result.device.ancillas["q0"]
    assert (ancilla.t2_us, ancilla.t2_echo_us) == pytest.approx((40, 120), rel=0.08)
    assert "t2_us" in result.steps[1].fit.parameters
    white = calibrate(CELL, VirtualLab(CELL), only=["ramsey", "echo"]).device.ancillas["q0"]
    assert white.t2_us == white.t2_echo_us == pytest.approx(57, rel=0.05)


def test_the_readouts_line_sorts_fresh_shots_with_the_devices_misreads():
    truth = replace_values(CELL, {"*.error_g": 0.01, "*.error_e": 0.05})
    lab = VirtualLab(truth, seed=3)
    found = calibrate(CELL, lab, only=["readout"], shots=20_000).steps[0].fit.parameters
    shots = lab.iq(choose(CELL, ["readout"])[0].experiment(CELL).schedules, 50_000)
    ones = (shots * np.exp(-1j * found["angle_rad"].value)).real > found["threshold"].value
    assert ones.mean(axis=1) == pytest.approx([0.01, 0.95], abs=0.004)
    assert (found["error_g"].value, found["error_e"].value) == pytest.approx(
        (0.01, 0.05), abs=0.005
    )
    with pytest.raises(InputError, match="needs an acquisition with a method iq"):
        calibrate(CELL, lambda *job: lab(*job), only=["readout"])


@pytest.mark.slow
def test_a_sideband_is_found_with_no_stark_shift_on_file_and_no_drive_on_its_mode():
    truth = truth_for("weak-sideband-chevron")
    rough = {"sidebands.s.stark_mhz": None, "sidebands.s.full_scale_mhz": 1.1}
    rough["modes.c0.frequency_ghz"] = truth.modes["c0"].frequency_ghz + 2e-4
    names = [name for name in NAMES if "sideband" in name]
    result = calibrate(replace_values(truth, rough), VirtualLab(truth), only=names)
    assert result.passed and set(result.values) == set(rough)
    for path, (value, stderr) in result.values.items():
        assert abs(value - values_of(truth)[path]) < 3 * stderr < 0.01 * abs(value)


@pytest.mark.parametrize("with_file", [False, True])
def test_a_run_that_fails_midway_keeps_its_values_and_resumes(with_file, tmp_path):
    only, truth, calls = ["spectroscopy", "rabi", "t1"], drifted(CELL), []
    journal = tmp_path / "journal.json" if with_file else None

    def acquire(schedules, shots):
        calls.append(len(schedules))
        if len(calls) == 3:
            raise ConnectionError("the rack is away")
        return VirtualLab(truth)(schedules, shots)

    with pytest.warns(FockstackWarning, match="the rack is away"):
        partial = calibrate(CELL, acquire, only=only, resume=journal)
    assert not partial.passed and len(partial.values) == 2
    resumed = calibrate(CELL, acquire, only=only, resume=journal or partial)
    assert resumed.passed and len(calls) == 4
    whole = calibrate(CELL, acquire, only=only, resume=journal)
    assert len(calls) == 7 and resumed.device == whole.device


def test_an_interrupt_leaves_the_journal_and_another_device_does_not_reuse_it(tmp_path):
    calls, options = [], {"only": ["spectroscopy", "rabi"], "resume": tmp_path / "journal.json"}

    def acquire(schedules, shots):
        calls.append(shots)
        if len(calls) in (2, 3):
            raise KeyboardInterrupt
        return VirtualLab(CELL)(schedules, shots)

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            calibrate(CELL, acquire, **options)
    assert len(json.loads(options["resume"].read_text())["acquired"]) == 1
    calibrate(replace_values(CELL, {"ancillas.q0.frequency_ghz": 5.665}), acquire, **options)
    assert len(calls) == 5


def test_the_cavity_ramsey_formula_is_the_master_equation():
    a, times, alpha = qt.destroy(16), np.linspace(0, 30, 7), 1.1
    n, start = a.dag() * a, qt.coherent(16, alpha)
    hamiltonian = 2 * np.pi * (0.07 * n - 0.02 / 2 * n * (n - 1))
    jumps = [np.sqrt(1 / 40) * a, np.sqrt(2 * (1 / 50 - 1 / 80)) * n]
    expected = qt.mesolve(hamiltonian, start, times, jumps, e_ops=[start.proj()]).expect[0]
    found = return_probability(times, 0.07, -0.02, alpha**2, 1 / 40, 1 / 50)
    assert found == pytest.approx(expected, abs=1e-4)


def test_a_dead_line_fails_its_routine_and_those_that_need_it():
    random = np.random.default_rng(0)
    result = calibrate(
        CELL, lambda schedules, shots: random.binomial(shots, 0.02, len(schedules)) / shots
    )
    assert not result.passed and result.device == CELL
    assert result.steps[0].problem.startswith("flat")
    assert all(step.problem.startswith("skipped") for step in result.steps[1:])


def test_a_device_that_moves_between_routines_is_reported():
    labs = iter(
        VirtualLab(replace_values(CELL, {"ancillas.q0.frequency_ghz": f})) for f in (5.664, 5.66402)
    )
    with pytest.warns(FockstackWarning, match="ramsey gives ancillas.q0.frequency_ghz"):
        calibrate(CELL, lambda *job: next(labs)(*job), only=["coarse-ramsey", "ramsey"])


def test_a_mode_without_a_drive_gets_its_frequency_from_the_chevron():
    rough = replace_values(load_device("grid:2x1"), {"modes.c1.full_scale_mhz": None})
    moved = {"modes.c1.frequency_ghz": rough.modes["c1"].frequency_ghz + 2e-4}
    result = calibrate(rough, VirtualLab(replace_values(rough, moved)), only=["chevron"])
    found = result.values["modes.c1.frequency_ghz"]
    assert abs(found.value - moved["modes.c1.frequency_ghz"]) < 3 * found.stderr < 5e-5
    assert "modes.c1.t1_us" in result.unmeasured


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"acquire": lambda schedules, shots: [7] * len(schedules)}, "41 numbers from 0 to 1"),
        ({"acquire": lambda schedules, shots: None}, "returned None"),
        ({"only": ["rabbi"]}, "did you mean rabi"),
        ({"only": ["chevron"]}, "nothing that these routines can measure"),
        ({"shots": 0}, "shots"),
        ({"acquire": VirtualLab("stanford"), "only": ["displacement"]}, "stanford has none"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        calibrate(CELL, **{"acquire": VirtualLab(CELL), **arguments})


def test_every_routine_comes_after_those_it_needs():
    seen = set()
    for routine in routines(load_device("sqms")):
        assert set(routine.needs) <= seen
        seen.add(routine.name)
    assert seen == set(NAMES) - {"weak-sideband-chevron", "chevron"}  # It has no coupler.


def test_written_experiments_can_be_played_and_their_table_fitted(cli, tmp_path):
    truth = drifted(CELL)
    report = cli("calibrate", "schedules", "yale-snap", "-o", tmp_path, "--only", "t1", "--json")
    (path,) = report.json["files"]
    header, *rows = csv.reader((tmp_path / "t1_q0/points.csv").read_text().splitlines())
    shares = VirtualLab(truth)([Schedule.load(tmp_path / "t1_q0" / row[0]) for row in rows], 2000)
    lines = [header, *([*row[:-1], str(share)] for row, share in zip(rows, shares, strict=True))]
    (tmp_path / "t1_q0/points.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    found = cli("calibrate", "fit", "t1", path, "--json").json["parameters"]["t1_us"]
    assert abs(found["value"] - truth.ancillas["q0"].t1_us) < 3 * found["stderr"]


@pytest.mark.parametrize("target", ["qua", "laboneq", "qblox", "qick", "openpulse"])
def test_every_experiment_exports(target, tmp_path):
    require(target)
    device = load_device("grid:2x1")
    for routine in {routine.name: routine for routine in routines(device)}.values():
        schedule = routine.experiment(device).schedules[-1]
        export_schedule(schedule, target, tmp_path / routine.name)
        assert any((tmp_path / routine.name).iterdir())
