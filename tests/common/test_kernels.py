"""Kernels are compiled once for all processes, and ahead of need where there is a spare core."""

import os
import subprocess
import sys
import textwrap

import networkx as nx
import numpy as np
import psutil
import pytest

from fockstack import compile_problem, sample
from fockstack.common.kernels import kernel
from fockstack.simulation.sampler.precompile import signatures

TOY = """
import numba
from fockstack.common.kernels import compile_in_turn, kernel

@kernel
def double(x):
    return 2 * x

SIGNATURES = [(double, (numba.int64,))]
if __name__ == "__main__":
    compile_in_turn(SIGNATURES)
"""
PRELUDE = """
import os, psutil, time, toy
from fockstack.common import kernels
kernels.threads = lambda: 2
def helpers():
    return psutil.Process().children()
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs file locks")


@pytest.fixture
def program(tmp_path):
    """Start a script beside a module with one kernel, and a cache of their own."""
    (tmp_path / "toy.py").write_text(TOY)

    def start(script, **environment):
        (tmp_path / "script.py").write_text(PRELUDE + textwrap.dedent(script))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        line = [sys.executable, str(tmp_path / "script.py")]
        return subprocess.run(line, env=environment, check=True, stdout=subprocess.PIPE, text=True)

    return lambda script, **environment: start(script, **environment).stdout.split()


@kernel
def _scaled(x, factor):
    return x * factor


@kernel
def polynomial(x):
    return _scaled(x, 2) + _scaled(x, 3)


def test_a_private_kernel_serves_kernels_and_python_and_is_compiled_once():
    assert (polynomial(1.5), _scaled(1.5, 2)) == (7.5, 3.0)
    assert len(_scaled.compiled.signatures) <= 1  # None, if its caller came from the disk.


def test_the_kernels_that_are_compiled_ahead_are_those_that_shots_use():
    compiled = compile_problem(nx.path_graph(2), 3, mixer_gates="snap", checks="none")
    assert np.all(sample(compiled, 300).fock >= 0)
    for function, types in signatures():
        assert types in function.signatures, function.__name__


@pytest.mark.slow
def test_a_second_process_compiles_on_the_first_run_only(program):
    script = """
        kernels.compile_ahead("toy", toy.SIGNATURES)
        started = helpers()
        while helpers():
            time.sleep(0.05)
        print(len(started), toy.double(21), len(toy.double.stats.cache_misses))
    """
    assert program(script) == ["1", "42", "0"]
    assert program(script) == ["0", "42", "0"]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["pass", "os._exit(0)"])
def test_the_second_process_ends_with_the_first(program, tmp_path, ending):
    endless = "import time; compile_in_turn([]); time.sleep(600)"
    (tmp_path / "toy.py").write_text(TOY.replace("compile_in_turn(SIGNATURES)", endless))
    [pid] = program(f"""
        kernels.compile_ahead("toy", toy.SIGNATURES)
        print(helpers()[0].pid, flush=True)
        {ending}
    """)
    try:
        helper = psutil.Process(int(pid))
        for _ in range(600):
            if helper.status() == psutil.STATUS_ZOMBIE or not psutil.wait_procs([helper], 0.1)[1]:
                return
        helper.kill()
        pytest.fail("the second process is still running")
    except psutil.NoSuchProcess:
        pass


@posix_only
@pytest.mark.slow
def test_a_lock_that_is_never_released_only_delays(program):
    script = """
        kernels._PATIENCE_S = 0.5
        with kernels._lock(toy.double, 0) as first, kernels._lock(toy.double, 0) as second:
            print(first, second, toy.double(21))
    """
    assert program(script) == ["True", "False", "42"]


@posix_only
@pytest.mark.slow
def test_kernels_run_where_no_folder_can_be_written(program, tmp_path):
    (tmp_path / "__pycache__").write_text("A file, so that no folder can be made here.")
    nowhere = str(tmp_path / "__pycache__" / "below")
    script = """
        kernels.compile_ahead("toy", toy.SIGNATURES)
        print(len(helpers()), toy.double(21), toy.double.stats.cache_path)
    """
    found = program(script, NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, HOME=nowhere)
    assert found == ["0", "42", "None"]


@pytest.mark.slow
def test_one_core_starts_no_second_process(program):
    script = """
        kernels.threads = lambda: 1
        kernels.compile_ahead("toy", toy.SIGNATURES)
        print(len(helpers()))
    """
    assert program(script) == ["0"]
