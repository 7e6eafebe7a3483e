import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full here")
@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["devices", "rutgers", "--json"]])
def test_output_on_a_full_disk_is_an_error_without_a_traceback(arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "fockstack", *arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1] == "error: cannot use the output: No space left on device"
    assert "Traceback" not in done.stderr
