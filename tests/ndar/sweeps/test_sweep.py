"""The grid, its table and plot, and the points that are kept."""

import csv
import json
import os
import shutil
from functools import partial
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from reference import ROOT
from scipy import stats

from fockstack import (
    FockstackError,
    FockstackWarning,
    InputError,
    load_device,
    replace_values,
    solve,
)
from fockstack.common.parallel.workers import local_workers
from fockstack.common.progress import showing
from fockstack.ndar.sweeps.point import Finished
from fockstack.ndar.sweeps.run import sweep

EDGE, TRIANGLE, WHEEL = (ROOT / "examples" / f"{n}.col" for n in ("edge", "triangle", "wheel"))
QUICK = {"sampler": "ideal", "shots": 5, "iterations": 2}
FLAGS = ("-k", 3, "--sampler", "uniform", "--shots", 5, "--iterations", 1, "--workers", 1)


def read_rows(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_row_is_what_solve_finds():
    problems = {"ring": nx.cycle_graph(7), "wheel": WHEEL}
    axes = {"gauge": ["shift", "ladder"], "vary": {"loss": np.array([0.2, 0.9])}}
    found = sweep(problems, 3, **axes, seeds=1, seed=4, workers=1, **QUICK)
    assert found.axes == ("problem", "k", "device", "gauge", "loss", "seed")
    assert len({tuple(row[name] for name in found.axes) for row in found.rows}) == 8
    for row in found.rows:
        run = solve(
            problems[row["problem"]], 3, gauge=row["gauge"], loss=row["loss"], seed=4, **QUICK
        )
        assert (row["best_value"], row["last_mean"]) == (run.best_value, run.history[-1].mean)
        assert row["assignment"] == tuple(run.assignment.values())
        assert (row["uniform_best"], row["samples"]) == (run.controls.uniform.mean, 10)


def test_a_device_value_reaches_the_simulation_and_the_control_runs_once():
    options = {"shots": 40, "iterations": 1}
    vary = {"modes.*.t1_us": [3000, 20], "modes.*.t2_us": [30], "sampler": ["device", "uniform"]}
    found = sweep(EDGE, 2, vary=vary, seeds=1, workers=1, **options)
    good, control, poor, same_control = found.rows
    assert found.computed == 3
    assert control | {"modes.*.t1_us": 20} == same_control
    assert good["estimated_fidelity"] > poor["estimated_fidelity"]
    device = replace_values(load_device("grid", 2), {"modes.*.t1_us": 20, "modes.*.t2_us": 30})
    assert poor["first_mean"] == solve(EDGE, 2, device=device, **options).history[0].mean


def test_the_files_do_not_depend_on_the_number_of_workers(tmp_path):
    for workers in (1, 2):
        folder = tmp_path / str(workers)
        found = sweep(WHEEL, [2, 3], seeds=3, workers=workers, folder=folder, **QUICK)
    for name in ("sweep.csv", "sweep.svg"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    means = [row["first_mean"] for row in found.rows[3:]]
    low, high = stats.t.interval(0.95, 2, np.mean(means), stats.sem(means))
    mean = found.means()[1]
    assert (mean["k"], mean["seeds"]) == (3, 3)
    assert (mean["first_mean"], mean["first_mean_interval"]) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )


def test_a_dead_local_worker_is_an_error_and_not_a_hang():
    with pytest.raises(FockstackError, match="worker process died"), local_workers(1) as workers:
        list(workers.run([partial(os._exit, 1)]))


def test_a_rerun_does_only_the_rest(tmp_path):
    graph = shutil.copy(WHEEL, tmp_path / "graph.col")
    run = partial(sweep, graph, 3, workers=1, folder=tmp_path, sampler="uniform", iterations=1)

    def interrupt(label, done, total):
        if label == "points" and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), showing(interrupt):
        run(seeds=3)
    resumed = run(seeds=3)
    assert (resumed.computed, resumed.reused) == (1, 2)
    assert resumed.rows == run(seeds=3, folder=None).rows

    point = next((tmp_path / "points").iterdir())
    point.write_text(point.read_text()[:40])
    with pytest.warns(FockstackWarning, match="damaged"):
        wider = run(seeds=3, gauge=["ladder", "shift"], shots=100)
    assert (wider.computed, wider.rows[:3]) == (4, resumed.rows)

    shutil.copy(TRIANGLE, graph)
    assert run(seeds=1).reused == 0


def test_a_saved_point_opens_and_a_newer_one_says_so(tmp_path):
    data = json.loads((ROOT / "tests" / "formats" / "sweep-point-1.json").read_text())
    path = tmp_path / "points" / f"{data['key']}.json"
    path.parent.mkdir()
    path.write_text(json.dumps(data))
    found = sweep(TRIANGLE, 3, seeds=1, folder=tmp_path, **QUICK)
    assert (found.computed, found.rows[0]["best_value"]) == (0, 3)
    path.write_text(json.dumps(data | {"version": 2, "novel": 1}))
    with pytest.raises(InputError, match="newer version"):
        Finished.find(tmp_path, data["key"])


def test_names_stay_text_in_the_table_and_the_plot(tmp_path):
    names = ["=1+1", "@SUM(A1)", "\t-2", 'a;=b,"c"\n', r"$\bad$ <i>"]
    problems = dict.fromkeys(names, nx.path_graph(2))
    sweep(problems, 2, seeds=1, folder=tmp_path, vary={"target_value": [-1]}, **QUICK)
    rows = read_rows(tmp_path)
    assert [row["problem"] for row in rows] == ["'=1+1", "'@SUM(A1)", "'\t-2", *names[3:]]
    assert ",-1," in (tmp_path / "sweep.csv").read_text()
    assert r"$\bad$ <i>, k = 2" in ElementTree.parse(tmp_path / "sweep.svg").getroot().itertext()


def test_a_failed_point_leaves_the_others_and_is_tried_again(cli, tmp_path):
    large = tmp_path / "large.txt"
    nx.write_edgelist(nx.complete_graph(60), large, data=False)
    job = ("sweep", TRIANGLE, large, "-k", 3, "--sampler", "ideal", "--iterations", 1)
    for reused in (0, 1):
        outcome = cli(*job, "--seeds", 1, "--workers", 1, "-o", tmp_path, "--json")
        assert (outcome.code, json.loads(outcome.out)["reused"]) == (1, reused)
        assert "60 qudits" in outcome.err
    good, bad = read_rows(tmp_path)
    assert (good["best_value"], good["error"], bad["best_value"]) == ("3.0", "", "")
    assert "memory" in bad["error"]


def test_the_command_prints_a_mean_for_each_combination(cli, tmp_path):
    axes = ("--gauge", "shift,swap", "--gauge", "ladder", "--vary", "first-loss=0,0.5")
    outcome = cli("sweep", WHEEL, *FLAGS, *axes, "--seeds", 2, "-o", tmp_path)
    table = [line.split()[:3] for line in outcome.out.splitlines()[:7]]
    assert table[0] == ["gauge", "first_loss", "seeds"]
    assert table[1:] == [[g, n, "2"] for g in ("shift", "swap", "ladder") for n in ("0", "0.5")]
    assert len(read_rows(tmp_path)) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--vary", "loss"), "must be like loss=0.5,0.8"),
        (("--vary", "los=0.5"), "did you mean loss"),
        (("--vary", "loss=0.5,1.5"), "loss is 1.5"),
        (("--vary", "loss=nan"), "loss is nan"),
        (("--vary", "k=2,3"), "both given and varied"),
        (("--vary", "seed=1,2"), "another option"),
        (("--vary", "minimise=perhaps"), "true or false"),
        (("--gauge", "shift,lader"), "gauge is 'lader'"),
        (("--sampler", "device", "--entangler", "laser"), "entangler is 'laser'"),
        (("--device", "grid"), "only the device sampler"),
        (("--sampler", "device", "--vary", "modes.*.t1=5"), "names no value of the device"),
        (("--sampler", "device", "--vary", "modes.*.t1_us=5000,-1"), "t1_us is -1"),
        (("--sampler", "lab"), "device, ideal, twin and uniform"),
        (("--seeds", 0), "seeds is 0"),
        (("--seeds", 60_000, "--gauge", "shift,swap"), "number of points is 120000"),
        (("--seed", -1), "seed is -1"),
        (("--workers", 0), "workers is 0"),
        (("--scheduler", "tcp://127.0.0.1:0"), "a scheduler brings its own"),
        (("-o", EDGE), "cannot write to"),
    ],
)
def test_bad_input_is_refused_before_any_point_runs(cli, tmp_path, options, message):
    outcome = cli("sweep", TRIANGLE, *FLAGS, "-o", tmp_path / "out", *options)
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()
