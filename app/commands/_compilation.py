"""Prints what the compiler made, for `compile` and `synthesize`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from fockstack.commands._console import print_json, print_table, printable

if TYPE_CHECKING:
    from fockstack.compiler.compilation import Compilation
    from fockstack.compiler.frontends.explain import RouteReport


def show_compilation(
    compilation: "Compilation",
    output: Path | None,
    json: bool,
    circuit: Sequence[str],
    routes: Sequence["RouteReport"] = (),
) -> None:
    """Save the schedule, and print its figures after the lines of `circuit`."""
    schedule, decoding = compilation.schedule, compilation.schedule.decoding
    if output is not None:
        schedule.save(output)
    if json:
        readout = [entry.summary(schedule.variables[entry.variable].name) for entry in decoding]
        explained = [asdict(route) for route in routes]
        extra = {"readout": readout, "circuit": circuit, "explain": explained}
        figures = {"device": schedule.device.name, "body_ns": schedule.body_ns, **schedule.info}
        print_json(figures | {key: value for key, value in extra.items() if value})
        return
    for line in circuit:
        print(printable(line))
    budget = ", ".join(
        f"{source} {error:.2g}" for source, error in compilation.error_budget.items()
    )
    rows = [
        ("routes", ", ".join(name for _, name in compilation.routes) or "none"),
        ("gates", _gates(compilation.gate_counts)),
        ("body", f"{schedule.body_ns / 1e3:.6g} µs"),
        (
            "estimated fidelity",
            f"{compilation.estimated_fidelity:.4g} (after the last gate, to the ideal)",
        ),
        ("error budget", budget),
    ]
    if decoding:
        schemes = ", ".join(dict.fromkeys(str(entry.scheme) for entry in decoding))
        wrong, invalid = max(e.wrong for e in decoding), max(e.invalid for e in decoding)
        errors = f"at worst {wrong:.2%} of a qudit's results wrong, and {invalid:.2%} invalid"
        rows.append(("readout", f"{schemes}; {errors}"))
    if compilation.kept < 1:
        kept = f"on the {compilation.kept:.0%} of shots that the ancilla checks keep"
        rows.insert(
            4, ("post-selected fidelity", f"{compilation.postselected_fidelity:.4g} {kept}")
        )
    if compilation.ideal_mean is not None:
        rows.append(("mean without noise", f"{compilation.ideal_mean:.6g}"))
    if (leakage := schedule.info.get("mixer_leakage")) is not None:
        rows.append(
            (
                "mixer leakage",
                f"{leakage:.3g} of each qudit, part of the ansatz and not of the budget",
            )
        )
    rows.append(("schedule", str(output) if output else "not saved; add -o FILE"))
    print_table(("device", printable(schedule.device.name)), rows)


def show_routes(routes: Sequence["RouteReport"]) -> None:
    rows = []
    for route in routes:
        name = f"--{route.option.replace('_', '-')} {route.route}" + " (taken)" * route.chosen
        if route.gate_counts is None or route.gates_ns is None:
            rows.append((name, "-", "-", route.note))
        else:
            gates = "; ".join(filter(None, (_gates(route.gate_counts), route.note)))
            rows.append(
                (name, f"{route.gates_ns / 1e3:.4g}", f"{route.estimated_fidelity:.3g}", gates)
            )
    print_table(("route", "µs", "estimated fidelity", "gates"), rows)
    print()


def _gates(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in counts.items() if count) or "none"
