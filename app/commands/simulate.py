"""`fockstack simulate`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import Json, ScheduleFile, Scheduler, Seed

if TYPE_CHECKING:
    from fockstack.simulation.simulate import Simulation

_ROWS = 27
_MOST_NAMES = 6


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    schedule_file: ScheduleFile,
    no_noise: Annotated[
        bool, typer.Option("--no-noise", help="Leave out decoherence, slow noise and misreads.")
    ] = False,
    engine: Annotated[str, typer.Option(help="auto, fast, qutip or sampler.")] = "auto",
    shots: Annotated[
        int | None, typer.Option(help="Shots to read out.  [default: 1000 with the sampler]")
    ] = None,
    seed: Seed = 0,
    cutoff: Annotated[
        int | None, typer.Option(help="Fock levels a mode.  [default: as many as needed]")
    ] = None,
    initial: Annotated[
        str, typer.Option(help="The state at the start: vacuum or thermal.")
    ] = "vacuum",
    ancilla_levels: Annotated[int, typer.Option(help="Levels of each ancilla: 3, or more.")] = 3,
    state_of: Annotated[
        list[str] | None,
        typer.Option(help="A mode or ancilla whose state is wanted; repeat for a joint state."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the state, or else the outcomes, in this .svg or .png file."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the JSON result to this file.")
    ] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Play a schedule's samples on a model of its device."""
    from fockstack.common.errors import InputError
    from fockstack.common.files.access import write_atomically
    from fockstack.pulses.schedule import Schedule
    from fockstack.simulation.sampler.spread import spread_shots
    from fockstack.simulation.simulate import simulate

    if plot and plot.suffix.lower() not in (".svg", ".png"):
        raise InputError(f"--plot is {plot}, but must end in .svg or .png")
    schedule = Schedule.load(schedule_file)
    with spread_shots(scheduler):
        result = simulate(
            schedule,
            noise=not no_noise,
            engine=engine,
            shots=shots,
            seed=seed,
            cutoff=cutoff,
            initial=initial,
            ancilla_levels=ancilla_levels,
            state_of=state_of or (),
        )
    data = result.to_data()
    if result.counts is not None:
        data["tag"] = schedule.info.get("tag")
    if output:
        write_atomically(output, json.dumps(data, indent=1) + "\n")
    if plot:
        from fockstack.plots.simulations import picture_file

        write_atomically(plot, picture_file(result, plot.suffix.lower()[1:]))
    if as_json:
        print_json(data)
        return
    if schedule.variables and not result.counted:
        print("variables:", ", ".join(printable(variable.name) for variable in schedule.variables))
    _show_outcomes(result, [printable(variable.name) for variable in schedule.variables])
    _show_readings(result, [printable(str(reading.name)) for reading in schedule.readings])
    _show_state(result)
    _show_method(result)


def _show_table(heading: str, columns: Mapping[str, Mapping[str, float] | None]) -> None:
    """The likeliest rows of some tables, side by side."""
    shown = {name: table for name, table in columns.items() if table}
    keys = sorted(
        {key for table in shown.values() for key in table},
        key=lambda key: (*(-table.get(key, 0) for table in shown.values()), key),
    )

    def cell(name: str, key: str) -> str:
        if "count" in name:
            return str(shown[name].get(key, 0))
        return f"{shown[name][key]:.5f}" if key in shown[name] else ""

    if keys:
        rows = [(key, *(cell(name, key) for name in shown)) for key in keys[:_ROWS]]
        print_table([heading, *shown], rows)
    if len(keys) > _ROWS:
        print(f"and {len(keys) - _ROWS} more; --json lists them all")


def _show_outcomes(result: "Simulation", variables: list[str]) -> None:
    exact = {"probability": result.probabilities, "unselected": result.unselected_probabilities}
    counts = {"count": result.counts, "unselected count": result.unselected_counts}
    if variables:
        heading = f"values of {','.join(variables)}" if result.counted else "values"
        _show_table(heading, exact if result.counted else {**exact, **counts})
    if variables and result.leakage is not None:
        raw = result.unselected_leakage
        print(
            f"leakage {result.leakage:.2e}", *([] if raw is None else [f"({raw:.2e} unselected)"])
        )
    for name, populations in (result.ancilla_populations or {}).items():
        levels = zip("gefhijkl", populations, strict=False)
        shares = ", ".join(f"{level} {share:.5f}" for level, share in levels)
        print(f"{printable(name)} at the end of the body: {shares}")
    if result.counted:
        _show_table(f"result of {','.join(map(printable, result.counted))}", counts)
    else:
        _show_table("readout results", {"count": result.readout_counts})


def _show_readings(result: "Simulation", names: list[str]) -> None:
    listed = ",".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} readings"
    _show_table(f"results of {listed}", {"probability": result.results})
    if result.unlisted_results:
        print(f"rarer rows of results hold {result.unlisted_results:.1e} in all")
    if result.kept < 1:
        print(f"kept {result.kept:.5f} of the shots; unselected figures are of all of them")


def _show_state(result: "Simulation") -> None:
    if result.state is None:
        return
    names, state = [printable(name) for name in result.state_of or ()], result.state
    print(f"state of {', '.join(names)}: dims {state.dims[0]}, purity {state.purity():.5f}")
    for axis, name in enumerate(names):
        populations = state.ptrace(axis).diag().real
        mean = sum(level * share for level, share in enumerate(populations))
        parity = populations[::2].sum() - populations[1::2].sum()
        print(f"  {name}: mean number {mean:.4f}, parity {parity:+.4f}")


def _show_method(result: "Simulation") -> None:
    if result.standard_error:
        print(f"standard error of a probability up to {result.standard_error:.1e}")
    if result.counts is not None:
        leaked = sum(count for key, count in result.counts.items() if "x" in key)
        discarded = "" if result.discarded is None else f"{result.discarded} discarded, "
        print(
            f"{result.shots} shots as read out, {discarded}{leaked} with a leaked qudit (x); "
            f"{result.jumps_per_shot:.2f} jumps and "
            f"{result.projections_per_shot:.2f} projections outside the qudits a shot"
        )
    if result.reordering_error:
        print(f"tensor networks add an infidelity of {result.reordering_error:.1e} to a shot")
    points = result.slow_noise_points
    offsets = f", over {points} sets of slow offsets" if points else ""
    print(
        f"{result.engine} engine ({result.method}{offsets}), {result.cutoff} Fock levels, "
        f"population at the cutoff up to {result.population_at_cutoff:.1e}"
    )
