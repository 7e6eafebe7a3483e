"""`fockstack attractor`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from fockstack.commands import _options as options
from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._run_options import with_run_options

if TYPE_CHECKING:
    from fockstack.ndar.analysis.attractor import Attractor, Pull


def register(app: typer.Typer) -> None:
    names = ["device", "layers", "gamma", "beta", "entangler", "mixer_gates", "checks", "readout"]
    names += ["seed", "add_repeats"]
    app.command()(with_run_options(attractor, names))


def attractor(
    problem: options.ProblemFile,
    k: options.Colours = None,
    shots: Annotated[int, typer.Option(help="Shots of each simulated schedule.")] = 500,
    temperatures_mk: Annotated[
        str, typer.Option(help="Temperatures of the modes to try, in mK.")
    ] = "20,50,100,200",
    as_json: options.Json = False,
    **circuit: Any,
) -> None:
    """Show where a device's noise pulls a compiled circuit, and which --loss to use."""
    from fockstack.ndar.analysis.attractor import find_attractor

    temperatures = options.numbers(temperatures_mk, "--temperatures-mk") or ()
    found = find_attractor(problem, k, shots=shots, temperatures_mk=temperatures, **circuit)
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        _show(found)


def _show(found: "Attractor") -> None:
    levels = found.attractor.values()
    where = ",".join(map(str, levels)) if any(levels) else "vacuum"
    print(f"attractor on simulated {printable(found.device)}: {where}")
    if found.circuit and found.limit:
        error = found.circuit_strength_stderr
        print(f"pull of the gates alone: {found.circuit.strength:.3f} ± {error:.3f}")
        print(f"pull after a very long delay, as read out: {found.limit.strength:.3f}")
    print("(a pull of 0 is the noiseless circuit, and 1 is vacuum)\n")
    names = [f"level {n}" for n in range(len(found.delays[0].pull.populations))]
    rows = [
        [
            f"{d.loss:g}",
            f"{d.delay_us:.0f}",
            *_cells(d.pull),
            "none" if d.score is None else f"{d.score:.5g} ± {d.score_stderr:.2g}",
        ]
        for d in found.delays
    ]
    print_table(["loss", "delay µs", *names, "leaked", "pull", "modelled NDAR score"], rows)
    print("\npopulation of level 0, by the temperature of the modes during the delay")
    by_loss = {f"{d.loss:g}": d.vacuum_by_temperature for d in found.delays}
    rows = [
        [name, *(f"{p:.3f}" for p in row)]
        for name, row in {**by_loss, "Gibbs": found.gibbs_vacuum}.items()
    ]
    print_table(["loss", *(f"{t:g} mK" for t in found.temperatures_mk)], rows)
    chosen = next(d for d in found.delays if d.loss == found.recommended_loss)
    print(f"\nfor NDAR, use --loss {chosen.loss:g} --first-loss 0")
    print(
        f"a shot then takes {found.shot_us + chosen.delay_us:.0f} µs, "
        f"or {found.shot_us:.0f} µs with --loss-in software (reset not counted)"
    )
    if not found.beats_no_loss:
        print("on this problem that scores no better than --loss 0, which is plain QAOA")


def _cells(pull: "Pull") -> list[str]:
    return [f"{share:.3f}" for share in (*pull.populations, pull.leaked, pull.strength)]
