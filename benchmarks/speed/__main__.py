"""Each job beside its peers, on the same input, cores and accuracy.

Run `python benchmarks/speed` on a quiet machine, with the dependency group `benchmarks`. It exits
with 1 if any answers disagree. Every job has a process and an empty pulse cache of its own.
"""

import argparse
import json
import os
import platform
import sys
import tempfile
from dataclasses import asdict
from importlib.metadata import version

from measure import Figure, Row, in_new_process, run_job

from fockstack.common.machine import cores

USUAL = ("first_run", "synthesis", "snap_pulse", "one_edge", "many_shots")
JOBS = (*USUAL, "one_gate", "recompiling", "growth")
PACKAGES = ("numpy", "numba", "qutip", "dynamiqs", "jax", "bqskit", "cirq-core")


def duration(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.4g} s"


def show(result):
    if isinstance(result, Figure):
        limit = "" if result.limit is None else f" (limit {result.limit:g})"
        print(f"{result.job}: {result.value:.4g} {result.unit}{limit}", flush=True)
        return
    verdict = "met" if result.ratio >= result.target else "missed"
    answers = "agree" if result.agrees else "DISAGREE"
    ratio = f"{result.ratio:.3g}× (target {result.target:.3g}×, {verdict})"
    print(f"{result.job}: {ratio}; answers {answers}")
    for timing in (result.ours, *result.peers):
        line = f"  {timing.name:<32}{duration(timing.seconds):>10}"
        if timing.compile_seconds is not None:
            line += f"   first call +{timing.compile_seconds:.1f} s"
        print(line + ("" if timing.error is None else f"   error {timing.error:.1e}"))
    print(f"  {result.note}\n", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python benchmarks/speed", description=__doc__)
    parser.add_argument(
        "jobs",
        nargs="*",
        metavar="JOB",
        help=f"any of {', '.join(JOBS)}; by default the first five",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    given = parser.parse_args()
    if unknown := set(given.jobs) - set(JOBS):
        parser.error(f"no job is called {min(unknown)!r}; choose from {', '.join(JOBS)}")
    results = []
    for job in given.jobs or USUAL:
        print(f"running {job}", file=sys.stderr, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if not given.quick:
                os.environ["FOCKSTACK_CACHE"] = folder
            found = in_new_process(run_job, job, given.quick)
        results += found
        for result in () if given.json else found:
            show(result)
    rows = [result for result in results if isinstance(result, Row)]
    if given.json:
        machine = {
            "cores": cores(),
            "platform": platform.platform(),
            "python": platform.python_version(),
        }
        report = {
            "machine": machine | {name: version(name) for name in PACKAGES},
            "rows": [asdict(row) for row in rows],
            "figures": [asdict(result) for result in results if isinstance(result, Figure)],
        }
        print(json.dumps(report, indent=1))
    return int(not all(row.agrees for row in rows))


if __name__ == "__main__":
    sys.exit(main())
