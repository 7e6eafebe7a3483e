"""`fockstack simulate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import Json, ScheduleFile, Scheduler, Seed

if TYPE_CHECKING:
    from fockstack.simulation.simulate import Simulation

_ROWS = 27


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    schedule_file: ScheduleFile,
    no_noise: Annotated[
        bool, typer.Option("--no-noise", help="Leave out decoherence and acquisition errors.")
    ] = False,
    engine: Annotated[str, typer.Option(help="auto, fast, qutip or sampler.")] = "auto",
    shots: Annotated[
        int | None, typer.Option(help="Shots to read out.  [default: 1000 with the sampler]")
    ] = None,
    seed: Seed = 0,
    cutoff: Annotated[
        int | None, typer.Option(help="Fock levels a mode.  [default: as many as needed]")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the JSON result to this file.")
    ] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Play a schedule's samples on a model of its device."""
    from fockstack.common.files.access import write_atomically
    from fockstack.pulses.schedule import Schedule
    from fockstack.simulation.sampler.spread import spread_shots
    from fockstack.simulation.simulate import simulate

    schedule = Schedule.load(schedule_file)
    with spread_shots(scheduler):
        result = simulate(
            schedule, noise=not no_noise, engine=engine, shots=shots, seed=seed, cutoff=cutoff
        )
    data = result.to_data()
    if result.counts is not None:
        data["tag"] = schedule.info.get("tag")
    if output:
        write_atomically(output, json.dumps(data, indent=1) + "\n")
    if as_json:
        print_json(data)
    else:
        print("variables:", ", ".join(printable(variable.name) for variable in schedule.variables))
        _show(result)


def _show(result: "Simulation") -> None:
    chances, counts = result.probabilities or {}, result.counts or {}
    keys = sorted(
        chances.keys() | counts.keys(),
        key=lambda key: (-chances.get(key, 0), -counts.get(key, 0), key),
    )
    columns = {"values": keys}
    if chances:
        columns["probability"] = [f"{chances[key]:.5f}" if key in chances else "" for key in keys]
    if counts:
        columns["count"] = [str(counts.get(key, 0)) for key in keys]
    print_table(list(columns), list(zip(*columns.values(), strict=True))[:_ROWS])
    if len(keys) > _ROWS:
        print(f"and {len(keys) - _ROWS} more; --json lists them all")
    if result.leakage is not None:
        print(f"leakage {result.leakage:.2e}")
    if result.standard_error:
        print(f"standard error of a probability up to {result.standard_error:.1e}")
    if counts:
        leaked = sum(count for key, count in counts.items() if "x" in key)
        print(
            f"{result.shots} shots as read out, {leaked} with a leaked qudit (x); "
            f"{result.jumps_per_shot:.2f} jumps and "
            f"{result.projections_per_shot:.2f} projections outside the qudits a shot"
        )
    print(
        f"{result.engine} engine ({result.method}), {result.cutoff} Fock levels, "
        f"population at the cutoff up to {result.population_at_cutoff:.1e}"
    )
