"""`fockstack export`, `wiring` and `counts`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import (
    Board,
    DeviceName,
    Force,
    Json,
    refuse_to_replace,
)

if TYPE_CHECKING:
    from fockstack.simulation.reset import ResetComparison

To = Annotated[str, typer.Option("--to", help="qua, laboneq, qblox, qick or openpulse.")]
Folder = Annotated[Path, typer.Option("-o", "--output", help="The folder to write.")]
File = Annotated[Path, typer.Option("-o", "--output", help="The file to write.")]
WiringFile = Annotated[Path | None, typer.Option("--wiring", help="A wiring file.")]
Shots = Annotated[int, typer.Option("--shots", help="Repetitions of the schedule.")]
Reset = Annotated[
    float | None, typer.Option("--reset-us", help="The wait after a shot.  [default: 5·T1]")
]
Schedules = Annotated[
    list[Path], typer.Argument(metavar="SCHEDULE...", help="A schedule file, or several.")
]
Config = Annotated[
    Path | None, typer.Option("--config", help="QUA: the lab's own config, as JSON.")
]
Active = Annotated[bool, typer.Option("--active-reset", help="End each shot in an active reset.")]
Photons = Annotated[
    int | None, typer.Option("--reset-photons", help="The most photons to take from a mode.")
]
NoCheck = Annotated[bool, typer.Option("--no-check", help="Do without the vendor's package.")]
Exported = Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of an export.")]
Raw = Annotated[
    Path | None,
    typer.Argument(metavar="[ACQUISITIONS]", help="By default acquisitions.json in the folder."),
]


def register(app: typer.Typer) -> None:
    for command in (export, wiring, counts):
        app.command()(command)


def export(
    schedules: Schedules,
    to: To,
    output: Folder,
    wiring: WiringFile = None,
    config: Config = None,
    board: Board = None,
    shots: Shots = 1000,
    reset_us: Reset = None,
    active_reset: Active = False,
    reset_photons: Photons = None,
    no_check: NoCheck = False,
    as_json: Json = False,
) -> None:
    """Write a schedule, or several, as one program for a control system."""
    from fockstack.export.exporting import export_schedule
    from fockstack.export.folder import MANIFEST

    made = export_schedule(
        schedules,
        to,
        output,
        wiring=wiring,
        config=config,
        board=board,
        shots=shots,
        reset_us=reset_us,
        active_reset=active_reset,
        reset_photons=reset_photons,
        check=not no_check,
    )
    files = [str(output / name) for name in (*made.files, MANIFEST)]
    reset = _simulated_reset(schedules[0], reset_photons, reset_us) if active_reset else None
    if as_json:
        usage, more = [u._asdict() for u in made.usage], {"reset": reset.to_data()} if reset else {}
        print_json({**made.to_data(), "files": files, "usage": usage, **more})
        return
    fullest = {u.what: u for u in sorted(made.usage, key=lambda u: u.need / (u.limit or 1))}
    rows = [(u.what, u.where, f"{u.need:.7g}", f"{u.limit:.7g}") for u in fullest.values()]
    print_table(("limit", "fullest on", "used", "of"), rows)
    print(f"\nwrote {len(files)} files to {printable(output)}:", end=" ")
    print(f"{shots} shots, one every {made.period_ns / 1e6:.4g} ms")
    if made.shift_ns:
        print(f"pulses were moved by up to {made.shift_ns:.2g} ns to reach the grid")
    if wiring is None and config is None:
        print("the ports are placeholders: edit wiring.toml there, and export again with --wiring")
    if reset:
        print(f"\nsimulated share left excited, from up to {reset.photons} photons in each mode:")
        left = [(n, f"{reset.active[n]:.2g}", f"{reset.passive[n]:.2g}") for n in reset.active]
        shots_us = "a shot, µs", f"{reset.active_us:.0f}", f"{reset.passive_us:.0f}"
        print_table(("", "active reset", "waiting instead"), [*left, shots_us])
        if reset.apart:
            print(f"simulated without some other modes: {printable(', '.join(reset.apart))}")


def _simulated_reset(
    schedule: Path, photons: int | None, reset_us: float | None
) -> "ResetComparison | None":
    """The program is already written, so a reset too large to simulate is only a warning."""
    from fockstack.common.errors import InputError, warn
    from fockstack.simulation.reset import simulate_reset

    try:
        return simulate_reset(schedule, reset_photons=photons, reset_us=reset_us)
    except InputError as error:
        warn(f"what the reset leaves was not simulated: {error}")
        return None


def wiring(
    to: To,
    output: File,
    device: DeviceName = "grid",
    board: Board = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a wiring file for a device and a control system, to edit."""
    from fockstack.export.exporting import default_wiring

    refuse_to_replace(output, force)
    default_wiring(device, to, board=board).save(output)
    if as_json:
        print_json({"files": [str(output)]})
    else:
        print(f"wrote {printable(output)}")


def counts(
    folder: Exported,
    output: File,
    acquisitions: Raw = None,
    wiring: WiringFile = None,
    as_json: Json = False,
) -> None:
    """Turn the acquisitions of an exported program into counts of Fock levels.

    Shots that fail a `keep` are discarded. Several schedules get a file each: counts-0.json, ...
    """
    from fockstack.export.acquisitions import counts_of, read_run

    run = read_run(folder, acquisitions)
    found = counts_of(run, wiring, list(range(len(run.schedules))))
    several = len(found) > 1
    paths = [
        output.with_stem(f"{output.stem}-{n}") if several else output for n in range(len(found))
    ]
    for one, path in zip(found, paths, strict=True):
        one.save(path)
        if not as_json:
            print(
                f"wrote {printable(path)}: {one.shots} shots, {len(one.level_counts)} outcomes",
                end="",
            )
            print(f"; {one.discarded} more shots were discarded" * bool(one.discarded))
    if as_json:
        each = {"files": list(map(str, paths)), "counts": [one.to_data() for one in found]}
        print_json(each if several else found[0].to_data())
