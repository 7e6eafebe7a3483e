import json
import os
from dataclasses import dataclass

import pytest

from fockstack.cli import main
from fockstack.common.machine import single_threaded_blas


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
def cli(capsys):
    """Run a command in this process: `cli("inspect", path, "--json").json["nodes"]`."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
