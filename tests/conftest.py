import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from fockstack.cli import main
from fockstack.common.machine import single_threaded_blas


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Run the tests marked slow too.")
    parser.addoption("--list-skipped", type=Path, help="Write the skipped tests to this file.")
    parser.addoption("--only-listed", type=Path, help="Run only the tests in this file.")


def pytest_collection_modifyitems(config, items):
    if path := config.getoption("--only-listed"):
        listed = set(path.read_text(encoding="utf-8").splitlines())
        items[:] = [item for item in items if {item.nodeid, item.nodeid.split("::")[0]} & listed]
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow; run with --slow"))


def pytest_terminal_summary(terminalreporter, config):
    if path := config.getoption("--list-skipped"):
        skipped = (report.nodeid for report in terminalreporter.stats.get("skipped", ()))
        path.write_text("\n".join(skipped), encoding="utf-8")


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """Keep off the user's cache; the workers of one run share a fresh one."""
    base = tmp_path_factory.getbasetemp()
    root = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch, single_threaded_blas():
        patch.setenv("FOCKSTACK_CACHE", os.environ.get("FOCKSTACK_TEST_CACHE", str(root / "cache")))
        yield


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process: `cli("inspect", path, "--json").json["nodes"]`."""
    # What a test finds on standard error must not depend on how busy the machine is.
    monkeypatch.setattr("fockstack.commands._progress.LOG_SECONDS", 3600)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
