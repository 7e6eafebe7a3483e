import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from reference import ROOT

from fockstack.common.errors import InputError
from fockstack.ndar.run import Run
from fockstack.ndar.solve import solve

GRAPH = nx.gnp_random_graph(7, 0.6, seed=0)
OPTIONS = {"sampler": "ideal", "fidelity": 0.2, "shots": 3, "iterations": 4, "gauge": "swap"}
KILLED_AT_THE_THIRD_WRITE = """
import itertools, os, pathlib, sys, networkx, fockstack
writes, write = itertools.count(1), pathlib.Path.write_bytes
def half(path, data):
    if next(writes) == 3:
        write(path, data[: len(data) // 2])
        os._exit(9)
    write(path, data)
pathlib.Path.write_bytes = half
fockstack.solve(networkx.gnp_random_graph(7, 0.6, seed=0), 3, folder=sys.argv[1], **{options})
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.json")}


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (GRAPH, OPTIONS),
        (GRAPH, {**OPTIONS, "tune_shots": 20, "tune_steps": 1, "iterations": 2}),
        (nx.path_graph(2), {"shots": 5, "iterations": 2}),
    ],
    ids=["ideal", "tuned", "device"],
)
def test_a_run_stopped_at_any_write_resumes_to_the_same_files(graph, options, tmp_path):
    """The folder changes only when a file is renamed into it, so these are all the moments."""
    solve(graph, 3, folder=tmp_path / "whole", **options)
    replace = Path.replace
    for moment in range(100):
        folder, left = tmp_path / str(moment), iter(range(moment))

        def dying(path, target, folder=folder, left=left):
            if path.parent == folder and next(left, None) is None:
                raise KeyboardInterrupt
            return replace(path, target)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            try:
                solve(graph, 3, folder=folder, **options)
                break
            except KeyboardInterrupt:
                pass
        solve(graph, 3, folder=folder, **options)
        assert contents(folder) == contents(tmp_path / "whole")
    assert 5 <= moment < 99


def test_a_process_that_dies_half_way_through_a_write(tmp_path):
    program = KILLED_AT_THE_THIRD_WRITE.format(options=OPTIONS)
    command = sys.executable, "-c", program, tmp_path
    assert subprocess.run(command, env={**os.environ, "FOCKSTACK_CACHE": "off"}).returncode == 9
    assert len(Run.load(tmp_path).history) == 1
    resumed = solve(GRAPH, 3, folder=tmp_path, **OPTIONS)
    assert resumed.summary() == solve(GRAPH, 3, **OPTIONS).summary()


def test_a_finished_run_can_be_given_more_rounds(tmp_path):
    solve(GRAPH, 3, folder=tmp_path, **{**OPTIONS, "iterations": 2})
    longer = solve(GRAPH, 3, folder=tmp_path, **OPTIONS)
    assert longer.summary() == solve(GRAPH, 3, **OPTIONS).summary() == Run.load(tmp_path).summary()


@pytest.mark.parametrize(
    ("k", "change", "message"),
    [(3, {"seed": 1}, "seed 0, not 1"), (3, {"shots": 4}, "shots 3"), (2, {}, "another problem")],
)
def test_a_different_run_leaves_the_folder_alone(k, change, message, tmp_path):
    solve(GRAPH, 3, folder=tmp_path, **OPTIONS)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        solve(GRAPH, k, folder=tmp_path, **{**OPTIONS, **change})
    assert contents(tmp_path) == before


def test_the_saved_sample_opens(tmp_path):
    shutil.copy(ROOT / "tests" / "formats" / "run-1.json", tmp_path / "run.json")
    run = Run.load(tmp_path)
    assert (run.best_value, run.assignment, run.stopped) == (1, {"0": 1, "1": 0}, None)
    assert run.summary()["next"]["round"] == 2


def test_a_version_1_run_resumes_under_the_penalty_that_it_began_with(tmp_path):
    shutil.copy(ROOT / "tests" / "formats" / "run-1-penalty.json", tmp_path / "run.json")
    problem = ROOT / "tests" / "problems" / "cases" / "weak_penalty.json"
    options = {"sampler": "ideal", "shots": 3, "seed": 1, "invalid": "discard", "loss": 0.2}
    for iterations in 5, 8:  # The second time from version 2.
        run = solve(problem, iterations=iterations, patience=9, folder=tmp_path, **options)
    # What the release that wrote the record found, unbroken.
    assert [found.best for found in run.history] == [2, 6, None, 6, 6, 6, 2, None]


def test_the_saved_warm_run_resumes(tmp_path):
    shutil.copy(ROOT / "tests" / "formats" / "run-2.json", tmp_path / "run.json")
    options = {"sampler": "ideal", "warm_start": "coherent", "shots": 4, "folder": tmp_path}
    run = solve(ROOT / "examples" / "edge.col", 3, iterations=3, **options)
    assert run.history[2].gamma == run.history[1].gamma != run.history[0].gamma


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.update(version=3), "newer version"),
        (lambda data: data.pop("format"), "not a run record"),
        (lambda data: data.pop("plan"), "plan is missing"),
        (lambda data: data.pop("latest"), "latest is missing"),
        (lambda data: data["history"][0].update(assignment=[0, 7]), "the value 7"),
        (lambda data: data["history"][0].pop("best"), "both best and assignment"),
        (lambda data: data["history"][0].update(round=3), "count up from 1"),
        (lambda data: data["latest"].update(gauge=[[0], [1]]), "must be an order"),
    ],
)
def test_a_damaged_record_is_refused(damage, message, tmp_path):
    data = json.loads((ROOT / "tests" / "formats" / "run-1.json").read_text())
    damage(data)
    (tmp_path / "run.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=f"{message}.*run.json"):
        Run.load(tmp_path)
