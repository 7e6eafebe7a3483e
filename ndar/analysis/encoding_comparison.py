"""Qudits beside the qubit encodings: their operators, their circuits, and NDAR on each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.errors import TooLargeError
from fockstack.common.machine import single_threaded_blas
from fockstack.common.models import Count, Model, Number
from fockstack.common.options import checks_options
from fockstack.common.progress import track
from fockstack.ndar.analysis import encoding_properties as properties
from fockstack.ndar.analysis.controls import Arm, best_so_far, summarise, unbeaten
from fockstack.ndar.analysis.encoding_properties import Resources, Traits
from fockstack.ndar.loop import Loop
from fockstack.ndar.samplers.protocol import Sampler
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.settings import Settings
from fockstack.ndar.setup import Setup, default_loss
from fockstack.problems.optimum import prove_optimum
from fockstack.problems.problem import check_choice
from fockstack.problems.readers.load import ProblemLike, load_problem
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.angles import choose_angles
from fockstack.qaoa.encodings.encoding import ENCODINGS, encode

_NAMES = ("qudit", *ENCODINGS)
_SEEDS = limits.Limit(1, 10_000)


class EncodingResult(Model):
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
    """Qudits beside the qubit encodings, on one problem. It comes from `compare_encodings`.

    Attributes:
        values: The number of values of the largest variable.
        loss: The damping before readout, from the second round on.
        optimum: The best possible value, if it was proved.
        reference: The optimum, or else the best value that any run found.
        encodings: For each encoding, its properties, gate counts, angles and results.
    """

    values: Count
    loss: Number
    optimum: Number | None
    reference: Number | None
    encodings: dict[str, EncodingResult]


@checks_options
def compare_encodings(
    problem: ProblemLike,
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
    """Run NDAR in each encoding, beside plain QAOA and NDAR with no circuit.

    One-hot runs as plain QAOA. Qubit circuits run in Aer if they have `gate_damping`, and are
    otherwise exact. The qudits' circuit is always noiseless, and followed by the same `loss`.

    Args:
        problem: A graph or problem file, a networkx graph or a `Problem`.
        k: The number of colours, for a graph.
        encodings: The names of the encodings; by default "qudit" and all five on qubits.
        layers: The number of QAOA layers; by default 1.
        xy_mixer: The pairs of values that one-hot and 01-hot mix: "ring" or "complete".
        loss: The damping before readout from the second round on; by default that of `solve`.
        gate_damping: The probability that each qubit decays after a CX.
        invalid: "correct" or "discard" invalid shots.
        shots: Shots in each round.
        iterations: Rounds in each run.
        seeds: Runs of each encoding.
        seed: The first of their seeds.

    Returns:
        The paper's Table I as read off the operators, the gate counts, and the results.

    Raises:
        InputError: The problem or an option is not valid.

    Examples:
        >>> options = {"encodings": ["qudit", "gray"], "seeds": 1, "iterations": 1}
        >>> found = fockstack.compare_encodings("examples/edge.col", 4, **options)
        >>> [result.resources.carriers for result in found.encodings.values()]
        [2, 4]
    """
    names = [encodings] if isinstance(encodings, str) else encodings or _NAMES
    for name in names:
        check_choice("an encoding", name, _NAMES)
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
    optimum = unbeaten(optimum, bests, problem.sign)
    reference = best if optimum is None else optimum
    for column, arm in arms:
        column[arm] = summarise(column[arm], reference, problem.sign)
    columns = {name: EncodingResult(**column) for name, column in found.items()}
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
