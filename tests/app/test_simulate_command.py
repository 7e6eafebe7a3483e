import json

import networkx as nx
import pytest
from pulse_level import EDGE, qaoa
from reference import total_variation

from fockstack import sample, simulate
from fockstack.common import machine
from fockstack.compiler.frontends.problem import compile_problem


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("schedules")
    options = {"gamma": [0.7], "beta": [0.3], "mixer_gates": "snap", "checks": "none"}
    compile_problem(EDGE, 3, target=(2, 0), **options).schedule.save(path / "edge.json")
    compile_problem(nx.path_graph(5), 3, **options).schedule.save(path / "path.json")
    return path


def test_probabilities_are_keyed_by_the_problems_own_values(cli, folder):
    result = cli("simulate", folder / "edge.json", "--no-noise", "--json").json
    assert total_variation(result["probabilities"], qaoa(EDGE, 3, [0.7], [0.3])) < 0.005
    assert result["leakage"] == pytest.approx(1 - sum(result["probabilities"].values()))
    assert (result["engine"], result["method"]) == ("fast", "state vector")
    assert "counts" not in result


def test_shots_add_counts_by_value_and_by_level(cli, folder, tmp_path):
    arguments = "simulate", folder / "edge.json", "--no-noise", "--shots", 200, "--seed", 4
    result = cli(*arguments, "--json", "-o", tmp_path / "counts.json").json
    assert result == json.loads((tmp_path / "counts.json").read_text())
    assert sum(result["counts"].values()) == 200
    assert result["counts"]["2,0"] == result["level_counts"]["0,0"]
    row = next(line for line in cli(*arguments).out.splitlines() if line.startswith("2,0"))
    assert row.split()[1:] == [
        f"{result['probabilities']['2,0']:.5f}",
        str(result["counts"]["2,0"]),
    ]


def test_the_api_takes_a_path_and_gives_what_the_command_does(cli, folder):
    path = folder / "edge.json"
    result = cli("simulate", path, "--engine", "sampler", "--shots", 50, "--json").json
    assert simulate(path, engine="sampler", shots=50).counts == result["counts"]
    assert (sample(path, 50).levels == 0).all(axis=1).sum() == result["level_counts"]["0,0"]


def test_many_variables_go_to_the_sampler(cli, folder):
    result = cli("simulate", folder / "path.json", "--json").json
    assert result["engine"] == "sampler"
    assert "probabilities" not in result
    assert sum(result["counts"].values()) == result["shots"] == 1000


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("edge", ["--engine", "quip"], "did you mean qutip"),
        ("edge", ["--shots", "0"], "shots is 0"),
        ("edge", ["--cutoff", "3"], "cutoff is 3, but for this schedule it must be between 4"),
        ("path", ["--engine", "fast"], "up to 4 variables, but the schedule has 5"),
        ("absent", [], "absent.json"),
    ],
)
def test_bad_input_exits_with_2(cli, folder, name, options, message):
    outcome = cli("simulate", folder / f"{name}.json", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("count", "message"), [(5_000_001, "is 5000001, but must be"), (900_000, "needs 1.35 GB")]
)
def test_too_many_plays_are_refused_before_they_are_parsed(
    cli, tmp_path, monkeypatch, count, message
):
    monkeypatch.setattr(machine, "memory_limit", lambda: 10**9)
    (path := tmp_path / "long.json").write_text('{"body": [' + '{"channel"' * count)
    outcome = cli("simulate", path)
    assert outcome.code == 2
    assert message in outcome.err
