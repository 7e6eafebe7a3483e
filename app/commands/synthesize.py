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
            "mixer:BETA, csum, cz, uniform, fock:N, bell.",
        ),
    ],
    levels: Annotated[
        int | None, typer.Option("-d", "--levels", help="Levels of each qudit.  [default: 3]")
    ] = None,
    output: options.ScheduleOutput = None,
    device: options.DeviceName = "grid",
    modes: Annotated[
        str | None, typer.Option(help="The mode, or two joined by a comma.  [default: the best]")
    ] = None,
    mixer_gates: options.MixerGates = "auto",
    entangler: options.Entangler = "auto",
    readout: options.ReadoutScheme = "auto",
    tolerance: Annotated[float, typer.Option(help="Infidelity allowed of the ideal gates.")] = 1e-4,
    print_gates: Annotated[bool, typer.Option("--print", help="Print the native gates.")] = False,
    seed: options.Seed = 0,
    json: options.Json = False,
) -> None:
    """Compile your own state or unitary to a pulse schedule."""
    from fockstack.compiler.frontends.synthesize import synthesize

    compilation = synthesize(
        target,
        levels=levels,
        device=device,
        modes=modes.split(",") if modes else None,
        mixer_gates=mixer_gates,
        entangler=entangler,
        readout=readout,
        tolerance=tolerance,
        seed=seed,
    )
    show_compilation(compilation, output, json, compilation.listing() if print_gates else [])
