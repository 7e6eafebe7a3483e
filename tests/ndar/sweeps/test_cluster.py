"""A real Dask cluster of this test's own, on the loopback address alone."""

import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest
from reference import ROOT

from fockstack import InputError, compile_problem, sample
from fockstack.common.cache import cache_folder
from fockstack.common.progress import showing
from fockstack.ndar.sweeps.run import sweep
from fockstack.simulation.sampler.spread import spread_shots

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
EDGE = ROOT / "examples" / "edge.col"
HOST = "127.0.0.1"


@pytest.fixture(scope="module")
def schedule():
    return compile_problem(EDGE, 2, loss=0.3).schedule


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, schedule):
    """Each worker has a working folder and a cache of its own, the latter warm to save time."""
    quiet = {"dashboard": False, "dashboard_address": f"{HOST}:0"}
    options = {"host": HOST, "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs=quiet, **options) as found:
        command = [sys.executable, "-m", "dask", "worker", found.scheduler_address, "--host", HOST]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", f"{HOST}:0", "--local-directory", "."]
        found.processes_by_name = processes = {}
        try:
            for name in ("first", "second"):
                home = tmp_path_factory.mktemp(name)
                shutil.copytree(cache_folder(), home / "cache", ignore=shutil.ignore_patterns(".*"))
                environment = os.environ | {"FOCKSTACK_CACHE": str(home / "cache")}
                processes[name] = subprocess.Popen(
                    [*command, "--name", name], cwd=home, env=environment
                )
            with distributed.Client(found, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=300)
            owned = [psutil.Process(), *(psutil.Process(p.pid) for p in processes.values())]
            assert {c.laddr.ip for p in owned for c in p.net_connections()} == {HOST}
            yield found
        finally:
            for process in processes.values():
                process.kill()
                process.wait()


def tasks_run(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_spread_shots_are_those_of_one_machine(cluster, schedule):
    here, before = sample(schedule, 220, seed=3), tasks_run(cluster)
    with spread_shots(cluster.scheduler_address):
        spread = sample(schedule, 220, seed=3)
    assert tasks_run(cluster) >= before + 5
    for name, value in vars(here).items():
        np.testing.assert_allclose(getattr(spread, name), value, rtol=1e-9, atol=1e-5, err_msg=name)


def test_a_sweep_of_one_point_spreads_its_shots(cluster):
    options, before = {"seeds": 1, "shots": 200, "iterations": 2}, tasks_run(cluster)
    assert sweep(EDGE, 2, scheduler=cluster, **options).rows == sweep(EDGE, 2, **options).rows
    assert tasks_run(cluster) >= before + 8


def test_a_sweep_survives_the_death_of_a_worker(cli, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EDGE, "only-here.col")
    options = {"gauge": ["shift", "none"], "seeds": 4, "shots": 30, "iterations": 2}
    local = sweep("only-here.col", 2, workers=1, folder="local", **options)
    lost = []

    def kill_a_busy_worker(label, done, total):
        if label == "points" and done and not lost:
            busy = max(cluster.scheduler.workers.values(), key=lambda state: len(state.processing))
            lost.append(len(busy.processing))
            cluster.processes_by_name[busy.name].kill()

    with showing(kill_a_busy_worker):
        found = sweep("only-here.col", 2, scheduler=cluster.scheduler_address, **options)
    assert lost[0] > 0
    assert len(cluster.scheduler.workers) == 1
    assert found.rows == local.rows
    assert len({row["last_mean"] for row in found.rows}) > 2

    flags = ("-k", 2, "--gauge", "shift,none", "--seeds", 4, "--shots", 30, "--iterations", 2)
    assert not cli("sweep", "only-here.col", *flags, "--scheduler", cluster.scheduler_address).code
    assert (tmp_path / "sweep/sweep.csv").read_text() == (tmp_path / "local/sweep.csv").read_text()


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as unanswered, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        unanswered.bind((HOST, 0))
        address = f"tcp://{HOST}:{unanswered.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"):
            sweep(EDGE, 2, scheduler=address)


@pytest.mark.parametrize("address", ["", HOST, f"bogus://{HOST}:0", f"{HOST}:port", 8786])
def test_a_malformed_address_reaches_nothing(monkeypatch, address):
    monkeypatch.setattr(distributed, "Client", type("Unused", (), {}))
    with pytest.raises(InputError, match="must be an address"):
        sweep(EDGE, 2, scheduler=address)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"fockstack\[cluster\]"):
        sweep(EDGE, 2, scheduler=f"tcp://{HOST}:0")
