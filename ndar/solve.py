"""From a problem to its best assignment."""

from typing import Any

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.ndar.run import Run
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.setup import Setup

_SEEDS = limits.Limit(2, 10_000)


def solve(
    problem: Any,
    k: int | None = None,
    *,
    folder: PathLike | None = None,
    compare: bool = False,
    seeds: int = 10,
    **options: Any,
) -> Run:
    """Run NDAR on a file, a networkx graph or a Problem, with the options of `fockstack solve`.

    A `folder` keeps the record, and resumes the run if it is there. `compare` adds plain QAOA,
    annealing and the optimum to the uniform control, each over `seeds` seeds.
    """
    _SEEDS.check(seeds, "seeds")
    if options.get("sampler") == "lab":
        raise InputError("sampler is 'lab', but a run on measured counts begins with `ndar start`")
    with single_threaded_blas():
        setup = Setup.of(problem, k, **options)
        sampler = make_sampler(setup)
        run = Run._open(setup, folder)
        run._finish(sampler, seeds if compare else None)
    return run
