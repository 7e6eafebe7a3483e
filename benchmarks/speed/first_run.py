"""The README's `solve` with empty caches of kernels and pulses, beside the same command again."""

import statistics
import tempfile
from pathlib import Path

from measure import Figure, command, once

EXAMPLE = Path(__file__).parents[2] / "examples" / "wheel.col"


def run(quick):
    solve = "solve", EXAMPLE, "-k", 3, *(("--iterations", 1) if quick else ())
    with tempfile.TemporaryDirectory() as folder:
        caches = {"FOCKSTACK_CACHE": folder} | ({} if quick else {"NUMBA_CACHE_DIR": folder})
        first, _ = once(lambda: command(*solve, **caches))
        later = [once(lambda: command(*solve, NUMBA_DEBUG_CACHE="1", **caches)) for _ in range(3)]
    log, second = later[0][1], statistics.median(seconds for seconds, _ in later)
    assert "data loaded from" in log, "Numba's log of its cache is missing"
    helps = [once(command, "--help")[0] for _ in range(9)]
    return [
        Figure("The first solve", first, "s"),
        Figure("A later solve", second, "s"),
        Figure("The first over a later one", first / second, "times", 5),
        Figure("Kernels compiled on the second run", log.count("data saved to"), "", 0),
        Figure("fockstack --help", statistics.median(helps), "s", 0.3),
    ]
