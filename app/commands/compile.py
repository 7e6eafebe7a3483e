"""`fockstack compile`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fockstack.commands import _options as options
from fockstack.commands._console import print_json, print_table, printable
from fockstack.common.errors import InputError

if TYPE_CHECKING:
    from fockstack.compiler.compilation import Compilation


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_command)


def compile_command(
    problem: options.ProblemFile,
    k: options.Colours = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The schedule file to write.")
    ] = None,
    device: options.DeviceName = "grid",
    layers: options.Layers = None,
    gamma: options.Gamma = None,
    beta: options.Beta = None,
    target: Annotated[
        str | None, typer.Option(help="The assignment that vacuum stands for, such as 2,0,1.")
    ] = None,
    gauge: Annotated[str, typer.Option(help="none, shift, swap, ladder or cheapest.")] = "ladder",
    gauge_placement: Annotated[str, typer.Option(help="auto, tables or mixer.")] = "auto",
    loss: Annotated[
        float, typer.Option(help="Chance that the damping delay takes each photon.")
    ] = 0.0,
    entangler: options.Entangler = "auto",
    mixer_gates: options.MixerGates = "auto",
    print_after: Annotated[
        str | None,
        typer.Option(
            metavar="PASS",
            help="Print the circuit after qaoa, gauge, merge, route, lower, schedule, frames, "
            "delay or readout.",
        ),
    ] = None,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Compile QAOA for a problem to a pulse schedule."""
    from fockstack.compiler.compile import compile_problem

    compilation = compile_problem(
        problem,
        k,
        target=_target(target),
        gauge=gauge,
        device=device,
        layers=layers,
        gamma=options.numbers(gamma, "--gamma"),
        beta=options.numbers(beta, "--beta"),
        loss=loss,
        entangler=entangler,
        mixer_gates=mixer_gates,
        gauge_placement=gauge_placement,
        seed=seed,
    )
    circuit = compilation.listing(print_after) if print_after else []
    show(compilation, output, json, circuit)


def show(compilation: "Compilation", output: Path | None, json: bool, circuit: list[str]) -> None:
    """Save the schedule, and print its figures after the lines of `circuit`."""
    schedule = compilation.schedule
    if output is not None:
        schedule.save(output)
    if json:
        extra = {"circuit": circuit} if circuit else {}
        print_json(
            {"device": schedule.device.name, "body_ns": schedule.body_ns, **schedule.info, **extra}
        )
        return
    for line in circuit:
        print(printable(line))
    gates = ", ".join(f"{n} {kind}" for kind, n in compilation.gate_counts.items() if n)
    budget = ", ".join(
        f"{source} {error:.2g}" for source, error in compilation.error_budget.items()
    )
    rows = [
        ("gates", gates or "none"),
        ("body", f"{schedule.body_ns / 1e3:.6g} µs"),
        (
            "estimated fidelity",
            f"{compilation.estimated_fidelity:.4g} (after the last gate, to the ideal)",
        ),
        ("error budget", budget),
    ]
    if compilation.ideal_mean is not None:
        rows.append(("mean without noise", f"{compilation.ideal_mean:.6g}"))
    rows.append(("schedule", str(output) if output else "not saved; add -o FILE"))
    print_table(("device", printable(schedule.device.name)), rows)


def _target(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--target is {text!r}, but must be whole numbers joined by commas"
        ) from None
