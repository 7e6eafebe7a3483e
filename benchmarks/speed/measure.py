"""What every job uses: timing, and the rows that it reports."""

import importlib
import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace

SNAPS = {"entangler": "beamsplitter", "mixer_gates": "snap", "checks": "none"}
"""Pins a job's pulses, whatever the compiler would choose."""


@dataclass
class Timing:
    """`seconds` is a median of wall times. `compile_seconds` is what the first run took more."""

    name: str
    seconds: float
    compile_seconds: float | None = None
    error: float | None = None


@dataclass
class Row:
    """Ours beside its peers. The ratio is to the fastest peer, and should reach `target`."""

    job: str
    ours: Timing
    peers: list[Timing]
    target: float
    agrees: bool
    note: str = ""
    ratio: float = field(init=False)

    def __post_init__(self):
        self.ratio = min(peer.seconds for peer in self.peers) / self.ours.seconds


@dataclass
class Figure:
    """A measurement with no peer, which should stay at or below `limit`."""

    job: str
    value: float
    unit: str
    limit: float | None = None


def once(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def timed(name, work, repeats, error_of=None):
    """A first run, which pays for any compilation, and then the median of some more."""
    first, result = once(work)
    median = statistics.median(once(work)[0] for _ in range(repeats))
    return Timing(name, median, max(first - median, 0), error_of and float(error_of(result)))


def in_turns(sides, rounds, error_of):
    """`timed` for each (name, work, repeats), in turns, so that all meet the same machine."""
    turns = [[timed(*side, error_of) for side in sides] for _ in range(rounds)]
    return [
        replace(own[0], seconds=statistics.median(timing.seconds for timing in own))
        for own in zip(*turns, strict=True)
    ]


def in_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def command(*arguments, **environment):
    line = [sys.executable, "-m", "fockstack", *map(str, arguments)]
    done = subprocess.run(
        line, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return done.stdout


def run_job(name, quick):
    return importlib.import_module(name).run(quick)
