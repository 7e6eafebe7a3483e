"""From a problem to its best assignment."""

from dataclasses import dataclass
from typing import Any

import networkx as nx

from fockstack.common.files import PathLike
from fockstack.common.progress import track
from fockstack.compiler.angles import choose_angles
from fockstack.compiler.pipeline import Compiler
from fockstack.compiler.problem import Problem
from fockstack.compiler.readers.load import load_problem
from fockstack.devices.model import Device
from fockstack.ndar.loop import Loop
from fockstack.ndar.protocol import Sampler
from fockstack.ndar.rounds import Round
from fockstack.ndar.samplers import DeviceSampler, ModelSampler
from fockstack.ndar.settings import Settings


@dataclass(frozen=True)
class Result:
    best_value: float
    assignment: dict[str, int]
    history: tuple[Round, ...]


def solve(
    problem: PathLike | nx.Graph | Problem,
    k: int | None = None,
    *,
    device: PathLike | Device = "grid",
    **options: Any,
) -> Result:
    """Run NDAR on a problem, a graph or a file. The options are those of `fockstack solve`."""
    settings = Settings.from_data(options, "the options")
    problem = load_problem(problem, k)
    angles = choose_angles(problem, settings.layers, settings.gamma, settings.beta)
    sampler: Sampler
    if settings.sampler == "device":
        routes = settings.model_dump(include={"entangler", "mixer_gates", "gauge_placement"})
        sampler = DeviceSampler(
            Compiler(problem, device=device, gamma=angles.gamma, beta=angles.beta, **routes)
        )
    else:
        sampler = ModelSampler(problem, settings.sampler == "ideal")
    loop = Loop(problem, settings, angles)
    for _ in track(range(settings.iterations), "round"):
        if loop.stopped:
            break
        request = loop.ask()
        loop.tell(request, sampler.sample(request))
    assignment = dict(zip(problem.names, loop.best.assignment, strict=True))
    return Result(loop.best.best, assignment, tuple(loop.history))
