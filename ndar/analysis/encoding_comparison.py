"""Qudits beside the qubit encodings: their operators, their circuits, and NDAR on each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from fockstack.common import limits
from fockstack.common.errors import InputError, TooLargeError
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import Count, Model, Number, suggestion
from fockstack.common.progress import track
from fockstack.ndar.analysis import encoding_properties as properties
from fockstack.ndar.analysis.controls import Arm, best_so_far, summarise
from fockstack.ndar.analysis.encoding_properties import Resources, Traits
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.protocol import Sampler
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.settings import Settings
from fockstack.ndar.setup import Setup, default_loss
from fockstack.problems.classical import prove_optimum
from fockstack.problems.problem import Problem
from fockstack.problems.readers.load import load_problem
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.angles import choose_angles
from fockstack.qaoa.encodings.encoding import ENCODINGS, encode

_NAMES = ("qudit", *ENCODINGS)
_SEEDS = limits.Limit(1, 10_000)


class Column(Model):
    """One encoding. What was too large for this machine is None, and `skipped` says why.

    `qaoa` has no gauge and no loss, and `uniform` is NDAR with no circuit. One-hot has no `ndar`.
    `valid_share` is of NDAR's shots, or of one-hot's plain ones, and `valid_share_at_loss` is of
    one more round of each run, at the comparison's loss.
    """

    paper: Traits
    traits: Traits | None = None
    resources: Resources | None = None
    gamma: tuple[Number, ...] | None = None
    beta: tuple[Number, ...] | None = None
    valid_share: Number | None = None
    valid_share_at_loss: Number | None = None
    ndar: Arm | None = None
    qaoa: Arm | None = None
    uniform: Arm | None = None
    skipped: str | None = None


class EncodingComparison(Model):
    """`reference` is the `optimum` if one was proved, and otherwise the best that any run found."""

    values: Count
    loss: Number
    optimum: Number | None
    reference: Number | None
    encodings: dict[str, Column]


def compare_encodings(
    problem: PathLike | nx.Graph | Problem,
    k: int | None = None,
    *,
    encodings: Sequence[str] | None = None,
    layers: int | None = None,
    xy_mixer: str = "ring",
    loss: float | None = None,
    gate_damping: float = 0.0,
    invalid: str = "correct",
    shots: int = 100,
    iterations: int = 10,
    seeds: int = 10,
    seed: int = 0,
) -> EncodingComparison:
    """Run NDAR in each encoding, `seeds` times for `iterations` rounds. One-hot is plain QAOA.

    Qubit circuits run in Aer if they have `gate_damping`, and are otherwise exact. The qudits'
    circuit is always noiseless, and followed by the same `loss`.
    """
    names = [encodings] if isinstance(encodings, str) else encodings or _NAMES
    for name in set(names) - set(_NAMES):
        known = f"{', '.join(_NAMES)}{suggestion(str(name), _NAMES)}"
        raise InputError(f"encodings has {name!r}, but each must be one of {known}")
    _SEEDS.check(seeds, "seeds")
    shared: dict[str, Any] = {"layers": layers, "invalid": invalid, "shots": shots, "seed": seed}
    shared |= {"iterations": iterations, "patience": max(iterations, 1)}
    noise = {"loss": loss, "gate_damping": gate_damping}
    Settings.of({"encoding": "binary", "xy_mixer": xy_mixer, **shared, **noise})
    problem = load_problem(problem, k)
    loss = default_loss(problem) if loss is None else loss
    values, numbers = max(map(len, problem.domains)), range(seed, seed + seeds)

    found: dict[str, dict[str, Any]] = {}
    with single_threaded_blas():
        for name in track(dict.fromkeys(names), "encoding"):
            options = {**shared, "loss": 0.0 if name == "one-hot" else loss, "first_loss": 0.0}
            options |= {} if name == "qudit" else {"encoding": name, "xy_mixer": xy_mixer}
            column = found[name] = {"paper": properties.published(name, values)}
            try:
                control = Setup.of(problem, sampler="uniform", **options)
                for part in _measure(control, numbers, loss, gate_damping):
                    column.update(part)
            except TooLargeError as error:
                column["skipped"] = str(error)

    proved = prove_optimum(problem)
    optimum = None if proved is None else float(problem.values(proved))
    arms = [(c, arm) for c in found.values() for arm in ("ndar", "qaoa", "uniform") if arm in c]
    bests = [curve[-1] for c, arm in arms for curve in c[arm] if not np.isnan(curve[-1])]
    best = max(map(float, bests), key=lambda value: problem.sign * value, default=None)
    reference = best if optimum is None else optimum
    for column, arm in arms:
        column[arm] = summarise(column[arm], reference, problem.sign)
    columns = {name: Column(**column) for name, column in found.items()}
    return EncodingComparison(
        values=values, loss=loss, optimum=optimum, reference=reference, encodings=columns
    )


def _measure(
    control: Setup, seeds: range, loss: float, gate_damping: float
) -> Iterator[dict[str, Any]]:
    """The parts of a column, the least demanding first."""
    problem, settings = control.problem, control.settings
    yield {"uniform": list(map(best_so_far, _runs(control, make_sampler(control), seeds)))}
    setup = control.changed(sampler="ideal")
    if settings.encoding == "qudit":
        angles = choose_angles(problem, settings.layers)
        traits, resources = properties.of_qudits(problem, angles)
    else:
        encoding = encode(problem, encoding=settings.encoding, xy_mixer=settings.xy_mixer)
        angles = encoding.angles(settings.layers)
        traits, resources = properties.of_qubits(encoding, angles)
        if gate_damping:
            setup = control.changed(sampler="device", gate_damping=gate_damping)
    yield {"traits": traits, "resources": resources, "gamma": angles.gamma, "beta": angles.beta}

    setup = replace(setup, angles=angles)
    sampler = make_sampler(setup)
    loops = _runs(setup.changed(gauge="none", loss=0.0), sampler, seeds)
    yield {"qaoa": list(map(best_so_far, loops))}
    if settings.gauge != "none":
        loops = _runs(setup, sampler, seeds)
        yield {"ndar": list(map(best_so_far, loops))}
    rounds = [found for loop in loops for found in loop.history]
    damped = [sampler.sample(replace(loop.ask(), loss=loss)).values for loop in loops]
    yield {
        "valid_share": 1 - sum(r.leaked for r in rounds) / sum(r.shots for r in rounds),
        "valid_share_at_loss": float((np.vstack(damped) != LEAKED).all(axis=1).mean()),
    }


def _runs(setup: Setup, sampler: Sampler, seeds: range) -> list[Loop]:
    return [Loop(setup.changed(seed=seed)).finished(sampler) for seed in track(seeds, "seed")]
