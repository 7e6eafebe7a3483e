"""`fockstack verify`: check a schedule's pulses in QuTiP."""

from collections import defaultdict
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import Json, ScheduleFile

if TYPE_CHECKING:
    from fockstack.verification.report import GateCheck, Verification
    from fockstack.verification.sensitivity import Sensitivity

_MOST_PROBLEMS_SHOWN = 12


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    path: ScheduleFile,
    device: Annotated[
        str | None, typer.Option(help="Play it on this device, built in or a file, not its own.")
    ] = None,
    sensitivity: Annotated[
        bool,
        typer.Option("--sensitivity", help="Rank the device's values by the harm of an error."),
    ] = False,
    tolerance: Annotated[
        float, typer.Option(help="Largest process infidelity of a gate without noise.")
    ] = 1e-3,
    effort: Annotated[
        float, typer.Option(help="About the most CPU seconds for one master equation.")
    ] = 15.0,
    as_json: Json = False,
) -> None:
    """Check in QuTiP that a schedule's pulses do what its gates say. Exits with 1 if not."""
    from fockstack.verification.sensitivity import sensitivities
    from fockstack.verification.verify import verify

    result = verify(path, device=device, tolerance=tolerance, effort=effort)
    table = sensitivities(path, device) if sensitivity else []
    if as_json:
        more = {"sensitivity": [row._asdict() for row in table]} if sensitivity else {}
        print_json(result.to_data() | more)
    else:
        _print_sensitivities(table)
        _print_gates(result)
        _print_verdict(result)
    if not result.passed:
        raise typer.Exit(1)


def _print_sensitivities(table: list["Sensitivity"]) -> None:
    if table:
        print_table(
            ["value", "error", "which is", "adds infidelity", "error that adds 0.001"],
            (
                [path, f"{error:.2g}", basis, f"{added:.1e}", f"{limit:.2g}" if limit else "any"]
                for path, _, error, basis, added, limit in table
            ),
        )
        print()


def _print_gates(result: "Verification") -> None:
    groups: dict[tuple[str, str], list[GateCheck]] = defaultdict(list)
    for gate in result.gates:
        groups[gate.label.partition(" ")[0], gate.fidelity_of].append(gate)
    if not groups:
        return
    header = ["gate", "count", "distinct", "worst coherent error", "lowest fidelity", "of"]
    print_table(
        [*header, "leakage", "ancilla excited"],
        (
            [
                label,
                len(gates),
                len({gate.simulation for gate in gates}),
                f"{max(gate.coherent_infidelity for gate in gates):.1e}",
                f"{min(gate.fidelity for gate in gates):.4f}",
                measure,
                f"{max(gate.leakage for gate in gates):.1e}",
                f"{max(gate.ancilla_excited for gate in gates):.1e}",
            ]
            for (label, measure), gates in groups.items()
        ),
    )
    print("\nMean infidelity by source, to first order:")
    print_table(
        ["source", *(label for label, _ in groups), "all gates, summed"],
        (
            [
                source.replace("_", " "),
                *(_mean_error(gates, source) for gates in groups.values()),
                f"{total:.1e}",
            ]
            for source, total in result.budget.items()
        ),
    )
    cutoff = max(max(gate.cutoffs) for gate in result.gates)
    top = max(gate.population_at_cutoff for gate in result.gates)
    print(f"\nFock cutoffs: up to {cutoff} levels, with at most {top:.0e} in the top one")


def _mean_error(gates: list["GateCheck"], source: str) -> str:
    errors = [gate.budget[source] for gate in gates if source in gate.budget]
    return f"{fmean(errors):.1e}" if errors else ""


def _print_verdict(result: "Verification") -> None:
    if result.readout:
        worst = max(check.error for check in result.readout)
        print(f"Readout: {len(result.readout)} pulses, worst error {worst:.1e} without noise")
    if whole := result.whole:
        noisy = "with noise it needs more --effort"
        if whole.fidelity is not None:
            noisy = f"with noise, fidelity {whole.fidelity:.4f} and leakage {whole.leakage:.1e}"
        print(f"Whole schedule: infidelity {whole.coherent_infidelity:.1e} without noise; {noisy}")
    for note in result.notes:
        print(f"Note: {printable(note)}")
    print("\npassed" if result.passed else "\nFAILED")
    for problem in result.problems[:_MOST_PROBLEMS_SHOWN]:
        print(f"  {printable(problem)}")
    if (more := len(result.problems) - _MOST_PROBLEMS_SHOWN) > 0:
        print(f"  and {more} more; --json lists them all")
