"""The options of `solve`, `sweep` and `ndar start`. None leaves a default to the library."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from fockstack.commands import _options as shared
from fockstack.commands._problem_options import AddRepeats, assignment, with_repeats


def _option(kind: type, text: str, default: object = None) -> Any:
    shown = "" if default is None else f"  [default: {default}]"
    return Annotated[kind | None, typer.Option(help=text + shown)]


_OPTIONS = {
    "device": _option(str, "A built-in device, or a device file.", "grid"),
    "layers": shared.Layers,
    "gamma": shared.Gamma,
    "beta": shared.Beta,
    "entangler": _option(str, "The decomposition of two-qudit gates.", "auto"),
    "mixer_gates": _option(str, "The decomposition of one-qudit gates.", "auto"),
    "checks": _option(str, "Ancilla checks: auto, none, flag or reset.", "auto"),
    "readout": _option(str, "The readout: auto, parity, sideband or selective.", "auto"),
    "warm_start": _option(str, "Start near the target: none, qudit or coherent.", "none"),
    "warm_strength": _option(float, "Probability to start off the target.", "optimised"),
    "add_repeats": AddRepeats,
    "minimise": Annotated[
        bool | None,
        typer.Option("--minimise/--maximise", help="[default: as the problem says]"),
    ],
    "enforce": _option(str, "Keep to hard constraints by penalty or mixer.", "auto"),
    "penalty": _option(float, "The cost of a broken constraint.", "enough to keep the optimum"),
    "invalid": _option(str, "correct or discard leaked and infeasible shots.", "correct"),
    "gauge": _option(str, "none, shift, swap, ladder or cheapest.", "ladder"),
    "gauge_placement": _option(str, "tables, or fused into the last mixer.", "auto"),
    "target": _option(str, "An assignment to start from, such as 2,0,1."),
    "attractor": _option(str, "The level that noise pulls to, or one for each variable.", 0),
    "greedy": _option(str, "Aim at the best of the last round, or the best so far.", "round"),
    "ties": _option(str, "Among equal shots, move off the old target, or take any.", "move"),
    "loss": _option(
        float, "Probability of losing each photon.", "0.8 to 0.975, once there is a target"
    ),
    "first_loss": _option(float, "The loss of round 1, if it differs."),
    "loss_in": _option(str, "Lose photons in a delay, or in software.", "delay"),
    "thermal": _option(float, "Mean photon number of the bath, in modelled loss.", 0.0),
    "rates": _option(str, "Rates from each level to each, such as 0,0;1,0, in modelled loss."),
    "shots": _option(int, "Shots a round.", 100),
    "iterations": _option(int, "Most rounds.", 20),
    "patience": _option(int, "Most rounds in a row without a better value.", 5),
    "target_value": _option(float, "Stop at a value as good as this."),
    "tune_shots": _option(int, "Further shots a round, spent on re-optimising the angles.", 0),
    "tune_steps": _option(int, "Steps that share those shots, with two trials each.", 2),
    "seed": _option(int, "Seed of every random choice.", 0),
    "sampler": _option(str, "device, ideal, twin or uniform.", "device"),
    "fidelity": _option(float, "Share of the ideal sampler's shots that are not uniform.", 1.0),
    "dephasing": _option(float, "Probability that it dephases a qudit before each mixer.", 0.0),
    "encoding": _option(str, "qudit, binary, gray, one-hot, 01-hot or domain-wall.", "qudit"),
    "xy_mixer": _option(str, "ring or complete, for one-hot and 01-hot.", "ring"),
    "gate_damping": _option(float, "Amplitude damping after each CX in Aer.", 0.0),
}
EVERY_OPTION = list(_OPTIONS)
LAB_OPTIONS = EVERY_OPTION[: EVERY_OPTION.index("sampler")]  # The rest are for simulated shots.


def with_run_options(command: Callable[..., None], names: Sequence[str]) -> Callable[..., None]:
    """Give a command the options of these names. It receives them, parsed, in its `**options`."""

    @functools.wraps(command)
    def parsed(**given: Any) -> None:
        for name in given.keys() & {"gamma", "beta"}:
            given[name] = shared.numbers(given[name], f"--{name}")
        if "target" in given:
            given["target"] = assignment(given["target"])
            given["attractor"] = shared.whole_numbers(given["attractor"], "--attractor")
        if given.get("rates") is not None:
            given["rates"] = [shared.numbers(row, "--rates") for row in given["rates"].split(";")]
        if given.pop("add_repeats", None):
            if "problems" in given:
                given["problems"] = {str(p): with_repeats(p) for p in given["problems"]}
            else:
                given["problem"] = with_repeats(given["problem"])
        command(**given)

    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _OPTIONS.items()
        if name in names and name not in signature.parameters
    ]
    vars(parsed)["__signature__"] = signature.replace(parameters=[*own, *added])
    return parsed
