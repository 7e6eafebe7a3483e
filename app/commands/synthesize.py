"""`fockstack synthesize`."""

from typing import Annotated

import typer

from fockstack.commands import _options as options
from fockstack.commands._compilation import show_compilation


def register(app: typer.Typer) -> None:
    app.command("synthesize")(synthesize_command)


def synthesize_command(
    target: Annotated[
        str,
        typer.Argument(
            metavar="TARGET",
            help="A .npy file with a unitary or a state, or one of fourier, shift, clock, "
            "hadamard, mixer:BETA, csum, cz, swap, uniform, fock:N, bell, dual-rail, "
            "coherent:ALPHA, cat:ALPHA,WORD, binomial:WORD, gkp:WORD,DELTA.",
        ),
    ],
    levels: Annotated[
        str | None,
        typer.Option("-d", "--levels", help="Levels of every qudit, or of each, as in 2,3."),
    ] = None,
    code: Annotated[
        str | None,
        typer.Option(help="TARGET acts on this code: binomial, cat:ALPHA, gkp:DELTA or .npy rows."),
    ] = None,
    inputs: Annotated[
        str | None,
        typer.Option(help="A .npy file whose rows are states; TARGET's rows are what they become."),
    ] = None,
    output: options.ScheduleOutput = None,
    device: options.DeviceName = "grid",
    modes: Annotated[
        str | None,
        typer.Option(
            help="Modes, and perhaps their ancilla, joined by commas.  [default: the best]"
        ),
    ] = None,
    mixer_gates: options.MixerGates = "auto",
    entangler: options.Entangler = "auto",
    readout: options.ReadoutScheme = "auto",
    checks: options.Checks = "auto",
    tolerance: Annotated[float, typer.Option(help="Infidelity allowed of the ideal gates.")] = 1e-4,
    print_gates: Annotated[bool, typer.Option("--print", help="Print the native gates.")] = False,
    for_target: Annotated[
        str | None,
        typer.Option("--for", metavar="TARGET", help="Optimise on this export target's clock."),
    ] = None,
    board: options.Board = None,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Compile your own state or unitary to a pulse schedule."""
    from fockstack.compiler.frontends.synthesize import synthesize

    compilation = synthesize(
        target,
        levels=options.whole_numbers(levels, "--levels"),
        code=code,
        inputs=inputs,
        device=device,
        modes=modes.split(",") if modes else None,
        mixer_gates=mixer_gates,
        entangler=entangler,
        readout=readout,
        checks=checks,
        tolerance=tolerance,
        for_target=for_target,
        board=board,
        seed=seed,
    )
    show_compilation(compilation, output, json, compilation.listing() if print_gates else [])
