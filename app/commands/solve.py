"""`fockstack solve`."""

from typing import Annotated

import typer

from fockstack.commands import _options as shared
from fockstack.commands._console import print_json, print_table


def register(app: typer.Typer) -> None:
    app.command()(solve)


def solve(
    problem: shared.ProblemFile,
    k: shared.Colours = None,
    device: shared.DeviceName = "grid",
    layers: shared.Layers = None,
    gamma: shared.Gamma = None,
    beta: shared.Beta = None,
    entangler: shared.Entangler = "auto",
    mixer_gates: shared.MixerGates = "auto",
    sampler: Annotated[str, typer.Option(help="device, ideal or uniform.")] = "device",
    gauge: Annotated[str, typer.Option(help="none, shift, swap or ladder.")] = "ladder",
    loss: Annotated[float | None, typer.Option(help="Chance to lose each photon.")] = None,
    shots: Annotated[int, typer.Option(help="Shots a round.")] = 100,
    iterations: Annotated[int, typer.Option(help="Most rounds.")] = 10,
    patience: Annotated[int, typer.Option(help="Most rounds without a better value.")] = 4,
    seed: shared.Seed = 0,
    json: shared.Json = False,
) -> None:
    """Solve a problem by QAOA with noise-directed adaptive remapping."""
    from fockstack.ndar.solve import solve

    result = solve(
        problem,
        k,
        device=device,
        layers=layers,
        gamma=shared.numbers(gamma, "--gamma"),
        beta=shared.numbers(beta, "--beta"),
        entangler=entangler,
        mixer_gates=mixer_gates,
        sampler=sampler,
        gauge=gauge,
        loss=loss,
        shots=shots,
        iterations=iterations,
        patience=patience,
        seed=seed,
    )
    history = [found.to_data() for found in result.history]
    if json:
        print_json(
            {"best_value": result.best_value, "assignment": result.assignment, "history": history}
        )
        return
    rows = [(n, f"{r.best:g}", f"{r.mean:.4g}", r.leaked) for n, r in enumerate(result.history, 1)]
    print_table(("round", "best", "mean", "leaked"), rows)
    print(f"\nbest value: {result.best_value:g}")
    print_table(("node", "value"), result.assignment.items())
