"""`fockstack encodings`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fockstack.commands._console import print_json, print_table
from fockstack.commands._options import Colours, Json, ProblemFile
from fockstack.commands._run_options import with_run_options

if TYPE_CHECKING:
    from fockstack.ndar.analysis.encoding_comparison import EncodingComparison, EncodingResult

_LABELS = {
    "carriers_per_variable": "qudits or qubits a variable",
    "hard_constraints": "added hard constraints",
    "attractor_feasible": "all-zero attractor feasible",
    "cost_locality": "cost locality",
    "mixer_locality": "mixer locality",
    "carriers": "qudits or qubits in all",
    "cost_terms": "cost terms",
    "two_carrier_gates": "two-qudit or CX gates",
    "one_carrier_gates": "one-qudit or one-qubit gates",
}


def register(app: typer.Typer) -> None:
    names = ["layers", "xy_mixer", "gate_damping", "invalid", "shots", "seed", "add_repeats"]
    app.command()(with_run_options(encodings, names))


def encodings(
    problem: ProblemFile,
    k: Colours = None,
    encoding: Annotated[
        str | None,
        typer.Option(help="Some of qudit,binary,gray,one-hot,01-hot,domain-wall.  [default: all]"),
    ] = None,
    loss: Annotated[
        float | None,
        typer.Option(help="Damping before readout, from round 2.  [default: 0.8 or more]"),
    ] = None,
    iterations: Annotated[int, typer.Option(help="Rounds of each run.")] = 10,
    seeds: Annotated[int, typer.Option(help="Runs of each encoding.")] = 10,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Compare qudits with five qubit encodings on a problem."""
    from fockstack.ndar.analysis.encoding_comparison import compare_encodings

    names = [name.strip() for name in encoding.split(",")] if encoding else None
    given = {name: value for name, value in options.items() if value is not None}
    gate_damping, shots = given.get("gate_damping", 0.0), given.get("shots", 100)
    given |= {"loss": loss, "iterations": iterations, "seeds": seeds}
    result = compare_encodings(problem, k, encodings=names, **given)
    if as_json:
        print_json(result.model_dump(mode="json"))
        return
    columns = [dict(_cells(column, result)) for column in result.encodings.values()]
    labels = dict.fromkeys(row for cells in sorted(columns, key=len)[::-1] for row in cells)
    rows = [[row, *(cells.get(row, "-") for cells in columns)] for row in labels]
    print_table(["", *result.encodings], rows)
    circuits = f"qubit circuits in Aer with damping {gate_damping:g} after each CX"
    circuits = f"{circuits}, qudit ones noiseless" if gate_damping else "noiseless circuits"
    print(f"\n{seeds} runs of {iterations} rounds of {shots} shots; ± is a 95 % interval.")
    print(f"Simulated: {circuits}, and in NDAR loss {result.loss:g} from round 2.")
    print(*_notes(result), sep="\n")


def _cells(column: "EncodingResult", result: "EncodingComparison") -> Iterator[tuple[str, str]]:
    if column.traits and column.resources:
        paper = dict(column.paper)
        for name, value in column.traits:
            yield _LABELS[name], _shown(value) + "*" * (value != paper[name])
        counts = dict(column.resources)
        yield (
            "valid strings of a variable",
            f"{counts.pop('valid_strings')} of {counts.pop('strings')}",
        )
        yield from ((_LABELS[name], str(count)) for name, count in counts.items())
    if column.valid_share is not None:
        yield "valid shots in the runs", f"{column.valid_share:.3f}"
        yield f"valid shots at loss {result.loss:g}", f"{column.valid_share_at_loss:.3f}"
    arms = {"NDAR": column.ndar, "plain QAOA": column.qaoa, "no circuit": column.uniform}
    for label, arm in arms.items():
        if arm and arm.mean is not None:
            half = f" ±{arm.mean_interval[1] - arm.mean:.2f}" if arm.mean_interval else ""
            yield f"{label}: mean best", f"{arm.mean:.4g}{half}"
            yield f"{label}: reached {result.reference:g}", f"{arm.reached:.0%}"


def _notes(result: "EncodingComparison") -> Iterator[str]:
    if result.reference is not None:
        kind = "the best found, not proved" if result.optimum is None else "the proved optimum"
        yield f"{result.reference:g} is {kind}."
    if "one-hot" in result.encodings:
        yield "one-hot has no NDAR, since its attractor is infeasible; its runs have no loss."
    for name, column in result.encodings.items():
        for (trait, value), (_, stated) in zip(column.traits or (), column.paper, strict=False):
            if value != stated:
                yield f"* {name}, {_LABELS[trait]}: the paper's Table I has {_shown(stated)}."
        if column.skipped:
            yield f"{name} was not run. {column.skipped}"


def _shown(value: object) -> str:
    return ("no", "yes")[value] if isinstance(value, bool) else str(value)
