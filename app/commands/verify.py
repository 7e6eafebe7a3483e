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
        float,
        typer.Option(help="About the most CPU seconds for one master equation, or for drift."),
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
        _print_drift(result)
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
    checked: dict[str, list[GateCheck]] = defaultdict(list)
    for gate in (gate for gate in result.gates if gate.kept != 1):
        checked[gate.label.partition(" ")[0]].append(gate)
    if checked:
        print("\nWith the shots discarded that a gate's checks flag:")
        print_table(
            ["gate", "lowest fidelity", "lowest kept share"],
            (
                [label, *(_lowest(gates, key) for key in ("postselected_fidelity", "kept"))]
                for label, gates in checked.items()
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
    cutoff = max(max(gate.cutoffs, default=0) for gate in result.gates)
    top = max(gate.population_at_cutoff for gate in result.gates)
    print(f"\nFock cutoffs: up to {cutoff} levels, with at most {top:.0e} in the top one")
    if (f_peak := max(gate.f_population for gate in result.gates)) > 0:
        h_peak = max(gate.h_population for gate in result.gates)
        print(f"Ancillas: 4 levels, with at most {f_peak:.0e} in f and {h_peak:.0e} above it")


def _lowest(gates: list["GateCheck"], key: str) -> str:
    values = [getattr(gate, key) for gate in gates]
    return "unknown" if None in values else f"{min(values):.4f}"


def _print_drift(result: "Verification") -> None:
    worst: dict[str, tuple[float, str]] = {}
    for gate in result.gates:
        if gate.drift_infidelity is not None and gate.worst_drift:
            label, found = gate.label.partition(" ")[0], (gate.drift_infidelity, gate.worst_drift)
            worst[label] = max(worst.get(label, found), found)
    for check in result.drift[:1]:
        worst["whole schedule"] = check.infidelity, f"{check.path} {check.change:+.2g}"
    if worst:
        print("\nAfter the worst single drift (its stated uncertainty, or else a day's):")
        rows = ([label, f"{error:.1e}", drift] for label, (error, drift) in worst.items())
        print_table(["gate", "infidelity without noise", "drift"], rows)
    if result.drift:
        most = max(result.drift, key=lambda check: check.total_variation)
        print(f"The probabilities move by at most {most.total_variation:.2g} ({most.path})")
    if worst:
        print()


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
        if whole.postselected_fidelity is not None and whole.kept != 1:
            noisy += f"; fidelity {whole.postselected_fidelity:.4f} in the {whole.kept:.1%} kept"
        print(f"Whole schedule: infidelity {whole.coherent_infidelity:.1e} without noise; {noisy}")
    for note in result.notes:
        print(f"Note: {printable(note)}")
    print("\npassed" if result.passed else "\nFAILED")
    for problem in result.problems[:_MOST_PROBLEMS_SHOWN]:
        print(f"  {printable(problem)}")
    if (more := len(result.problems) - _MOST_PROBLEMS_SHOWN) > 0:
        print(f"  and {more} more; --json lists them all")
