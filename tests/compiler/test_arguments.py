"""Bad arguments from Python are refused by name, and never give a number."""

import tomllib

import networkx as nx
import numpy as np
import pytest
from reference import ROOT

import fockstack as fs
from fockstack.common.errors import InputError

EDGE = nx.path_graph(2)


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ([[0, 1], [2, -1]], "'1' the value -1"),
        ([0, 3], "'1' the value 3"),
        ([0.5, 0], "'0' the value 0.5"),
        ([np.nan, 0], "'0' the value nan"),
        ([0, 1, 2, 0], r"shape \(4,\)"),
        (["0", "1"], "2 whole numbers"),
    ],
)
def test_a_value_outside_its_table_is_refused(assignments, message):
    problem = fs.load_problem(EDGE, 3)
    for method in (problem.values, problem.violations):
        with pytest.raises(InputError, match=message):
            method(assignments)


def test_whole_floats_and_no_rows_are_assignments():
    problem = fs.load_problem(EDGE, 3)
    assert problem.values([[0.0, 2.0], [1.0, 1.0]]).tolist() == [1, 0]
    assert problem.values(np.zeros((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed is -1"),
        ({"layers": 1.5}, "layers is 1.5"),
        ({"gamma": "x"}, "gamma is 'x'"),
        ({"gamma": 1e308, "beta": 1e308}, r"within ±1e\+100"),
        ({"beta": 1000, "mixer_gates": "displacement"}, "within ±10"),
        ({"passes": [lambda circuit: None]}, "pass 1's result is a NoneType"),
    ],
)
def test_compile_refuses(options, message):
    with pytest.raises(InputError, match=message):
        fs.compile_problem(EDGE, 2, **options)


def test_a_delay_beyond_the_longest_schedule_is_refused():
    device = fs.replace_values(fs.load_device("grid:1x1"), {"modes.*.t1_us": 2.7e9})
    with pytest.raises(InputError, match="the schedule's length"):
        fs.compile_problem(fs.Problem(("a",), (1,)), device=device, loss=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": ["c0", "c1", "c2"], "device": "grid:3x1"}, "one mode or two"),
        ({"seed": -1}, "seed is -1"),
        ({"levels": 2.5}, "levels is 2.5"),
    ],
)
def test_synthesize_refuses(options, message):
    with pytest.raises(InputError, match=message):
        fs.synthesize(np.eye(8), **options)


@pytest.mark.parametrize(
    ("name", "levels", "parameters", "message"),
    [
        ("fourier", 2.5, {}, "levels is 2.5"),
        ("snap", 3, {"phases": 1.0}, "a list of finite numbers"),
        ("mixer", 3, {"beta": [0.1, 0.2, 0.3]}, "a finite number"),
        ("displacement", 3, {"alpha": np.nan}, "a finite number"),
    ],
)
def test_gate_matrix_refuses(name, levels, parameters, message):
    with pytest.raises(InputError, match=message):
        fs.gate_matrix(name, levels, **parameters)


def test_export_takes_any_whole_number_of_shots(tmp_path):
    schedule = fs.compile_problem(fs.Problem(("a",), (1,))).schedule
    assert fs.export_schedule(schedule, "qua", tmp_path, shots=np.int64(5), check=False).shots == 5
    with pytest.raises(InputError, match=r"shots is 2\.5"):
        fs.export_schedule(schedule, "qua", tmp_path, shots=2.5, check=False)


def test_the_version_is_the_projects(cli):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version").out == f"fockstack {declared}\n"
