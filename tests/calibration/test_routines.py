"""The routines against the virtual lab."""

import csv
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import qutip as qt
from players import require

from fockstack.calibration.fits.cavity import return_probability
from fockstack.calibration.lab import VirtualLab, drifted, probabilities_of_one
from fockstack.calibration.routines import NAMES, routines
from fockstack.calibration.run import calibrate, choose
from fockstack.common.errors import FockstackWarning, InputError
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import list_values, replace_values
from fockstack.export.exporting import export_schedule
from fockstack.problems.problem import max_k_colorable
from fockstack.pulses.schedule import Schedule
from fockstack.verification.verify import verify

CELL = load_device("yale-snap")


def values_of(device):
    return {value.path: value.value for value in list_values(device)}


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


@pytest.mark.parametrize("name", NAMES)
def test_two_standard_errors_cover_the_truth(name):
    """The schedules are simulated once, and only the shots are drawn again."""
    data = load_device("grid:2x1").to_data()
    data["cross_kerr"] = [{"modes": ["c0", "c1"], "rate_khz": -0.3}]
    hidden = {"ancillas.*.thermal_population": 0.01, "modes.*.t2_us": 2500}
    truth = replace_values(Device.from_data(data, "test"), hidden)
    routine = choose(truth, [name])[0]
    experiment = routine.experiment(truth)
    probabilities, random = (
        probabilities_of_one(experiment.schedules, truth),
        np.random.default_rng(0),
    )

    def values(routine, play):
        fit = routine.fit(experiment, routine.acquire(experiment, play, 2000))
        return routine.update(truth, experiment, fit)

    def with_shot_noise(schedules, shots):
        return random.binomial(shots, probabilities) / shots

    plain = replace(routine, corrected=False)
    corrected, biased = (values(r, lambda *_: probabilities) for r in (routine, plain))
    runs = [values(plain, with_shot_noise) for _ in range(50)]
    assert corrected
    for path, (value, _) in corrected.items():
        centre = values_of(truth)[path] + biased[path].value - value
        scores = [(run[path].value - centre) / run[path].stderr for run in runs]
        assert np.mean(np.abs(scores) <= 2) >= 0.85 and np.std(scores) > 0.3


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
    assert seen == set(NAMES)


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
