"""The points of a sweep. Every file is read, and every option checked, before any point runs."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import networkx as nx
import numpy as np

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import replace_values
from fockstack.ndar.settings import Settings, take_problem_options
from fockstack.problems.problem import Problem
from fockstack.problems.readers.load import load_problem
from fockstack.problems.readers.problem_file import ProblemFile

POINTS = limits.Limit(1, 100_000)
_Pairs = tuple[tuple[str, Any], ...]


@dataclass(frozen=True, eq=False)
class Point:
    """All that a worker needs. Points with one `key` have one result, whatever their `labels`."""

    labels: Mapping[str, Any]
    key: str
    problem: Problem
    device: Device | None
    settings: Settings


def grid(
    problems: Any, axes: Mapping[str, Any], seeds: range, fixed: Mapping[str, Any]
) -> list[Point]:
    """`axes` has `k`, `device` and `gauge`, and any other options or device values to vary."""
    sources, devices = _named(problems, "problem"), _named(axes["device"] or "grid", "device")
    lists = {"problem": list(sources)} | {name: _listed(name, axes[name]) for name in axes}
    lists["device"] = list(devices)
    POINTS.check(len(seeds) * math.prod(map(len, lists.values())), "the number of points")
    parameters = [name for name in lists if "." in name]

    @cache
    def problem_for(name: str, k: int | None, changes: _Pairs) -> tuple[Problem, str]:
        if (minimise := dict(changes).get("minimise", False)) not in (True, False):
            raise InputError(f"minimise is {minimise!r}, but must be true or false")
        problem = replace(load_problem(sources[name], k), **dict(changes))
        return problem, _digest(ProblemFile.of(problem).model_dump(exclude_defaults=True))

    @cache
    def device_for(name: str, qudits: int, values: _Pairs) -> tuple[Device, str]:
        device = replace_values(load_device(devices[name], qudits), dict(values))
        return device, _digest(device.model_dump(exclude_defaults=True, exclude={"provenance"}))

    points = []
    for combination in itertools.product(*lists.values()):
        labels = dict(zip(lists, combination, strict=True))
        options = {n: v for n, v in {**fixed, **labels}.items() if v is not None}
        values = tuple((name, options.pop(name, None)) for name in parameters)
        changes = tuple(take_problem_options(options).items())
        problem, key = problem_for(options.pop("problem"), options.pop("k", None), changes)
        name, device = options.pop("device"), None
        settings = _settings(options)
        if settings.on_device or settings.gauge == "cheapest":
            device, digest = device_for(name, len(problem.names), values)
            key += digest
        labels |= {"k": max(problem.sizes), "device": device and name, "gauge": settings.gauge}
        for seed in seeds:
            seeded = settings.model_copy(update={"seed": seed})
            own = _digest([key, seeded.model_dump(exclude_defaults=True)])
            points.append(Point({**labels, "seed": seed}, own, problem, device, seeded))
    if (axes["device"] or parameters) and not any(point.device for point in points):
        raise InputError("a device or its values are given, but only the device sampler uses them")
    return list({repr(point.labels): point for point in points}.values())


def _settings(options: Mapping[str, Any]) -> Settings:
    if options.get("encoding") == "one-hot" and "attractor" not in options:
        options = {"gauge": "none", **options}
    settings = Settings.of(options)
    if settings.sampler in ("lab", "qiskit") or settings.gauge == "own":
        raise InputError(
            "a sweep takes the samplers device, ideal, twin and uniform, and gauge rules by name, "
            "since it must be able to tell which points it has already run"
        )
    return settings


def _named(given: Any, what: str) -> dict[str, Any]:
    """One or several problems or devices, each under the name that the table gives it."""
    if isinstance(given, str | os.PathLike | nx.Graph | Problem | Device):
        given = [given]
    if not len(given):
        raise InputError(f"a sweep needs at least one {what}")
    if isinstance(given, Mapping):
        return {str(name): source for name, source in given.items()}
    found: dict[str, Any] = {}
    for number, source in enumerate(given, 1):
        if isinstance(source, str | os.PathLike):
            found[os.fspath(source)] = source
        else:
            name = getattr(source, "name", None) or what
            found[f"{name} {number}" if len(given) > 1 else name] = source
    return found


def _listed(name: str, given: Any) -> list[Any]:
    several = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    if several and not len(given):
        raise InputError(f"{name} has no values, but needs at least one")
    values = (
        v.tolist() if isinstance(v, np.generic | np.ndarray) else v
        for v in (given if several else [given])
    )
    return [tuple(value) if isinstance(value, list) else value for value in values]


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]
